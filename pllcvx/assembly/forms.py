"""The rows that bound the control's norm. They are all that differs between the programs."""

from typing import Literal

import numpy as np

from ..arrays import Indices
from .builder import Builder
from .rows import Block, Part

Form = Literal[
    "relaxed",  # Problems 3 and 4
    "unlimited",  # Problem 5 without its rate limit
    "raised",  # Problem 5
    "tangent",
    "planes",  # each edge stays beyond a plane, or pays for its slack
    "sign",  # the same without slack, for a single input
]
LOOSE_CEILING = 10.0  # where ρ_max is more units than this, its rows are scaled down, to keep h moderate


class NormRows:
    """Adds one form's rows, and keeps the blocks whose values change between solves."""

    floor: Block  # σ_i ≥ ρ_min or ρ̃
    step: Block  # ‖u_{i+1} − u_i‖ ≤ δ
    planes: Block  # n_iᵀu_i ≥ ρ_min and n_iᵀu_{i+1} ≥ ρ_min
    slack: Indices

    def __init__(self, builder: Builder, form: Form, rho_min: float, rho_max: float, unit: float) -> None:
        rows, u, sigma, m = builder.rows, builder.u, builder.sigma, builder.inputs
        rows.add("second-order", m + 1, (1.0, 0, sigma), (builder.identity, 1, u))
        weight = min(1.0, LOOSE_CEILING * unit / rho_max)
        builder.offsets.append((rows.add("nonnegative", 1, (-weight, 0, sigma)), weight * rho_max))
        if form == "tangent":
            tau = rows.variables(len(sigma))
            tangents = rows.add("second-order", 3, (1.0, 0, sigma), (1.0, 1, tau))
            builder.offsets.append((tangents, np.array([0.0, 0.0, rho_min])))
            rows.add("second-order", m + 1, (1.0, 0, tau[:-1]), (1.0, 0, tau[1:]), *builder.steps(1))
            return
        if rho_min > 0 or form != "relaxed":  # else ‖u‖ ≤ σ says it all
            self.floor = rows.add("nonnegative", 1, (1.0, 0, sigma))
            builder.offsets.append((self.floor, -rho_min))
        if form == "raised":
            self.step = rows.add("second-order", m + 1, *builder.steps(1))
        elif form in ("planes", "sign"):
            normal = np.ones((1, m))  # a placeholder with no zero, so that every entry has its place in G
            parts: list[Part] = [(normal, 0, u[:-1]), (normal, 1, u[1:])]
            if form == "planes":
                self.slack = rows.variables(len(u) - 1)
                rows.add("nonnegative", 1, (1.0, 0, self.slack))
                parts.append((np.ones((2, 1)), 0, self.slack))
            self.planes = rows.add("nonnegative", 2, *parts)
