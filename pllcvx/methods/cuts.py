"""Where to impose a state constraint between the vertices."""

import numpy as np

from ..base.arrays import Array, Mask
from ..flight.path import Peaks
from ..model.grid import Span

FEW = 4  # edges; on more, the flight runs along the constraint, and each edge gets fewer points
FAN, TRIPLE = np.linspace(-2 / 3, 2 / 3, 5), np.linspace(-0.5, 0.5, 3)


def cuts_round(peaks: Peaks, heights: Array, chosen: Mask, span: Span, known: Array) -> Array:
    """Points across the stretch on which each chosen peak stands `heights` too high.

    Rows there cut the next excess by about the square of their number. A peak that has a row already, at a vertex
    or at one of the `known` positions, is the solver's noise, and gets none.
    """
    positions = peaks.positions
    edges = np.flatnonzero(chosen & (positions % 1 > 0) & (positions > span[0]) & (positions < span[1]))
    at = positions[edges]
    halves = np.minimum(np.sqrt(2 * heights[edges] / np.maximum(peaks.bends[edges], 1e-300)), 0.5)
    if len(known):
        rows = np.sort(np.concatenate([known, (-np.inf, np.inf)]))
        above = rows.searchsorted(at)
        new = np.minimum(rows[above] - at, at - rows[above - 1]) > 0.1 * np.minimum(halves, np.minimum(at % 1, -at % 1))
        edges, at, halves = edges[new], at[new], halves[new]
    before, after = at - np.maximum(edges, span[0]), np.minimum(edges + 1, span[1]) - at
    spread = FAN if len(edges) <= FEW else TRIPLE
    widths = np.minimum(halves[:, None], np.where(spread < 0, before[:, None], after[:, None]))
    points = (at[:, None] + spread * widths).ravel()
    return np.asarray(points[points < len(positions)])
