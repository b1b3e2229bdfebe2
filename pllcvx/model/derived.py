"""What the solvers derive from a finished problem: its grid, its targets, and the problems next to it."""

from typing import Any

import numpy as np

from ..base import fields
from ..base.arrays import Array
from ..errors import ProblemError
from .constraints import ControlRate, TerminalState
from .costs import TerminalNorm
from .problem import Problem, state_vector
from .term import Grid, Hold, Targeted


def require_problem(problem: object) -> None:
    """Refuse anything but a `Problem`."""
    if not isinstance(problem, Problem):
        raise fields.bad("problem", "a Problem (see pllcvx.load and Problem.from_dict)", problem)


def require_hold(problem: Problem, hold: Hold) -> None:
    """Refuse a hold that the problem's constraints rule out."""
    if hold == "constant" and any(isinstance(term, ControlRate) for term in problem.constraints):
        raise ProblemError('hold: a constant hold jumps at each vertex, so it cannot keep a ControlRate; use "linear"')


def fixed_grid(problem: Problem, hold: Hold, caller: str) -> Grid:
    """The problem's grid, for a caller that cannot take a free final time."""
    require_hold(problem, hold)
    if not isinstance(problem.duration, float):
        raise ProblemError(
            f"duration: {caller} needs one duration, got the range {problem.duration}. "
            "Fix it, as in problem.replace(duration=solution.duration)."
        )
    return Grid(problem.duration, problem.segments, hold)


def targeted_terms(problem: Problem) -> list[Targeted]:
    """The terms that have a target, costs first."""
    return [term for term in (*problem.costs, *problem.constraints) if isinstance(term, Targeted)]


def restarted(problem: Problem, x_init: object, targets: Any) -> Problem:
    """The problem from another initial state, or to other targets, checking only what is new."""
    if x_init is not None:
        problem = problem._with(x_init=state_vector("x_init", x_init, len(problem.A)))
    if targets is None:
        return problem
    terms = targeted_terms(problem)
    given = [targets] if len(terms) == 1 else targets  # a list of one vector reads as that vector
    if not isinstance(given, list | tuple | np.ndarray) or getattr(given, "ndim", 1) == 0 or len(given) != len(terms):
        raise fields.bad("targets", f"{len(terms)} vectors, one for each term with a target, costs first", targets)
    changed = []
    for index, (term, value) in enumerate(zip(terms, given, strict=True)):
        target = fields.vector(f"targets[{index}]", value)
        fields.require_length(f"targets[{index}]", target, len(term.target), "like the target that it replaces")
        changed.append(term._with(target=target))
    fresh = iter(changed)
    costs, constraints = (
        tuple(next(fresh) if isinstance(term, Targeted) else term for term in group)
        for group in (problem.costs, problem.constraints)
    )
    return problem._with(costs=costs, constraints=constraints)


def nearest_miss(problem: Problem, reach: Array | None = None) -> Problem | None:
    """The problem of ending as near to the terminal equalities as possible, or None if it has none.

    With `reach`, shape (n_x,), each row's miss counts as the norm of the control that could close it.
    """
    equalities = [term for term in problem.constraints if isinstance(term, TerminalState)]
    if not equalities:
        return None
    matrix = np.concatenate([term._map(len(problem.A)) for term in equalities])
    target = np.concatenate([term.target for term in equalities])
    sizes = np.ones(len(target)) if reach is None else np.abs(matrix).dot(reach)
    sizes[sizes == 0] = 1.0
    miss = TerminalNorm([0.0])._with(target=target / sizes, matrix=matrix / sizes[:, None])
    others = tuple(term for term in problem.constraints if not isinstance(term, TerminalState))
    return problem._with(costs=(miss,), constraints=others)
