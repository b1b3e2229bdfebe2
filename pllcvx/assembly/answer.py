"""What one solve of a program gives a method, in the user's units."""

import math
from functools import cached_property

import numpy as np

from ..backends.protocol import ConeResult
from ..base.arrays import Array
from .forms import Form
from .layout import Layout
from .sheet import Multipliers


class Answer:
    """A point that the solver found or, if `objective` is infinite, a checked certificate that there is none.

    `bound` lies below the program's optimum, by its duals, and is −∞ for a form that asks for none.
    """

    def __init__(self, layout: Layout, form: Form, result: ConeResult | None, objective: float, bound: float) -> None:
        self._layout, self._start, self.form = layout, layout.sheet.start, form
        self._result, self.objective, self.bound = result, objective, bound
        self.infeasible, self.certified = objective == math.inf, result is not None  # else no solver was needed
        self.spent: Array | None = None  # with mass, the planned delta-v by each vertex
        self.paid: dict[int, Array] = {}  # for each soft path, the excess on each edge that the program was charged
        if not self.infeasible:
            x, paths = self.result.x, self._start.outline.paths
            self.spent = form.spent(layout.sheet, x)
            self.paid = {k: rows.paid_excess(x) for k, rows in layout.paths.items() if paths[k].penalty is not None}

    @property
    def result(self) -> ConeResult:
        """The solver's own vectors, for this package alone."""
        assert self._result is not None
        return self._result

    @cached_property
    def controls(self) -> Array:
        """Shape (N + 1, n_u)."""
        return self._layout.controls(self._start, self.result.x)

    @property
    def sigma(self) -> Array:
        return self._layout.sigmas(self._start, self.result.x)

    @property
    def eta(self) -> Array:
        """The duals of the dynamics, shape (N, n_x)."""
        return self._layout.motion.eta(self._start, self.result.y)

    @property
    def states(self) -> Array:
        """The states that the program plans, under its own dynamics."""
        return self._layout.states(self._start, self.result.x)

    @property
    def unit(self) -> float:
        """The size of the control, against which the solver's noise is measured."""
        return self._start.unit

    @property
    def marginal_cost(self) -> float:
        """About what one more unit of norm costs at a vertex."""
        return self._start.scale / self._start.unit

    @property
    def slack(self) -> float:
        """The slack that a flying form took in all, in units of `unit`."""
        return float(self.result.x[self._layout.sheet.columns["slack"]].sum())

    @property
    def strongest_pull(self) -> float:
        """The largest entry of the vectors of Proposition 1, over `marginal_cost`."""
        return float(np.abs(self._layout.motion.pull(self._start, self.result.y)).max())

    @property
    def slope(self) -> float:
        """For Problem 5, a number with the sign of the rate at which its dual objective changes with ρ̃."""
        return self.form.slope(self._layout.sheet, np.concatenate([self.result.y, self.result.z]))

    def multipliers(self) -> Multipliers:
        """The duals of each term. Ask before the next solve of the same form."""
        return self._layout.multipliers(np.concatenate([self.result.y, self.result.z]))
