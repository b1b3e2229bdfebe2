"""Solve many problems and audit each result. Exits with 1 on a misreport, or below 99.5% flyable."""

import argparse
import json
import sys
import warnings
from collections import Counter
from pathlib import Path

import numpy as np

import pllcvx
from benchmarks.accuracy import misreports
from benchmarks.generator import generate
from benchmarks.measure import say


def survey(cases, method, backend):
    """How many of the (name, problem, expected) cases ended in each way.

    Also, for those whose reference does not attain its bound, the cost above the reference and the solver calls.
    """
    counts, loose = Counter(), []
    for done, (name, problem, expected) in enumerate(cases, 1):
        try:
            solution = pllcvx.solve(problem, method, backend)
        except pllcvx.InfeasibleError:
            outcome = "misreported" if expected.get("outcome") == "flyable" else "infeasible"
        except pllcvx.SolverError:
            outcome = "gave up"
        else:
            outcome = "misreported" if misreports(solution) else str(solution.status)
            if solution.flyable and expected.get("tight") is False:
                loose.append(
                    ((solution.cost - expected["best_cost"]) / abs(expected["best_cost"]), solution.solver_calls)
                )
        counts[outcome] += 1
        if outcome in ("misreported", "violated", "gave up") or done % 200 == 0:
            say(f"{name}: {outcome}")
    return counts, loose


def main():
    parser = argparse.ArgumentParser(prog="python -m benchmarks.robustness", description=__doc__)
    source = parser.add_mutually_exclusive_group()
    source.add_argument("--seeds", type=int, nargs=2, default=(0, 1000), metavar=("FIRST", "STOP"))
    source.add_argument("--cases", type=Path, help="a file of reference cases, in place of generated problems")
    parser.add_argument("--method", default="certified")
    parser.add_argument("--backend", default="clarabel")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", pllcvx.ViolationWarning)
    cases = ((f"seed {seed}", generate(seed), {}) for seed in range(*arguments.seeds))
    if arguments.cases:
        entries = map(json.loads, arguments.cases.read_text().splitlines())
        cases = ((entry["name"], pllcvx.Problem.from_dict(entry["problem"]), entry["expected"]) for entry in entries)
    counts, loose = survey(cases, arguments.method, arguments.backend)
    share = (counts["optimal"] + counts["feasible"]) / max(counts.total() - counts["infeasible"], 1)
    print(f"{arguments.backend}: {dict(counts)}; {share:.2%} of those not proven infeasible are flyable")
    if loose:
        (excess, calls), (excess_90, calls_90) = np.percentile(loose, [50, 90], axis=0)
        print(f"{len(loose)} loose cases: cost {excess:+.2%} over the reference (90th percentile {excess_90:+.2%})")
        print(f"in {calls:g} solver calls ({calls_90:g})")
    return int(counts["misreported"] > 0 or share < 0.995)


if __name__ == "__main__":
    sys.exit(main())
