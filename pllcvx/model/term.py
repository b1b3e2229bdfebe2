"""What costs and constraints have in common, and the words in which they describe themselves to the assembler."""

from typing import ClassVar, Literal, NamedTuple, Protocol

import numpy as np

from ..base import fields
from ..base.arrays import Array, lengths
from ..base.frozen import Frozen
from ..errors import ProblemError

Hold = Literal["linear", "constant"]
Quadrature = Literal["trapezoid", "uniform"]


class Grid(NamedTuple):
    """N equal edges over a fixed duration, and how the control is held along each."""

    duration: float
    segments: int
    hold: Hold = "linear"

    @property
    def step(self) -> float:
        return self.duration / self.segments

    def weights(self, quadrature: Quadrature = "trapezoid") -> Array:
        """The w_i of the running cost, shape (N + 1,). A constant hold never applies its last control."""
        w = np.full(self.segments + 1, self.step)
        if self.hold == "constant":
            w[-1] = 0.0
        elif quadrature == "trapezoid":
            w[0] = w[-1] = self.step / 2
        return w


class Region(NamedTuple):
    """The convex set of the v for which s = `matrix` v + `offset` is nonnegative, or in a second-order cone."""

    matrix: Array
    offset: Array
    conic: bool

    def excess(self, v: Array) -> Array:
        """How far outside each v is, negative inside: shape (..., 1) for a cone, else (..., rows)."""
        s = v @ self.matrix.T + self.offset
        return lengths(s[..., 1:])[..., None] - s[..., :1] if self.conic else -s


class Assembler(Protocol):
    """What a term can ask of a cone program. Everything is in the user's units."""

    states: int

    def running_cost(self, linear: float, quadratic: float, quadrature: Quadrature) -> None: ...
    def running_table(self, slopes: Array, intercepts: Array) -> None: ...
    def time_cost(self, weight: float) -> None: ...
    def terminal_distance(self, term: "Targeted", weight: float, power: int) -> None: ...
    def terminal_linear(self, coefficients: Array) -> None: ...
    def terminal_equality(self, term: "Targeted") -> None: ...
    def initial_control(self, value: Array) -> None: ...
    def rate_limit(self, max_rate: float) -> None: ...
    def pointing(self, axis: Array, cosine: float) -> None: ...
    def state_region(self, region: Region) -> None: ...


class Term(Frozen):
    """A cost or a constraint. `kind` is its name in a problem file."""

    kind: ClassVar[str]

    def _check(self, states: int, inputs: int) -> None:
        """Raise `ProblemError` unless the term fits a system of this size."""

    def _entries(self, states: int, inputs: int) -> int:
        """A bound on the matrix entries that the term adds for each vertex."""
        return 0

    def _assemble(self, program: Assembler) -> None:
        raise NotImplementedError


class Mapped(Term):
    """A term on M x, where M is `matrix`, or the identity if that is None."""

    matrix: Array | None

    def _map(self, states: int) -> Array:
        return np.eye(states) if self.matrix is None else self.matrix

    def _apply(self, x: Array) -> Array:
        return x if self.matrix is None else x @ self.matrix.T

    def _check(self, states: int, inputs: int) -> None:
        if self.matrix is not None and self.matrix.shape[1] != states:
            raise ProblemError(f"matrix: expected {states} columns, one for each state, got shape {self.matrix.shape}")

    def _require_rows(self, name: str, array: Array, states: int) -> None:
        if self.matrix is None:
            fields.require_length(name, array, states, "one for each state (or give a matrix)")
        else:
            fields.require_length(name, array, len(self.matrix), "one for each row of matrix")


class Targeted(Mapped):
    """A term on M x(t_f) − target."""

    target: Array

    def _check(self, states: int, inputs: int) -> None:
        super()._check(states, inputs)
        self._require_rows("target", self.target, states)


def optional_matrix(value: object) -> Array | None:
    """The `matrix` field of a term."""
    return None if value is None else fields.matrix("matrix", value)
