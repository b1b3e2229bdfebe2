"""What would make an infeasible problem flyable. Each remedy is tried before it is offered."""

import contextlib
import math
from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

import numpy as np

from ..assembly import bounding_form
from ..backends import DEFAULT_BACKEND
from ..backends.protocol import Backend
from ..base.frozen import changed
from ..errors import InfeasibleError, PllcvxError, SolverError, bare_reason
from ..methods.workspace import Workspace
from ..model.constraints import TerminalState
from ..model.derived import nearest_miss
from ..model.problem import Problem, duration_range
from ..planner import Job
from ..solution import Solution
from .targets import miss_weights, moved_targets

RESOLUTION = 1e-4  # of a threshold
ALLOWANCES = (1.001, 1.01, 1.03, 1.1, 1.3, 2.0)  # factors past a threshold, at which a real solve is tried
DURATIONS = 9  # at which a free final time is screened


class Remedy(NamedTuple):
    """One change that gives a flyable solution, as `advice` in words and as the changed `problem`.

    `kind` is "fuel", "rho_max", "target", "constraint", "duration", "rho_min" or "segments". `value` is the new value
    or, for fuel, how much more or, for a target, the closest miss that was found or, for a constraint, its index.
    """

    kind: str
    value: float
    advice: str
    problem: Problem


class Diagnosis(NamedTuple):
    """What `diagnose` found. It prints as a report.

    Attributes
    ----------
    flyable : bool
        Whether the problem solves as it stands. Then there are no remedies.
    reason : str
        What `solve` says of it.
    remedies : tuple of Remedy
        Each has `kind`, `value`, `advice` and the changed `problem`, and is enough alone.
    """

    flyable: bool
    reason: str
    remedies: tuple[Remedy, ...]

    def __str__(self) -> str:
        if self.flyable:
            return self.reason
        if not self.remedies:
            return f"{self.reason}\nNo single change that was tried helps. Check the units and signs of B and x_init."
        lines = (f"  - {remedy.advice}" for remedy in self.remedies)
        return "\n".join([self.reason, "Any one of these changes gives a flyable solution:", *lines])


def diagnose(problem: Problem, *, backend: str | Backend = DEFAULT_BACKEND) -> Diagnosis:
    """Find what would give a problem a flyable solution. This takes about a hundred solver calls.

    Parameters
    ----------
    problem : Problem
    backend
        As for `solve`.
    """
    job = Job(problem, "certified", backend)
    try:
        solution = job.run(problem)
    except (InfeasibleError, SolverError) as error:
        reason = bare_reason(error)
    else:
        if solution.flyable:
            return Diagnosis(True, solution.message, ())
        reason = solution.message
    return find_remedies(problem, job.backend, reason)


def find_remedies(problem: Problem, backend: Backend, reason: str) -> Diagnosis:
    """The diagnosis of a problem for which the certified method is known to find nothing flyable."""
    s = _Search(problem, backend)
    kinds = (s.fuel, s.rho_max, s.target, s.constraints, s.duration, s.rho_min, s.segments)
    with np.errstate(all="ignore"):
        return Diagnosis(False, reason, tuple(remedy for kind in kinds for remedy in kind()))


