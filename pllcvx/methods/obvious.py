"""Infeasibility that needs no solver to see."""

import numpy as np

from ..base.arrays import lengths
from ..errors import InfeasibleError
from ..flight.check import BOUND_TOLERANCE
from ..flight.path import PATH_TOLERANCE
from ..model.constraints import InitialControl, Pointing, StateConstraint, TerminalState
from ..model.problem import Problem
from ..model.term import Grid


def refuse_the_obvious(problem: Problem) -> None:
    """Raise `InfeasibleError` if the first state, the first control or the target already breaks a constraint."""
    ends = [("x_init", problem.x_init)]
    for index, term in enumerate(problem.constraints):
        if isinstance(term, TerminalState) and term.matrix is None:
            ends.append((f"the target of constraints[{index}]", term.target))
        elif isinstance(term, InitialControl):
            _check_first_control(problem, index, term)
    for index, term in enumerate(problem.constraints):
        if isinstance(term, StateConstraint):
            states = np.array([state for _, state in ends])
            excess = term._region(len(problem.A)).excess(states)
            # A state that a flight passed through, within the tolerance, must still serve as a new start.
            for (name, _), row in zip(ends, excess, strict=True):
                if (row > PATH_TOLERANCE * term._size(states)).any():
                    raise InfeasibleError(
                        f"No flyable control exists: {name} already breaks constraints[{index}] ({term.kind}), "
                        f"by {row.max():.4g}. Move it, or loosen that constraint."
                    )


def _check_first_control(problem: Problem, index: int, first: InitialControl) -> None:
    lead, norm = f"No flyable control exists: constraints[{index}] (initial_control)", float(lengths(first.value))
    if not problem.rho_min * (1 - BOUND_TOLERANCE) <= norm <= problem.rho_max * (1 + BOUND_TOLERANCE):
        raise InfeasibleError(
            f"{lead} has norm {norm:.7g}, outside [rho_min, rho_max] = [{problem.rho_min:g}, {problem.rho_max:g}]. "
            "Change its value, or the bounds."
        )
    for place, term in enumerate(problem.constraints):
        if (
            isinstance(term, Pointing)
            and term._excess(first.value[None], Grid(1.0, 1))[0] > BOUND_TOLERANCE * problem.rho_max
        ):
            raise InfeasibleError(f"{lead} lies outside constraints[{place}] (pointing). Change one of them.")
