"""The lower bound against the duration, sampled where it could still be lowest."""

import bisect
import contextlib
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..assembly import bounding_form
from ..errors import InfeasibleError, SolverError
from ..model.derived import admissible_set, nearest_miss, outline_of, terminal_rows
from ..model.problem import Problem, modes
from .workspace import Workspace

COARSE = 8  # intervals of the first pass, and four more for each half turn of the fastest oscillation
MOST_COARSE = 256
DENSE = 64  # intervals that are tried before the whole range is given up
TOLERANCE = 3e-4  # the share of the cost that an interval must be able to save, to be split
NARROWEST = 1e-5  # of the duration
FRACTIONS = np.linspace(0.0, 1.0, 41)
BUDGET_SHARE = 0.6  # of a budget; the rest is for flying the best durations


class Sample(NamedTuple):
    """The bounding program at one duration. `value` is infinite if it is infeasible."""

    duration: float
    value: float
    bound: float | None = None


class Scan:
    """Samples the range of durations. State constraints count at the vertices only, which keeps the bound valid."""

    def __init__(self, work: Workspace, problem: Problem, shortest: float, longest: float) -> None:
        self._problem, self._log = problem, work.log
        self._work = work.unperturbed() if work.perturbed else work
        self._outline = outline_of(problem)
        self._least_rate = self._outline.least_cost(work.grid(problem, 1.0), admissible_set(problem).floor)
        self._shortest, self._longest = shortest, longest
        self.samples: list[Sample] = []  # in order of duration
        self.failures: list[float] = []
        self._misses: dict[float, float] = {}
        self._missing: tuple[Workspace, Problem] | None = None
        self._least = math.inf

    def run(self) -> None:
        """Cover the range coarsely, then split the most promising interval until none could win."""
        half_turns = np.abs(modes(self._problem).imag).max() * (self._longest - self._shortest) / math.pi
        intervals = min(COARSE + 4 * int(half_turns), MOST_COARSE)
        self._cover(intervals)
        self._refine(48 + intervals)
        if self._least == math.inf:
            self._cover(max(DENSE, 2 * intervals))
            self._refine(48)

    def floor(self, duration: float) -> float:
        """What the costs come to at ρ_min. It takes no solver call, since it is in proportion to the duration."""
        return self._least_rate * duration

    def _cover(self, intervals: int) -> None:
        # Halfway between even and geometric steps, so that a range over several decades is seen at both ends.
        even, geometric = (space(self._shortest, self._longest, intervals + 1) for space in (np.linspace, np.geomspace))
        durations = np.sqrt(even * geometric).clip(self._shortest, self._longest).tolist()
        known = {sample.duration for sample in self.samples}
        for index in sorted(range(intervals + 1), key=lambda k: (-(k & -k) if 0 < k < intervals else -3, k)):
            if durations[index] not in known and self.floor(durations[index]) < self._least and self._may_call():
                self._sample(durations[index])

    def _refine(self, most: int) -> None:
        for _ in range(most):
            if not self._may_call():
                return
            duration = self._promising() or self._window()
            if duration is None:
                return
            self._sample(duration)

    def _promising(self) -> float | None:
        """Where the bound could dip furthest below the least so far."""
        if self._least == math.inf:
            return None
        points = [(sample.duration, sample.value) for sample in self.samples]
        if points[-1][0] < self._longest:  # the floor ruled the end out, but not all that lies before it
            points.append((self._longest, math.inf))
        best: tuple[float, float | None] = (self._least - TOLERANCE * abs(self._least), None)
        for k in range(len(points) - 1):
            if min(points[k][1], points[k + 1][1]) < math.inf and self._splittable(points[k][0], points[k + 1][0]):
                value, duration = dip(points, k)
                value = max(value, min(self.floor(points[k][0]), self.floor(points[k + 1][0])))
                if value < best[0]:
                    best = value, duration
        return best[1]

    def _window(self) -> float | None:
        """Where the miss of the terminal state could dip to zero between two infeasible durations."""
        samples = self.samples
        open_ = [
            k
            for k in range(len(samples) - 1)
            if samples[k].value == samples[k + 1].value == math.inf
            and self.floor(samples[k].duration) < self._least
            and self._splittable(samples[k].duration, samples[k + 1].duration)
        ]
        wanted = {samples[k + side].duration for k in open_ for side in (0, 1)}
        points = [(at, 0.0 if value < math.inf else self._miss(at, at in wanted)) for at, value, _ in samples]
        best: tuple[float, float | None] = (0.5, None)  # the miss need not be convex, so halving it is enough
        for k in open_:
            nearer = min(points[k][1], points[k + 1][1])
            if nearer < math.inf:
                value, duration = dip(points, k)
                if value < best[0] * nearer:
                    best = max(value / max(nearer, 1e-300), 0.0), duration
        return best[1]

    def _miss(self, duration: float, wanted: bool) -> float:
        if duration not in self._misses and wanted and self._may_call():
            self._misses[duration] = math.inf
            if self._missing is not None:
                work, problem = self._missing
                with contextlib.suppress(InfeasibleError, SolverError):
                    self._misses[duration] = work.pose(problem, duration).screen(bounding_form(work.setting)).objective
        return self._misses.get(duration, math.inf)

    def _sample(self, duration: float) -> None:
        """Solve at this duration or, if the solver fails there, just beside it."""
        beside = duration * (1.002 if duration * 1.002 < self._longest else 0.998)
        for at in (duration, max(beside, self._shortest)):
            try:
                sample = self._solve(at)
            except SolverError:
                self.failures.append(at)
                if not self._may_call():
                    return
                continue
            if all(known.duration != at for known in self.samples):
                bisect.insort(self.samples, sample)
                self._least = min(self._least, sample.value)
            return

    def _solve(self, duration: float) -> Sample:
        work, outline = self._work, self._outline
        try:
            answer = work.pose(self._problem, duration).screen(bounding_form(work.setting))
        except InfeasibleError:
            windows = [one.window for one in outline.paths] + [one.window for one in outline.steerings]
            if not any(windows) and all(pin.time == "end" for pin in outline.pins):
                raise  # what is plain to see then holds at every duration
            return Sample(duration, math.inf)
        if answer.infeasible and self._missing is None and len(matrix := terminal_rows(self._problem)[0]):
            # Each row's miss counts as the norm of the control that could close it.
            sizes = np.abs(matrix).dot(work.assembler.frame.reach)
            self._missing = work.unperturbed(), nearest_miss(self._problem, 1 / np.where(sizes > 0, sizes, 1.0))
        return Sample(duration, answer.objective, None if answer.infeasible else answer.bound)

    def _splittable(self, left: float, right: float) -> bool:
        return right - left > NARROWEST * right and sum(left < at < right for at in self.failures) < 4

    def _may_call(self) -> bool:
        return self._log.allows_call(BUDGET_SHARE if self._least < math.inf else 0.9)


def dip(points: Sequence[tuple[float, float]], k: int) -> tuple[float, float]:
    """How low a function could go between points k and k + 1, if it is convex there, and where to look.

    A convex function stays above its neighbouring chords, extended. Values may be infinite.
    """
    (left, at_left), (right, at_right) = points[k], points[k + 1]
    durations, floor = left + FRACTIONS * (right - left), np.full(len(FRACTIONS), -math.inf)
    for a, b in ((k - 1, k), (k + 2, k + 1)):
        if 0 <= a < len(points) and max(points[a][1], points[b][1]) < math.inf:
            slope = (points[a][1] - points[b][1]) / (points[a][0] - points[b][0])
            floor = np.maximum(floor, points[b][1] + slope * (durations - points[b][0]))
    lowest = int(floor.argmin())
    # Beside an infeasible duration, or with one chord only, halving is the surest step.
    inside = 0 < lowest < len(FRACTIONS) - 1 and max(at_left, at_right) < math.inf
    fraction = min(max(FRACTIONS[lowest], 0.2), 0.8) if inside else 0.5
    return float(floor[lowest]), float(left + fraction * (right - left))
