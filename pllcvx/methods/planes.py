"""The plane rounds: a local descent through flyable controls, from a tangent solution that is not flyable.

For a unit n_i, n_iᵀu_i never exceeds ‖u_i‖. With it in place of the norm the tangent condition is convex, and
all that meets it is flyable. Each round points n_i along the last u_i, which keeps that control feasible.
"""

import math

import numpy as np

from ..base.arrays import Array, lengths
from ..errors import SolverError
from .method import Outcome
from .workspace import Workspace

# Each start nudges the tangent solution by a slowly turning vector: its turns over the flight, and its size in ρ_min.
STARTS = ((0.75, 0.1), (-1.25, 0.3), (1.75, 1.0), (-2.5, 1.0), (0.25, 3.0), (3.5, 3.0))
PROJECTIONS = 10
ROUNDS = 30  # from one start
FIRST_PRICE, PRICE_RISE, TOP_PRICE = 3.0, 8.0, 1e6  # of the slack, where a vertex's marginal cost is about 1
CLEARANCE = 3e-8  # of the control's unit: the planes stand this much beyond ρ_min, to absorb the solver's noise
PROGRESS = 1e-3  # a round must gain this share of the cost, or a quarter of the gap, to earn another
WIDE_GAP = 0.08  # above it, a second start is worth its calls


def separate(work: Workspace, tangent: Outcome) -> Outcome:
    """The best flyable control that the rounds find or, failing that, the one that is nearest to flyable."""
    best = tangent
    for attempt, (turns, size) in enumerate(STARTS):
        best = _descend(work, best, _spread(work, tangent, turns, size))
        if not work.log.allows_call() or best.optimal:
            break
        if best.flight.flyable and (attempt > 0 or (best.gap or 0.0) <= WIDE_GAP):
            break
    return best


def _spread(work: Workspace, tangent: Outcome, turns: float, size: float) -> Array:
    """A control with about the norms σ_i that the tangent solution paid for, and the same final state.

    Alternating projections between those two sets cost far less than a solver call.
    """
    u, sigma = tangent.flight.trajectory.controls, tangent.answer.stage.program._sigmas(tangent.answer.result.x)
    axes = np.arange(u.shape[1])
    # The phases are uneven, so that the nudge lies along no axis or diagonal that a problem might fly along.
    phases = 2 * np.pi * turns * np.linspace(0, 1, len(u))[:, None] + (0.3 + axes * (np.pi / 2 + 0.4 * axes))
    spread = u + size * work.problem.rho_min * np.cos(phases)
    steering = work.frame.steering
    for _ in range(PROJECTIONS):
        spread = _directions(spread) * sigma[:, None]
        spread -= steering.dot((spread - u).ravel()).dot(steering).reshape(u.shape)
    return spread


def _descend(work: Workspace, best: Outcome, u: Array) -> Outcome:
    """Rounds from one start, until the gap is met or progress stops."""
    rho_min, price, careful = work.problem.rho_min, FIRST_PRICE, False
    cost = slack = math.inf
    stalls = 0
    for _ in range(ROUNDS):
        if not work.log.allows_call():
            break
        stage = work.stage("planes")
        program = stage.program
        program._set_planes(_directions(u), rho_min + CLEARANCE * program._unit, price)
        try:
            answer = stage.ask(work.log, careful)
        except SolverError:
            break
        if answer.infeasible:
            break
        flight = work.fly(answer)
        u, found = flight.trajectory.controls, best._replace(answer=answer, flight=flight)
        if flight.rank < best.flight.rank:
            best = found
        if flight.flyable:
            gain, cost = (cost - flight.cost) / max(abs(flight.cost), 1e-300), flight.cost
            if best.optimal or gain <= min(PROGRESS, (found.gap or math.inf) / 4):
                break
            continue
        added = work.add_path_rows(answer, flight)
        before, slack = slack, program._total_slack(answer.result.x)
        if slack > 1e-7 and len(flight.trajectory.violated_edges):
            stalls = stalls + 1 if slack > 0.9 * before else 0
            if stalls >= 3:
                break
            price = min(price * PRICE_RISE, TOP_PRICE)
        elif not added:  # the program is met, so what is left is the solver's noise
            if careful:
                break
            careful = True
    return best


def _directions(u: Array) -> Array:
    """Unit vectors along u; where u vanishes, along the first axis."""
    norms = lengths(u)[:, None]
    return np.where(norms > 1e-150, u / norms, np.eye(1, u.shape[1]))
