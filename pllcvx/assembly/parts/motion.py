"""The rows of the dynamics. They come first, so that η is the head of y."""

import numpy as np

from ...base.arrays import Array
from ..sheet import Part, Sheet
from ..start import Start


class Steps(Part):
    """x_{i+1} = A x_i + B0 u_i + B1 u_{i+1} + c, with every state a variable."""

    def __init__(self, sheet: Sheet) -> None:
        flow, n, x, u = sheet.start.frame.flow, sheet.states, sheet.x, sheet.u
        # The solver's residuals add up over the steps. Unweighted, a grid of thousands misses its target.
        self._weight = sheet.segments**0.5
        identity, controls = self._weight * np.eye(n), np.concatenate([flow.steered, flow.steered], axis=1)
        self._first = sheet.add("zero", n, (identity, 0, x[:1]), (controls, 0, u[:1]))
        self._rest = sheet.add("zero", n, (identity, 0, x[1:]), (flow.links, 0, x[:-1]), (controls, 0, u[1:-1]))

    def fill(self, sheet: Sheet) -> None:
        start = sheet.start
        dynamics, reach = start.frame.dynamics, start.frame.reach
        if sheet.fresh:
            factors = -self._weight / reach[:, None]
            controls = np.concatenate([dynamics.B0, dynamics.B1], axis=1) * factors
            self._first.put(controls)
            self._rest.put(dynamics.A * reach * factors, controls)
            self._first.offsets[:] = self._rest.offsets[:] = 0.0
        if start.frame.flow.unstable:  # there the reference is not a flight, so it leaves a defect
            defects = start.reference[1:] - start.reference[:-1].dot(dynamics.A.T) - dynamics.c
            defects *= self._weight / (reach * start.unit)
            self._first.offsets[:], self._rest.offsets[:] = defects[:1], defects[1:]

    def states(self, start: Start, scaled: Array, controls: Array) -> Array:
        """The planned states, shape (N + 1, n_x), from the solver's."""
        states = start.reference.copy()
        states[1:] += scaled.reshape(-1, states.shape[1]) * (start.frame.reach * start.unit)
        return states

    def eta(self, start: Start, y: Array) -> Array:
        """The duals of the dynamics in the user's units, shape (N, n_x)."""
        n = len(start.frame.reach)
        factors: Array = (self._weight * start.scale / start.unit) / start.frame.reach
        return y[: n * start.grid.segments].reshape(-1, n) * factors

    def pull(self, start: Start, y: Array) -> Array:
        """The vectors of Proposition 1, in units where a vertex's marginal cost is about 1."""
        return start.frame.dynamics.pull(self.eta(start, y)) * (start.unit / start.scale)


class Leap(Part):
    """x_N as a sum over the controls, with no other state a variable."""

    def __init__(self, sheet: Sheet) -> None:
        gains = np.concatenate([sheet.start.frame.flow.steered] * (sheet.segments + 1), axis=1)
        self._block = sheet.add("zero", sheet.states, (np.eye(sheet.states), 0, sheet.x), (gains, 0, sheet.u[:1]))

    def fill(self, sheet: Sheet) -> None:
        if sheet.fresh:
            self._block.put(-sheet.start.frame.scaled_gains)

    def states(self, start: Start, scaled: Array, controls: Array) -> Array:
        return start.frame.dynamics.fly(start.reference[0], controls)

    def eta(self, start: Start, y: Array) -> Array:
        reach = start.frame.reach
        return start.frame.dynamics.costates(y[: len(reach)] * (start.scale / start.unit) / reach)

    def pull(self, start: Start, y: Array) -> Array:
        return np.asarray(y[: len(start.frame.reach)].dot(start.frame.scaled_gains))
