"""Fast, certified trajectories for linear systems whose control norm has a lower bound."""

from .assembly.program import Point, Program
from .assembly.standalone import assemble
from .backends.clarabel import Clarabel
from .backends.ecos import ECOS
from .backends.protocol import Backend, ConeProgram, ConeResult, ConeStatus, Session
from .backends.scs import SCS
from .batch.many import solve_many
from .errors import InfeasibleError, PllcvxError, ProblemError, SolverError, ViolationWarning
from .examples import example
from .methods.certified import Certified
from .methods.relaxed import Relaxed
from .methods.ternary import Ternary
from .model.constraints import (
    ControlRate,
    InitialControl,
    Pointing,
    StateCone,
    StateHalfspace,
    StateNorm,
    TerminalState,
)
from .model.costs import Effort, EffortCurve, ElapsedTime, TerminalLinear, TerminalNorm, TerminalQuadratic
from .model.problem import Problem, load
from .planner import Planner, solve
from .record import Status
from .solution import Solution
from .study.analysis import Analysis, analyse, vertex_conditions
from .study.diagnosis import Diagnosis, diagnose

__version__ = "0.1.0"

__all__ = [
    "ECOS",
    "SCS",
    "Analysis",
    "Backend",
    "Certified",
    "Clarabel",
    "ConeProgram",
    "ConeResult",
    "ConeStatus",
    "ControlRate",
    "Diagnosis",
    "Effort",
    "EffortCurve",
    "ElapsedTime",
    "InfeasibleError",
    "InitialControl",
    "Planner",
    "PllcvxError",
    "Point",
    "Pointing",
    "Problem",
    "ProblemError",
    "Program",
    "Relaxed",
    "Session",
    "Solution",
    "SolverError",
    "StateCone",
    "StateHalfspace",
    "StateNorm",
    "Status",
    "TerminalLinear",
    "TerminalNorm",
    "TerminalQuadratic",
    "TerminalState",
    "Ternary",
    "ViolationWarning",
    "analyse",
    "assemble",
    "diagnose",
    "example",
    "load",
    "solve",
    "solve_many",
    "vertex_conditions",
]
