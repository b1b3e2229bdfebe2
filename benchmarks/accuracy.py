"""Judging a control without pllcvx's own discretisation or checks. The tests use this too."""

import numpy as np
from scipy.linalg import expm

import pllcvx


def discretise(problem, step):
    """A, B0, B1 and c of one step along which the control is linear."""
    n, m = problem.B.shape
    block = np.zeros((n + 2 * m + 1,) * 2)
    block[:n] = np.hstack([problem.A, problem.B, np.zeros((n, m)), problem.drift[:, None]]) * step
    block[n : n + m, n + m : -1] = np.eye(m)
    A, held, ramp, c = np.split(expm(block)[:n], [n, n + m, n + 2 * m], axis=1)
    return A, held - ramp, ramp, c[:, 0]


def fly(problem, duration, u, substeps=1):
    """The states at `substeps` even steps along each edge."""
    grid = np.linspace(0, len(u) - 1, (len(u) - 1) * substeps + 1)
    fine = np.column_stack([np.interp(grid, np.arange(len(u)), column) for column in u.T])
    A, B0, B1, c = discretise(problem, duration / (len(fine) - 1))
    states = [problem.x_init]
    for push in fine[:-1] @ B0.T + fine[1:] @ B1.T + c:
        states.append(A @ states[-1] + push)
    return np.array(states)


def least_norms(u):
    """The distance of each edge from the origin: that of its line if the foot lies on the edge, else of an end."""
    a, b = u[:-1], u[1:]
    aa, ab, bb = (a * a).sum(axis=1), (a * b).sum(axis=1), (b * b).sum(axis=1)
    length = np.maximum(((b - a) ** 2).sum(axis=1), 1e-300)
    foot = a + ((aa - ab) / length).clip(0, 1)[:, None] * (b - a)
    return np.where((ab < aa) & (ab < bb), np.linalg.norm(foot, axis=1), np.sqrt(np.minimum(aa, bb)))


def mapped(term, x):
    """M x."""
    return x if term.matrix is None else x @ term.matrix.T


def cost(problem, duration, u):
    """The objective at these controls."""
    norms, final = np.linalg.norm(u, axis=1), fly(problem, duration, u)[-1]
    step, total = duration / (len(u) - 1), 0.0
    for term in problem.costs:
        match term:
            case pllcvx.Effort():
                rates = term.linear * norms + term.quadratic * norms**2
                total += step * (rates.sum() - (term.quadrature == "trapezoid") * (rates[0] + rates[-1]) / 2)
            case pllcvx.EffortCurve():
                slopes = np.diff(term.rates) / np.diff(term.norms)
                rates = (term.rates[:-1] + slopes * (norms[:, None] - term.norms[:-1])).max(axis=1)
                total += step * (rates[1:] + rates[:-1]).sum() / 2
            case pllcvx.ElapsedTime():
                total += term.weight * duration
            case pllcvx.TerminalLinear():
                total += term.coefficients @ final
            case _:
                power = 2 if isinstance(term, pllcvx.TerminalQuadratic) else 1
                total += term.weight * np.linalg.norm(mapped(term, final) - term.target) ** power
    return total


def _outside_cone(v, term):
    axis, angle = term.axis / np.linalg.norm(term.axis), np.radians(term.max_angle_deg)
    along = v @ axis
    return (np.linalg.norm(v - along[:, None] * axis, axis=1) * np.cos(angle) - along * np.sin(angle)).max()


def excesses(problem, duration, u):
    """For the norm bounds and each constraint, its worst excess over its tolerance: above 1 is broken."""
    paths = any(term.kind.startswith("state_") for term in problem.constraints)
    x = fly(problem, duration, u, max(1, 2000 // len(u)) if paths else 4)
    low = 1 - least_norms(u).min() / problem.rho_min if problem.rho_min else 0.0
    found = {"norm": max(low, np.linalg.norm(u, axis=1).max() / problem.rho_max - 1) / 1e-6}
    for index, term in enumerate(problem.constraints):
        y = mapped(term, x) if hasattr(term, "matrix") else None
        tolerance = 1e-6 * problem.rho_max if y is None else 1e-4 * np.abs(y).max()
        match term:
            case pllcvx.TerminalState():
                excess, tolerance = np.abs(y[-1] - term.target).max(), tolerance / 100
            case pllcvx.InitialControl():
                excess = np.linalg.norm(u[0] - term.value)
            case pllcvx.ControlRate():
                excess = np.linalg.norm(np.diff(u, axis=0), axis=1).max() - term.max_rate * duration / (len(u) - 1)
            case pllcvx.Pointing():
                excess = _outside_cone(u, term)
            case pllcvx.StateHalfspace():
                excess = (y - term.bound).max()
            case pllcvx.StateNorm():
                excess = np.linalg.norm(y, axis=1).max() - term.bound
            case _:
                excess = _outside_cone(y - term.apex, term)
        found[f"{term.kind}[{index}]"] = excess / max(tolerance, 1e-300)
    return found


def misreports(solution):
    """What a solution with a linear hold says of itself that its own controls contradict."""
    problem, duration, u = solution.problem, solution.duration, solution.controls
    states, found = fly(problem, duration, u), []
    if np.abs(states - solution.states).max() > 1e-7 * np.abs(states).max():
        found.append("states")
    if not np.isclose(solution.cost, cost(problem, duration, u), rtol=1e-6, atol=1e-12):
        found.append("cost")
    depth = 1 - least_norms(u) / problem.rho_min if problem.rho_min else np.zeros(len(u) - 1)
    over = np.linalg.norm(u, axis=1) / problem.rho_max - 1
    depth, listed = np.maximum(depth, np.maximum(over[1:], over[:-1])), set(solution.violated_edges)
    if not set(np.flatnonzero(depth > 1.01e-6)) <= listed <= set(np.flatnonzero(depth > 0.99e-6)):
        found.append("violated_edges")
    if solution.status != "violated":
        found += [name for name, excess in excesses(problem, duration, u).items() if excess > 1.01]
        if solution.lower_bound is not None and solution.lower_bound > solution.cost:
            found.append("lower_bound")
    return found
