"""The programs of the certified method for a vehicle that burns mass. docs/mass.md derives their rows.

The delta-v w is a variable, as its departure from a reference ŵ, in units of one edge at the unit of the control.
With y = w / c = η w in those units, the bounds on ‖u‖ are their values at the start times e^y.
"""

import math

import numpy as np

from ...base.arrays import Array, Indices
from ...base.edges import directions
from ...model.admissible import Engine
from ..rows import OPEN
from ..sheet import Sheet
from .form import Bounding, Form, KeepOut

CLEARANCE = 1e-7  # of each bound, to absorb the solver's noise
MIDPOINTS = (np.arange(8) + 0.5) / 8


class _Burning(Form):
    """What both programs have: a delta-v that is paid for, and the tangent condition for a ball that grows."""

    _reference: Array  # ŷ

    def _declare_delta_v(self, sheet: Sheet, name: str) -> Indices:
        w = sheet.columns[name] = sheet.variables(sheet.segments + 1)
        sheet.add("zero", 1, (1.0, 0, w[:1]))
        return w

    def _declare_edges(self, sheet: Sheet) -> Indices:
        """Add ‖u_{i+1} − λ_i u_i‖ ≤ λ_i τ_i + τ_{i+1}, and return the τ_i."""
        tau, u = sheet.variables(sheet.segments + 1), sheet.u
        entries = (OPEN, 0, tau[:-1]), (1.0, 0, tau[1:]), (sheet.identity, 1, u[1:]), (sheet.identity > 0, 1, u[:-1])
        sheet.name("edges", "second-order", sheet.inputs + 1, *entries)
        return tau

    def _charge(self, sheet: Sheet) -> None:
        start = sheet.start
        price = start.outline.fuel_price
        sheet.c[sheet.columns["w"][-1]] = price * start.grid.step * start.unit / start.scale
        sheet.constant += price * _engine(sheet).exhaust * float(self._reference[-1])

    def spent(self, sheet: Sheet, x: Array) -> Array:
        return (
            self._reference * _engine(sheet).exhaust + x[sheet.columns["w"]] * sheet.start.grid.step * sheet.start.unit
        )


