"""The assembler on its own, for those who call a solver themselves."""

import numpy as np

from ..base import fields
from ..dynamics.discrete import Flow
from ..dynamics.perturbation import perturb
from ..errors import ProblemError
from ..model.derived import fixed_grid, require_problem
from ..model.problem import Problem
from ..model.term import Hold
from .forms import Form
from .frame import Frame
from .program import Program


def assemble(
    problem: Problem,
    *,
    rho_tilde: float | None = None,
    rate_limit: bool = True,
    tangent: bool = False,
    hold: Hold = "linear",
    perturbation: float = 0.0,
    seed: int = 0,
    keep_states: bool | None = None,
    quadratic: bool = False,
) -> Program:
    """Build a problem's sparse cone program. With no keyword, that is Problem 3 of the paper.

    State constraints are imposed at the vertices; `solve` adds the rows between them.

    Parameters
    ----------
    problem : Problem
        With a fixed duration.
    rho_tilde : float, optional
        ρ̃, from ρ_min to ρ_max. Gives Problem 5.
    rate_limit : bool
        False leaves Problem 5's limit δ out, as Assumption 2 does.
    tangent : bool
        Gives the tangent program of the certified method.
    hold : {"linear", "constant"}
        How the control is held along an edge. "constant" goes with Problems 3 and 4 only.
    perturbation : float
        ε_A. Above 0, A is perturbed as in Definition 5, which turns Problem 3 into Problem 4.
    seed : int
        Seeds the perturbation.
    keep_states : bool, optional
        Whether every state is a variable. By default only the last is, unless the problem has state
        constraints or strongly unstable dynamics.
    quadratic : bool
        Put squares into a matrix P. By default the program is a pure SOCP.
    """
    require_problem(problem)
    grid = fixed_grid(problem, fields.choice("hold", hold, ("linear", "constant")), "assemble")
    form: Form = "tangent" if fields.flag("tangent", tangent) else "relaxed"
    if rho_tilde is not None:
        if tangent:
            raise ProblemError("rho_tilde: the tangent program has no ρ̃; give rho_tilde or tangent, not both")
        form = "raised" if fields.flag("rate_limit", rate_limit) else "unlimited"
    elif not fields.flag("rate_limit", rate_limit):
        raise ProblemError("rate_limit: only Problem 5 has that limit; give rho_tilde too")
    if grid.hold == "constant" and form != "relaxed":
        raise ProblemError('hold: a constant hold has no edges to protect; use "linear" with rho_tilde or tangent')
    size, seed = fields.number("perturbation", perturbation), fields.whole("seed", seed, least=0)
    with np.errstate(all="ignore"):
        frame = Frame(problem, grid, perturb(Flow(problem, grid).discretise(), size, seed))
        needed = frame.needs_states
        if keep_states is not None and not fields.flag("keep_states", keep_states) and needed:
            raise ProblemError("keep_states: state constraints and unstable dynamics need the states; leave it out")
        program = Program(frame, frame.start(problem), form, fields.flag("quadratic", quadratic), keep_states or needed)
    if rho_tilde is not None:
        program.set_rho_tilde(rho_tilde)
    return program
