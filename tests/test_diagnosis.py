import ast
import re

import pytest

import pllcvx
from tests.support import Spy, case, planar, with_constraint


def follow(problem, advice):
    """The problem that a reader of the advice would write."""
    if found := re.match(r"(?:Raise|Lower|Set) (\w+) to ([-+.e\d]*\d)", advice):
        return problem.replace(**{found[1]: float(found[2])})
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
    ],
)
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


def test_a_problem_that_solves_needs_no_remedy(paper):
    assert pllcvx.diagnose(paper)[::2] == (True, ())


def test_catching_the_error_pays_for_no_diagnosis():
    spy = Spy()
    with pytest.raises(pllcvx.InfeasibleError, match="diagnose"):
        pllcvx.solve(case("out-of-reach"), backend=spy)
    assert len(spy.seen) == 1
