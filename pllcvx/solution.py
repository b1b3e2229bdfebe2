"""What a solve returns."""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from .base.arrays import Array
from .base.output import PathLike, write_whole
from .flight.trajectory import Trajectory
from .methods.log import Log
from .methods.method import Outcome
from .record import SolverCall, Status, Timings, Trial

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Solution(Trajectory):
    """A control, the flight that it gives under the true dynamics, and what is proven about it.

    Arrays are time first and in the user's units, and no later solve changes them.

    Attributes
    ----------
    status : Status
        "optimal": flyable, and within the method's gap of `lower_bound`. "feasible": flyable. "violated": not
        flyable. It comes from checks of `controls`, never from the solver.
    flyable : bool
        Whether the status is one of the first two.
    message : str
        The status in a sentence, with advice where it is "violated".
    problem : Problem
        What was solved, with the initial state and the targets of this call.
    duration : float
        The final time; the chosen one, if it was free.
    time, states, controls, sigma : ndarray, N + 1 rows
    eta : ndarray, shape (N, n_x)
        The duals of the dynamics in the program that gave the controls, with the paper's sign.
    cost : float
        The objective at `controls`, with ‖u_i‖ and not σ_i.
    lower_bound : float or None
        No flyable control on this grid, at this duration, costs less. None where the method proves none.
    gap : float or None
        (cost − lower_bound) / |cost|, plus the rounding error of the cost where A is strongly unstable. None
        without a bound, or if the control is not flyable.
    least_norm : float
        The least ‖u(t)‖ at any instant.
    violated_edges, violated_vertices : ndarray of int
        Where ‖u‖ leaves its bounds by more than 10⁻⁶ of them.
    margins : tuple of Margin
        For each of the problem's constraints, its least room and when that occurs.
    rho_tilde : float or None
        The ρ̃ that Algorithm 1 chose.
    history : tuple of SolverCall
    solver_calls : int
    durations_tried : tuple of Trial
        The search for a free final time, by duration; empty for a fixed one.
    timings : Timings
    """

    status: Status
    sigma: Array
    eta: Array
    lower_bound: float | None
    gap: float | None
    rho_tilde: float | None
    history: tuple[SolverCall, ...]
    durations_tried: tuple[Trial, ...]
    timings: Timings
    _note: str
    _marginal_cost: float  # about what one more unit of norm costs at a vertex

    @property
    def solver_calls(self) -> int:
        """How many times the solver ran."""
        return len(self.history)

    @property
    def message(self) -> str:
        """The status in a sentence."""
        if not self.flyable:
            edges = len(self.violated_edges)
            faults = [f"the norm bounds on {edges} edge{'s' * (edges > 1)}"] if edges else []
            faults += [margin.constraint.kind for margin in self.margins if not margin.holds]
            return f"Not flyable: it breaks {' and '.join(faults) or 'the range of numbers'}. {self._note}".strip()
        if self.gap is None:
            return "Flyable. This method proves no bound on the cost."
        scope = "on this grid at the chosen duration" if self.durations_tried else "on this grid"
        lead = "Flyable and optimal: within" if self.status == Status.OPTIMAL else "Flyable, and within"
        return f"{lead} {self.gap:.2g} (relative) of the least possible cost {scope}."

    def to_dict(self) -> dict[str, Any]:
        """The solution as plain lists and numbers, fit for strict JSON: what is not finite becomes None."""
        names = (
            "status flyable message cost lower_bound gap duration least_norm violated_edges violated_vertices "
            "rho_tilde solver_calls timings time states controls sigma eta history durations_tried"
        )
        data = {name: _plain(getattr(self, name)) for name in names.split()}
        data["margins"] = [_plain(margin) | {"constraint": margin.constraint.kind} for margin in self.margins]
        return data

    def to_csv(self, path: PathLike) -> None:
        """Write a row for each vertex: time, the states x0, x1, ..., the controls u0, u1, ..., and their norm."""
        n, m = self.problem.B.shape
        header = ["time", *(f"x{k}" for k in range(n)), *(f"u{k}" for k in range(m)), "u_norm"]
        table = np.column_stack([self.time, self.states, self.controls, np.linalg.norm(self.controls, axis=1)])
        lines = [",".join(header), *(",".join(map(repr, row)) for row in table.tolist())]
        write_whole(path, ("\n".join(lines) + "\n").encode())

    def plot(
        self,
        kind: str | None = None,
        *,
        ax: "Axes | Sequence[Axes] | None" = None,
        position: Sequence[int] | None = None,
    ) -> Any:
        """Draw the solution. Needs the `plot` extra, and never calls `show()`.

        Parameters
        ----------
        kind : {"trajectory", "norm", "control", "states"}, optional
            One picture: the path with control arrows, ‖u(t)‖ between its bounds, the control's path round the
            inner ball, or the states against time. By default, a figure with all that apply.
        ax : Axes or sequence of Axes, optional
            Where to draw. Without `kind`, one axes gets "norm", and a sequence is filled in the order above.
        position : sequence of int, optional
            The two or three states that are a position. By default they are inferred from A and B.

        Returns
        -------
        Axes, or a list of Axes where there are several pictures.
        """
        from .plot.solution import draw

        gap = "" if self.gap is None else f", within {self.gap:.1e} of the bound"
        title = f"{self.status.capitalize()}: cost {self.cost:.6g}{gap}; duration {self.duration:.5g}"
        return draw(self, kind, ax, position, title)

    def __repr__(self) -> str:
        gap = "" if self.gap is None else f", gap {self.gap:.1e}"
        edges = f", {len(self.violated_edges)} violated edges" if len(self.violated_edges) else ""
        calls = f"{self.solver_calls} solver call{'s' * (self.solver_calls != 1)}"
        return f"<Solution: {self.status}, cost {self.cost:.7g}{gap}{edges}, duration {self.duration:.6g}, {calls}>"


def solution_of(outcome: Outcome, log: Log, trials: tuple[Trial, ...] = ()) -> Solution:
    """The solution that a method's outcome stands for."""
    solution, flight = Solution(), outcome.flight
    solution.__dict__.update(flight.trajectory.__dict__)
    program, result, bound = outcome.answer.stage.program, outcome.answer.result, outcome.lower_bound
    solution.sigma, solution.eta = program._sigmas(result.x), program._eta(result.y)
    # Within the tolerances a flyable control can cost a hair less than the bound, and a lower bound stays one.
    solution.lower_bound = min(bound, flight.cost) if bound is not None and flight.flyable else bound
    solution.gap, solution._marginal_cost = outcome.gap, program._scale / program._unit
    solution.status = Status.OPTIMAL if outcome.optimal else Status.FEASIBLE if flight.flyable else Status.VIOLATED
    solution.rho_tilde, solution._note = outcome.rho_tilde, outcome.note
    solution.history, solution.durations_tried, solution.timings = tuple(log.history), trials, log.timings()
    return solution


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray):
        return np.ma.masked_invalid(value).tolist()
    if hasattr(value, "_asdict"):
        return {name: _plain(entry) for name, entry in value._asdict().items()}
    if isinstance(value, tuple):
        return [_plain(entry) for entry in value]
    if isinstance(value, float):
        return float(value) if math.isfinite(value) else None
    return str(value) if isinstance(value, str) else value
