"""What the methods have in common."""

from typing import ClassVar

from ..assembly import Form, bounding_form
from ..backends.protocol import Backend
from ..base.frozen import Frozen
from ..dynamics.setting import Setting
from ..model.problem import Problem, duration_range
from ..record import Log, Trial
from .final_time import search
from .outcome import Outcome
from .workspace import Workspace


class Method(Frozen):
    """A method's options. A new method subclasses this, and takes one line in `METHODS`."""

    name: ClassVar[str]

    def _workspace(self, problem: Problem, backend: Backend) -> Workspace:
        """Where the method works on this problem. Raises `ProblemError` if it cannot honour the problem."""
        return Workspace(backend)

    def _log(self) -> Log:
        """An empty record with the method's budget."""
        return Log()

    def _first_form(self, setting: Setting) -> Form:
        """The program that a planner sets up in advance."""
        return bounding_form(setting)

    def _plan(self, work: Workspace, problem: Problem) -> tuple[Outcome, tuple[Trial, ...]]:
        """Solve the problem at its duration, or search its range; and give the durations that were tried."""
        shortest, longest = duration_range(problem)
        if shortest < longest:
            return search(self._run, work, problem)
        return self._run(work.pose(problem, longest)), ()

    def _run(self, work: Workspace) -> Outcome:
        """Solve the problem that is posed."""
        raise NotImplementedError
