"""The rows for the dynamics, the costs and the constraints of a problem.

Rows are scaled so that a control of norm 1 changes each by about 1. Their offsets are kept in units of the
control, and the program divides them by its `unit`.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from ..base.arrays import Array, Indices
from ..model.term import Quadrature, Region, Targeted
from .frame import Frame, Start
from .objective import Objective
from .rows import Block, Cone, Part, Rows
from .terminal import TerminalRows

OUT_OF_REACH = 10.0  # a row whose offset is more than this many times ρ_max is scaled down, to keep h moderate


class Cut(NamedTuple):
    """Points between the vertices at which one of the state constraints is imposed too."""

    constraint: int
    edges: Indices
    maps: Array  # from `Flow.maps`, one for each of the edges


class Builder:
    """Collects the variables and rows that every form of the program shares. The terms call it as an `Assembler`."""

    def __init__(self, frame: Frame, start: Start, keep_states: bool, cuts: Sequence[Cut]) -> None:
        self._frame, self._start, self._cuts = frame, start, cuts
        self.states, self.inputs = start.problem.B.shape
        segments = frame.grid.segments
        self.rows = rows = Rows()
        self.u = rows.variables(segments + 1, self.inputs)
        self.sigma = rows.variables(segments + 1)
        self.x = rows.variables(segments if keep_states else 1, self.states)
        self.identity = np.eye(self.inputs)
        self.objective = Objective(segments + 1)
        self.offsets: list[tuple[Block, float | Array]] = []
        self.fills: list[tuple[Block, Callable[[Start], Array]]] = []  # offsets that follow the start
        self._targets = self._regions = 0
        self._equalities: list[tuple[int, Targeted]] = []

        self.step_weight = 1.0
        if keep_states:  # the dynamics go first, so that η is the head of y
            self._step_rows()
        else:
            rows.add("zero", self.states, (np.eye(self.states), 0, self.x), (-frame.scaled_gains, 0, self.u[:1]))
        for term in (*start.problem.costs, *start.problem.constraints):
            term._assemble(self)
        if self._equalities:
            terminal = TerminalRows(self._equalities, frame.reach)
            self._filled("zero", terminal.offsets, (terminal.coefficients, 0, self.x[-1:]))

    def running_cost(self, linear: float, quadratic: float, quadrature: Quadrature) -> None:
        weights = self._frame.grid.weights(quadrature)
        for power, factor in ((1, linear), (2, quadratic)):
            if factor:
                self.objective.add(power, self.sigma, factor * weights, running=True)

    def running_table(self, slopes: Array, intercepts: Array) -> None:
        weights, steepest = self._frame.grid.weights(), slopes.max()
        least = (slopes * self._start.problem.rho_min + intercepts).max()
        self.objective.constant += float(least * weights.sum())
        if steepest > 0:
            rate = self.rows.variables(len(weights))
            parts = (np.ones((len(slopes), 1)), 0, rate), (-slopes[:, None] / steepest, 0, self.sigma)
            block = self.rows.add("nonnegative", len(slopes), *parts)
            self.offsets.append((block, (least - intercepts) / steepest))
            self.objective.blocks.append(block)
            self.objective.add(1, rate, steepest * weights, running=True)

    def time_cost(self, weight: float) -> None:
        self.objective.constant += weight * self._frame.grid.duration

    def terminal_distance(self, term: Targeted, weight: float, power: int) -> None:
        index, self._targets = self._targets, self._targets + 1
        if not weight:
            return
        scaled = term._map(self.states) * self._frame.reach
        size = float(np.add.reduce(np.abs(scaled), axis=1).max()) or 1.0
        miss = float(np.abs(term._apply(self._start.reference[-1]) - self._start.targets[index]).max())
        size = max(size, miss / (OUT_OF_REACH * self._start.problem.rho_max))
        distance = self.rows.variables(1)

        def offsets(start: Start) -> Array:
            result = np.zeros((1, len(scaled) + 1))
            result[0, 1:] = (term._apply(start.reference[-1]) - start.targets[index]) / size
            return result

        block = self.rows.add("second-order", len(scaled) + 1, (1.0, 0, distance), (scaled / size, 1, self.x[-1:]))
        self.fills.append((block, offsets))
        self.objective.add_distance(block, power, distance, weight * size**power)

    def terminal_linear(self, coefficients: Array) -> None:
        objective, columns = self.objective, self.x[-1] + np.arange(self.states)
        objective.add(1, columns, coefficients * self._frame.reach, running=False)
        earlier = objective.terminal_linear
        objective.terminal_linear = coefficients if earlier is None else earlier + coefficients

    def terminal_equality(self, term: Targeted) -> None:
        self._equalities.append((self._targets, term))
        self._targets += 1

    def initial_control(self, value: Array) -> None:
        self._filled("zero", lambda start: -value[None], (self.identity, 0, self.u[:1]))

    def rate_limit(self, max_rate: float) -> None:
        longest = max_rate * self._frame.grid.step
        if longest == 0:  # a cone of radius zero has no interior, which interior-point solvers need
            self.rows.add("zero", self.inputs, *self.steps(0))
        elif longest < 2 * self._start.problem.rho_max:
            block = self.rows.add("second-order", self.inputs + 1, *self.steps(1))
            self.offsets.append((block, np.append(longest, np.zeros(self.inputs))))

    def pointing(self, axis: Array, cosine: float) -> None:
        along: list[Part] = [(axis[None], 0, self.u)]
        self.rows.add("nonnegative", 1, *along, *([(-cosine, 0, self.sigma)] if cosine else []))

    def state_region(self, region: Region) -> None:
        index, self._regions = self._regions, self._regions + 1
        reach, n, m = self._frame.reach, self.states, self.inputs
        sizes = np.abs(region.matrix).dot(reach)
        slack = -region.excess(self._start.reference).max(axis=0)
        sizes = np.maximum(sizes.max() if region.conic else sizes, slack / (OUT_OF_REACH * self._start.problem.rho_max))
        sizes[sizes == 0] = 1.0
        matrix, offset = region.matrix / sizes[:, None], region.offset / sizes
        cone: Cone = "second-order" if region.conic else "nonnegative"
        self._filled(cone, lambda start: start.reference[1:].dot(matrix.T) + offset, (matrix * reach, 0, self.x))

        mine = [cut for cut in self._cuts if cut.constraint == index]
        if mine:
            edges = np.concatenate([cut.edges for cut in mine])
            maps = matrix @ np.concatenate([cut.maps for cut in mine])
            free = maps[..., :n] * reach * (edges > 0)[:, None, None]  # the first edge starts at a constant
            self._filled(
                cone,
                lambda start: np.einsum("kij,kj->ki", maps[..., :n], start.reference[edges]) + maps[..., -1] + offset,
                (free, 0, self.x[edges - 1]),
                (maps[..., n : n + m], 0, self.u[edges]),
                (maps[..., n + m : -1], 0, self.u[edges + 1]),
            )

    def steps(self, row: int) -> tuple[Part, Part]:
        """u_{i+1} − u_i for each edge, from this row of a block on."""
        return (self.identity, row, self.u[1:]), (-self.identity, row, self.u[:-1])

    def _filled(self, cone: Cone, offsets: Callable[[Start], Array], *parts: Part) -> None:
        size = np.shape(parts[0][0])[-2]
        self.fills.append((self.rows.add(cone, size, *parts), offsets))

    def _step_rows(self) -> None:
        dynamics, reach, n = self._frame.dynamics, self._frame.reach, self.states
        controls = -np.concatenate([dynamics.B0, dynamics.B1], axis=1) / reach[:, None]
        identity, A = np.eye(n), -dynamics.A * reach / reach[:, None]
        first = self.rows.add("zero", n, (identity, 0, self.x[:1]), (controls, 0, self.u[:1]))
        rest = self.rows.add("zero", n, (identity, 0, self.x[1:]), (A, 0, self.x[:-1]), (controls, 0, self.u[1:-1]))
        # The solver's residuals add up over the steps. Unweighted, a grid of thousands misses its target.
        first.weight = rest.weight = self.step_weight = self._frame.grid.segments**0.5
        if self._frame.unstable:  # there the reference is not a flight, so it leaves a defect

            def defects(states: Array) -> Array:
                return np.asarray((states[1:] - states[:-1].dot(dynamics.A.T) - dynamics.c) / reach)

            self.fills.append((first, lambda start: defects(start.reference[:2])))
            self.fills.append((rest, lambda start: defects(start.reference[1:])))
