"""A problem at one duration, with all that both the assembler and the flight check need to know of it."""

from functools import cached_property

import numpy as np

from ..base.arrays import Array, lengths
from ..model.derived import admissible_set, outline_of
from ..model.grid import Grid
from ..model.outline import Outline, Path
from ..model.problem import Problem
from .flow import Flow

TOLERANCE = 1e-6  # of a bound on the control; of the size of a row of the state
LEAST_SWEEP = 1e-3  # of what the control could move a row
ROUNDING = 1e-12  # of the states that a row is made from


class Setting:
    """A problem on a grid. What does not differ from an `earlier` setting is taken over from it."""

    def __init__(self, problem: Problem, grid: Grid, earlier: "Setting | None" = None) -> None:
        self.problem, self.grid, self.admissible = problem, grid, admissible_set(problem)
        self.flow: Flow = earlier.flow if earlier and earlier.grid == grid else Flow(problem, grid)
        same = earlier and earlier.problem.costs is problem.costs and earlier.problem.constraints is problem.constraints
        self.outline: Outline = earlier.outline if earlier and same else outline_of(problem)
        self.spans = [grid.span(path.window) for path in self.outline.paths]

    @cached_property
    def excuses(self) -> list[Array | float]:
        """For each path, how far outside it the start lies. The flight may be outside by as much."""
        return [
            np.maximum(path.region.excess(self.problem.x_init[None])[0], 0.0)
            if span and span[0] == 0 and path.penalty is None and not path.from_end
            else 0.0
            for path, span in zip(self.outline.paths, self.spans, strict=True)
        ]

    def sizes(self, matrix: Array, states: Array, *, floored: bool = True) -> Array:
        """What the tolerance of each row of matrix · x is a share of: the range that it sweeps over these states.

        A row that hardly moves takes a share of what the control could move it, unless that is left out for speed.
        """
        values = matrix.dot(states.T)
        sweeps = np.maximum.reduce(values, axis=1) - np.minimum.reduce(values, axis=1)
        if self.flow.unstable:  # a flight that runs away must not buy itself slack
            sweeps = np.minimum(sweeps, self.widest(matrix))
        if floored:
            sweeps = np.maximum(sweeps, LEAST_SWEEP * self.admissible.ceiling * self.flow.reach(matrix))
            sweeps += ROUNDING / TOLERANCE * np.abs(matrix).dot(np.abs(states).max(axis=0))
        return np.asarray(sweeps)

    def widest(self, matrix: Array) -> Array:
        """A size that no admissible control gives each row of matrix · x more than."""
        coasting, reach = self.flow.coasting(self.problem.x_init), self.flow.reach(matrix)
        sweeps = np.ptp(coasting.dot(matrix.T), axis=0) + 2 * self.admissible.most(self.grid.duration) * reach
        return self._padded(matrix, sweeps, coasting)

    def widest_on_target(self, matrix: Array) -> Array:
        """The same for the controls that meet the terminal states. It is several times less, and slower to find.

        For any λ, a row at time t equals itself less λᵀ(M x_N − target). The λ that leaves the least gain is taken.
        """
        ends = [pin for pin in self.outline.pins if self.grid.position(pin.time) == self.grid.segments]
        if not ends or self.flow.unstable:
            return self.widest(matrix)
        pins, targets = np.concatenate([pin.matrix for pin in ends]), np.concatenate([pin.target for pin in ends])
        gains, coasting = self.flow.held_gains[::-1], self.flow.coasting(self.problem.x_init)
        steps, most = len(gains), self.admissible.most(self.grid.duration)
        final = np.moveaxis(pins @ gains, 1, 0).reshape(len(pins), -1)
        scales = np.maximum(lengths(final), 1e-300)
        final, misses = final / scales[:, None], (targets - pins.dot(coasting[-1])) / scales
        inverse, sweeps = np.linalg.pinv(final, rcond=1e-3), []
        for row in matrix:
            padded = np.concatenate([row @ gains, np.zeros_like(gains[:, 0])])
            each = padded[np.arange(steps) + np.arange(steps, -1, -1)[:, None]].reshape(steps + 1, -1)
            weights = each.dot(inverse)
            centres = coasting.dot(row) + weights.dot(misses)
            radii = most * lengths((each - weights.dot(final)).reshape(steps + 1, steps, -1)).sum(axis=1)
            sweeps.append((centres + radii).max() - (centres - radii).min())
        least = LEAST_SWEEP * self.admissible.ceiling * self.flow.reach(matrix)
        return np.minimum(self._padded(matrix, np.maximum(sweeps, least), coasting), self.widest(matrix))

    def _padded(self, matrix: Array, sweeps: Array, states: Array) -> Array:
        """Sweeps that come from samples, with a tenth more for what those miss, and with the rounding."""
        return np.asarray(1.1 * sweeps + ROUNDING / TOLERANCE * np.abs(matrix).dot(np.abs(states).max(axis=0)))


def shared(path: Path, sizes: Array) -> Array:
    """The size for each column of a path's excess, from those of its rows."""
    return sizes if path.each_row else np.maximum(sizes.max(keepdims=True), path.radius)
