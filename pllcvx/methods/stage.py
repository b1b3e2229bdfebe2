"""One program with its solver, and what the solver's answers can be trusted for."""

import math
from functools import cached_property
from time import perf_counter
from typing import NamedTuple

import numpy as np

from ..assembly.program import Program
from ..backends.audit import Audit
from ..backends.protocol import Backend, ConeResult, ConeStatus, Session
from ..errors import SolverError
from ..record import SolverCall
from .log import Log

USABLE = 1e-6  # the residual and the duality gap below which an answer serves, whatever its status


class Answer(NamedTuple):
    """A point that the solver found or, if `objective` is infinite, a checked certificate that there is none."""

    stage: "Stage"
    result: ConeResult
    objective: float

    @property
    def infeasible(self) -> bool:
        return self.objective == math.inf


class Stage:
    """A program and the session that solves it."""

    def __init__(self, program: Program, backend: Backend) -> None:
        self.program, self._backend = program, backend
        self._session: Session | None = None

    def set_up(self, log: Log) -> Session:
        """The session. It is made on first use, so that the solver starts from the values that it will solve."""
        if self._session is None:
            started = perf_counter()
            self._session = self._backend.setup(self.program)
            log.setup += perf_counter() - started
        return self._session

    def ask(self, log: Log, careful: bool = False) -> Answer:
        """Solve the program as it stands, and once more with care if that gives nothing usable."""
        program, session = self.program, self._session or self.set_up(log)
        started = perf_counter()
        result = session.solve(careful)
        seconds = perf_counter() - started
        objective = self._judge(result)
        shown = objective if objective != math.inf else None
        log.history.append(
            SolverCall(
                program._form,
                program._frame.grid.duration,
                program._rho_tilde,
                careful,
                result.status,
                shown,
                result.iterations,
                seconds,
            )
        )
        if objective is not None:
            return Answer(self, result, objective)
        if careful or not log.allows_call():
            raise _gave_up(result.status, program._form)
        return self.ask(log, careful=True)

    def bound(self, result: ConeResult) -> float:
        """A value below the program's optimum, from the duals and their residual, in the user's units."""
        program = self.program
        extent = np.maximum(2 * np.abs(result.x), min(program._ceiling, 100.0))
        bound = self._audit.lower_bound(result, extent) * program._scale + program._constant
        return bound if math.isfinite(bound) else -math.inf

    @cached_property
    def _audit(self) -> Audit:
        return Audit(self.program)

    def _judge(self, result: ConeResult) -> float | None:
        """The objective, infinity if the program is proven infeasible, or None if the answer shows neither."""
        program = self.program
        if result.status == ConeStatus.OPTIMAL:  # provisional: whatever is returned to the user is checked again
            value = program._value(result.x)
            return value if math.isfinite(value) else None
        if (len(result.x), len(result.y) + len(result.z)) != (len(program.c), len(program.rhs)):
            return None
        if self._audit.refutes(result._replace(z=program._without_costs(result.z)), program._extent()):
            return math.inf
        value = program._value(result.x)
        close = abs(value - self.bound(result)) <= 10 * USABLE * (abs(value - program._constant) + program._scale)
        return value if close and self._audit.violation(result.x) <= USABLE else None


def _gave_up(status: ConeStatus, form: str) -> SolverError:
    reasons = {
        ConeStatus.UNBOUNDED: "called the cost unbounded, which a bounded control rules out",
        ConeStatus.INFEASIBLE: "called it infeasible, with a certificate that does not hold",
        ConeStatus.LIMIT: "reached its limit on iterations or time",
    }
    return SolverError(
        f"The solver gave up on the {form} program: it {reasons.get(status, 'did not reach a usable accuracy')}. "
        "This does not show that the problem is infeasible. Try another back end, raise any limit that you set, "
        "or check the weights and units."
    )
