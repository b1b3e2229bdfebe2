"""Flying a control, and checking every constraint on it."""

import numpy as np

from ..base.arrays import Array, lengths
from ..base.edges import closest_points
from ..dynamics.discrete import Dynamics, Flow
from ..model.constraints import ControlConstraint, StateConstraint, TerminalState
from ..model.problem import Problem
from .path import PATH_TOLERANCE, Peaks, path_peaks
from .trajectory import Margin, Trajectory

BOUND_TOLERANCE = 1e-6  # of the bound on the norm; of ρ_max for the other constraints on the control
TERMINAL_TOLERANCE = 1e-6  # of the largest value of M x on the way
NONE = np.empty(0, dtype=np.intp)


class Flight:
    """A control's trajectory under the true dynamics, with what the methods need to improve on it.

    `doubt` bounds the rounding error of the last state, where unstable dynamics make that matter, and
    `cost_doubt` is what that error can do to the cost.
    """

    def __init__(self, problem: Problem, flow: Flow, dynamics: Dynamics, u: Array, doubt: Array | None = None) -> None:
        path = self.trajectory = Trajectory()
        grid, x = flow.grid, dynamics.fly(problem.x_init, u)
        path.problem, path._grid, path.states, path.controls = problem, grid, x, u
        self._flow, self._doubt = flow, doubt

        norms = self.norms = lengths(u)
        least = lengths(closest_points(u)) if grid.hold == "linear" else norms[:-1]
        low, high = problem.rho_min * (1 - BOUND_TOLERANCE), problem.rho_max * (1 + BOUND_TOLERANCE)
        path.least_norm = float(np.minimum.reduce(least))
        self.below_ceiling = bool(np.maximum.reduce(norms) <= high)
        path.violated_edges = path.violated_vertices = NONE
        if not (path.least_norm >= low and self.below_ceiling):
            above = ~(norms <= high)
            ends_above = above[:-1] | above[1:] if grid.hold == "linear" else above[:-1]
            path.violated_edges = np.flatnonzero((least < low) | ends_above)
            path.violated_vertices = np.flatnonzero((norms < low) | above)
        path.cost = self.cost = sum([term._value(grid, norms, x[-1]) for term in problem.costs])
        self.cost_doubt = 0.0
        if doubt is not None:
            ends = x[-1] + np.concatenate([np.diag(doubt), -np.diag(doubt)])
            costs = [sum([term._value(grid, norms, end) for term in problem.costs]) for end in ends]
            self.cost_doubt = float(np.abs(np.subtract(costs, self.cost)).sum()) / 2

        constrained = any(isinstance(term, StateConstraint) for term in problem.constraints)
        self.peaks: list[Peaks] = path_peaks(flow, x, u) if constrained else []
        path.margins, peaks = (), iter(self.peaks)
        self.on_target = True
        for term in problem.constraints:
            if isinstance(term, TerminalState):
                margin = self._terminal_margin(term)
                self.on_target &= margin.holds
            elif isinstance(term, ControlConstraint):
                margin = self._control_margin(term)
            else:
                found = next(peaks)
                margin = Margin(term, -found.worst, found.worst_time, bool(found.relative.max() <= PATH_TOLERANCE))
            path.margins += (margin,)
        self.keeps_constraints = all(margin.holds for margin in path.margins) and abs(self.cost) < np.inf
        path.flyable = self.flyable = self.keeps_constraints and not len(path.violated_edges)

    @property
    def rank(self) -> tuple[bool, bool, float]:
        """Lower is better: flyable controls by cost, then those that break only the norm bounds, by how far."""
        return not self.flyable, not self.keeps_constraints, self.cost if self.flyable else -self.trajectory.least_norm

    def _terminal_margin(self, term: TerminalState) -> Margin:
        path = self.trajectory
        values = term._apply(path.states)
        misses = np.abs(values[-1] - term.target)
        if self._doubt is not None:
            misses += np.abs(term._map(len(self._doubt))).dot(self._doubt)
        miss, size = float(misses.max()), np.abs(values).max()
        if not miss <= TERMINAL_TOLERANCE * size:  # the largest value may lie between the vertices
            size = np.abs(term._apply(self._flow.sample(path.states, path.controls))).max()
        return Margin(term, -miss, path.duration, bool(miss <= TERMINAL_TOLERANCE * size))

    def _control_margin(self, term: ControlConstraint) -> Margin:
        path = self.trajectory
        excess = term._excess(path.controls, path._grid)
        worst = int(excess.argmax())
        holds = bool(excess[worst] <= BOUND_TOLERANCE * path.problem.rho_max)
        return Margin(term, -float(excess[worst]) * term._per_control(path._grid), worst * path._grid.step, holds)
