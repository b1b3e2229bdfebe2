"""The objective of a program, and how it scales with the unit of the control."""

import numpy as np
from scipy.sparse import csc_matrix

from ..base.arrays import Array, Indices
from .rows import Block, Rows, compressed

# The running cost shapes the control, so it sets the scale, unless a terminal cost dwarfs it by more than this.
TERMINAL_RANGE = 1e4
BALANCE = {1: 0.75, 2: 0.5}  # 1 / power would even the duals out fully, but loosens the solver's relative tolerances
SQUARE = np.array([[1.0], [1.0], [0.0]])  # t ≥ v² is ‖(t − 1, 2v)‖ ≤ t + 1
SQUARE_OFFSET = np.array([1.0, -1.0, 0.0])


class Objective:
    """unit · Σ linear · v + unit² · Σ squares · v², over scaled variables v, plus a constant."""

    def __init__(self, vertices: int) -> None:
        self.constant = 0.0
        self.terminal_linear: Array | None = None  # in the user's units: its value on the reference is a constant
        self.epigraphs: list[Block] = []
        self.blocks: list[Block] = []  # all that only measure a cost, and so can always be met
        self._vertices = vertices
        self._terms: list[tuple[int, Indices, Array]] = []
        self._totals = {True: [0.0, 0.0], False: [0.0, 0.0]}  # of the running and the terminal cost, for each power
        self._distances: list[tuple[Block, int, float]] = []
        self._held_scale = 0.0

    def add(self, power: int, columns: Indices, weights: Array, *, running: bool) -> None:
        """Add Σ weights · (unit · v)^power, where power is 1 or 2."""
        if total := float(np.add.reduce(np.abs(weights))):
            self._terms.append((power, columns, weights))
            self._totals[running][power - 1] += total

    def add_distance(self, cone: Block, power: int, column: Indices, weight: float) -> None:
        """Add a terminal cost, weight · (unit · v)^power, where `cone` holds v above a distance."""
        self.add(power, column, np.array([weight]), running=False)
        self._distances.append((cone, power, weight))
        self.blocks.append(cone)

    def balance(self, unit: float) -> None:
        """Weigh each distance's cone to bring its dual nearer the others. That saves up to a third of the steps."""
        for cone, power, weight in self._distances:
            cone.weight = max(1.0, weight * unit**power / self.scale(unit)) ** BALANCE[power]

    def add_epigraphs(self, rows: Rows) -> None:
        """Trade each square for a variable and a small cone. One large cone would lose accuracy on fine grids."""
        for index, (power, columns, weights) in enumerate(self._terms):
            if power == 2:
                t = rows.variables(len(columns))
                self.epigraphs.append(rows.add("second-order", 3, (SQUARE, 0, t), (2.0, 2, columns)))
                self._terms[index] = (power, t, weights)
        self.blocks += self.epigraphs

    def finish(self, width: int, unit: float) -> csc_matrix | None:
        """Gather the terms, once all variables exist. Returns P, if squares are left."""
        self._linear, self._squares = np.zeros(width), np.zeros(width)
        for power, columns, weights in self._terms:
            (self._linear if power == 1 else self._squares)[columns] += weights
        self._terms = []
        squared = self._squares.nonzero()[0]
        if self.epigraphs or not len(squared):
            return None
        # P never changes, so from now on the scale must follow unit².
        self._held_scale = self.scale(unit) / unit**2
        self.half_curvature = self._squares / self._held_scale  # the diagonal of P / 2
        starts = squared.searchsorted(np.arange(width + 1))
        return compressed(2 * self.half_curvature[squared], squared, starts, width)

    def scale(self, unit: float) -> float:
        """The user's cost for each unit of the solver's, chosen so that each vertex costs about 1."""
        if self._held_scale:
            return self._held_scale * unit**2
        running, terminal = ((a + b * unit) * unit for a, b in self._totals.values())
        return (max(running, terminal / TERMINAL_RANGE) if running else terminal or 1.0) / self._vertices

    def vector(self, unit: float) -> Array:
        """c."""
        c = self._linear + self._squares * unit if self.epigraphs else self._linear
        return c * (unit / self.scale(unit))