class MassBound(_Burning, Bounding):
    """The rows that every flyable control meets, with σ = ‖u‖ and its true delta-v, if all of that lies in `final`.

    They are closest to the truth near the control `u` and its delta-v, if those are given.
    """

    name = "mass bound"

    def __init__(
        self,
        u: Array | None = None,
        spent: Array | None = None,
        final: tuple[float, float] = (0.0, math.inf),
        sign: float = 0.0,
    ) -> None:
        self._u, self._spent, self._final, self._sign = u, spent, final, sign

    def signed(self, sign: float) -> Bounding:
        return MassBound(sign=sign)

    def narrowed(self, u: Array, spent: Array | None, final: tuple[float, float]) -> Bounding:
        return MassBound(u, spent, final, self._sign)

    def declare(self, sheet: Sheet) -> None:
        super().declare(sheet)
        u, sigma, m, half = sheet.u, sheet.sigma, sheet.inputs, sheet.identity / 2
        w = self._declare_delta_v(sheet, "w")
        burn = (1.0, 0, w[1:]), (-1.0, 0, w[:-1])
        sheet.name("fuel", "nonnegative", 1, (-1.0, 0, w[-1:]))
        sheet.name("ceiling", "nonnegative", 1, (-1.0, 0, sigma), (OPEN, 0, w))
        sheet.name(
            "most", "nonnegative", 1, (-1.0, 0, w[1:]), (1.0, 0, w[:-1]), (0.5, 0, sigma[1:]), (0.5, 0, sigma[:-1])
        )
        sheet.name("mean", "second-order", m + 1, *burn, (half, 1, u[1:]), (half, 1, u[:-1]))
        sheet.name("along", "nonnegative", 1, *burn, (np.ones((1, 2 * m), dtype=bool), 0, u[:-1]))
        for index, (cone, window) in enumerate(sheet.start.outline.wide_cones):
            if window is None:  # the mean of axisᵀu ≥ ‖u‖ cos θ along an edge
                entries = (
                    (-cone.cosine, 0, w[1:]),
                    (cone.cosine, 0, w[:-1]),
                    (np.tile(cone.axis / 2, (1, 2)), 0, u[:-1]),
                )
                sheet.name(f"cone {index}", "nonnegative", 1, *entries)
        if sheet.start.admissible.floor == 0:
            return
        sheet.name("floor", "nonnegative", 1, (1.0, 0, sigma), (OPEN, 0, w))
        sheet.name("least", "nonnegative", 1, (1.0, 0, w[1:]), (OPEN, 0, w[:-1]))
        sheet.name("turn", "second-order", m + 2, *burn, (OPEN, 1, w[:-1]), *sheet.steps(2, 0.25))
        entries = (1.0, 0, sigma), (1.0, 1, self._declare_edges(sheet)), (OPEN, 2, np.append(w[0], w[:-1]))
        sheet.name("tangents", "second-order", 3, *entries)
        if m == 1:  # with its sign known, one input's norm is linear
            sheet.name("sign", "nonnegative", 1, (OPEN, 0, u), (OPEN, 0, sigma))

    def rules_out(self, sheet: Sheet) -> bool:
        return self._empty

    def fill(self, sheet: Sheet) -> None:
        start, engine, blocks = sheet.start, _engine(sheet), sheet.blocks
        eta = start.grid.step * start.unit / engine.exhaust
        lo, hi = (w / engine.exhaust for w in engine.spent_range(start.grid.times(), self._final))
        self._empty = bool((lo > hi + 1e-12).any())
        hi = np.maximum(lo, hi)
        y = (lo + hi) / 2 if self._spent is None else self._spent / engine.exhaust
        # Within one e-fold of the least, the tangent of the floor stays positive, and can stand inside a norm.
        y = self._reference = np.minimum(np.maximum(y, lo), np.minimum(hi, lo + 1))
        self._charge(sheet)
        sheet.extent[sheet.columns["w"]] = (hi - lo) / eta
        burns, width = np.diff(y) / eta, np.maximum(hi - lo, 1e-300)
        blocks["fuel"].offsets[:] = (hi[-1] - y[-1]) / eta
        lowest = engine.ceiling / start.unit * np.exp(lo)
        chord = lowest * np.expm1(width) / width
        blocks["ceiling"].put(eta * chord)
        blocks["ceiling"].offsets[:, 0] = lowest + chord * (y - lo)
        sheet.ease_first(blocks["ceiling"])
        blocks["most"].offsets[:, 0], blocks["mean"].offsets[:, 0] = -burns, burns
        blocks["along"].put(0.0 if self._u is None else -_mean_gradients(self._u))
        blocks["along"].offsets[:, 0] = burns + (self._u is None)
        for index, (cone, _) in enumerate(start.outline.wide_cones):
            if block := blocks.get(f"cone {index}"):
                block.offsets[:, 0] = start.room - cone.cosine * burns
        if engine.floor == 0:
            return
        floor, growth = engine.floor / start.unit * np.exp(y), 1 + eta * engine.floor / start.unit * np.exp(lo[:-1])
        blocks["floor"].put(-eta * floor)
        blocks["floor"].offsets[:, 0] = -floor
        share = np.minimum(eta * floor[:-1], 1 - 1e-9)  # of the mass, burnt along an edge at the least thrust
        blocks["least"].put(-1 / (1 - share))
        blocks["least"].offsets[:, 0] = burns + np.log1p(-share) / eta
        turning, radii = np.sqrt(growth) * floor[:-1], np.append(floor[0], growth * floor[:-1])
        blocks["turn"].put(eta * turning)
        blocks["turn"].offsets[:, 0], blocks["turn"].offsets[:, 1] = burns, turning
        blocks["tangents"].put(eta * radii)
        blocks["tangents"].offsets[:, 2] = radii
        blocks["edges"].put(growth, -growth)
        if block := blocks.get("sign"):
            block.put(self._sign, -abs(self._sign))
            block.offsets[:] = CLEARANCE * floor[0] if self._sign else 1.0


