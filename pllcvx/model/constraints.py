"""The constraints beyond the bounds on the control's norm."""

import functools
import math

import numpy as np
from numpy.typing import ArrayLike

from ..base import fields, limits
from ..base.arrays import Array, lengths
from .term import Assembler, Grid, Mapped, Region, Targeted, Term, optional_matrix


class Constraint(Term):
    """Base of the constraints."""


class TerminalState(Constraint, Targeted):
    """M x(t_f) = target, the paper's G. Redundant rows are fine.

    Parameters
    ----------
    target : array_like, shape (k,)
    matrix : array_like, shape (k, n_x), optional
        M; the identity if left out.
    """

    kind = "terminal_state"

    def __init__(self, target: ArrayLike, matrix: ArrayLike | None = None) -> None:
        self._set(target=fields.vector("target", target), matrix=optional_matrix(matrix))

    def _assemble(self, program: Assembler) -> None:
        program.terminal_equality(self)


class ControlConstraint(Constraint):
    """A convex constraint on the control, which the vertices therefore decide."""

    def _entries(self, states: int, inputs: int) -> int:
        return 2 * inputs + 1

    def _excess(self, u: Array, grid: Grid) -> Array:
        """By how much the constraint is broken at each vertex from the first on, in units of the control."""
        raise NotImplementedError

    def _per_control(self, grid: Grid) -> float:
        """The factor from units of the control to the constraint's own."""
        return 1.0


class InitialControl(ControlConstraint):
    """u(0) = value.

    Parameters
    ----------
    value : array_like, shape (n_u,)
    """

    kind = "initial_control"
    value: Array

    def __init__(self, value: ArrayLike) -> None:
        self._set(value=fields.vector("value", value))

    def _check(self, states: int, inputs: int) -> None:
        fields.require_length("value", self.value, inputs, "one for each input")

    def _assemble(self, program: Assembler) -> None:
        program.initial_control(self.value)

    def _excess(self, u: Array, grid: Grid) -> Array:
        return lengths(u[:1] - self.value)


class ControlRate(ControlConstraint):
    """‖u′(t)‖ ≤ max_rate.

    Parameters
    ----------
    max_rate : float
        At least 0, in units of the control for each unit of time.
    """

    kind = "control_rate"
    max_rate: float

    def __init__(self, max_rate: float) -> None:
        self._set(max_rate=fields.number("max_rate", max_rate))

    def _assemble(self, program: Assembler) -> None:
        program.rate_limit(self.max_rate)

    def _excess(self, u: Array, grid: Grid) -> Array:
        return lengths(u[1:] - u[:-1]) - self.max_rate * grid.step

    def _per_control(self, grid: Grid) -> float:
        return 1.0 / grid.step


class Pointing(ControlConstraint):
    """u(t) stays within an angle of an axis.

    Parameters
    ----------
    axis : array_like, shape (n_u,)
        Any length but zero.
    max_angle_deg : float
        Above 0 and at most 90; a wider cone is not convex.
    """

    kind = "pointing"
    axis: Array
    max_angle_deg: float

    def __init__(self, axis: ArrayLike, max_angle_deg: float) -> None:
        self._set(axis=_axis(axis), max_angle_deg=_angle(max_angle_deg))

    def _check(self, states: int, inputs: int) -> None:
        fields.require_length("axis", self.axis, inputs, "one for each input")

    def _assemble(self, program: Assembler) -> None:
        program.pointing(self.axis / lengths(self.axis), _cosine(self.max_angle_deg))

    def _excess(self, u: Array, grid: Grid) -> Array:
        return _cone(self.axis, self.max_angle_deg).excess(u)[:, 0]


class StateConstraint(Constraint, Mapped):
    """A convex constraint on M x(t), which holds between the vertices too."""

    def _entries(self, states: int, inputs: int) -> int:
        return (len(self._map(states)) + 1) * (states + 2 * inputs)

    def _region(self, states: int) -> Region:
        """The set in which x stays. Its excess is in the units of M x."""
        raise NotImplementedError

    def _size(self, x: Array) -> Array:
        """The size of the constrained quantity over the states x, shape (k, n_x), for each column of the excess."""
        return np.array([np.abs(self._apply(x)).max()])

    def _assemble(self, program: Assembler) -> None:
        program.state_region(self._region(program.states))


