"""The exact discrete dynamics x_{i+1} = A x_i + B0 u_i + B1 u_{i+1} + c, and flying them."""

from functools import cached_property

import numpy as np

from ..base.arrays import Array, Indices
from ..base.exponential import exponential
from ..base.limits import PATH_SAMPLES
from ..model.problem import Problem, samples_per_edge
from ..model.term import Grid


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


class Flow:
    """The continuous dynamics along an edge of the grid, from one block matrix exponential.

    A *map* carries (x_i, u_i, u_{i+1}, 1) to the state some fraction of the way along edge i.
    """

    def __init__(self, problem: Problem, grid: Grid) -> None:
        self.problem, self.grid = problem, grid
        n, m = self._shape = problem.B.shape
        # The exponential is linear in B and the drift. At unit size they cost it no accuracy, whatever their units.
        forcing = np.concatenate([problem.B, problem.drift[:, None]], axis=1) * grid.step
        self._size = float(np.abs(forcing).max()) or 1.0
        forcing /= self._size
        block = self._block = np.zeros((n + 2 * m + 1, n + 2 * m + 1))
        block[:n, :n], block[:n, n : n + m], block[:n, -1] = problem.A * grid.step, forcing[:, :m], forcing[:, m]
        if grid.hold == "linear":
            block[n : n + m, n + m : -1] = np.eye(m)

    def maps(self, fractions: Array) -> Array:
        """The map for each fraction in [0, 1], shape (k, n_x, n_x + 2 n_u + 1)."""
        return self._from_exponential(exponential(self._block * fractions[:, None, None]))

    def discretise(self) -> Dynamics:
        """The dynamics over a whole edge."""
        n, m = self._shape
        e = self._from_exponential(exponential(self._block))
        return Dynamics(e[:, :n].copy(), e[:, n : n + m].copy(), e[:, n + m : -1].copy(), e[:, -1], self.grid.segments)

    def states_at(self, x: Array, u: Array, edges: Indices, fractions: Array) -> Array:
        """The exact states at these fractions of these edges, shape (k, n_x)."""
        starts, states = _edge_starts(x, u), np.empty((len(edges), x.shape[1]))
        batch = max(1, 2**20 // self._block.size)  # bounds the memory of the stacked exponentials
        for first in range(0, len(edges), batch):
            part = slice(first, first + batch)
            distinct, which = np.unique(fractions[part], return_inverse=True)
            states[part] = np.einsum("kij,kj->ki", self.maps(distinct)[which], starts[edges[part]])
        return states

    def sample(self, x: Array, u: Array) -> Array:
        """The exact states at K + 1 even steps along each edge, both ends included: shape (N, K + 1, n_x)."""
        return np.asarray(_edge_starts(x, u).dot(self._even_maps)).reshape(self.grid.segments, -1, x.shape[1])

    @cached_property
    def _even_maps(self) -> Array:
        n, width = self._shape[0], len(self._block)
        affordable = 16 * max(1, PATH_SAMPLES // (16 * n * (width + self.grid.segments)))
        samples = min(samples_per_edge(self.problem, self.grid.duration), affordable)
        power, tops = exponential(self._block / samples), np.eye(n, width)[None]
        while len(tops) <= samples:
            tops = np.concatenate([tops, tops[: samples + 1 - len(tops)] @ power])
            power = power @ power
        return self._from_exponential(tops).reshape(-1, width).T

    def _from_exponential(self, whole: Array) -> Array:
        n, m = self._shape
        maps = whole[..., :n, :].copy()
        maps[..., n : n + m] -= maps[..., n + m : -1]
        maps[..., n:] *= self._size
        return maps


def _edge_starts(x: Array, u: Array) -> Array:
    return np.concatenate([x[:-1], u[:-1], u[1:], np.ones((len(x) - 1, 1))], axis=1)
