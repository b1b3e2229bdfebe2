"""The small records that a solution carries."""

from enum import StrEnum
from typing import NamedTuple

from .backends.protocol import ConeStatus


class Status(StrEnum):
    """What the checks found of a solution's controls. It compares equal to its string."""

    OPTIMAL = "optimal"  # flyable, and within the method's gap of the lower bound
    FEASIBLE = "feasible"  # flyable
    VIOLATED = "violated"  # not flyable


class SolverCall(NamedTuple):
    """One call of the solver. `objective` is the program's, with σ, and is None where the call found no point."""

    program: str
    duration: float
    rho_tilde: float | None
    careful: bool
    status: ConeStatus
    objective: float | None
    iterations: int
    seconds: float


class Timings(NamedTuple):
    """Seconds spent in each phase. `setup` and `solve` are the back end's; `total` is the whole call."""

    discretise: float
    assembly: float
    setup: float
    solve: float
    check: float
    total: float


class Trial(NamedTuple):
    """One duration that the search for a free final time tried.

    `outcome` is "infeasible" (proven), "failed" (the solver gave up), "bounded" (only the bound was computed),
    "violated" or "flyable".
    """

    duration: float
    outcome: str
    lower_bound: float | None = None
    cost: float | None = None
