"""The speed and memory targets, each a ratio of things measured side by side."""

import compileall
import itertools
import json
import operator
from functools import partial
from time import perf_counter
from unittest import mock

import clarabel
import numpy as np

import pllcvx
from benchmarks import accuracy, peers
from benchmarks.measure import interleave, peak_memory, python, say, spread
from benchmarks.systems import dispersed, mars_free_time, system

TESTS = {">=": operator.ge, ">": operator.gt, "<=": operator.le, "<": operator.lt}
BASELINE, GENERATED = "(b) CVXPY compiled, Algorithm 1", "(c) CVXPYgen, Algorithm 1"


def target(name, measured, test, goal):
    """One row of the table. `measured` is None where it could not be measured."""
    met = None if measured is None else bool(TESTS[test](measured, goal))
    return {
        "name": name,
        "measured": None if measured is None else float(measured),
        "goal": f"{test} {goal:g}",
        "met": met,
    }


def race(segments, rounds, burst, slow_peer=False, codegen=None):
    """pllcvx and its peers on the paper's example: a record for each, by name."""
    say(f"peers: N = {segments}")
    problem = system("paper", segments)
    planner, starts = pllcvx.Planner(problem), itertools.cycle(dispersed(problem, 100))
    calls = {BASELINE: peers.baseline(problem), "(d) CVXPY compiled, tangent program": peers.tangent(problem)}
    if slow_peer:
        calls = {"(a) CVXPY rebuilt, Algorithm 1": peers.rebuilt(problem)} | calls
    if codegen:
        calls[GENERATED] = peers.generated(problem, codegen)
    calls |= {
        "solve, ternary": partial(pllcvx.solve, problem, "ternary"),
        "solve, certified": partial(pllcvx.solve, problem),
        "Planner.solve, certified": lambda: planner.solve(next(starts)),
    }
    seconds, results = interleave(calls, rounds, burst)
    results["Planner.solve, certified"] = planner.solve()
    records = {}
    for name in sorted(calls):
        u = getattr(results[name], "controls", results[name])
        records[name] = {
            "seconds": spread(seconds[name]),
            "speed": float(np.median(seconds[BASELINE]) / np.median(seconds[name])),
            "cost": float(accuracy.cost(problem, problem.duration, u)),
            "least_norm": float(accuracy.least_norms(u).min()),
        }
    return records


def against_peers(small, large):
    """The targets that the races at N = 16 and N = 128 decide."""
    ternary, planner = small["solve, ternary"]["speed"], small["Planner.solve, certified"]
    over_generated = ternary / small[GENERATED]["speed"] if GENERATED in small else None
    return [
        target("ternary, N = 16: speed over the baseline", ternary, ">=", 5),
        target("ternary, N = 16: speed over CVXPYgen", over_generated, ">", 1),
        target("ternary, N = 128: speed over the baseline", large["solve, ternary"]["speed"], ">=", 3),
        target("certified, N = 16: speed over the baseline", small["solve, certified"]["speed"], ">=", 70),
        target("Planner.solve, N = 16: speed over the baseline", planner["speed"], ">=", 120),
    ]


def overhead(rounds):
    """The share of Algorithm 1's time outside the back end, and outside the calls into Clarabel that it makes."""
    problem, real, inside = system("paper", 16), clarabel.DefaultSolver, []

    class Spy:
        def __init__(self, *arguments):
            started = perf_counter()
            self.solver = real(*arguments)
            inside.append(perf_counter() - started)

        def update(self, **changes):
            started = perf_counter()
            self.solver.update(**changes)
            inside.append(perf_counter() - started)

        def solve(self):
            started = perf_counter()
            raw = self.solver.solve()
            self.x, self.z, self.status, self.iterations = raw.x, raw.z, raw.status, raw.iterations  # each is a call
            inside.append(perf_counter() - started)
            return self

    shares = []
    with mock.patch.object(clarabel, "DefaultSolver", Spy):
        for _ in range(10 * rounds):
            inside.clear()
            t = pllcvx.solve(problem, "ternary").timings
            shares.append((1 - (t.setup + t.solve) / t.total, 1 - sum(inside) / t.total))
    backend, solver = np.median(shares, axis=0)
    return [
        target("ternary, N = 16: share of time outside the back end's calls", backend, "<=", 0.1),
        target("ternary, N = 16: share of time outside Clarabel's own calls", solver, "<=", 0.1),
    ]


