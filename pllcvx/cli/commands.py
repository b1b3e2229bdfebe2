"""The four commands. Each returns its exit status, and its docstring is its help."""

import os
from argparse import Namespace
from collections.abc import Callable
from pathlib import Path
from typing import Any

from .. import examples, planner
from ..base.output import path_text
from ..errors import InfeasibleError, ProblemError, SolverError, bare_reason
from ..methods import Certified, Relaxed, Ternary, resolve_method
from ..methods.sweep import FAILED, INFEASIBLE
from ..model.problem import Problem, load
from ..solution import Solution
from ..study.analysis import analyse
from ..study.diagnosis import diagnose
from . import report

FLYABLE, NOT_FLYABLE, BAD_INPUT = 0, 1, 2


def demo(arguments: Namespace) -> int:
    """Solve the paper's example by every method."""
    _check_outputs(arguments)
    problem = examples.example("paper")
    methods = {
        "relaxed, constant hold": Relaxed(hold="constant"),
        "relaxed": Relaxed(),
        "ternary (Algorithm 1)": Ternary(),
        "certified": Certified(),
    }
    solutions = {}
    for name, method in methods.items():
        runs = [planner.solve(problem, method, arguments.backend) for _ in range(3)]  # the first call loads the solver
        solutions[name] = min(runs, key=lambda solution: solution.timings.total)
    if arguments.plot is not None:
        _save_figure(_compare(solutions), arguments.plot)
    print(report.comparison(problem, solutions))
    return FLYABLE if solutions["certified"].flyable else NOT_FLYABLE


def solve(arguments: Namespace) -> int:
    """Solve a problem file."""
    _check_outputs(arguments)
    problem, method = load(arguments.file), resolve_method(arguments.method)
    try:
        solution = planner.solve(problem, method, arguments.backend)
    except (InfeasibleError, SolverError) as error:
        return _explain(problem, error, arguments)
    # Files come before the report, so that a reader who closes the pipe early still gets them.
    if arguments.csv is not None:
        _write(solution.to_csv, arguments.csv)
    if arguments.plot is not None:
        _save_figure(solution.plot()[0].figure, arguments.plot)
    diagnosis = None if solution.flyable else diagnose(problem, backend=arguments.backend)
    print(report.solution_json(solution, diagnosis) if arguments.json else report.solution_text(solution, diagnosis))
    return FLYABLE if solution.flyable else NOT_FLYABLE


def check(arguments: Namespace) -> int:
    """Test the paper's assumptions on a problem file, and sweep the cost against rho~."""
    _check_outputs(arguments)
    problem, lead = load(arguments.file), ""
    if isinstance(problem.duration, tuple):
        try:
            problem = problem.replace(duration=planner.solve(problem, backend=arguments.backend).duration)
        except (InfeasibleError, SolverError) as error:
            return _explain(problem, error, arguments)
        lead = f"The final time is free. This is for the best duration found, {problem.duration:.6g}.\n\n"
    try:
        analysis = analyse(problem, backend=arguments.backend)
    except InfeasibleError as error:
        return _explain(problem, error, arguments)
    if arguments.plot is not None:
        _save_figure(analysis.plot().figure, arguments.plot)
    print(f"{lead}{analysis}")
    if set(analysis.sweep.region) <= {INFEASIBLE, FAILED}:
        print(f"\n{report.advice(diagnose(problem, backend=arguments.backend))}")
        return NOT_FLYABLE
    return FLYABLE


def example(arguments: Namespace) -> int:
    """List the packaged problems, or print one to edit."""
    if arguments.name is not None:
        print(Path(examples.example_path(arguments.name)).read_text(encoding="ascii"), end="")
        return FLYABLE
    for name in examples.NAMES:
        title = Path(examples.example_path(name)).read_text(encoding="ascii").partition("\n")[0]
        print(f"{name:<12}{title.lstrip('# ')}")
    return FLYABLE


def _explain(problem: Problem, error: Exception, arguments: Namespace) -> int:
    diagnosis = diagnose(problem, backend=arguments.backend)
    if getattr(arguments, "json", False):
        status = "infeasible" if isinstance(error, InfeasibleError) else "failed"
        print(report.failure_json(status, bare_reason(error), diagnosis))
    else:
        print(report.advice(diagnosis, bare_reason(error)))
    return NOT_FLYABLE


def _compare(solutions: dict[str, Solution]) -> Any:
    from ..plot.canvas import new_figure

    figure = new_figure(11, 6)
    grid = figure.subplots(2, 2, sharex=True, sharey=True)
    for ax, (name, solution) in zip(grid.flat, solutions.items(), strict=True):
        solution.plot("norm", ax=ax).set_title(f"{name}: cost {solution.cost:.3f}")
        ax.label_outer()
    return figure


def _check_outputs(arguments: Namespace) -> None:
    """Refuse, before any solver runs, an output that cannot be written or that would replace another file in use."""
    taken = {os.path.realpath(path_text(arguments.file)): "the problem"} if "file" in arguments else {}
    if os.path.isfile("/dev/stdout"):  # it is redirected to a file, which an output would replace
        taken.setdefault(os.path.realpath("/dev/stdout"), "where standard output goes")
    for option in ("csv", "plot"):
        path = getattr(arguments, option, None)
        if path is None:
            continue
        real = os.path.realpath(path_text(path))
        if real in taken:
            raise ProblemError(f"--{option}: {path} is also {taken[real]}; choose another name")
        if os.path.isdir(real) or not (os.path.exists(path) or os.path.isdir(os.path.dirname(real))):
            raise ProblemError(f"--{option}: expected the name of a file in a folder that exists, got {path}")
        taken[real] = f"the file of --{option}"
    if arguments.plot is not None:
        from ..plot.canvas import file_format

        file_format(arguments.plot)


def _save_figure(figure: Any, path: str) -> None:
    from ..plot.canvas import save

    _write(lambda name: save(figure, name), path)


def _write(write: Callable[[str], None], path: str) -> None:
    try:
        write(path)
    except BrokenPipeError:
        raise
    except OSError as error:
        raise ProblemError(f"{path}: cannot write the file: {error.strerror}") from None
