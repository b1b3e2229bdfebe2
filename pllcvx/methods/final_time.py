"""The search for a free final time: scan the lower bound, then fly only the durations that could win."""

import math

import numpy as np

from ..backends.protocol import Backend
from ..base.arrays import Array
from ..errors import ASK_FOR_DIAGNOSIS, InfeasibleError, PllcvxError, SolverError
from ..model.problem import Problem
from ..record import Trial
from .log import Log
from .method import Method, Outcome
from .scan import Scan

FLIGHTS = 14
TOLERANCE = 1e-3  # the share of the cost that a duration must be able to save, to be flown
FINEST = 1 / 16  # of the durations that could win
SLOWEST = 0.04  # the gap of a flyable control is not expected to vanish within this share of its duration


def search(method: Method, problem: Problem, backend: Backend, log: Log) -> tuple[Outcome, tuple[Trial, ...]]:
    """The best outcome that the method gives over the range of durations, and all the durations tried."""
    assert isinstance(problem.duration, tuple)
    shortest, longest = problem.duration
    scan = Scan(method, problem, shortest, longest, backend, log)
    scan.run()
    trials = {at: Trial(at, "failed") for at in scan.failures}
    trials |= {
        at: Trial(at, "bounded" if value < math.inf else "infeasible", bound) for at, value, bound in scan.samples
    }
    feasible = [sample for sample in scan.samples if sample.value < math.inf]
    duration: float | None = min(feasible, key=lambda sample: sample.value).duration if feasible else None
    if not log.history:  # the budget has room for one call only
        duration = (shortest + longest) / 2

    best: Outcome | None = None
    failure: PllcvxError | None = None
    costs: dict[float, float] = {}  # infinite where nothing flyable came out
    spread = 0.5
    while duration is not None and len(costs) < FLIGHTS and len(log.history) < log.max_solves:
        costs[duration] = math.inf
        try:
            outcome = method._run(method._workspace(problem, duration, backend, log))
        except (InfeasibleError, SolverError) as error:
            failure = error
            trials[duration] = Trial(duration, "infeasible" if isinstance(error, InfeasibleError) else "failed")
        else:
            flight = outcome.flight
            bound = (
                outcome.lower_bound
                if outcome.lower_bound is not None or duration not in trials
                else trials[duration][2]
            )
            trials[duration] = Trial(duration, "flyable" if flight.flyable else "violated", bound, flight.cost)
            if flight.flyable:
                costs[duration] = flight.cost
            if best is None or (flight.flyable and flight.rank < best.flight.rank):
                best = outcome
            elif flight.flyable:
                spread /= 2
        if spread < FINEST or not (feasible and log.allows_call()):
            break
        while (duration := _next_duration(scan, costs, spread)) is None and spread > FINEST:
            spread /= 2
    tried = tuple(sorted(trials.values(), key=lambda trial: trial.duration))
    if best is None:
        raise _nothing_found(problem, tried, log, failure)
    return best, tried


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
    detail = f" At the last: {failure}" if failure else ASK_FOR_DIAGNOSIS
    return InfeasibleError(f"{lead}; nothing is proven of the durations between them.{detail}")
