"""The paper's programs."""

from ...base.arrays import Array
from ...base.edges import step_limit
from ..sheet import Sheet
from .form import Bounding, Shell


class Relaxed(Shell, Bounding):
    """Problems 3 and 4: σ_i ≥ ρ_min."""

    name = "relaxed"

    def declare(self, sheet: Sheet) -> None:
        super().declare(sheet)
        if sheet.start.admissible.floor > 0:  # else ‖u‖ ≤ σ says it all
            sheet.name("floor", "nonnegative", 1, (1.0, 0, sheet.sigma))

    def fill(self, sheet: Sheet) -> None:
        super().fill(sheet)
        if sheet.fresh and "floor" in sheet.blocks:
            sheet.blocks["floor"].offsets[:] = -sheet.start.admissible.floor / sheet.start.unit


class Unlimited(Shell):
    """Problem 5 without its rate limit: σ_i ≥ ρ̃."""

    name = "unlimited"
    bounded = False
    rho_tilde: float

    def __init__(self, rho_tilde: float) -> None:
        self.rho_tilde = rho_tilde

    def declare(self, sheet: Sheet) -> None:
        super().declare(sheet)
        sheet.name("floor", "nonnegative", 1, (1.0, 0, sheet.sigma))

    def fill(self, sheet: Sheet) -> None:
        super().fill(sheet)
        sheet.blocks["floor"].offsets.fill(-self.rho_tilde / sheet.start.unit)


class Raised(Unlimited):
    """Problem 5: σ_i ≥ ρ̃ and ‖u_{i+1} − u_i‖ ≤ δ."""

    name = "raised"

    def declare(self, sheet: Sheet) -> None:
        super().declare(sheet)
        sheet.name("step", "second-order", sheet.inputs + 1, *sheet.steps(1))

    def fill(self, sheet: Sheet) -> None:
        super().fill(sheet)
        start = sheet.start
        delta = step_limit(self.rho_tilde + start.room * start.unit, start.admissible.floor)
        sheet.blocks["step"].offsets[:, 0] = delta / start.unit

    def slope(self, sheet: Sheet, z: Array) -> float:
        """−zᵀ dh/dρ̃."""
        floors, steps = z[sheet.blocks["floor"].rows].sum(), sheet.blocks["step"].of(z)[:, 0].sum()
        delta = max(step_limit(self.rho_tilde, sheet.start.admissible.floor), 1e-300)
        return float(floors - steps * 4 * self.rho_tilde / delta)