class MassPlanes(_Burning):
    """The rows that only flyable controls meet, once their slack is zero, round the control u and its delta-v.

    Two envelopes enclose the true delta-v. The upper one, w, sets the floor and is paid for; the lower, the ceiling.
    """

    name = "mass planes"
    bounded = False

    def __init__(self, u: Array, spent: Array, price: float) -> None:
        self._u, self._spent, self._price = u, spent, price

    def declare(self, sheet: Sheet) -> None:
        super().declare(sheet)
        u, sigma, m, count, quarter = sheet.u, sheet.sigma, sheet.inputs, sheet.segments + 1, sheet.identity / 4
        w, lower = self._declare_delta_v(sheet, "w"), self._declare_delta_v(sheet, "lower")
        slack = sheet.columns["slack"] = sheet.variables(count)
        sheet.add("nonnegative", 1, (1.0, 0, slack))
        # The norm is convex along an edge, so the trapezoid rule on its two halves errs high.
        entries = (1.0, 0, w[1:]), (-1.0, 0, w[:-1]), (-0.25, 0, sigma[1:]), (-0.25, 0, sigma[:-1])
        sheet.name("upper", "second-order", m + 1, *entries, (quarter, 1, u[1:]), (quarter, 1, u[:-1]))
        gradients = np.ones((1, 2 * m), dtype=bool), 0, u[:-1]
        sheet.name("lower", "nonnegative", 1, (-1.0, 0, lower[1:]), (1.0, 0, lower[:-1]), gradients)
        sheet.name("ceiling", "nonnegative", 1, (-1.0, 0, sigma), (OPEN, 0, lower), (1.0, 0, slack))
        sheet.name("fuel", "nonnegative", 1, (-1.0, 0, w[-1:]), (1.0, 0, slack[-1:]))
        KeepOut.declare(sheet)
        if sheet.start.admissible.floor == 0:
            return
        mass, floor = sheet.variables(count), sheet.variables(count)  # each over its value on the reference
        edge = (OPEN, 0, w[:-1]), (OPEN, 0, sigma[:-1]), (OPEN, 0, sigma[1:])
        sheet.name("wet", "nonnegative", 1, (-1.0, 0, mass[:1]))
        sheet.name("leaving", "nonnegative", 1, (-1.0, 0, mass[:-1]), *edge)
        sheet.name("arriving", "nonnegative", 1, (-1.0, 0, mass[1:]), *edge)
        sheet.name("thrust", "second-order", 3, (np.ones((2, 1)), 0, floor), (np.array([[1.0], [-1.0]]), 0, mass))
        normals = np.ones((1, m), dtype=bool), 0, u
        tangents = 1.0, 1, self._declare_edges(sheet)
        sheet.name("planes", "second-order", 3, normals, (1.0, 0, slack), tangents, (OPEN, 2, floor))

    def fill(self, sheet: Sheet) -> None:
        start, engine, blocks = sheet.start, _engine(sheet), sheet.blocks
        eta = start.grid.step * start.unit / engine.exhaust
        # A tank that no flight could empty must not put a vast offset into the program.
        budget = min(engine.budget - CLEARANCE * engine.exhaust, 2 * start.most * start.grid.duration)
        y = self._reference = np.minimum(self._spent - self._spent[0], engine.budget) / engine.exhaust
        self._charge(sheet)
        sheet.c[sheet.columns["slack"]] = self._price
        sheet.extent[sheet.columns["w"]] = sheet.extent[sheet.columns["lower"]] = abs(budget) / engine.exhaust / eta
        burns, ceiling = np.diff(y) / eta, engine.ceiling / start.unit * np.exp(y)
        blocks["upper"].offsets[:, 0], blocks["lower"].offsets[:, 0] = burns, -burns
        blocks["lower"].put(_mean_gradients(self._u))
        blocks["fuel"].offsets[:] = (budget / engine.exhaust - y[-1]) / eta
        # The ceiling bends upward along an edge, so a straight control must keep about x² below it at both ends.
        x = np.minimum(eta * np.append(ceiling[1:], ceiling[-1]) / 2, 0.5)
        if sheet.shape.firsts:  # what a given first control lacks of its margin, the second vertex makes up
            spare = 1 - float(np.linalg.norm(start.outline.firsts[0].value)) / engine.ceiling
            x[:2] = 0.0, min(max(2 * x[1] - math.sqrt(max(spare, 0.0)), x[1]), 0.9)
        ceiling *= (1 - x) * np.exp(x - x * x / 2) * (1 - CLEARANCE)
        blocks["ceiling"].put(eta * ceiling)
        blocks["ceiling"].offsets[:, 0] = ceiling
        sheet.ease_first(blocks["ceiling"])
        KeepOut.fill(sheet, self._u)
        if engine.floor == 0:
            return
        blocks["wet"].offsets[:] = blocks["leaving"].offsets[:] = 1.0
        blocks["leaving"].put(-eta, -eta / 2, eta / 2)
        blocks["arriving"].put(-eta, -eta / 2, -eta / 2)
        blocks["arriving"].offsets[:, 0] = 1 + eta * burns
        blocks["thrust"].offsets[:, 2] = 2.0
        floor, growth = engine.floor / start.unit * (1 + CLEARANCE) * np.exp(y), np.exp(eta * burns)
        blocks["planes"].put(directions(self._u)[:, None], floor)
        blocks["planes"].offsets[0, 0] = 2 * CLEARANCE * floor[0] * bool(sheet.shape.firsts)
        blocks["edges"].put(growth, -growth)


def _engine(sheet: Sheet) -> Engine:
    assert isinstance(sheet.start.admissible, Engine)
    return sheet.start.admissible


def _mean_gradients(u: Array) -> Array:
    """Rows g_i with g_i (v_i, v_{i+1}) ≤ the mean of ‖v‖ on edge i for any v, and nearly equal for v = u.

    They are the mean of nᵀv, where the unit n lies along u at the middle of each eighth of the edge.
    """
    along = MIDPOINTS[:, None]
    normals = directions(u[:-1, None] + along * (u[1:] - u[:-1])[:, None])
    return np.asarray(np.array([1 - MIDPOINTS, MIDPOINTS]) @ normals / len(MIDPOINTS)).reshape(len(u) - 1, 1, -1)
