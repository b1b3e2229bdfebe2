"""What a worker does with a chunk of cases."""

import signal
import threading
from collections.abc import Sequence
from typing import Any, NamedTuple

from ..backends.protocol import Backend
from ..base import fields
from ..errors import PllcvxError, SolverError
from ..methods.method import Method
from ..model.derived import restarted
from ..model.problem import Problem
from ..planner import Job
from ..solution import Solution

Case = tuple[Any, Any]  # an initial state and targets, both still unchecked
Result = Solution | PllcvxError

_local = threading.local()  # this thread's planner, and the event that tells it to stop


class Batch(NamedTuple):
    """What all the chunks of one call share. `token` tells a worker whether its planner is for this call."""

    token: bytes
    problem: Problem
    method: Method
    backend: Backend


def start_worker(stop: Any, own_process: bool) -> None:
    """Prepare a worker of the default pool. Ctrl-C is the caller's to handle, and reaches the worker as `stop`."""
    _local.stop = stop
    if own_process:
        signal.signal(signal.SIGINT, signal.SIG_IGN)


def solve_chunk(batch: Batch, cases: Sequence[Case]) -> list[Result]:
    """Solve the cases on this thread's planner, which the first chunk of a batch builds."""
    if getattr(_local, "token", None) != batch.token:
        _local.job, _local.token = Job(batch.problem, batch.method, batch.backend), batch.token
    stop = getattr(_local, "stop", None)
    return [solve_case(_local.job, case) for case in cases if stop is None or not stop.is_set()]


def solve_case(job: Job, case: Case) -> Result:
    """The solution, or the error in its place."""
    try:
        if case[0] is None:
            raise fields.bad("x_init", "a vector", None)
        return job.run(restarted(job.problem, *case))
    except PllcvxError as error:
        return type(error)(*error.args)  # without its traceback, which would keep the solve's arrays alive
    except Exception as error:  # a user's own back end can raise anything
        return failure(error)


def failure(error: BaseException) -> SolverError:
    """The result of a case that something other than pllcvx ended."""
    return SolverError(f"This case ended in {type(error).__name__}: {error}")
