"""The scaling that makes a program the same in any units.

The solver sees û = u / unit and x̂ = (x − reference) / (unit · reach). `reach` is how far a control of norm 1
can move each state, and the reference is the flight under no control. The matrix then depends on neither the
initial state nor the targets nor `unit`, so a new start changes only vectors.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..base.arrays import Array, Mask
from ..dynamics.discrete import Dynamics
from ..model.derived import targeted_terms
from ..model.problem import Problem, path_constraints
from ..model.term import Grid

UNSTABLE = 6.0  # e-folds of growth over the horizon, past which powers of A are kept out of the program


class Start(NamedTuple):
    """A problem's initial state and targets, and the reference flight, shape (N + 1, n_x), that goes with them."""

    problem: Problem
    reference: Array
    targets: list[Array]


class Frame:
    """The dynamics on one grid, with their scales. All programs of a problem at one duration share it."""

    def __init__(self, problem: Problem, grid: Grid, dynamics: Dynamics) -> None:
        self.grid, self.dynamics = grid, dynamics
        gains = dynamics.gains
        each = np.sqrt(np.add.reduce(gains * gains, axis=1))
        reach = np.add.reduce(each, axis=0)
        folds = _growth(problem.A, grid.duration)
        self.unstable = folds > UNSTABLE
        self.needs_states = self.unstable or bool(path_constraints(problem))
        # A gain that no input gives is zero or rounding, so reaches of one order need no closer look.
        alike = np.minimum.reduce(reach) > 1e-6 * np.maximum.reduce(reach)
        steered = None if alike else _steered(problem) & (reach > 0)
        if self.unstable:
            # A useful flight stays far inside the reachable set, so only the last few e-folds set the scale.
            reach = np.add.reduce(each[-2 - int(grid.segments * 2 / folds) :], axis=0)
        if steered is not None and not steered.all():
            coasting = np.abs(dynamics.fly(problem.x_init)).max(axis=0) / problem.rho_max
            least = reach[steered].min() if steered.any() else 1.0
            reach = np.where(steered, reach, np.where(coasting > 1e-100, coasting, least))
        self.reach: Array = reach

    def start(self, problem: Problem) -> Start:
        """The reference flight from this problem's initial state."""
        reference = self.dynamics.fly(problem.x_init)
        if self.unstable:  # the uncontrolled flight runs away, so the better guess stays as near as a control could
            moved = self._movable * problem.rho_max
            reference[1:] = np.clip(problem.x_init, reference[1:] - moved, reference[1:] + moved)
        return Start(problem, reference, [term.target for term in targeted_terms(problem)])

    def extent(self, start: Start) -> Array:
        """How far any admissible control can take each state from the reference, over `reach`: shape (N, n_x)."""
        coasting = np.abs(self.dynamics.fly(start.problem.x_init) - start.reference)[1:]
        return np.asarray((self._movable * start.problem.rho_max + coasting) / self.reach)

    @cached_property
    def _movable(self) -> Array:
        """How far a control of norm 1 can move each state by each vertex after the first: shape (N, n_x)."""
        each = np.sqrt(np.add.reduce(self.dynamics.gains**2, axis=1))
        alone = np.sqrt(np.add.reduce(self.dynamics.first_gains() ** 2, axis=1))
        return np.asarray(each[:0:-1].cumsum(axis=0) + alone)

    @cached_property
    def scaled_gains(self) -> Array:
        """∂x̂_N/∂û, shape (n_x, (N + 1) n_u)."""
        return self.dynamics.gains.reshape(-1, len(self.reach)).T / self.reach[:, None]

    @cached_property
    def steering(self) -> Array:
        """Orthonormal rows that span the changes of control which move the final state."""
        _, strengths, rows = np.linalg.svd(self.scaled_gains, full_matrices=False)
        return np.asarray(rows[strengths > 1e-10 * strengths[0]])


def _growth(A: Array, duration: float) -> float:
    """The e-folds by which the fastest mode grows; any value up to UNSTABLE where a cheap bound shows that."""
    bound = float(np.abs(A).sum(axis=1).max()) * duration
    return bound if bound <= UNSTABLE else float(np.linalg.eigvals(A).real.max()) * duration


def _steered(problem: Problem) -> Mask:
    """The states that some input reaches through the pattern of A and B. Any other gain is only rounding."""
    steered, links = problem.B.any(axis=1), problem.A != 0
    while not steered.all():
        wider = steered | links.dot(steered)
        if (wider == steered).all():
            break
        steered = wider
    return np.asarray(steered)
