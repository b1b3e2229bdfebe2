"""What the methods have in common."""

import math
from typing import ClassVar, NamedTuple

from ..assembly import Answer, Form, bounding_form
from ..backends.protocol import Backend
from ..base.frozen import Frozen
from ..dynamics.setting import Setting
from ..errors import ASK_FOR_DIAGNOSIS, InfeasibleError
from ..flight.check import Flight
from ..model.problem import Problem, duration_range
from ..record import Log
from .workspace import Workspace

DEFAULT_GAP = 1e-4


class Outcome(NamedTuple):
    """What a method found at one duration. `gap_goal` is the gap within which that counts as optimal.

    `answer` is None if no program gave the controls, and `relaxed_cost` is the first relaxation's objective.
    """

    answer: Answer | None
    flight: Flight
    lower_bound: float | None = None
    gap_goal: float = DEFAULT_GAP
    rho_tilde: float | None = None
    note: str = ""
    relaxed_cost: float | None = None
    continuous: bool = False  # whether the goal is for the bound on controls of any shape
    continuous_bound: float | None = None

    @property
    def gap(self) -> float | None:
        """(cost − bound) / |cost|, for a flyable control with a bound."""
        return relative_gap(self.flight, self.lower_bound)

    @property
    def continuous_gap(self) -> float | None:
        return relative_gap(self.flight, self.continuous_bound)

    @property
    def optimal(self) -> bool:
        gap = self.continuous_gap if self.continuous else self.gap
        return gap is not None and gap <= self.gap_goal


class Method(Frozen):
    """A method's options. A new method subclasses this, and takes one line in `METHODS`."""

    name: ClassVar[str]

    def _workspace(self, problem: Problem, backend: Backend) -> Workspace:
        """Where the method works on this problem. Raises `ProblemError` if it cannot honour the problem."""
        return Workspace(backend)

    def _log(self) -> Log:
        """An empty record with the method's budget."""
        return Log()

    def _first_form(self, setting: Setting) -> Form:
        """The program that a planner sets up in advance."""
        return bounding_form(setting)

    def _run(self, work: Workspace) -> Outcome:
        """Solve the problem that is posed."""
        raise NotImplementedError


def relative_gap(flight: Flight, bound: float | None) -> float | None:
    """(cost − bound) / |cost|. A cost that could be zero, and is zero within the flight's tolerances, has no gap."""
    if bound is None or not flight.flyable:
        return None
    cost = flight.cost + flight.cost_doubt
    if cost <= bound or (bound <= 0 and flight.costs_nothing()):
        return 0.0
    return min((cost - bound) / max(abs(cost), 1e-200), 1e100)


def proven_bound(setting: Setting, bound: float) -> float | None:
    """The better of a program's bound and what the costs come to at ρ_min; None if neither says anything."""
    if bound <= 0:
        bound = max(bound, setting.outline.least_cost(setting.grid, setting.admissible.floor))
    return bound if bound > -math.inf else None


def infeasible(setting: Setting, reason: str = "the constraints cannot all be met") -> InfeasibleError:
    """The error for a problem whose relaxation has a checked certificate of infeasibility."""
    return InfeasibleError(
        f"No flyable control exists on this grid ({setting.grid.segments} segments, duration "
        f"{setting.grid.duration:g}): {reason}.{thrust_hint(setting.problem)}{ASK_FOR_DIAGNOSIS}"
    )


def thrust_hint(problem: Problem) -> str:
    """A sentence for a problem with mass whose limits look like accelerations."""
    if problem.mass is None or problem.mass.wet < 10:
        return ""
    # How hard the drift pulls or, without one, the start must be braked, in units of the control.
    gain = float(abs(problem.B).max()) or math.inf
    rates = abs(problem.drift if problem.drift.any() else problem.x_init / max(duration_range(problem)))
    need = float(rates[problem.B.any(axis=1)].max(initial=0.0)) / gain
    if not problem.rho_max / problem.mass.wet < 0.1 * need < problem.rho_max:
        return ""
    return (
        f" With mass, rho_min and rho_max are thrusts, and {problem.rho_max:g} gives this vehicle only "
        f"{problem.rho_max / problem.mass.wet:.3g} of acceleration. If they are accelerations, multiply them by the wet mass."
    )
