"""The worst point of a state constraint on each edge."""

import math
from itertools import accumulate
from typing import NamedTuple

import numpy as np

from ..base.arrays import Array, Indices
from ..dynamics.flow import ZOOM
from ..dynamics.setting import TOLERANCE, Setting, shared
from ..model.grid import Grid, Span
from ..model.outline import Path

NEGLIGIBLE = 0.01 * TOLERANCE  # of the size: a peak that could rise no more than this between samples is left at that
TOGETHER = 100_000  # sampled values, up to which paths share one pass


class Peaks(NamedTuple):
    """One state constraint along a flight. Each array has an entry for each edge; −∞ marks one outside the window."""

    excess: Array  # the largest, in the constraint's own units
    relative: Array  # the largest beyond what the start excuses, over the size
    positions: Array  # where that is
    sizes: Array  # that size
    bends: Array  # how sharply the excess falls off there, as its second derivative along the edge
    worst: float  # the largest excess of all, negative if the constraint holds with room
    worst_position: float

    @property
    def holds(self) -> bool:
        return bool(self.relative.max() <= TOLERANCE)


def path_peaks(setting: Setting, x: Array, u: Array) -> list[Peaks]:
    """Sample the flight finely and exactly, and look closer wherever a higher peak could hide between two samples."""
    segments, grid = setting.grid.segments, setting.grid
    live = {index: span for index, span in enumerate(setting.spans) if span}
    nothing = np.full(segments, -math.inf)
    found = [Peaks(nothing, nothing, np.zeros(segments), np.ones(segments), np.zeros(segments), -math.inf, 0.0)]
    found *= len(setting.spans)
    samples = setting.flow.sample(x, u) if live else x
    together = max(1, TOGETHER // samples.size)
    for first in range(0, len(live), together):
        indices = list(live)[first : first + together]
        search = _Search(setting, [(setting.outline.paths[index], live[index]) for index in indices], samples, x)
        search.run(u, grid)
        for index, rows, size in zip(indices, search.rows, search.sizes, strict=True):
            found[index] = search.peaks(setting.outline.paths[index], rows, size, setting.excuses[index])
    return found


class _Search:
    """The highest value of each inequality of some paths on each edge. Arrays have the inequalities first."""

    def __init__(self, setting: Setting, paths: list[tuple[Path, Span]], samples: Array, x: Array) -> None:
        self._setting, self._paths, self._samples, self._x = setting, [path for path, _ in paths], samples, x
        self._flat, self._steps = samples.reshape(-1, x.shape[1]), samples.shape[1] - 1
        self.sizes = [shared(path, setting.sizes(path.matrix, self._flat, floored=False)) for path in self._paths]
        counts = [len(size) for size in self.sizes]
        self.rows = [slice(end - count, end) for count, end in zip(counts, accumulate(counts), strict=True)]
        self._spans = np.array([span for _, span in paths]).repeat(counts, axis=0).T[..., None, None]

    def run(self, u: Array, grid: Grid) -> None:
        (first, last), steps, every = self._spans, self._steps, np.arange(grid.segments)
        values = self._excess(self._samples)
        bends = self._bends = np.empty_like(values)
        bends[..., 1:-1] = 2 * values[..., 1:-1] - values[..., :-2] - values[..., 2:]
        bends[..., 0], bends[..., -1] = bends[..., 1], bends[..., -2]
        # Between two samples a peak rises by an eighth of the bend, if that is even. Twice that is allowed for.
        hopes = np.maximum(values[..., :-1], values[..., 1:]) + np.maximum(bends[..., :-1], bends[..., 1:]) / 4
        windows = any(path.window is not None for path in self._paths)
        if windows:
            at = every[:, None] + np.arange(steps + 1) / steps
            values[(at < first) | (at > last)] = hopes[(at[:, 1:] < first) | (at[:, :-1] > last)] = -math.inf
        found = self._found = _Found(values.max(axis=2), every + values.argmax(axis=2) / steps)
        if windows and len(ends := self._spans[self._spans % 1 > 0]):
            there = self._excess(self._setting.flow.states_at(self._x, u, *grid.split(ends)))
            there[(ends < first[:, 0]) | (ends > last[:, 0])] = -math.inf
            found.add(ends.astype(np.intp), there, ends)
        matters = np.maximum(found.values, np.minimum(found.values.max(axis=1, keepdims=True), 0.0))
        matters += NEGLIGIBLE * np.concatenate(self.sizes)[:, None]
        edges, firsts = (hopes > matters[..., None]).any(axis=0).nonzero()
        if len(edges):
            at = edges[:, None] + (firsts[:, None] + np.arange(ZOOM + 1) / ZOOM) / steps
            closer = self._excess(self._setting.flow.zoom(self._samples, u, edges, firsts))
            found.add(edges, *_summits(closer, at, first, last))

    def peaks(self, path: Path, rows: slice, size: Array, excuse: Array | float) -> Peaks:
        """One path's share of what was found."""
        values, places, bends = self._found.values[rows], self._found.positions[rows], self._bends[rows]
        beyond, every = values - np.reshape(excuse, (-1, 1)), np.arange(values.shape[1])
        if not (beyond.max(axis=1) <= TOLERANCE / 8 * size).all():
            size = shared(path, self._setting.sizes(path.matrix, self._flat))
        size = np.maximum(size, 1e-300)
        relative = beyond / size[:, None]
        row = (relative if path.penalty is None else beyond).argmax(axis=0)
        positions, worst = places[row, every], values.argmax()
        bend = bends[row, every, ((positions - every) * self._steps + 0.5).astype(np.intp)] * self._steps**2
        highest, place = float(values.flat[worst]), float(places.flat[worst])
        return Peaks(values.max(axis=0), relative[row, every], positions, size[row], bend, highest, place)

    def _excess(self, states: Array) -> Array:
        flat = states.reshape(-1, states.shape[-1])
        each = [path.region.excess(flat - self._x[-1] if path.from_end else flat).T for path in self._paths]
        return np.concatenate(each).reshape(-1, *states.shape[:-1])


class _Found(NamedTuple):
    """The highest value so far of each inequality on each edge, and its position."""

    values: Array
    positions: Array

    def add(self, edges: Indices, values: Array, positions: Array) -> None:
        """Count these points too. `values` has shape (inequalities, points)."""
        np.maximum.at(self.values.T, edges, values.T)
        rows, points = ((values == self.values[:, edges]) & (values > -math.inf)).nonzero()
        self.positions[rows, edges[points]] = positions[points] if positions.ndim == 1 else positions[rows, points]


def _summits(values: Array, at: Array, first: Array, last: Array) -> tuple[Array, Array]:
    """The top of the parabola through each stretch's highest point inside the span, and its position."""
    inside = np.where((at >= first) & (at <= last), values, -math.inf)
    top, rows, stretches = inside.argmax(axis=2), np.arange(len(values))[:, None], np.arange(len(at))
    middle = np.minimum(np.maximum(top, 1), ZOOM - 1)
    before, centre, after = (values[rows, stretches, middle + shift] for shift in (-1, 0, 1))
    slope, bend = (after - before) / 2, np.maximum(2 * centre - before - after, 1e-300)
    summit = at[stretches, middle] + slope / bend * (at[:, 1] - at[:, 0])
    real = (np.abs(slope) < bend) & (summit >= first[:, 0]) & (summit <= last[:, 0])
    heights = np.where(real, centre + slope**2 / (2 * bend), inside.max(axis=2))
    return heights, np.where(real, summit, at[stretches, top])
