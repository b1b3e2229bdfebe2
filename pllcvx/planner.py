"""Solving a problem, once or again and again."""

import threading
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .backends import resolve_backend
from .backends.protocol import Backend
from .errors import InfeasibleError, ViolationWarning
from .methods import Certified, resolve_method
from .methods.log import Log
from .methods.method import Method
from .methods.obvious import refuse_the_obvious
from .methods.workspace import Workspace
from .model.derived import require_hold, require_problem, restarted
from .model.problem import Problem
from .solution import Solution, solution_of


def solve(problem: Problem, method: str | Method = "certified", backend: str | Backend = "clarabel") -> Solution:
    """Plan a trajectory.

    Parameters
    ----------
    problem : Problem
    method : {"certified", "ternary", "relaxed"}, or a `Certified`, `Ternary` or `Relaxed` with options
    backend : {"clarabel", "ecos", "scs"}, or a `Clarabel`, `ECOS` or `SCS` with options, or any `Backend`

    Raises
    ------
    InfeasibleError
        If it is proven that no flyable control exists on this grid.
    SolverError
        If the solver gave up before there was a trajectory to return.
    ProblemError
        If an argument is wrong.

    Warns
    -----
    ViolationWarning
        If the certified method returns a trajectory that is not flyable.
    """
    job = Job(problem, method, backend)
    return job.warn(job.run(problem))


class Planner:
    """A problem that is assembled and set up once, and then solved from new states or to new targets.

    With a fixed duration, a new start changes only vectors. With a free final time each call searches anew.
    Calls from several threads take turns; give each thread its own planner to run them at once.

    Parameters
    ----------
    problem, method, backend
        As for `solve`.
    """

    def __init__(
        self, problem: Problem, method: str | Method = "certified", backend: str | Backend = "clarabel"
    ) -> None:
        self._job = Job(problem, method, backend)
        self._job.prepare()
        self._lock = threading.Lock()

    @property
    def problem(self) -> Problem:
        """The problem that the planner was built for. No call changes it."""
        return self._job.problem

    def solve(
        self, x_init: ArrayLike | None = None, targets: ArrayLike | Sequence[ArrayLike] | None = None
    ) -> Solution:
        """Solve the problem, with these in place of its own for this call only. It raises and warns as `solve` does.

        Parameters
        ----------
        x_init : array_like, shape (n_x,), optional
        targets : array_like or sequence of array_like, optional
            A vector for each term that has a `target`, in the problem's order, costs first. With one such term,
            just its vector.
        """
        problem = restarted(self._job.problem, x_init, targets)
        with self._lock:
            solution = self._job.run(problem)
        return self._job.warn(solution)

    def __reduce__(self) -> tuple[Any, ...]:
        return Planner, (self._job.problem, self._job.method, self._job.backend)  # no solver object pickles

    def __repr__(self) -> str:
        return f"<Planner: {self._job.method!r} on {self._job.backend!r} for {self.problem!r}>"


class Job:
    """A problem with its method and back end, and the workspace that its solves share."""

    def __init__(self, problem: Problem, method: str | Method, backend: str | Backend) -> None:
        require_problem(problem)
        self.problem, self.method, self.backend = problem, resolve_method(method), resolve_backend(backend)
        require_hold(problem, self.method._hold)
        self._work: Workspace | None = None

    def prepare(self) -> None:
        """Assemble and set up in advance, so that the first solve is as quick as the rest."""
        if isinstance(self.problem.duration, float):
            log = Log()
            with np.errstate(all="ignore"):
                self._work = self.method._workspace(self.problem, self.problem.duration, self.backend, log)
                try:
                    self._work.stage(self.method._first_form(self.problem)).set_up(log)
                except InfeasibleError:
                    return  # these targets contradict each other, but those of a later call need not

    def run(self, problem: Problem) -> Solution:
        """Solve this problem, which differs from the job's own in its initial state and targets at most."""
        log = self.method._log()
        with np.errstate(all="ignore"):  # a solver's garbage must fail the checks, not print
            if problem.constraints:
                refuse_the_obvious(problem)
            if not isinstance(problem.duration, float):
                from .methods.final_time import search

                outcome, trials = search(self.method, problem, self.backend, log)
                return solution_of(outcome, log, trials)
            work, self._work = self._work, None  # a Ctrl-C may leave it half updated, and then it is dropped
            if work is None:
                work = self.method._workspace(problem, problem.duration, self.backend, log)
            try:
                work.restart(problem, log)
                solution = solution_of(self.method._run(work), log)
            except InfeasibleError:
                self._work = work
                raise
            self._work = work
            return solution

    def warn(self, solution: Solution) -> Solution:
        """Warn the caller's caller if the certified method did not keep its promise."""
        if not solution.flyable and isinstance(self.method, Certified):
            warnings.warn(solution.message, ViolationWarning, stacklevel=3)
        return solution
