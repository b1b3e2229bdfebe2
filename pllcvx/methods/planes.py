"""The plane rounds: a local descent through flyable controls, from a relaxation's solution that is not flyable.

For a unit n_i, n_iᵀu_i never exceeds ‖u_i‖. With it in place of the norm the tangent condition is convex, and
all that meets it is flyable. Each round points n_i along the last u_i, which keeps that control feasible.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..assembly import Answer, Bounding, flying_form
from ..base.arrays import Array, lengths
from ..base.edges import directions
from ..errors import SolverError
from .outcome import DEFAULT_GAP, Outcome, rival_delta_v
from .workspace import Workspace

# A nudge is a slowly turning vector: its turns over the flight, and its size in units of the floor.
NUDGES = ((0.75, 0.1), (-1.25, 0.3), (1.75, 1.0), (-2.5, 1.0), (0.25, 3.0), (3.5, 3.0))
PROJECTIONS = 10
ROUNDS = 100  # from one start
# The price of the slack, where a vertex's marginal cost is about 1. It passes the top only while no
# round moves the control, because a high one outruns the solver in a thin annulus.
FIRST_PRICE, PRICE_RISE, TOP_PRICE, LAST_PRICE = 3.0, 8.0, 50.0, 1e5
STALL, PATIENCE = 0.98, 12  # a descent ends once this many rounds in a row leave this share of the least slack
PROGRESS = 1e-3  # a round must gain this share of the cost, or a quarter of the gap, to earn another
WIDE_GAP = 0.08
MASS_GAP = 1e-3  # about what the envelopes of the mass leave open


class Opening(NamedTuple):
    """Where a descent starts. A `trial` is given up unless its slack keeps halving."""

    u: Array
    spent: Array | None
    price: float
    trial: bool = False
    enough: float = 0.0  # a gap at which to stop


def separate(work: Workspace, form: Bounding, relaxed: Outcome, answer: Answer, wide: float = WIDE_GAP) -> Outcome:
    """The best flyable control that the rounds find from this answer or, failing that, the one nearest to flyable.

    A gap above `wide` earns a second start.
    """
    rounds, nudged = _Rounds(work, form, relaxed), 0
    if answer.objective > 0:
        work.assembler.rescale(answer, upward=True)  # the price must keep up with the cost
    for opening in _openings(work, answer):
        rounds.descend(opening)
        best, nudged = rounds.best, nudged + (not opening.trial)
        if not work.log.allows_call() or (best.flight.flyable and (nudged > 1 or (best.gap or 0.0) <= wide)):
            break
        if best.flight.flyable and (best.gap or 0.0) <= max(rounds.enough, 1.1 * opening.enough):
            break
    return rounds.best


def _openings(work: Workspace, answer: Answer) -> Iterator[Opening]:
    setting, u, spent = work.setting, answer.controls, answer.spent
    floors = setting.admissible.floor * (np.ones(len(u)) if spent is None else setting.admissible.growth(spent))
    sizes = lengths(u)
    if spent is not None and np.count_nonzero(sizes < 0.95 * floors) <= 2:  # tight, or nearly
        yield Opening(u, spent, FIRST_PRICE, trial=True)
    if work.memory is not None and work.memory.continued_by(setting):
        last = work.memory.controls(setting)
        yield Opening(last, setting.admissible.usage(last, setting.grid).spent, TOP_PRICE / 2, True, work.memory.gap)
    norms = answer.sigma if spent is None else np.maximum(sizes, floors)
    for turns, size in NUDGES:
        nudges = size * (floors if setting.admissible.floor > 0 else norms.mean() / 4)
        yield Opening(_spread(work, u, norms, turns, nudges), spent, FIRST_PRICE)


def _spread(work: Workspace, u: Array, norms: Array, turns: float, sizes: Array) -> Array:
    """A control with about the norms that the relaxation paid for, and the same final state as u.

    Alternating projections between those two sets cost far less than a solver call.
    """
    axes = np.arange(u.shape[1])
    # The phases are uneven, so that the nudge lies along no axis or diagonal that a problem might fly along.
    phases = 2 * np.pi * turns * np.linspace(0, 1, len(u))[:, None] + (0.3 + axes * (np.pi / 2 + 0.4 * axes))
    spread, steering = u + np.reshape(sizes, (-1, 1)) * np.cos(phases), work.assembler.frame.steering
    for _ in range(PROJECTIONS):
        spread = directions(spread) * norms[:, None]
        spread -= steering.dot((spread - u).ravel()).dot(steering).reshape(u.shape)
    return spread


class _Rounds:
    """The descents of one solve, and the best that they have found."""

    def __init__(self, work: Workspace, form: Bounding, relaxed: Outcome) -> None:
        self._work, self._form, self.best = work, form, relaxed
        burns = relaxed.flight.usage.spent is not None and relaxed.gap_goal >= DEFAULT_GAP
        self.enough = max(relaxed.gap_goal, MASS_GAP if burns else 0.0)
        self._narrowed_at = math.inf  # the gap that was left when the bound was last raised

    def descend(self, opening: Opening) -> None:
        """Rounds from one opening, until the gap is met or progress stops."""
        work, (u, spent, price, trial, _) = self._work, opening
        cost = slack = least = math.inf
        stalls, careful, last = 0, False, u
        for _ in range(ROUNDS):
            if not work.log.allows_call():
                return
            try:
                answer = work.solve(flying_form(work.setting, u, spent, price), careful)
            except SolverError:
                return
            if answer.infeasible:
                return
            flight = work.fly(answer)
            u, spent, found = flight.controls, flight.usage.spent, self.best._replace(answer=answer, flight=flight)
            if flight.beats(self.best.flight):
                self.best = found
            added = work.refine(answer, flight)
            if flight.flyable:
                gain, cost = (cost - flight.cost) / max(abs(flight.cost), 1e-300), flight.cost
                if self._met(opening) or (not added and gain <= min(PROGRESS, (found.gap or math.inf) / 4)):
                    return
                continue
            before, slack = slack, answer.slack
            if slack > 1e-7 and not flight.in_bounds:
                stalls = stalls + 1 if slack > (0.5 if trial else STALL) * least else 0
                least = least if stalls else slack
                if stalls >= (2 if trial else PATIENCE):
                    return
                # In a thin annulus a round can turn the control only a little, so the planes run ahead of it.
                if price == TOP_PRICE and slack < before:
                    u = 2 * u - last
                last = flight.controls
                stuck = abs(slack - before) < 1e-3 * slack  # the slack is worth its price, as at a heavy soft target
                price = min(price * PRICE_RISE, LAST_PRICE if trial or stuck else max(price, TOP_PRICE))
            elif not added:  # the program is met, so what is left is the solver's noise
                if careful:
                    return
                careful = True

    def _met(self, opening: Opening) -> bool:
        """Whether the gap is small enough, if need be after a relaxation round the best flight has raised the bound."""
        enough, gap = max(self.enough, opening.enough), self.best.gap
        if gap is None or gap <= enough:
            return gap is not None
        if gap < self._narrowed_at / 2 and self._work.log.allows_call():
            self._narrow()
            self._narrowed_at = gap = self.best.gap or 0.0
        return gap <= enough

    def _narrow(self) -> None:
        """Bound only the controls that could beat the best: their delta-v lies in a narrow range."""
        flight, bound = self.best.flight, self.best.lower_bound
        if flight.usage.spent is None or bound is None:
            return
        form = self._form.narrowed(flight.controls, flight.usage.spent, rival_delta_v(flight, bound))
        try:
            answer = form and self._work.assembler.solve(form)
        except SolverError:
            return
        if answer and not answer.infeasible:
            self.best = self.best._replace(lower_bound=max(bound, min(answer.bound, flight.cost)))
