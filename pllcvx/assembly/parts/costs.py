"""The objective, and the rows that measure it."""

import math

import numpy as np

from ...base.arrays import Array
from ..rows import OPEN
from ..sheet import Multipliers, Part, Sheet

BALANCE = 0.75  # 1 would even the duals out fully, but loosens the solver's relative tolerances
SQUARE = np.array([[1.0], [1.0]])  # t ≥ ‖v‖² is ‖(t − 1, 2v)‖ ≤ t + 1


class PlainCosts(Part):
    """Effort on σ, time, and the linear cost of the final state. With mass, the form charges linear effort."""

    def __init__(self, sheet: Sheet) -> None:
        if any(effort.quadratic for effort in sheet.start.outline.efforts):
            sheet.squares.append((sheet.sigma, 1))

    def fill(self, sheet: Sheet) -> None:
        start = sheet.start
        grid, outline, factor = start.grid, start.outline, start.unit / start.scale
        sheet.constant += outline.time_weight * grid.duration
        if outline.terminal is not None:
            sheet.constant += float(outline.terminal.dot(start.reference[-1]))
        if not sheet.fresh:
            return
        if outline.terminal is not None:
            sheet.c[sheet.x[-1] : sheet.x[-1] + sheet.states] = outline.terminal * start.frame.reach * factor
        squares = sum([effort.quadratic for effort in outline.efforts])
        for linear, quadratic, quadrature in outline.efforts:
            if linear and start.admissible.budget == math.inf:
                sheet.c[sheet.sigma] += grid.shares(quadrature) * (linear * grid.step * factor)
            if quadratic:
                sheet.curvature[sheet.sigma] += grid.shares(quadrature) * (quadratic / squares * start.curvature)


class TableRows(Part):
    """A rate for each vertex, above each piece of a table."""

    def __init__(self, sheet: Sheet, index: int) -> None:
        self._table = slopes, _ = sheet.start.outline.tables[index]
        self._steepest, self._rates = float(slopes.max()) or 1.0, sheet.variables(sheet.segments + 1)
        entries = (np.ones((len(slopes), 1)), 0, self._rates), (-slopes[:, None] / self._steepest, 0, sheet.sigma)
        self._block = sheet.measure("nonnegative", len(slopes), *entries)

    def fill(self, sheet: Sheet) -> None:
        start, (slopes, intercepts) = sheet.start, self._table
        least = float((slopes * start.setting.admissible.floor + intercepts).max())
        sheet.constant += least * start.grid.duration
        self._block.offsets[:] = (least - intercepts) / (self._steepest * start.unit)
        sheet.c[self._rates] = start.grid.shares() * (self._steepest * start.grid.step * start.unit / start.scale)


class NormRows(Part):
    """A variable above ‖M x_N − target‖."""

    def __init__(self, sheet: Sheet, index: int) -> None:
        self._index, self._distance, self._size = index, sheet.variables(1), 0.0
        matrix = sheet.start.outline.distances[index].matrix
        entries = (OPEN, 0, self._distance), (matrix != 0, 1, sheet.x[-1:])
        self._block = sheet.measure("second-order", len(matrix) + 1, *entries)

    def fill(self, sheet: Sheet) -> None:
        start = sheet.start
        size = start.norm_size(self._index)
        if sheet.fresh or size != self._size:
            term = start.outline.distances[self._index]
            price = sheet.c[self._distance] = term.weight * size * start.unit / start.scale
            # Weighing the cone brings its dual nearer the others, which saves up to a third of the steps.
            weight = max(1.0, price) ** BALANCE
            self._size, self._factor = size, weight / size
            self._block.put(weight, term.matrix * (start.frame.reach * self._factor))
        self._block.offsets[0, 1:] = start.distances[self._index][1] * (self._factor / start.unit)

    def read(self, sheet: Sheet, duals: Array, into: Multipliers) -> None:
        into.distances[self._index] = self._block.of(duals)[:, 1:] * -self._factor


class SquareRows(Part):
    """M x − target = k v, at the cost ‖v‖². A heavy weight makes k small, and the rows those of a hard target."""

    def __init__(self, sheet: Sheet, index: int) -> None:
        term = sheet.start.outline.distances[index]
        self._index, size, states = index, len(term.matrix), sheet.x if term.running else sheet.x[-1:]
        self._misses = sheet.variables(len(states), size)
        entries = (term.matrix != 0, 0, states), (np.eye(size, dtype=bool), 0, self._misses)
        self._block = sheet.measure("zero", size, *entries)
        sheet.squares.append((self._misses, size))

    def fill(self, sheet: Sheet) -> None:
        start = sheet.start
        matrix, target, weight, _, running = start.outline.distances[self._index]
        sizes, misses = start.distances[self._index]
        shares = start.grid.state_shares() if running else np.ones(2)
        if running:
            weight *= start.grid.step
            every = start.reference.dot(matrix.T) - target
            sheet.constant += weight * shares[0] * float(every[0].dot(every[0]))
            misses = every[1:]
        if sheet.fresh:
            k = math.sqrt(start.scale / weight) / start.unit
            self._sizes = np.maximum(sizes, k)
            self._block.put(matrix * start.frame.reach / self._sizes[:, None], np.diag(-k / self._sizes))
            sheet.curvature[self._misses[:, None] + np.arange(len(target))] = shares[1:, None]
        self._block.offsets[:] = misses / (self._sizes * start.unit)

    def read(self, sheet: Sheet, duals: Array, into: Multipliers) -> None:
        into.distances[self._index] = self._block.of(duals) / -self._sizes


class Epigraphs(Part):
    """Trades each square for a variable and a small cone. One large cone would lose accuracy on fine grids."""

    def __init__(self, sheet: Sheet) -> None:
        self._groups = []
        for columns, size in sheet.squares:
            tops = sheet.variables(len(columns))
            block = sheet.measure("second-order", size + 2, (SQUARE, 0, tops), (2 * np.eye(size), 2, columns))
            self._groups.append((block, tops, columns))

    def fill(self, sheet: Sheet) -> None:
        if sheet.fresh:
            for block, tops, columns in self._groups:
                block.offsets[:, :2], sheet.c[tops] = (1.0, -1.0), sheet.curvature[columns]
