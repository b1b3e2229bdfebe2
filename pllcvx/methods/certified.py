"""The certified method: a lower bound from the tangent program, and a flyable control from it or from planes."""

import math

import numpy as np

from ..base import fields
from ..errors import SolverError
from .log import Log
from .method import DEFAULT_GAP, Method, Outcome, infeasible, proven_bound
from .planes import separate
from .workspace import Workspace


class Certified(Method):
    """A control with no violated edge, and a proven bound on how far it is from the best on this grid.

    Parameters
    ----------
    gap : float
        The relative distance from the lower bound at which to stop, and within which a result is "optimal".
    max_solves : int, optional
        The most solver calls to make. Without it, the method stops when it makes no more progress.
    time_limit : float, optional
        Seconds after which no further solver call starts. The first call is always made.
    """

    name = "certified"
    gap: float
    max_solves: int | None
    time_limit: float | None

    def __init__(
        self, *, gap: float = DEFAULT_GAP, max_solves: int | None = None, time_limit: float | None = None
    ) -> None:
        self._set(
            gap=fields.number("gap", gap),
            max_solves=None if max_solves is None else fields.whole("max_solves", max_solves, least=1),
            time_limit=None if time_limit is None else fields.number("time_limit", time_limit),
        )

    def _log(self) -> Log:
        return Log(self.max_solves, self.time_limit)

    def _run(self, work: Workspace) -> Outcome:
        problem = work.problem
        plan = work.settle(self._bounding_form(problem))
        if plan is None:
            raise infeasible(work)
        best = Outcome(plan.answer, plan.flight, proven_bound(work, plan.bound), self.gap)
        if best.flight.flyable:
            return best
        if problem.rho_min > 0:
            best = _either_sign(work, best) if problem.B.shape[1] == 1 else separate(work, best)
        return best if best.flight.flyable else best._replace(note=_advice(work, best))


def _either_sign(work: Workspace, best: Outcome) -> Outcome:
    """One input cannot cross zero, so it keeps its sign, and the problem is convex for each sign."""
    bounds, rho_min, first = [], work.problem.rho_min, 1.0 if best.flight.trajectory.controls.sum() >= 0 else -1.0
    for sign in (first, -first):
        if not work.log.allows_call():
            return best
        normals = np.full((work.grid.segments + 1, 1), sign)
        try:
            plan = work.settle("sign", lambda program: program._set_planes(normals, rho_min, 0.0))  # noqa: B023
        except SolverError:
            bounds.append(-math.inf)
            continue
        bounds.append(math.inf if plan is None else plan.bound)
        if (
            plan is not None
            and plan.flight.flyable
            and (not best.flight.flyable or plan.flight.cost < best.flight.cost)
        ):
            best = best._replace(answer=plan.answer, flight=plan.flight)
    if min(bounds) == math.inf:
        raise infeasible(
            work,
            "the one input would have to change sign, and a continuous control cannot do that without dropping "
            "below rho_min. Set rho_min to 0, add an input, or plan each sign as a flight of its own",
        )
    known = -math.inf if best.lower_bound is None else best.lower_bound
    return best._replace(lower_bound=proven_bound(work, max(known, min(bounds))))


def _advice(work: Workspace, best: Outcome) -> str:
    lead = "No flyable control was found, and none is proven impossible."
    if not work.log.allows_call():
        return f"{lead} The budget ran out: raise max_solves or time_limit."
    if len(best.flight.trajectory.violated_edges):
        return f"{lead} Try more segments, another duration, a lower rho_min or a higher rho_max."
    return f"{lead} The solver's accuracy fell short: try another back end, or a shorter duration if A is unstable."