def scaling(rounds, sizes):
    """Growth from one N to ten times that, and one very fine grid."""
    say("scaling")
    small, large, huge = sizes
    time = _ratio(*(partial(pllcvx.solve, system("paper", n)) for n in (large, small)), rounds)
    memory = [peak_memory("paper", n) for n in sizes]
    growth = memory[1]["added"] / memory[0]["added"] if memory[0]["added"] else None
    solution = pllcvx.solve(system("paper", huge))
    excess = max(accuracy.excesses(solution.problem, solution.duration, solution.controls).values())
    return [
        target(f"certified, N = {small} to {large}: time", time, "<=", 16),
        target(f"certified, N = {small} to {large}: memory", growth, "<=", 12),
        target(f"certified, N = {huge}: peak GB", memory[2]["peak"] and memory[2]["peak"] / 1e9, "<", 1),
        target(f"certified, N = {huge}: worst excess over its tolerance", excess, "<=", 1),
    ]


def batches(rounds, cases):
    """Two workers against one, each in a new interpreter, as in a user's script."""
    say("solve_many")
    code = (
        "import sys, time, pllcvx; from benchmarks.systems import *; p = system('paper', 16); pllcvx.solve(p);"
        f"x = dispersed(p, {cases}); t = time.perf_counter(); r = pllcvx.solve_many(p, x, workers=int(sys.argv[1]));"
        "print(time.perf_counter() - t); assert all(s.flyable for s in r)"
    )
    one, two = np.median([[float(python(code, workers)) for workers in (1, 2)] for _ in range(rounds)], axis=0)
    return [target(f"solve_many, {cases} cases: two workers over one", one / two, ">=", 1.7)]


def importing(rounds):
    """`import pllcvx` against its required dependencies."""
    say("import")
    compileall.compile_dir(pllcvx.__path__[0], quiet=2)  # as pip has done for the others
    code = (
        "from time import perf_counter as now; start = now(); import numpy, scipy.sparse, scipy.linalg;"
        "theirs = now() - start; import pllcvx; print((now() - start) / theirs)"
    )
    ratio = np.median([float(python(code)) for _ in range(rounds)])
    return [target("import: time over NumPy and SciPy's", ratio, "<=", 1.2)]


def free_time(rounds):
    """The search for a duration against one solve at the duration found."""
    say("free final time")
    free = mars_free_time()
    fixed = free.replace(duration=pllcvx.solve(free).duration)
    ratio = _ratio(partial(pllcvx.solve, free), partial(pllcvx.solve, fixed), rounds)
    return [target("Mars, free final time: time over one fixed solve", ratio, "<=", 40)]


def control_loop(calls):
    """One planner alone in a process: the tail of its times, and its growth after the first hundredth of its calls."""
    say("control loop")
    tail, cpu_tail, growth = json.loads(python("from benchmarks.loop import main; main()", calls))
    return [
        target(f"Planner.solve, {calls} calls: p99 over median", tail, "<", 2),
        target(f"Planner.solve, {calls} calls: p99 over median, in CPU time", cpu_tail, "<", 2),
        target(f"Planner.solve, {calls} calls: resident memory, last over early", growth, "<=", 1.01),
    ]


def _ratio(top, bottom, rounds):
    seconds, _ = interleave({"top": top, "bottom": bottom}, rounds)
    return np.median(seconds["top"]) / np.median(seconds["bottom"])
