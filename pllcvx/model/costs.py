"""The terms of the objective."""

from typing import ClassVar

import numpy as np
from numpy.typing import ArrayLike

from ..base import fields
from ..base.arrays import Array
from ..errors import ProblemError
from .term import Assembler, Grid, Quadrature, Targeted, Term, optional_matrix


class Cost(Term):
    """Base of the costs."""

    def _value(self, grid: Grid, norms: Array, final: Array) -> float:
        """The cost of controls with these norms, shape (N + 1,), that end at this state."""
        raise NotImplementedError

    def _floor(self, grid: Grid, rho_min: float) -> float:
        """A value that the term cannot go below on any flyable control."""
        return 0.0


class RunningCost(Cost):
    """A cost that depends on time and on the control's norm alone, and never falls as the norm rises."""

    def _floor(self, grid: Grid, rho_min: float) -> float:
        return self._value(grid, np.full(grid.segments + 1, rho_min), np.empty(0))


class Effort(RunningCost):
    """Σ w_i (a‖u_i‖ + b‖u_i‖²): fuel, energy, or a mix.

    Parameters
    ----------
    linear, quadratic : float
        a and b, each at least 0.
    quadrature : {"trapezoid", "uniform"}
        The weights w_i. "uniform" gives each vertex Δt; "trapezoid" halves the first and the last.
    """

    kind = "effort"
    linear: float
    quadratic: float
    quadrature: Quadrature

    def __init__(self, linear: float = 0.0, quadratic: float = 0.0, quadrature: Quadrature = "trapezoid") -> None:
        self._set(
            linear=fields.number("linear", linear),
            quadratic=fields.number("quadratic", quadratic),
            quadrature=fields.choice("quadrature", quadrature, ("trapezoid", "uniform")),
        )

    def _assemble(self, program: Assembler) -> None:
        program.running_cost(self.linear, self.quadratic, self.quadrature)

    def _value(self, grid: Grid, norms: Array, final: Array) -> float:
        return float(grid.weights(self.quadrature) @ ((self.linear + self.quadratic * norms) * norms))


class EffortCurve(RunningCost):
    """Σ w_i l(‖u_i‖) with trapezoid weights, for a convex, increasing l given as a table.

    l is linear between the points, and continues along its first and last piece outside them.

    Parameters
    ----------
    norms : array_like, shape (k,)
        At least two control norms, strictly increasing.
    rates : array_like, shape (k,)
        The cost for each unit of time at those norms.
    """

    kind = "effort_curve"
    norms: Array
    rates: Array

    def __init__(self, norms: ArrayLike, rates: ArrayLike) -> None:
        self._set(norms=fields.vector("norms", norms), rates=fields.vector("rates", rates))
        fields.require_length("rates", self.rates, len(self.norms), "one for each of norms")
        gaps = np.diff(self.norms)
        if len(gaps) == 0 or self.norms[0] < 0 or gaps.min() <= 1e-12 * max(self.norms[-1], 1e-50):
            raise fields.bad("norms", "two or more strictly increasing numbers, from 0 up", self.norms.tolist())
        slopes = self._pieces()[0]
        if slopes.min() < 0:
            raise fields.bad("rates", "an increasing table", self.rates.tolist())
        bends = np.flatnonzero(np.diff(slopes) < -1e-9 * slopes.max())
        if len(bends):
            k = bends[0]
            raise ProblemError(
                f"rates: expected a convex table, whose slope never falls, got a slope of {slopes[k]:g} "
                f"and then {slopes[k + 1]:g} at norm {self.norms[k + 1]:g}"
            )

    def _pieces(self) -> tuple[Array, Array]:
        slopes = np.diff(self.rates) / np.diff(self.norms)
        return slopes, self.rates[:-1] - slopes * self.norms[:-1]

    def _entries(self, states: int, inputs: int) -> int:
        return 2 * len(self.norms)

    def _assemble(self, program: Assembler) -> None:
        program.running_table(*self._pieces())

    def _value(self, grid: Grid, norms: Array, final: Array) -> float:
        slopes, intercepts = self._pieces()
        return float(grid.weights() @ (norms[:, None] * slopes + intercepts).max(axis=1))


class ElapsedTime(RunningCost):
    """weight · t_f, for a free final time.

    Parameters
    ----------
    weight : float
        At least 0.
    """

    kind = "elapsed_time"
    weight: float

    def __init__(self, weight: float = 1.0) -> None:
        self._set(weight=fields.number("weight", weight))

    def _assemble(self, program: Assembler) -> None:
        program.time_cost(self.weight)

    def _value(self, grid: Grid, norms: Array, final: Array) -> float:
        return self.weight * grid.duration


class TerminalDistance(Cost, Targeted):
    """weight ‖M x(t_f) − target‖ to some power."""

    _power: ClassVar[int]
    weight: float

    def __init__(self, target: ArrayLike, weight: float = 1.0, matrix: ArrayLike | None = None) -> None:
        self._set(
            target=fields.vector("target", target),
            weight=fields.number("weight", weight),
            matrix=optional_matrix(matrix),
        )

    def _assemble(self, program: Assembler) -> None:
        program.terminal_distance(self, self.weight, self._power)

    def _value(self, grid: Grid, norms: Array, final: Array) -> float:
        miss = self._apply(final) - self.target
        return float(self.weight * (miss @ miss) ** (self._power / 2))


class TerminalNorm(TerminalDistance):
    """weight ‖M x(t_f) − target‖. With a large enough weight, a reachable target is hit exactly.

    Parameters
    ----------
    target : array_like, shape (k,)
    weight : float
        At least 0.
    matrix : array_like, shape (k, n_x), optional
        M; the identity if left out.
    """

    kind = "terminal_norm"
    _power = 1


class TerminalQuadratic(TerminalDistance):
    """weight ‖M x(t_f) − target‖².

    Parameters
    ----------
    target : array_like, shape (k,)
    weight : float
        At least 0.
    matrix : array_like, shape (k, n_x), optional
        M; the identity if left out.
    """

    kind = "terminal_quadratic"
    _power = 2


class TerminalLinear(Cost):
    """cᵀx(t_f).

    Parameters
    ----------
    coefficients : array_like, shape (n_x,)
        c.
    """

    kind = "terminal_linear"
    coefficients: Array

    def __init__(self, coefficients: ArrayLike) -> None:
        self._set(coefficients=fields.vector("coefficients", coefficients))

    def _check(self, states: int, inputs: int) -> None:
        fields.require_length("coefficients", self.coefficients, states, "one for each state")

    def _assemble(self, program: Assembler) -> None:
        program.terminal_linear(self.coefficients)

    def _value(self, grid: Grid, norms: Array, final: Array) -> float:
        return float(self.coefficients @ final)

    def _floor(self, grid: Grid, rho_min: float) -> float:
        return -np.inf


COSTS: dict[str, type[Cost]] = {
    cls.kind: cls for cls in (Effort, EffortCurve, ElapsedTime, TerminalNorm, TerminalQuadratic, TerminalLinear)
}
