"""The search for a free final time: scan the lower bound, then fly only the durations that could win."""

import math
from collections.abc import Callable

import numpy as np

from ..assembly import bounding_form
from ..base.arrays import Array
from ..errors import ASK_FOR_DIAGNOSIS, InfeasibleError, PllcvxError, SolverError
from ..model.derived import outline_of
from ..model.problem import Problem, duration_range
from ..record import Log, Trial
from .outcome import Outcome, thrust_hint
from .scan import Scan
from .workspace import Workspace

STRIDE = 0.02  # of the duration: how far to each side a re-plan looks first
FLIGHTS = 14
TOLERANCE = 1e-3  # the share of the cost that a duration must be able to save, to be flown
FINEST = 1 / 16  # of the durations that could win
SLOWEST = 0.04  # the gap of a flyable control is not expected to vanish within this share of its duration

Run = Callable[[Workspace], Outcome]  # a method, on the problem that is posed


def search(run: Run, work: Workspace, problem: Problem) -> tuple[Outcome, tuple[Trial, ...]]:
    """The best outcome that the method gives over the range of durations, and all the durations tried."""
    flights, memory = _Flights(run, work, problem), work.memory
    age = memory and memory.age(problem.x_init)
    if memory is None or age is None or not _follow(flights, memory.flight.setting.grid.duration - age):
        work.memory = None
        _scan(flights)
    tried = tuple(sorted(flights.trials.values(), key=lambda trial: trial.duration))
    if flights.best is None:
        raise _nothing_found(problem, tried, work.log, flights.failure)
    return flights.best, tried


class _Flights:
    """The durations that have been flown, and the best of them."""

    def __init__(self, run: Run, work: Workspace, problem: Problem) -> None:
        self._run, self.work, self.problem = run, work, problem
        self.shortest, self.longest = duration_range(problem)
        moments = [pin.time for pin in outline_of(problem).pins if isinstance(pin.time, float)]
        self.shortest = min(max([self.shortest, *moments]), self.longest)  # a flight lasts until its last waypoint
        self.trials: dict[float, Trial] = {}
        self.costs: dict[float, float] = {}  # infinite where nothing flyable came out
        self.best: Outcome | None = None
        self.failure: PllcvxError | None = None

    def within(self, duration: float) -> float:
        return min(max(duration, self.shortest), self.longest)

    def fly(self, duration: float) -> None:
        self.costs[duration] = math.inf
        try:
            outcome = self._run(self.work.pose(self.problem, duration))
        except (InfeasibleError, SolverError) as error:
            self.failure = error
            self.trials[duration] = Trial(duration, "infeasible" if isinstance(error, InfeasibleError) else "failed")
            return
        flight, bound = outcome.flight, outcome.lower_bound
        if bound is None and duration in self.trials:
            bound = self.trials[duration].lower_bound
        self.trials[duration] = Trial(duration, "flyable" if flight.flyable else "violated", bound, flight.cost)
        if flight.flyable:
            self.costs[duration] = flight.cost
        if self.best is None or (flight.flyable and flight.beats(self.best.flight)):
            self.best = outcome


def _follow(flights: _Flights, time_to_go: float) -> bool:
    """Fly the last plan's time to go, and move from it only while the bound falls. False if nothing there flies."""
    work = flights.work
    for duration in dict.fromkeys(flights.within(time_to_go * factor) for factor in (1.0, 1 + STRIDE, 1.1)):
        if not flights.costs or work.log.allows_call():
            flights.fly(duration)
        if (best := flights.best) and best.flight.flyable:
            break
    else:
        return False
    work.memory = work.remembered(best.flight, best.gap)
    here, value = duration, best.flight.cost if best.relaxed_cost is None else best.relaxed_cost
    for side in (1, -1):
        stride = STRIDE
        while (
            work.log.allows_call(0.6) and (there := flights.within(here * (1 + stride) ** side)) not in flights.trials
        ):
            try:
                answer = work.pose(flights.problem, there).screen(bounding_form(work.setting))
            except (InfeasibleError, SolverError):
                break
            bound = None if answer.infeasible else answer.bound
            flights.trials[there] = Trial(there, "infeasible" if answer.infeasible else "bounded", bound)
            if answer.objective < value - TOLERANCE / 4 * abs(value):
                here, value, stride = there, answer.objective, 2 * stride
            elif stride > 2 * STRIDE:
                stride /= 4
            else:
                break
        if here != duration:
            if work.log.allows_call():
                flights.fly(here)
            break
    return True