class StateHalfspace(StateConstraint):
    """M x(t) ≤ bound, row by row.

    Parameters
    ----------
    matrix : array_like, shape (k, n_x), optional
        M; the identity if left out.
    bound : array_like, shape (k,)
        Required.
    """

    kind = "state_halfspace"
    bound: Array

    def __init__(self, matrix: ArrayLike | None = None, bound: ArrayLike | None = None) -> None:
        self._set(matrix=optional_matrix(matrix), bound=fields.vector("bound", bound))

    def _check(self, states: int, inputs: int) -> None:
        super()._check(states, inputs)
        self._require_rows("bound", self.bound, states)

    def _region(self, states: int) -> Region:
        return Region(-self._map(states), self.bound, conic=False)

    def _size(self, x: Array) -> Array:
        # Rows can differ in units, so each has its own size; one that stays at zero borrows from the largest.
        sizes = np.abs(self._apply(x)).max(axis=0)
        return np.asarray(np.maximum(sizes, 1e-3 * sizes.max()))


class StateNorm(StateConstraint):
    """‖M x(t)‖ ≤ bound, such as a speed limit.

    Parameters
    ----------
    bound : float
        Above 0.
    matrix : array_like, shape (k, n_x), optional
        M; the identity if left out.
    """

    kind = "state_norm"
    bound: float

    def __init__(self, bound: float, matrix: ArrayLike | None = None) -> None:
        self._set(bound=fields.number("bound", bound, positive=True), matrix=optional_matrix(matrix))

    def _region(self, states: int) -> Region:
        rows = self._map(states)
        return Region(np.vstack([np.zeros(states), rows]), np.append(self.bound, np.zeros(len(rows))), conic=True)


class StateCone(StateConstraint):
    """M x(t) − apex stays within an angle of an axis, such as a glide slope.

    Parameters
    ----------
    axis : array_like, shape (k,)
        Any length but zero.
    max_angle_deg : float
        Above 0 and at most 90; a wider cone is not convex.
    matrix : array_like, shape (k, n_x), optional
        M; the identity if left out.
    apex : float or array_like, shape (k,)
        The tip of the cone. One number stands for all k.
    """

    kind = "state_cone"
    axis: Array
    max_angle_deg: float
    apex: Array

    def __init__(
        self, axis: ArrayLike, max_angle_deg: float, matrix: ArrayLike | None = None, apex: ArrayLike = 0.0
    ) -> None:
        direction, tip = _axis(axis), fields.vector("apex", apex)
        if np.ndim(apex) == 0:
            tip = fields.vector("apex", np.repeat(tip, len(direction)))
        self._set(axis=direction, max_angle_deg=_angle(max_angle_deg), matrix=optional_matrix(matrix), apex=tip)

    def _check(self, states: int, inputs: int) -> None:
        super()._check(states, inputs)
        self._require_rows("axis", self.axis, states)
        self._require_rows("apex", self.apex, states)

    def _region(self, states: int) -> Region:
        cone = _cone(self.axis, self.max_angle_deg)
        return Region(cone.matrix @ self._map(states), -cone.matrix @ self.apex, cone.conic)

    def _size(self, x: Array) -> Array:
        # An apex far from the origin, as in planet-centred axes, must not buy a looser tolerance.
        return np.asarray(np.minimum(super()._size(x), np.abs(self._apply(x) - self.apex).max()))


def _axis(value: object) -> Array:
    axis = fields.vector("axis", value)
    if np.abs(axis).max() < limits.SMALLEST:
        raise fields.bad("axis", "a direction that is not zero", axis.tolist())
    return axis


def _angle(value: object) -> float:
    angle = fields.number("max_angle_deg", value, positive=True)
    if angle > 90:
        raise fields.bad("max_angle_deg", "at most 90 degrees, since a wider cone is not convex", angle)
    return angle


def _cosine(degrees: float) -> float:
    """The cosine, exactly zero at 90°."""
    return math.sin(math.radians(90.0 - degrees))


def _cone(axis: Array, degrees: float) -> Region:
    """A circular cone about the axis, written so that the excess is the distance from its side."""
    return _cached_cone(axis.tobytes(), degrees)


@functools.lru_cache(maxsize=64)  # each solve asks for it several times
def _cached_cone(packed_axis: bytes, degrees: float) -> Region:
    axis = np.frombuffer(packed_axis)
    a = axis / lengths(axis)
    if degrees == 90 or len(a) == 1:
        return Region(a[None], np.zeros(1), conic=False)
    # The reflection that swaps the axis with its nearest coordinate axis has the sideways directions as its rows.
    k = int(np.argmax(np.abs(a)))
    mirror = a + math.copysign(1.0, a[k]) * np.eye(len(a))[k]
    sideways = np.delete(np.eye(len(a)) - np.outer(mirror, mirror) / abs(mirror[k]), k, axis=0)
    rows = np.vstack([math.sin(math.radians(degrees)) * a, _cosine(degrees) * sideways])
    return Region(rows, np.zeros(len(a)), conic=True)


CONSTRAINTS: dict[str, type[Constraint]] = {
    cls.kind: cls
    for cls in (TerminalState, InitialControl, ControlRate, Pointing, StateHalfspace, StateNorm, StateCone)
}
