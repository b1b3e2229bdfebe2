"""The worst point of a state constraint on each edge."""

import math
from typing import NamedTuple

import numpy as np

from ..base.arrays import Array, Indices
from ..dynamics.flow import ZOOM
from ..dynamics.setting import TOLERANCE, Setting, shared
from ..model.grid import Span

NEGLIGIBLE = 0.01 * TOLERANCE  # of the size: a peak that could rise no more than this between samples is left at that


class Peaks(NamedTuple):
    """One state constraint along a flight. Each array has an entry for each edge; −∞ marks one outside the window."""

    excess: Array  # the largest, in the constraint's own units
    relative: Array  # the largest beyond what the start excuses, over the size
    positions: Array  # where that is
    sizes: Array  # that size
    bends: Array  # how sharply the excess falls off there, as its second derivative along the edge
    worst: float  # the largest excess of all, negative if the constraint holds with room
    worst_position: float


def path_peaks(setting: Setting, x: Array, u: Array) -> list[Peaks]:
    """Sample the flight finely and exactly, and look closer wherever a higher peak could hide between two samples."""
    samples = setting.flow.sample(x, u)
    return [_peaks(setting, index, samples, x, u) for index in range(len(setting.spans))]


def _peaks(setting: Setting, index: int, samples: Array, x: Array, u: Array) -> Peaks:
    path, span, (segments, points, n) = setting.outline.paths[index], setting.spans[index], samples.shape
    if span is None:
        nothing = np.full(segments, -math.inf)
        return Peaks(nothing, nothing, np.zeros(segments), np.ones(segments), np.zeros(segments), -math.inf, 0.0)

    def excess(states: Array) -> Array:
        """A leading axis for the inequalities, then those of the states but the last."""
        flat = (states - x[-1] if path.from_end else states).reshape(-1, n)
        return np.ascontiguousarray(path.region.excess(flat).T).reshape(-1, *states.shape[:-1])

    flat, steps, every = samples.reshape(-1, n), points - 1, np.arange(segments)
    size = shared(path, setting.sizes(path.matrix, flat, floored=False))
    values, bends = excess(samples), np.empty((len(size), segments, points))
    bends[..., 1:-1] = 2 * values[..., 1:-1] - values[..., :-2] - values[..., 2:]
    bends[..., 0], bends[..., -1] = bends[..., 1], bends[..., -2]
    # Between two samples a peak rises by an eighth of the bend, if that is even. Twice that is allowed for.
    hopes = np.maximum(values[..., :-1], values[..., 1:]) + np.maximum(bends[..., :-1], bends[..., 1:]) / 4
    if path.window is not None:
        at = every[:, None] + np.arange(points) / steps
        values[:, (at < span[0]) | (at > span[1])] = -math.inf
        hopes[:, (at[:, 1:] < span[0]) | (at[:, :-1] > span[1])] = -math.inf
    found = _Found(values.max(axis=2), every + values.argmax(axis=2) / steps)
    ends = np.array([end for end in span if end != int(end)])
    if len(ends):
        found.add(ends.astype(np.intp), excess(setting.flow.states_at(x, u, *setting.grid.split(ends))), ends)
    matters = np.maximum(found.values, min(0.0, found.values.max())) + NEGLIGIBLE * size[:, None]
    edges, firsts = (hopes > matters[..., None]).any(axis=0).nonzero()
    if len(edges):
        at = edges[:, None] + (firsts[:, None] + np.arange(ZOOM + 1) / ZOOM) / steps
        found.add(edges, *_summits(excess(setting.flow.zoom(samples, u, edges, firsts)), at, span))

    beyond = found.values - np.reshape(setting.excuses[index], (-1, 1))
    if not (beyond.max(axis=1) <= TOLERANCE / 8 * size).all():
        size = shared(path, setting.sizes(path.matrix, flat))
    size = np.maximum(size, 1e-300)
    relative = beyond / size[:, None]
    row = (relative if path.penalty is None else beyond).argmax(axis=0)
    positions, worst = found.positions[row, every], found.values.argmax()
    bend = bends[row, every, ((positions - every) * steps).round().astype(np.intp)] * steps**2
    highest, place = float(found.values.flat[worst]), float(found.positions.flat[worst])
    return Peaks(found.values.max(axis=0), relative[row, every], positions, size[row], bend, highest, place)


class _Found(NamedTuple):
    """The highest value so far of each inequality on each edge, and its position."""

    values: Array
    positions: Array

    def add(self, edges: Indices, values: Array, positions: Array) -> None:
        """Count these points too. `values` has shape (inequalities, points)."""
        np.maximum.at(self.values.T, edges, values.T)
        rows, points = (values == self.values[:, edges]).nonzero()
        self.positions[rows, edges[points]] = positions[points] if positions.ndim == 1 else positions[rows, points]


def _summits(values: Array, at: Array, span: Span) -> tuple[Array, Array]:
    """The top of the parabola through each stretch's highest point inside the span, and its position."""
    inside = np.where((at >= span[0]) & (at <= span[1]), values, -math.inf)
    top, rows, stretches = inside.argmax(axis=2), np.arange(len(values))[:, None], np.arange(len(at))
    middle = np.minimum(np.maximum(top, 1), ZOOM - 1)
    before, centre, after = (values[rows, stretches, middle + shift] for shift in (-1, 0, 1))
    slope, bend = (after - before) / 2, np.maximum(2 * centre - before - after, 1e-300)
    summit = at[stretches, middle] + slope / bend * (at[:, 1] - at[:, 0])
    real = (np.abs(slope) < bend) & (summit >= span[0]) & (summit <= span[1])
    heights = np.where(real, centre + slope**2 / (2 * bend), inside.max(axis=2))
    return heights, np.where(real, summit, at[stretches, top])
