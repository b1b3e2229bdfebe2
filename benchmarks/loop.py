"""A control loop, which the harness runs in a process of its own."""

import json
import sys
from time import perf_counter

import numpy as np

import pllcvx
from benchmarks.measure import resident
from benchmarks.systems import dispersed, system


def main():
    problem, calls, linux = system("paper", 16), int(sys.argv[1]), sys.platform == "linux"
    planner, starts, seconds = pllcvx.Planner(problem), dispersed(problem, 1000), np.ones(calls)
    for k in range(calls):
        started = perf_counter()
        planner.solve(starts[k % len(starts)])
        seconds[k] = perf_counter() - started
        if linux and k == calls // 100:
            early = resident()
    growth = resident() / early if linux else None
    print(json.dumps([np.percentile(seconds, 99) / np.median(seconds), growth]))
