"""The rows that bound the control's norm. They are all that differs between the programs."""

from typing import Literal

import numpy as np

from ..base.arrays import Indices
from .builder import Builder
from .rows import Block

Form = Literal[
    "relaxed",  # Problems 3 and 4
    "unlimited",  # Problem 5 without its rate limit
    "raised",  # Problem 5
    "tangent",  # the tangent condition with σ_i for ‖u_i‖, which relaxes it
    "planes",  # the same with n_iᵀu_i for ‖u_i‖, which tightens it, and a slack at a price
    "sign",  # n_i u_i ≥ ρ_min, for a single input
]
LOOSE_CEILING = 10.0  # where ρ_max is more units than this, its rows are scaled down, to keep h moderate


class NormRows:
    """Adds one form's rows, and keeps the blocks whose values change between solves."""

    floor: Block  # σ_i ≥ ρ_min or ρ̃
    step: Block  # ‖u_{i+1} − u_i‖ ≤ δ
    planes: Block  # its first row has n_iᵀu_i, and its last has ρ_min
    slack: Indices

    def __init__(self, builder: Builder, form: Form, rho_min: float, rho_max: float, unit: float) -> None:
        rows, u, sigma, m = builder.rows, builder.u, builder.sigma, builder.inputs
        rows.add("second-order", m + 1, (1.0, 0, sigma), (builder.identity, 1, u))
        weight = min(1.0, LOOSE_CEILING * unit / rho_max)
        builder.offsets.append((rows.add("nonnegative", 1, (-weight, 0, sigma)), weight * rho_max))
        if form in ("tangent", "planes"):
            tau = rows.variables(len(sigma))
            rows.add("second-order", m + 1, (1.0, 0, tau[:-1]), (1.0, 0, tau[1:]), *builder.steps(1))
        if form == "tangent":
            tangents = rows.add("second-order", 3, (1.0, 0, sigma), (1.0, 1, tau))
            builder.offsets.append((tangents, np.array([0.0, 0.0, rho_min])))
        elif form == "sign":
            self.planes = rows.add("nonnegative", 1, (1.0, 0, u))
        elif rho_min > 0 or form != "relaxed":  # else ‖u‖ ≤ σ says it all
            self.floor = rows.add("nonnegative", 1, (1.0, 0, sigma))
            builder.offsets.append((self.floor, -rho_min))
        if form == "raised":
            self.step = rows.add("second-order", m + 1, *builder.steps(1))
        elif form == "planes":
            self.slack = rows.variables(len(sigma))
            rows.add("nonnegative", 1, (1.0, 0, self.slack))
            normal = np.ones((1, m))  # a placeholder with no zero, so that every entry has its place in G
            self.planes = rows.add("second-order", 3, (normal, 0, u), (1.0, 0, self.slack), (1.0, 1, tau))
