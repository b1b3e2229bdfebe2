"""What the methods have in common."""

from typing import ClassVar, NamedTuple

from ..assembly.forms import Form
from ..backends.protocol import Backend
from ..base.frozen import Frozen
from ..errors import ASK_FOR_DIAGNOSIS, InfeasibleError
from ..flight.check import Flight
from ..model.problem import Problem
from ..model.term import Grid, Hold
from .log import Log
from .stage import Answer
from .workspace import Workspace

DEFAULT_GAP = 1e-4
ZERO_COST = 1e-7  # of the size of the objective; a cost below it is zero to any solver


class Outcome(NamedTuple):
    """What a method found at one duration. `gap_goal` is the gap within which that counts as optimal."""

    answer: Answer
    flight: Flight
    lower_bound: float | None = None
    gap_goal: float = DEFAULT_GAP
    rho_tilde: float | None = None
    note: str = ""

    @property
    def gap(self) -> float | None:
        """(cost − bound) / |cost|, for a flyable control with a bound."""
        if self.lower_bound is None or not self.flight.flyable:
            return None
        cost = self.flight.cost + self.flight.cost_doubt
        size = self.answer.stage.program._scale * len(self.flight.norms)
        if max(abs(cost), abs(self.lower_bound)) <= ZERO_COST * size:
            return max(cost - self.lower_bound, 0.0) / size
        return max(cost - self.lower_bound, 0.0) / max(abs(cost), 1e-300)

    @property
    def optimal(self) -> bool:
        gap = self.gap
        return gap is not None and gap <= self.gap_goal


class Method(Frozen):
    """A method's options. A new method subclasses this, and takes one line in `METHODS`."""

    name: ClassVar[str]

    @property
    def _hold(self) -> Hold:
        return "linear"

    def _log(self) -> Log:
        """An empty record with the method's budget."""
        return Log()

    def _workspace(self, problem: Problem, duration: float, backend: Backend, log: Log) -> Workspace:
        return Workspace(problem, Grid(duration, problem.segments, self._hold), backend, log)

    def _first_form(self, problem: Problem) -> Form:
        """The program that a planner sets up in advance."""
        return self._bounding_form(problem)

    def _bounding_form(self, problem: Problem) -> Form:
        """The program whose optimum no flyable control can beat."""
        return bounding_form(problem, self._hold)

    def _run(self, work: Workspace) -> Outcome:
        raise NotImplementedError


class Perturbing(Method):
    """A method of the paper, which can perturb A as in Definition 5."""

    perturbation: float
    seed: int

    def _workspace(self, problem: Problem, duration: float, backend: Backend, log: Log) -> Workspace:
        grid = Grid(duration, problem.segments, self._hold)
        return Workspace(problem, grid, backend, log, self.perturbation, self.seed)


def bounding_form(problem: Problem, hold: Hold) -> Form:
    """The tangent program, unless there is no ball to clear or no edge to clear it."""
    return "tangent" if problem.rho_min > 0 and hold == "linear" else "relaxed"


def proven_bound(work: Workspace, bound: float) -> float | None:
    """The better of a program's bound and what the costs come to at ρ_min; None if neither says anything."""
    if bound <= 0:
        bound = max(bound, cost_floor(work.problem, work.grid))
    return bound if bound > -float("inf") else None


def cost_floor(problem: Problem, grid: Grid) -> float:
    """A cost that no flyable control on this grid can go below."""
    return sum([term._floor(grid, problem.rho_min) for term in problem.costs])


def infeasible(work: Workspace, reason: str = "the constraints cannot all be met") -> InfeasibleError:
    """The error for a problem whose relaxation has a checked certificate of infeasibility."""
    return InfeasibleError(
        f"No flyable control exists on this grid ({work.grid.segments} segments, duration {work.grid.duration:g}): "
        f"{reason}.{ASK_FOR_DIAGNOSIS}"
    )
