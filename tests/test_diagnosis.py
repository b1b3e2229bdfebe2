import ast
import re

import numpy as np
import pytest

import pllcvx
from tests.support import Spy, case, lander, planar, with_constraint


def follow(problem, advice):
    """The problem that a reader of the advice would write."""
    if found := re.match(r"(?:Raise|Lower|Set) (\w+) to ([-+.e\d]*\d)", advice):
        return problem.replace(**{found[1]: float(found[2])})
    if found := re.match(r"Carry .* raise mass.wet to ([-+.e\d]*\d)", advice):
        return problem.replace(mass=pllcvx.Mass(float(found[1]), problem.mass.dry, problem.mass.exhaust_velocity))
    terms = list(problem.constraints)
    for index, target in re.findall(r"constraints\[(\d+)\] to (\[.*?\])", advice):
        terms[int(index)] = pllcvx.TerminalState(ast.literal_eval(target), terms[int(index)].matrix)
    if found := re.match(r"Remove constraints\[(\d+)\]", advice):
        del terms[int(found[1])]
    return problem.replace(constraints=terms)


@pytest.mark.parametrize(
    ("problem", "kinds"),
    [
        (case("moon-too-short"), {"target", "constraint", "duration"}),
        (case("out-of-reach"), {"rho_max", "target", "duration"}),
        (case("one-input-reverses"), {"rho_min"}),
        (with_constraint(planar(), pllcvx.StateNorm(1)), {"constraint"}),
        (planar(duration=(0.5, 1)), {"rho_max", "duration"}),
        (lander(mass=pllcvx.Mass(2000, 1820, exhaust_velocity=2000)), {"fuel"}),
        (lander(rho_max=10_000), {"rho_max"}),
    ],
)
@pytest.mark.slow
def test_following_the_printed_advice_gives_a_problem_that_solves(problem, kinds):
    diagnosis = pllcvx.diagnose(problem)
    assert not diagnosis.flyable
    assert kinds <= {remedy.kind for remedy in diagnosis.remedies}
    for remedy in diagnosis.remedies:
        assert remedy.advice in str(diagnosis)
        assert follow(problem, remedy.advice) == remedy.problem
        assert pllcvx.solve(remedy.problem).flyable


def test_the_least_rho_max_and_the_closest_miss_are_near_their_true_values():
    problem = planar(x_init=[0, 0, 0, 0], constraints=[pllcvx.TerminalState([100], [1, 0, 0, 0])])
    values = {remedy.kind: remedy.value for remedy in pllcvx.diagnose(problem).remedies}
    assert values == pytest.approx({"rho_max": 8, "target": 50, "duration": 50**0.5}, rel=2e-3)  # from s = a t² / 2


@pytest.mark.parametrize("unit", [1, 1e-3])
@pytest.mark.slow
def test_an_unreachable_pad_is_moved_along_the_ground_and_reached_at_rest(unit):
    constraints = [
        pllcvx.TerminalState([0] * 4),
        pllcvx.Pointing([0, 1], 45),
        pllcvx.StateHalfspace([[0, -1, 0, 0]], [0]),
    ]
    flight = {"x_init": [6000 * unit, 1400 * unit, 40, -60], "drift": [0, 0, 0, -3.7], "duration": 60, "segments": 20}
    problem = planar(A=np.eye(4, k=2) * unit, rho_min=2, rho_max=8, constraints=constraints, **flight)
    (remedy,) = (one for one in pllcvx.diagnose(problem).remedies if one.kind == "target")
    assert remedy.problem.constraints[0].target.tolist() == [pytest.approx(2527 * unit, rel=0.01), 0, 0, 0]


def test_more_fuel_and_more_thrust_are_said_in_those_words():
    short = pllcvx.diagnose(lander(mass=pllcvx.Mass(2000, 1820, exhaust_velocity=2000))).remedies[0]
    assert re.match(r"Carry [\d.]+ more fuel", short.advice)
    assert pllcvx.solve(short.problem).masses[-1] == pytest.approx(1820, abs=1)
    assert "more thrust" in str(pllcvx.diagnose(lander(rho_max=10_000)))


def test_a_problem_that_solves_needs_no_remedy(paper):
    assert pllcvx.diagnose(paper)[::2] == (True, ())


def test_catching_the_error_pays_for_no_diagnosis():
    spy = Spy()
    with pytest.raises(pllcvx.InfeasibleError, match="diagnose"):
        pllcvx.solve(case("out-of-reach"), backend=spy)
    assert len(spy.seen) == 1
