"""The programs of the certified method. An edge clears the ball if and only if ‖u_{i+1} − u_i‖ ≤ τ_i + τ_{i+1}."""

import numpy as np

from ...base.arrays import Array, Indices
from ...base.edges import directions
from ..rows import OPEN
from ..sheet import Sheet
from .form import Bounding, KeepOut, Shell
from .paper import Relaxed

CLEARANCE = 3e-8  # of the control's unit: the planes stand this much beyond ρ_min, to absorb the solver's noise


class Tangent(Shell, Bounding):
    """The tangent condition with σ_i for ‖u_i‖, which relaxes it."""

    name = "tangent"

    def declare(self, sheet: Sheet) -> None:
        super().declare(sheet)
        sheet.name("tangents", "second-order", 3, (1.0, 0, sheet.sigma), (1.0, 1, _edges(sheet)))

    def fill(self, sheet: Sheet) -> None:
        super().fill(sheet)
        if sheet.fresh:
            sheet.blocks["tangents"].offsets[:, 2] = sheet.start.admissible.floor / sheet.start.unit

    def signed(self, sign: float) -> Bounding:
        return Sign(sign)


class Sign(Relaxed):
    """sign · u_i ≥ ρ_min, for a single input. It is exact."""

    name = "sign"

    def __init__(self, sign: float) -> None:
        self._sign = sign

    def declare(self, sheet: Sheet) -> None:
        Shell.declare(self, sheet)
        sheet.name("floor", "nonnegative", 1, (OPEN, 0, sheet.u))

    def fill(self, sheet: Sheet) -> None:
        super().fill(sheet)
        sheet.blocks["floor"].put(self._sign)


class Planes(Relaxed):
    """The tangent condition with n_iᵀu_i for ‖u_i‖, which tightens it, and a slack at a price.

    The n_i lie along the control u. The price is in units where a vertex's marginal cost is about 1.
    """

    name = "planes"
    bounded = False

    def __init__(self, u: Array, price: float) -> None:
        self._u, self._price = u, price

    def declare(self, sheet: Sheet) -> None:
        super().declare(sheet)
        slack = sheet.columns["slack"] = sheet.variables(sheet.segments + 1)
        sheet.add("nonnegative", 1, (1.0, 0, slack))
        if sheet.start.admissible.floor > 0:
            normals = np.ones((1, sheet.inputs), dtype=bool), 0, sheet.u
            sheet.name("planes", "second-order", 3, normals, (1.0, 0, slack), (1.0, 1, _edges(sheet)))
        KeepOut.declare(sheet)

    def fill(self, sheet: Sheet) -> None:
        super().fill(sheet)
        sheet.c[sheet.columns["slack"]] = self._price
        if block := sheet.blocks.get("planes"):
            block.put(directions(self._u)[:, None])
            block.offsets[:, 2] = sheet.start.admissible.floor / sheet.start.unit + CLEARANCE
            block.offsets[0, 0] = 2 * CLEARANCE * bool(sheet.shape.firsts)  # a given control may lie on the ball
        KeepOut.fill(sheet, self._u)


def _edges(sheet: Sheet) -> Indices:
    """Add the condition on each edge, and return the τ_i."""
    tau = sheet.variables(sheet.segments + 1)
    sheet.add("second-order", sheet.inputs + 1, (1.0, 0, tau[:-1]), (1.0, 0, tau[1:]), *sheet.steps(1))
    return tau
