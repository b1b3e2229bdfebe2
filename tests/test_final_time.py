import contextlib

import numpy as np
import pytest

import pllcvx
from benchmarks.accuracy import misreports
from tests.support import CASES, Spy, case, failed, planar


def best_of(problem, durations):
    costs = []
    for duration in durations:
        with contextlib.suppress(pllcvx.InfeasibleError):
            costs.append(pllcvx.solve(problem.replace(duration=duration)).cost)
    return min(costs)


@pytest.mark.parametrize("name", [name for name, entry in CASES.items() if "best_duration" in entry["expected"]])
@pytest.mark.parametrize("solver", ["clarabel", "ecos"])
def test_reference_cases(name, solver):
    solution, expected = pllcvx.solve(case(name), backend=solver), CASES[name]["expected"]
    assert solution.flyable
    assert misreports(solution) == []
    assert solution.cost <= expected["best_cost"] * (1 + expected["allowed_excess"])


def test_the_cheapest_duration_is_not_the_shortest_and_the_trials_are_kept():
    solution = pllcvx.solve(case("kiami-free-time"))
    tried = solution.durations_tried
    assert solution.duration > 1.2 * min(trial.duration for trial in tried if trial.outcome != "infeasible")
    assert solution.cost == min(trial.cost for trial in tried if trial.outcome == "flyable")
    assert sum(trial.outcome == "flyable" for trial in tried) < len(tried) / 2  # the bound ruled out the rest
    assert "at the chosen duration" in solution.message
    assert solution.time[-1] == solution.duration


@pytest.mark.parametrize("method", ["ternary", "relaxed"])
def test_the_other_methods_take_a_free_time(method):
    solution = pllcvx.solve(case("kiami-free-time"), method)
    assert misreports(solution) == []
    assert solution.cost == min(trial.cost for trial in solution.durations_tried if trial.outcome == "flyable")


def test_a_narrow_window_is_found():
    """Too fast to stop, the vehicle passes the target at about t = 10, give or take 0.05."""
    target = pllcvx.TerminalState([1000, 0], np.eye(2, 4))
    solution = pllcvx.solve(
        planar(x_init=[0, 0, 100, 0], rho_min=0.02, rho_max=0.1, duration=(1, 47), constraints=[target])
    )
    assert solution.flyable
    assert solution.duration == pytest.approx(10, abs=0.06)


def test_the_lowest_of_several_dips_is_found():
    costs, target = [pllcvx.Effort(quadratic=1), pllcvx.ElapsedTime(0.01)], pllcvx.TerminalState([-4, 0, 0, 0])
    A = np.eye(4, k=2) - np.eye(4, k=-2)
    problem = planar(
        A=A, x_init=[2, 0, 0, 0], rho_min=0.05, duration=(2, 25), segments=24, costs=costs, constraints=[target]
    )
    assert pllcvx.solve(problem).cost <= best_of(problem, np.linspace(2, 25, 93)) * 1.002


@pytest.mark.parametrize("first", [1, 3, 6, 10, 14, 19])
def test_a_stray_failure_does_not_mislead(first):
    spy = Spy(lambda call, result: failed(result) if call in (first, first + 1) else result)
    assert pllcvx.solve(case("mars-free-time"), backend=spy).cost == pytest.approx(214.338, rel=2e-3)


def test_an_infeasible_range_claims_only_what_was_tried():
    with pytest.raises(pllcvx.InfeasibleError, match="nothing is proven of the durations between"):
        pllcvx.solve(planar(duration=(0.1, 1)))


def test_a_failing_solver_is_not_infeasibility():
    with pytest.raises(pllcvx.SolverError):
        pllcvx.solve(planar(duration=(4, 9)), backend=Spy(lambda call, result: failed(result)))


def test_the_budget_covers_the_whole_search():
    assert pllcvx.solve(case("kiami-free-time"), pllcvx.Certified(max_solves=8)).solver_calls <= 8


@pytest.mark.parametrize("call", [pllcvx.assemble, pllcvx.analyse])
def test_what_needs_one_duration_says_so(call):
    with pytest.raises(pllcvx.ProblemError, match="one duration"):
        call(planar(duration=(4, 9)))
