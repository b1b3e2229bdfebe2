"""The record and the budget of one solve."""

import math
from time import perf_counter

from ..record import SolverCall, Timings


class Log:
    """Counts the solver calls and the seconds of one solve, across all its programs and durations."""

    def __init__(self, max_solves: int | None = None, time_limit: float | None = None) -> None:
        self.history: list[SolverCall] = []
        self.discretise = self.assembly = self.setup = self.check = 0.0
        self.max_solves = math.inf if max_solves is None else max_solves
        self._time_limit = math.inf if time_limit is None else time_limit
        self._start = perf_counter()

    def allows_call(self, share: float = 1.0) -> bool:
        """Whether one more call stays within this share of the budget."""
        within_calls = len(self.history) + 1 <= share * self.max_solves
        return within_calls and perf_counter() - self._start < share * self._time_limit

    def timings(self) -> Timings:
        """The seconds so far."""
        solve = sum([call.seconds for call in self.history])
        return Timings(self.discretise, self.assembly, self.setup, solve, self.check, perf_counter() - self._start)
