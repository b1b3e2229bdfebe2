"""The exact discrete dynamics x_{i+1} = A x_i + B0 u_i + B1 u_{i+1} + c, and flying them."""

from functools import cached_property

import numpy as np

from ..base.arrays import Array


class Dynamics:
    """One step of the dynamics. Recursions over the grid take log N array operations, by repeated squaring."""

    def __init__(self, A: Array, B0: Array, B1: Array, c: Array, segments: int) -> None:
        self.A, self.B0, self.B1, self.c, self.segments = A, B0, B1, c, segments
        self._squares = [A]  # A, A², A⁴, ..., for the powers below N
        while 2 ** len(self._squares) < segments:
            self._squares.append(self._squares[-1].dot(self._squares[-1]))

    def fly(self, x_init: Array, u: Array | None = None) -> Array:
        """The states, shape (N + 1, n_x), under the controls u, shape (N + 1, n_u), or under none."""
        states = np.empty((self.segments + 1, len(x_init)))
        states[0] = x_init
        x = states[1:]
        x[:] = self.c if u is None else u[:-1].dot(self.B0.T) + u[1:].dot(self.B1.T) + self.c
        x[0] += self.A.dot(x_init)
        for level, power in enumerate(self._squares):
            x[1 << level :] += x[: -(1 << level)].dot(power.T)
        return states

    def costates(self, last: Array) -> Array:
        """η_{i−1} = Aᵀη_i (Lemma 3) from η_N, shape (n_x,), to shape (N, n_x)."""
        return self._orbit(last[None], self._squares)[::-1]

    @cached_property
    def gains(self) -> Array:
        """∂x_N/∂u_i, transposed, for each vertex: shape (N + 1, n_u, n_x)."""
        n, m = self.B0.shape
        both = self._orbit(np.concatenate([self.B0.T, self.B1.T]), [power.T for power in self._squares])
        both = both.reshape(self.segments, 2 * m, n)[::-1]
        gains = np.zeros((self.segments + 1, m, n))
        gains[:-1] = both[:, :m]
        gains[1:] += both[:, m:]
        return gains

    def first_gains(self) -> Array:
        """∂x_i/∂u_0, transposed, for i = 1 to N: shape (N, n_u, n_x)."""
        return self._orbit(self.B0.T, [power.T for power in self._squares]).reshape(self.segments, -1, len(self.A))

    def pull(self, eta: Array) -> Array:
        """The vectors of Proposition 1, B0ᵀη_i + B1ᵀη_{i−1}, for each vertex: shape (N + 1, n_u)."""
        pull = np.zeros((self.segments + 1, self.B0.shape[1]))
        pull[:-1] = eta.dot(self.B0)
        pull[1:] += eta.dot(self.B1)
        return pull

    def _orbit(self, rows: Array, squares: list[Array]) -> Array:
        """rows, rows M, rows M², ..., N of them stacked, from the squares of M."""
        size = len(rows)
        orbit = np.empty((size * self.segments, rows.shape[1]))
        orbit[:size] = rows
        for power in squares:
            rest = orbit[size : 2 * size]
            rest[:] = orbit[: len(rest)].dot(power)
            size *= 2
        return orbit
