"""An assembled program: its arrays, the changes that keep its structure, and the way back to the user's units."""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..backends.protocol import ConeProgram
from ..base import fields
from ..base.arrays import Array, Indices, inner
from ..base.edges import step_limit
from ..errors import ProblemError
from .builder import Builder, Cut
from .forms import Form, NormRows
from .frame import Frame, Start
from .objective import SQUARE_OFFSET

HEADROOM = 8.0  # how far the unit of the control may exceed what the problem appears to need


class Point(NamedTuple):
    """A solver's answer in the user's units. `states`, `controls` and `sigma` have N + 1 rows, and `eta` has N.

    The states follow the program's own dynamics, perturbed or not, and the objective is the program's, with σ.
    """

    states: Array
    controls: Array
    sigma: Array
    eta: Array
    objective: float


class Program(ConeProgram):
    """A problem as a scaled cone program. `pllcvx.assemble` builds one.

    Attributes
    ----------
    c, G, h, A, b, dims
        Minimise cᵀx subject to A x = b and h − G x in the cones.
    P
        None, unless a quadratic objective was asked for.
    """

    def __init__(
        self, frame: Frame, start: Start, form: Form, quadratic: bool, keep_states: bool, cuts: Sequence[Cut] = ()
    ) -> None:
        self._frame, self._start, self._form, self._keeps_states = frame, start, form, keep_states
        builder = Builder(frame, start, keep_states, cuts)
        objective = self._objective = builder.objective
        self._fills = builder.fills
        filled = [offsets(start) for _, offsets in self._fills]
        unit = self._choose_unit(filled)
        self._norm_rows = NormRows(builder, form, start.problem.rho_min, start.problem.rho_max, unit)
        objective.balance(unit)
        if not quadratic:
            objective.add_epigraphs(builder.rows)
        matrix, equalities, dims = builder.rows.build()
        height, width = matrix.shape
        super().__init__(np.empty(width), matrix, np.empty(height), equalities, dims, objective.finish(width, unit))

        self._step_weight = builder.step_weight
        self._inputs, self._first_state = builder.inputs, int(builder.x[0])
        self._sigma = slice(int(builder.sigma[0]), self._first_state)
        self._offsets = np.zeros(height)  # in units of the control
        for block, values in builder.offsets:
            block.of(self._offsets)[:] = values
        self._unit = 0.0
        self._rho_tilde: float | None = None
        self._rewrite(filled, unit)
        if not np.isfinite(inner(matrix.data, matrix.data)):
            raise _out_of_range()

    def set_rho_tilde(self, rho_tilde: float) -> None:
        """Rewrite the ρ̃ and δ entries of h, and nothing else."""
        problem = self._start.problem
        if self._form not in ("raised", "unlimited"):
            raise ProblemError("set_rho_tilde: this program has no ρ̃; build one with assemble(problem, rho_tilde=...)")
        value = fields.number("rho_tilde", rho_tilde)
        if not problem.rho_min <= value <= problem.rho_max:
            raise fields.bad("rho_tilde", f"a value from {problem.rho_min:g} to {problem.rho_max:g}", value)
        self._raise_floor(value)

    def unpack(self, x: ArrayLike, y: ArrayLike) -> Point:
        """The trajectory, its duals and its objective, from a solver's primal x and equality duals y."""
        primal, dual = _raw("x", x, len(self.c)), _raw("y", y, self.equalities)
        controls = self._controls(primal)
        states = self._states(primal, controls)
        return Point(states, controls, self._sigmas(primal), self._eta(dual), self._value(primal))

    @property
    def _ceiling(self) -> float:
        """ρ_max in the solver's units."""
        return self._start.problem.rho_max / self._unit

    def _extent(self) -> Array:
        """A bound on |x| at any feasible point, except for the variables that only measure a cost."""
        extent = np.full(len(self.c), self._ceiling)
        states = self._frame.extent(self._start) / self._unit
        states = states.ravel() if self._keeps_states else states[-1]
        extent[self._first_state : self._first_state + len(states)] = states
        return extent

    def _without_costs(self, z: Array) -> Array:
        """z with zeros in the rows that only measure a cost, as any true certificate of infeasibility has."""
        duals = np.concatenate([np.empty(self.equalities), z])
        for block in self._objective.blocks:
            duals[block.rows] = 0.0
        return duals[self.equalities :]

    def _restart(self, start: Start) -> None:
        """Take a new initial state and new targets. Only c, b and h change."""
        filled = [offsets(start) for _, offsets in self._fills]
        self._start = start
        self._rewrite(filled, self._choose_unit(filled))

    def _raise_floor(self, rho_tilde: float) -> None:
        (floors, steps), self._rho_tilde = self._bound_entries, rho_tilde
        self.rhs[floors].fill(-rho_tilde / self._unit)
        self.rhs[steps].fill(step_limit(rho_tilde, self._start.problem.rho_min) / self._unit)

    def _slope(self, z: Array, rho_tilde: float) -> float:
        """The sign-carrying rate, −zᵀ dh/dρ̃, at which the dual objective of Problem 5 changes with ρ̃."""
        floors, steps = self._bound_rows.dot(z).tolist()
        return float(floors - steps * 4 * rho_tilde / max(step_limit(rho_tilde, self._start.problem.rho_min), 1e-300))

    def _count_below(self, x: Array, norm: float) -> int:
        """How many of the controls in x are shorter than this."""
        u, limit = x[: self._sigma.start], (norm / self._unit) ** 2
        return len([1 for square in (u * u).reshape(-1, self._inputs).dot(self._ones).tolist() if square < limit])

    def _set_planes(self, normals: Array, radius: float, price: float) -> None:
        """Give each vertex its unit normal, shape (N + 1, n_u), and the price of its slack in the solver's units."""
        self.matrix.data[self._normal_entries] = -normals.ravel()
        self._norm_rows.planes.of(self.rhs)[:, -1] = -radius / self._unit
        if self._form == "planes":
            self.c[self._norm_rows.slack] = price

    def _total_slack(self, x: Array) -> float:
        return float(x[self._norm_rows.slack].sum())

    def _controls(self, x: Array) -> Array:
        u = x[: self._sigma.start].reshape(-1, self._inputs) * self._unit
        if self._frame.grid.hold == "constant":  # the last vertex has no effect, so it shows the last edge's value
            u[-1] = u[-2]
        return u

    def _sigmas(self, x: Array) -> Array:
        sigma = x[self._sigma] * self._unit
        if self._frame.grid.hold == "constant":
            sigma[-1] = sigma[-2]
        return sigma

    def _states(self, x: Array, controls: Array) -> Array:
        frame, reference = self._frame, self._start.reference
        if not self._keeps_states:
            return frame.dynamics.fly(reference[0], controls)
        states = reference.copy()
        scaled = x[self._first_state : self._first_state + states[1:].size].reshape(-1, len(frame.reach))
        states[1:] += scaled * (frame.reach * self._unit)
        return states

    def _eta(self, y: Array) -> Array:
        frame, n = self._frame, len(self._frame.reach)
        factor = (self._step_weight * self._scale / self._unit) / frame.reach
        if self._keeps_states:
            return y[: n * frame.grid.segments].reshape(-1, n) * factor
        return np.ascontiguousarray(frame.dynamics.costates(y[:n] * factor))

    def _strongest_pull(self, y: Array) -> float:
        """The largest entry of the vectors of Proposition 1, in units where a vertex's marginal cost is about 1."""
        frame = self._frame
        if self._keeps_states:
            return float(np.abs(frame.dynamics.pull(self._eta(y))).max()) * self._unit / self._scale
        return float(np.maximum.reduce(np.abs(y[: len(frame.reach)].dot(frame.scaled_gains))))

    def _value(self, x: Array) -> float:
        """The objective at x, in the user's units."""
        slopes = self.c if self.P is None else self._objective.half_curvature * x + self.c
        return inner(slopes, x) * self._scale + self._constant

    @cached_property
    def _bound_entries(self) -> tuple[slice, slice]:
        """The entries of [b; h] that hold ρ̃, and those that hold δ."""
        rows = self._norm_rows
        if self._form != "raised":
            return rows.floor.rows, slice(0)
        return rows.floor.rows, slice(rows.step.rows.start, rows.step.rows.stop, rows.step.size)

    @cached_property
    def _bound_rows(self) -> Array:
        """Two rows of ones and zeros, which mark those entries in h."""
        marks, (floors, steps) = np.zeros((2, len(self.rhs))), self._bound_entries
        marks[0, floors] = marks[1, steps] = 1.0
        return marks[:, self.equalities :]

    @cached_property
    def _ones(self) -> Array:
        return np.ones(self._inputs)

    @cached_property
    def _normal_entries(self) -> Indices:
        """Where the normals lie in the matrix's values: one in the column of each entry of the control."""
        rows, matrix = self._norm_rows.planes.rows, self.matrix
        among_controls = matrix.indices[: matrix.indptr[self._sigma.start]]
        return np.flatnonzero((among_controls >= rows.start) & (among_controls < rows.stop))

    def _choose_unit(self, filled: list[Array]) -> float:
        """ρ_max, unless the problem needs far less; then a solver's tolerance would swamp the control."""
        problem = self._start.problem
        wants_all = self._frame.unstable or self._objective.terminal_linear is not None
        if wants_all or HEADROOM * problem.rho_min >= problem.rho_max:
            return problem.rho_max
        shortfalls = (block.shortfall(offsets) for (block, _), offsets in zip(self._fills, filled, strict=True))
        needed = max(problem.rho_min, 0.0, *shortfalls)
        return min(problem.rho_max, HEADROOM * needed) if needed > 1e-30 * problem.rho_max else problem.rho_max

    def _rewrite(self, filled: list[Array], unit: float) -> None:
        objective = self._objective
        for (block, _), offsets in zip(self._fills, filled, strict=True):
            self._offsets[block.rows] = offsets.ravel() * block.weight
        np.divide(self._offsets, unit, out=self.rhs)
        for block in objective.epigraphs:
            block.of(self.rhs)[:] = SQUARE_OFFSET
        if unit != self._unit:
            self._unit, self._scale = unit, objective.scale(unit)
            self.c[:] = objective.vector(unit)
        self._constant = objective.constant
        if objective.terminal_linear is not None:
            self._constant += float(objective.terminal_linear.dot(self._start.reference[-1]))
        if not inner(self.rhs, self.rhs) + inner(self.c, self.c) < 1e60:
            raise _out_of_range()


def _raw(name: str, value: ArrayLike, length: int) -> Array:
    try:
        array = np.asarray(value, dtype=np.float64).ravel()
    except (TypeError, ValueError):
        raise fields.bad(name, "the solver's vector of numbers", value) from None
    fields.require_length(name, array, length, "as in this program")
    return array


def _out_of_range() -> ProblemError:
    return ProblemError(
        "problem: its numbers differ by more than a solver can hold, even after scaling. Check the units of B, "
        "x_init, the targets and the weights against rho_max and the duration."
    )