class _Search:
    """Thresholds come from the bounding program, which is quick. Only a full solve makes a remedy."""

    def __init__(self, problem: Problem, backend: Backend) -> None:
        self._problem, self._backend = problem, backend

    def fuel(self) -> Iterator[Remedy]:
        problem, mass = self._problem, self._problem.mass
        if mass is None:
            return

        def loaded(more: float) -> Problem:
            return problem.replace(mass=changed(mass, wet=float(f"{mass.wet + more:.10g}")))

        # Fuel is weight too, so there can be too much of it, and the steps are small.
        ladder = (mass.wet * np.geomspace(1e-3, 4.0, 25)).tolist()
        if found := self._nearest(loaded, 1e-6 * mass.wet, ladder):
            advice = f"Carry {found[0]:g} more fuel: raise mass.wet to {mass.wet + found[0]:.10g}."
            yield Remedy("fuel", found[0], advice, found[1])

    def rho_max(self) -> Iterator[Remedy]:
        problem = self._problem
        ladder = [problem.rho_max * factor for factor in (2.0, 10.0, 1e2, 1e4, 1e6)]
        if found := self._nearest(lambda value: problem.replace(rho_max=value), problem.rho_max, ladder):
            value, stronger, impossible = found
            proven = impossible > problem.rho_max and isinstance(problem.duration, float)
            least = f" (up to {_rounded(impossible, up=False):g}, none exists)" if proven else ""
            more = f", which is {value - problem.rho_max:.4g} more thrust" if problem.mass else ""
            yield Remedy("rho_max", value, f"Raise rho_max to {value:g}{more}{least}.", stronger)

    def rho_min(self) -> Iterator[Remedy]:
        problem = self._problem
        if problem.rho_min > 0:
            ladder = [problem.rho_min * factor for factor in (0.5, 0.1, 0.01)]
            found = self._nearest(lambda value: problem.replace(rho_min=value), problem.rho_min, ladder)
            value, deeper = found[:2] if found else (0.0, problem.replace(rho_min=0.0))
            if found or self._solution(deeper):
                yield Remedy("rho_min", value, f"Lower rho_min to {value:g}.", deeper)

    def duration(self) -> Iterator[Remedy]:
        problem = self._problem
        for end, power in zip(duration_range(problem), (-1, 1), strict=True):
            ladder = [end * factor**power for factor in (1.1, 1.25, 1.5, 2.0, 3.0, 5.0, 10.0, 30.0)]
            found = self._nearest(lambda value: problem.replace(duration=value), end, ladder)
            if found:
                yield Remedy("duration", found[0], f"Set duration to {found[0]:g}.", found[1])

    def segments(self) -> Iterator[Remedy]:
        counts = (factor * self._problem.segments for factor in (2, 4))
        found = self._first_flyable(lambda count: self._problem.replace(segments=count), counts)
        if found:
            yield Remedy("segments", found[0], f"Raise segments to {found[0]}.", found[1])

    def constraints(self) -> Iterator[Remedy]:
        terms = self._problem.constraints
        only_target = sum(isinstance(term, TerminalState) for term in terms) == 1
        for index, term in enumerate(terms):
            if not (only_target and isinstance(term, TerminalState)):  # a flight to nowhere is no remedy
                without = changed(self._problem, constraints=terms[:index] + terms[index + 1 :])
                if self._solution(without):
                    yield Remedy("constraint", index, f"Remove constraints[{index}] ({term.kind}).", without)

    def target(self) -> Iterator[Remedy]:
        problem = self._problem
        for weights in miss_weights(problem):
            relaxed = nearest_miss(problem, weights)
            closest = self._solution(relaxed)
            # The closest point lies on the edge of what can be reached, so the target comes from a weaker vehicle.
            for allowance in ALLOWANCES:
                near = closest and self._solution(_weakened(relaxed, allowance))
                if closest is None or near is None:
                    break
                moved, moves = moved_targets(problem, near.states, weights == np.inf)
                if self._solution(moved):
                    advice = f"Move the target {moves} (the closest miss found is {closest.cost:.4g})."
                    yield Remedy("target", closest.cost, advice, moved)
                    return

    def _nearest(
        self, change: Callable[[float], Problem], start: float, ladder: list[float]
    ) -> tuple[float, Problem, float] | None:
        """A value near `start` that solves, its problem, and the last value before it that is proven not to."""
        bad = proven = start
        for good in ladder:
            impossible = self._impossible(change, good)
            if impossible is False:
                break
            bad, proven = good, good if impossible else proven
        else:
            return None
        up = good > start
        while abs(good - bad) > RESOLUTION * good:
            middle = math.sqrt(good * bad)
            impossible = self._impossible(change, middle)
            bad, good = (bad, middle) if impossible is False else (middle, good)
            proven = middle if impossible else proven
        values = (_rounded(good * factor if up else good / factor, up) for factor in ALLOWANCES)
        found = self._first_flyable(change, values)
        return found and (*found, proven)

    def _first_flyable(
        self, change: Callable[[float], Problem], values: Iterable[float]
    ) -> tuple[float, Problem] | None:
        for value in values:
            try:
                problem = change(value)
            except PllcvxError:
                return None
            if self._solution(problem):
                return value, problem
        return None

    def _impossible(self, change: Callable[[float], Problem], value: float) -> bool | None:
        """Whether the bounding program is infeasible, or None if that is not known."""
        try:
            problem, work = change(value), Workspace(self._backend, eager=True)
            shortest, longest = duration_range(problem)
            for duration in np.geomspace(longest, shortest, DURATIONS if shortest < longest else 1).tolist():
                with contextlib.suppress(InfeasibleError):
                    form = bounding_form(work.pose(problem, duration).setting)
                    if not (work.solve(form).infeasible if shortest < longest else work.settle(form) is None):
                        return False
        except PllcvxError:
            return None
        return True

    def _solution(self, problem: Problem) -> Solution | None:
        try:
            solution = Job(problem, "certified", self._backend).run(problem)
        except PllcvxError:
            return None
        return solution if solution.flyable else None


def _weakened(problem: Problem, allowance: float) -> Problem:
    """The problem with its range of throttle, and its fuel, divided by the allowance."""
    mass = problem.mass and changed(
        problem.mass, dry=problem.mass.wet - (problem.mass.wet - problem.mass.dry) / allowance
    )
    return changed(problem, rho_max=problem.rho_min + (problem.rho_max - problem.rho_min) / allowance, mass=mass)


def _rounded(value: float, up: bool) -> float:
    """The value to four digits, so that what is printed is what was tried."""
    exponent = math.floor(math.log10(value)) - 3
    return float(f"{(math.ceil if up else math.floor)(value / 10.0**exponent)}e{exponent}")
