"""A problem at one duration on one back end: its programs, and the loop that solves, flies and corrects them."""

from collections.abc import Callable
from time import perf_counter
from typing import NamedTuple

from ..assembly.builder import Cut
from ..assembly.forms import Form
from ..assembly.frame import Frame
from ..assembly.program import Program
from ..backends.protocol import Backend
from ..base.arrays import Array
from ..dynamics.discrete import Flow
from ..dynamics.perturbation import perturb
from ..errors import SolverError
from ..flight.check import Flight
from ..flight.path import PATH_TOLERANCE, path_peaks
from ..flight.polish import land, rounding, tame
from ..model.problem import Problem
from ..model.term import Grid
from .log import Log
from .stage import Answer, Stage

ROUNDS = 30  # of added path rows; each cuts the excess about fourfold
ACCURATE = 5e-6  # the duality gap, over the cost, above which a solve is repeated with care
MARGINAL = 1e-4  # an edge this close to ρ_min may be violated by the solver's noise alone

Adjust = Callable[[Program], None]


class Plan(NamedTuple):
    """A solver's answer, the flight of its controls, and a bound on its program's optimum."""

    answer: Answer
    flight: Flight
    bound: float


class Workspace:
    """Builds each form of the program when it is first needed, and keeps it for later starts."""

    def __init__(
        self, problem: Problem, grid: Grid, backend: Backend, log: Log, perturbation: float = 0.0, seed: int = 0
    ) -> None:
        self.problem, self.grid, self.backend, self.log = problem, grid, backend, log
        self.perturbed = perturbation > 0
        started = perf_counter()
        self._flow = Flow(problem, grid)
        self._dynamics = self._flow.discretise()
        self.frame = Frame(problem, grid, perturb(self._dynamics, perturbation, seed))
        self._start = self.frame.start(problem)
        log.discretise += perf_counter() - started
        self._plain: dict[Form, Stage] = {}
        self._cuts: list[Cut] = []
        self._with_cuts: dict[Form, Stage] = {}

    def restart(self, problem: Problem, log: Log) -> None:
        """Begin another solve, from this problem's initial state to its targets."""
        self.log, self._cuts, self._with_cuts = log, [], {}
        if problem is not self.problem:
            started = perf_counter()
            self._start, self.problem = self.frame.start(problem), problem
            log.assembly += perf_counter() - started

    def unperturbed(self) -> "Workspace":
        """The workspace of the true dynamics. Only its programs prove anything about the problem."""
        return Workspace(self.problem, self.grid, self.backend, self.log) if self.perturbed else self

    def stage(self, form: Form) -> Stage:
        """The program of this form, with the path rows so far and the current start."""
        stages = self._with_cuts if self._cuts else self._plain
        stage = stages.get(form)
        if stage is not None and stage.program._start is self._start:
            return stage
        started = perf_counter()
        if stage is None:
            program = Program(
                self.frame, self._start, form, self.backend.quadratic, self.frame.needs_states, self._cuts
            )
            stage = stages[form] = Stage(program, self.backend)
        else:
            stage.program._restart(self._start)
        self.log.assembly += perf_counter() - started
        return stage

    def ask(self, form: Form, adjust: Adjust | None = None, careful: bool = False) -> Answer:
        """Solve one form, once `adjust` has set its ρ̃ or its planes."""
        stage = self.stage(form)
        if adjust is not None:
            adjust(stage.program)
        return stage.ask(self.log, careful)

    def settle(self, form: Form, adjust: Adjust | None = None) -> Plan | None:
        """Solve one form until its flight keeps the convex constraints, or the budget ends. None if infeasible."""
        best: Plan | None = None
        careful = False
        for _ in range(ROUNDS):
            try:
                answer = self.ask(form, adjust, careful)
            except SolverError:
                if best is None:
                    raise
                break
            if answer.infeasible:
                return best if best is not None and best.flight.flyable else None
            flight = self.fly(answer)
            started = perf_counter()
            bound = answer.stage.bound(answer.result)
            self.log.check += perf_counter() - started
            plan = Plan(answer, flight, bound)
            if best is not None:
                kept = best if best.flight.flyable and not flight.flyable else plan
                plan = kept._replace(bound=max(best.bound, bound))
            best = plan
            if not self.log.allows_call():
                break
            if not self.add_path_rows(answer, flight):
                if careful or self._accurate(answer, flight, bound):
                    break
                careful = True
        return best

    def fly(self, answer: Answer) -> Flight:
        """The flight of an answer's controls, once the solver's noise is taken out of where they end."""
        started = perf_counter()
        program, frame, problem = answer.stage.program, self.frame, self.problem
        u, doubt = program._controls(answer.result.x), None
        if frame.unstable and not self.perturbed:
            u = tame(frame, problem, u, program._states(answer.result.x, u)[-1])
            doubt = rounding(frame, problem, u)
        flight = self.flight(u, doubt)
        dearer = flight.cost - answer.objective > 1e-7 * abs(answer.objective)
        if (dearer or not flight.on_target) and not self.perturbed and self.grid.hold == "linear":
            landed = land(frame, problem, u, flight.trajectory.states[-1], program._unit)
            if landed is not None:
                other = self.flight(landed, doubt)
                flight = min(flight, other, key=lambda one: (not one.flyable, not one.on_target, one.cost))
        self.log.check += perf_counter() - started
        return flight

    def flight(self, u: Array, doubt: Array | None = None) -> Flight:
        """The flight of these controls, shape (N + 1, n_u), under the true dynamics."""
        return Flight(self.problem, self._flow, self._dynamics, u, doubt)

    def add_path_rows(self, answer: Answer, flight: Flight) -> bool:
        """Impose each state constraint where the flight leaves it between vertices. False if it does not."""
        peaks = flight.peaks
        if not peaks:
            return False
        if self.perturbed:  # no row can remove the drift of the perturbed model, so its own states are judged
            u = flight.trajectory.controls
            peaks = path_peaks(self._flow, answer.stage.program._states(answer.result.x, u), u)
        if max(found.relative.max() for found in peaks) <= PATH_TOLERANCE / 2:
            return False
        started, before = perf_counter(), len(self._cuts)
        for index, found in enumerate(peaks):
            edges, fractions = found.points_to_impose(above=PATH_TOLERANCE / 8)
            if len(edges):
                self._cuts.append(Cut(index, edges, self._flow.maps(fractions)))
                self._with_cuts = {}
        self.log.assembly += perf_counter() - started
        return len(self._cuts) > before

    def _accurate(self, answer: Answer, flight: Flight, bound: float) -> bool:
        """Whether a more careful solve has nothing to add."""
        program = answer.stage.program
        if not (flight.below_ceiling and (flight.keeps_constraints or self.perturbed)):
            return False
        marginal = not flight.flyable and flight.trajectory.least_norm > self.problem.rho_min * (1 - MARGINAL)
        if marginal and not self.perturbed:
            return False
        return abs(answer.objective - bound) <= ACCURATE * abs(answer.objective) + 1e-9 * program._scale
