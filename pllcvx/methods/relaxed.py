"""One solve of the convex relaxation."""

from ..assembly.forms import Form
from ..base import fields
from ..errors import SolverError
from ..model.problem import Problem
from ..model.term import Hold
from .method import Outcome, Perturbing, infeasible, proven_bound
from .workspace import Workspace


class Relaxed(Perturbing):
    """One solve of Problem 3 of the paper or, with a perturbation, of Problem 4. Nothing protects the edges.

    Parameters
    ----------
    hold : {"linear", "constant"}
        How the control is held along an edge. "constant" is the baseline of Luo et al.
    perturbation : float
        ε_A of Definition 5.
    seed : int
        Seeds the perturbation.
    """

    name = "relaxed"
    hold: Hold

    def __init__(self, *, hold: Hold = "linear", perturbation: float = 0.0, seed: int = 0) -> None:
        self._set(
            hold=fields.choice("hold", hold, ("linear", "constant")),
            perturbation=fields.number("perturbation", perturbation),
            seed=fields.whole("seed", seed, least=0),
        )

    @property
    def _hold(self) -> Hold:
        return self.hold

    def _first_form(self, problem: Problem) -> Form:
        return "relaxed"

    def _run(self, work: Workspace) -> Outcome:
        plan = work.settle("relaxed")
        if plan is None:
            if work.perturbed and work.unperturbed().settle("relaxed") is not None:
                raise SolverError("Only the perturbed program is infeasible. Use a smaller perturbation.")
            raise infeasible(
                work, "the constraints cannot all be met" + (" with a constant hold" * (self.hold != "linear"))
            )
        # A constant hold or a perturbed A makes it another problem, whose optimum bounds nothing here.
        proves = self.hold == "linear" and not work.perturbed
        return Outcome(plan.answer, plan.flight, proven_bound(work, plan.bound) if proves else None)