def _scan(flights: _Flights) -> None:
    """Scan the bound over the whole range, and fly the durations that could win."""
    log, scan = flights.work.log, Scan(flights.work, flights.problem, flights.shortest, flights.longest)
    scan.run()
    seen = {at: Trial(at, "failed") for at in scan.failures}
    seen |= {at: Trial(at, "bounded" if value < math.inf else "infeasible", bound) for at, value, bound in scan.samples}
    flights.trials, flights.costs = seen | flights.trials, {}
    feasible = [sample for sample in scan.samples if sample.value < math.inf]
    duration: float | None = min(feasible, key=lambda sample: sample.value).duration if feasible else None
    if not log.history:  # the budget has room for one call only
        duration = (flights.shortest + flights.longest) / 2
    spread = 0.5
    while duration is not None and len(flights.costs) < FLIGHTS and len(log.history) < log.max_solves:
        before = flights.best
        flights.fly(duration)
        if flights.best is before and flights.costs[duration] < math.inf:
            spread /= 2
        if spread < FINEST or not (feasible and log.allows_call()):
            break
        while (duration := _next_duration(scan, flights.costs, spread)) is None and spread > FINEST:
            spread /= 2


def _next_duration(scan: Scan, costs: dict[float, float], spread: float) -> float | None:
    """The duration with the lowest hoped-for cost, if that could win.

    The hope is the bound plus the gap seen at the flown durations nearby. That gap fades with distance, and is
    gone at `spread` times the width of the durations whose bound could win.
    """
    least = min(costs.values())
    goal = least - TOLERANCE * abs(least) if least < math.inf else math.inf
    at, values = (np.array(column) for column in list(zip(*scan.samples, strict=True))[:2])
    steps = np.linspace(0, len(at) - 1, 32 * (len(at) - 1) + 1)
    durations = np.interp(steps, np.arange(len(at)), at)
    bounds = _between(durations, at, values)
    flown = np.array(sorted(costs))
    gaps = np.array([costs[duration] for duration in flown.tolist()]) - _between(flown, at, values)
    failed = ~(gaps < math.inf)
    if least < math.inf:  # give up the stretches between two durations that gave nothing flyable
        bounds[np.interp(durations, flown, failed, left=0, right=0) == 1] = math.inf
    hopeful = bounds < goal
    if not hopeful.any():
        return None
    durations, bounds = durations[hopeful], bounds[hopeful]
    gaps[failed] = 2 * (np.ptp(bounds) + np.abs(bounds).max())
    distances = np.abs(durations[:, None] - flown)
    radii = np.maximum(spread * np.ptp(durations), np.where(failed, 1e-300, SLOWEST * flown))
    fading = np.maximum(1 - distances / radii, 0.0).max(axis=1)
    hopes = np.where(
        distances.min(axis=1) > 1e-6 * durations, bounds + np.interp(durations, flown, gaps) * fading, math.inf
    )
    return float(durations[hopes.argmin()]) if hopes.min() < goal else None


def _between(durations: Array, at: Array, values: Array) -> Array:
    """Linear interpolation, and infinity beside an infinite value."""
    infinite = values == math.inf
    known = np.interp(durations, at, np.where(infinite, 0.0, values))
    return np.where(np.interp(durations, at, infinite) > 0, math.inf, known)


def _nothing_found(problem: Problem, tried: tuple[Trial, ...], log: Log, failure: PllcvxError | None) -> PllcvxError:
    infeasible = sum(trial.outcome == "infeasible" for trial in tried)
    lead = f"No flyable control exists on this grid at {infeasible} durations tried in {problem.duration}"
    if not log.allows_call(0.9):
        return SolverError("The budget ran out before a feasible duration was found. Raise max_solves or time_limit.")
    if isinstance(failure, SolverError):
        return failure
    # A stray failure among many proofs hides no more than the spaces between them do.
    if sum(trial.outcome == "failed" for trial in tried) > infeasible / 10:
        return SolverError("The solver gave up on many durations, and found none feasible. Try another back end.")
    if any(trial.outcome == "bounded" for trial in tried):
        lead += ", the most promising among them"
    detail = f" At the last: {failure}" if failure else thrust_hint(problem) + ASK_FOR_DIAGNOSIS
    return InfeasibleError(f"{lead}; nothing is proven of the durations between them.{detail}")
