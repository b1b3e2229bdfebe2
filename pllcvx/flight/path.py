"""The worst point of each state constraint on each edge."""

from typing import NamedTuple

import numpy as np

from ..base.arrays import Array, Indices
from ..dynamics.discrete import Flow
from ..model.constraints import StateConstraint
from ..model.problem import path_constraints

PATH_TOLERANCE = 1e-4  # of the size of the constrained quantity
ROUNDING = 1e-12  # of the states that the quantity is made from


class Peaks(NamedTuple):
    """One state constraint along a flight. Each array has a row for each edge."""

    constraint: StateConstraint
    profile: Array  # the excess over the size, at even steps along the edge
    fractions: Array  # where it is largest
    relative: Array  # its value there
    worst: float  # the largest excess of all in the constraint's own units, negative if it holds with room
    worst_time: float

    def points_to_impose(self, above: float) -> tuple[Indices, Array]:
        """Edges and fractions at which to add rows: each peak above this excess, and a point on either flank."""
        edges = np.flatnonzero(self.relative > above)
        outside, steps = self.profile[edges] > 0, self.profile.shape[1] - 1
        first, last = outside.argmax(axis=1) / steps, 1 - outside[:, ::-1].argmax(axis=1) / steps
        peak = self.fractions[edges]
        fractions = np.stack([peak, (first + peak) / 2, (peak + last) / 2], axis=1)
        useful = np.abs(fractions - peak[:, None]) > 0.25 / steps
        useful[:, 0] = (peak > 0) & (peak < 1)  # a vertex has its row already
        useful[:, 1:] &= useful[:, :1]
        return edges.repeat(3)[useful.ravel()], fractions[useful]


def path_peaks(flow: Flow, x: Array, u: Array) -> list[Peaks]:
    """Sample the flight finely and exactly, then evaluate it at the top of the parabola through each peak."""
    samples = flow.sample(x, u)
    return [_peaks(term, flow, samples, x, u) for term in path_constraints(flow.problem)]


def _peaks(term: StateConstraint, flow: Flow, samples: Array, x: Array, u: Array) -> Peaks:
    segments, points, n = samples.shape
    flat, region, every = samples.reshape(-1, n), term._region(n), np.arange(segments)
    noise = ROUNDING / PATH_TOLERANCE * np.abs(term._map(n)).dot(np.abs(x).max(axis=0)).max()
    size = np.maximum(term._size(flat), max(noise, 1e-300))
    excess = region.excess(flat)
    profile = (excess / size).max(axis=1).reshape(segments, points)
    top = profile.argmax(axis=1)
    fractions, relative = top / (points - 1), profile[every, top]
    highest = int(excess.max(axis=1).argmax())
    worst, place = float(excess[highest].max()), highest // points + highest % points / (points - 1)

    middle = np.clip(top, 1, points - 2)
    before, centre, after = (profile[every, middle + shift] for shift in (-1, 0, 1))
    bend = np.maximum(2 * centre - before - after, 1e-300)
    # Between samples a peak can rise by an eighth of the bend. Only those that could matter are evaluated.
    hidden = (bend > 1e-3 * PATH_TOLERANCE) & (relative + bend > min(0.0, relative.max()))
    summit = (middle + np.clip((after - before) / (2 * bend), -1, 1)) / (points - 1)
    edges = np.flatnonzero(hidden & (summit > 0) & (summit < 1))
    if len(edges):
        exact = region.excess(flow.states_at(x, u, edges, summit[edges]))
        values = (exact / size).max(axis=1)
        higher = values > relative[edges]
        fractions[edges[higher]], relative[edges[higher]] = summit[edges[higher]], values[higher]
        if exact.max() > worst:
            edge = edges[exact.max(axis=1).argmax()]
            worst, place = float(exact.max()), edge + summit[edge]
    return Peaks(term, profile, fractions, relative, worst, float(place * flow.grid.step))
