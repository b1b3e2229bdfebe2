"""Solve seeded random problems and audit each result. Exits with 1 on a misreport, or below 99.5% flyable."""

import argparse
import sys
import warnings
from collections import Counter

import pllcvx
from benchmarks.accuracy import misreports
from benchmarks.generator import generate
from benchmarks.measure import say


def survey(seeds, backend):
    """How many problems ended in each way."""
    counts = Counter()
    for done, seed in enumerate(seeds, 1):
        try:
            solution = pllcvx.solve(generate(seed), backend=backend)
            outcome = "misreported" if misreports(solution) else str(solution.status)
        except pllcvx.InfeasibleError:
            outcome = "infeasible"
        except pllcvx.SolverError:
            outcome = "gave up"
        counts[outcome] += 1
        if outcome in ("misreported", "violated", "gave up") or done % 200 == 0:
            say(f"seed {seed}: {outcome}")
    return counts


def main():
    parser = argparse.ArgumentParser(prog="python -m benchmarks.robustness", description=__doc__)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--count", type=int, default=1000)
    parser.add_argument("--backend", default="clarabel")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", pllcvx.ViolationWarning)
    counts = survey(range(arguments.first, arguments.first + arguments.count), arguments.backend)
    share = (counts["optimal"] + counts["feasible"]) / max(counts.total() - counts["infeasible"], 1)
    print(f"{arguments.backend}: {dict(counts)}; {share:.2%} of those not proven infeasible are flyable")
    return int(counts["misreported"] > 0 or share < 0.995)


if __name__ == "__main__":
    sys.exit(main())
