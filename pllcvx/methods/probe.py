"""Problem 5 at one ρ̃, and the questions that Algorithm 1 asks of its solution."""

from ..flight.check import BOUND_TOLERANCE
from .stage import Answer, Stage
from .workspace import Workspace

# The largest vector of Proposition 1, over the marginal cost of a vertex, below which η is a solver's noise.
ETA_NOISE = 1e-5


class Probe:
    """One solve of Problem 5. `cost` is infinite where it is infeasible."""

    def __init__(self, work: Workspace, stage: Stage, rho_tilde: float, careful: bool = False) -> None:
        self._program, self._problem, self.rho_tilde = stage.program, work.problem, rho_tilde
        stage.program._raise_floor(rho_tilde)
        self.answer: Answer = stage.ask(work.log, careful)
        self.cost = self.answer.objective

    def eta_is_zero(self) -> bool:
        """Whether η_N = 0, on a scale that does not depend on units."""
        return self._program._strongest_pull(self.answer.result.y) < ETA_NOISE

    def too_many_violations(self) -> bool:
        """Line 11 of Algorithm 1: η_N ≠ 0, and more than n_x + 1 vertices lie below ρ_min."""
        below = self._program._count_below(self.answer.result.x, self._problem.rho_min * (1 - BOUND_TOLERANCE))
        return below > len(self._problem.A) + 1 and not self.eta_is_zero()

    def rising(self) -> bool:
        """Whether no higher ρ̃ costs less or, after an infeasible probe, is feasible.

        The optimum is convex in ρ̃, as δ is concave, and the duals give its slope.
        """
        return self._program._slope(self.answer.result.z, self.rho_tilde) >= 0
