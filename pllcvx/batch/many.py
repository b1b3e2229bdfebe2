"""Solving one problem from many initial states."""

import os
import queue
import warnings
from collections.abc import Iterable, Mapping
from concurrent.futures import Executor, Future
from itertools import islice
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..backends import BACKENDS
from ..backends.protocol import Backend
from ..base import fields, limits
from ..errors import PllcvxError, ProblemError, ViolationWarning
from ..methods import Certified, Ternary
from ..methods.method import Method
from ..model.problem import Problem
from ..planner import Job
from ..solution import Solution
from .progress import Progress
from .worker import Batch, Case, Result, failure, solve_case, solve_chunk

# Work is counted in vertices solved, each of which takes some tens of microseconds.
CHUNK_WORK = 1_000
POOL_WORK = 1_000  # below it, starting workers costs more than they save
SPAWN_WORK = 30_000  # the same, for workers that must import NumPy and SciPy first


def solve_many(
    problem: Problem,
    x_inits: ArrayLike | Iterable[ArrayLike],
    executor: Executor | None = None,
    progress: bool = False,
    *,
    targets: Iterable[Any] | None = None,
    method: str | Method = "certified",
    backend: str | Backend = "clarabel",
    workers: int | None = None,
) -> list[Solution | PllcvxError]:
    """Solve a problem from each initial state, with one planner for each worker.

    Parameters
    ----------
    problem : Problem
    x_inits : array_like, shape (cases, n_x)
    executor : concurrent.futures.Executor, optional
        Where to send the work, such as a Dask client's `get_executor()`. It is left running.
    progress : bool
        Show a bar on standard error.
    targets : sequence, optional
        For each case, the `targets` of `Planner.solve`.
    method, backend
        As for `solve`.
    workers : int, optional
        How many of this machine's cores to use, without an executor. By default, all.

    Returns
    -------
    list
        For each case in order, its `Solution`, or the error that `solve` would have raised.

    Warns
    -----
    ViolationWarning
        Once, if the certified method returns any trajectory that is not flyable.
    """
    job, cases = Job(problem, method, backend), _cases(problem, x_inits, targets)
    bar = Progress(len(cases), fields.flag("progress", progress))
    count = min(_worker_count(workers, executor), max(len(cases), 1))
    calls = (25 if isinstance(job.method, Ternary) else 1) * (1 if isinstance(problem.duration, float) else 25)
    work = calls * (problem.segments + 1)
    size = max(1, min(CHUNK_WORK // work, len(cases) // (4 * count)))
    results: list[Result] = []
    if executor is not None:
        results = _spread(executor, job, cases, size, bar)
    elif count > 1 and work * len(cases) > POOL_WORK:
        from .pool import local_pool

        # A back end that the user's script defines does not exist in a new interpreter.
        may_spawn = work * len(cases) > SPAWN_WORK and type(job.backend) in BACKENDS.values()
        with local_pool(count, may_spawn) as pool:
            results = _spread(pool, job, cases, size, bar)
    else:
        for case in cases:
            results.append(solve_case(job, case))
            bar.add(1)
    violated = [index for index, result in enumerate(results) if isinstance(result, Solution) and not result.flyable]
    if violated and isinstance(job.method, Certified):
        message = f"{len(violated)} of {len(results)} solutions are not flyable; the first is case {violated[0]}."
        warnings.warn(message, ViolationWarning, stacklevel=2)
    return results


def _spread(executor: Executor, job: Job, cases: list[Case], size: int, bar: Progress) -> list[Result]:
    batch = Batch(os.urandom(16), job.problem, job.method, job.backend)
    finished: queue.SimpleQueue[Future[list[Result]]] = queue.SimpleQueue()
    pending: dict[Future[list[Result]], slice] = {}
    results: list[Any] = [None] * len(cases)
    try:
        for first in range(0, len(cases), size):
            chunk = slice(first, min(first + size, len(cases)))
            future = executor.submit(solve_chunk, batch, cases[chunk])
            pending[future] = chunk
            future.add_done_callback(finished.put)
        while pending:
            try:
                future = finished.get(timeout=0.2)  # on Windows, Ctrl-C cannot end a wait that has no timeout
            except queue.Empty:
                continue
            chunk = pending.pop(future)
            try:
                results[chunk] = future.result()
            except Exception as error:  # the worker died, or something would not pickle
                results[chunk] = [failure(error) for _ in cases[chunk]]
            bar.add(chunk.stop - chunk.start)
    finally:
        for future in pending:
            future.cancel()
    return results


def _cases(problem: Problem, x_inits: Any, targets: Any) -> list[Case]:
    n = len(problem.A)
    starts = _entries("x_inits", x_inits)
    widths = {np.size(start) if isinstance(start, np.ndarray | float | int) else n for start in starts}
    if starts and n not in widths:  # a single bad case is that case's error, but here all of them are bad
        raise fields.bad("x_inits", f"shape (cases, {n}), one row for each case", x_inits)
    ends = [None] * len(starts) if targets is None else _entries("targets", targets)
    if len(ends) != len(starts):
        raise ProblemError(f"targets: expected {len(starts)} entries, one for each of x_inits, got {len(ends)}")
    return list(zip(starts, ends, strict=True))


def _entries(name: str, value: Any) -> list[Any]:
    value = np.asarray(value) if hasattr(value, "__array__") else value
    if isinstance(value, str | bytes | Mapping) or not np.iterable(value):
        raise fields.bad(name, "a sequence with one entry for each case", value)
    too_many = isinstance(value, np.ndarray) and len(value) > limits.CASES
    entries = [] if too_many else list(islice(value, limits.CASES + 1))
    if too_many or len(entries) > limits.CASES:
        raise ProblemError(f"{name}: the limit is {limits.CASES:,} cases in one call; split them up")
    return entries


def _worker_count(workers: int | None, executor: Executor | None) -> int:
    if executor is not None and not isinstance(executor, Executor):
        raise fields.bad("executor", "a concurrent.futures.Executor (for Dask, client.get_executor())", executor)
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else min(os.cpu_count() or 1, 61)
    if workers is None:
        return cores
    if executor is not None:
        raise ProblemError("workers: an executor has its own workers; give one or the other")
    count = fields.whole("workers", workers, least=1)
    if count > limits.WORKERS_PER_CORE * cores:
        raise fields.bad("workers", f"at most {limits.WORKERS_PER_CORE * cores} on {cores} cores", count)
    return count
