"""A control and the states that it flies, at any time."""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..base import fields
from ..base.arrays import Array, Indices
from ..dynamics.discrete import Flow
from ..model.constraints import Constraint
from ..model.problem import Problem
from ..model.term import Grid


class Margin(NamedTuple):
    """The least room that a constraint has, in its own units, and when. Below zero, that is an excess."""

    constraint: Constraint
    margin: float
    time: float
    holds: bool  # within the constraint's tolerance


class Trajectory:
    """The part of a solution that follows from its controls alone."""

    problem: Problem
    states: Array
    controls: Array
    cost: float
    least_norm: float
    violated_edges: Indices
    violated_vertices: Indices
    margins: tuple[Margin, ...]
    flyable: bool
    _grid: Grid

    @property
    def duration(self) -> float:
        """The final time."""
        return self._grid.duration

    @cached_property
    def time(self) -> Array:
        """The times of the vertices, shape (N + 1,)."""
        return np.linspace(0.0, self._grid.duration, self._grid.segments + 1)

    def control_at(self, t: ArrayLike) -> Array:
        """The control at a time, shape (n_u,), or at an array of times, with n_u as one more axis."""
        edges, fractions, shape = self._locate(t)
        u, along = self.controls, fractions[:, None]
        values = u[edges] if self._grid.hold == "constant" else (1 - along) * u[edges] + along * u[edges + 1]
        return values.reshape(*shape, u.shape[1])

    def state_at(self, t: ArrayLike) -> Array:
        """The exact state at a time, shape (n_x,), or at an array of times, with n_x as one more axis."""
        edges, fractions, shape = self._locate(t)
        states = Flow(self.problem, self._grid).states_at(self.states, self.controls, edges, fractions)
        return states.reshape(*shape, self.states.shape[1])

    def _locate(self, t: Any) -> tuple[Indices, Array, tuple[int, ...]]:
        expected = f"times from 0 to {self.duration:g}"
        try:
            times = np.asarray(t)
        except ValueError:
            raise fields.bad("t", expected, t) from None
        if times.dtype.kind not in "fiu":
            raise fields.bad("t", expected, t)
        flat, slack = times.ravel().astype(np.float64), 1e-9 * self.duration
        outside = ~((flat >= -slack) & (flat <= self.duration + slack))
        if outside.any():
            raise fields.bad("t", expected, float(flat[outside][0]))
        edges = np.clip(self.time.searchsorted(flat, side="right") - 1, 0, self._grid.segments - 1)
        return edges, np.clip((flat - self.time[edges]) / self._grid.step, 0.0, 1.0), times.shape
