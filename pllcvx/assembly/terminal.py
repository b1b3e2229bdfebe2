"""The rows of all terminal equalities together, without the redundant ones."""

from collections.abc import Sequence

import numpy as np
import scipy.linalg

from ..base.arrays import Array, lengths
from ..errors import InfeasibleError
from ..model.term import Targeted
from .frame import Start

DEPENDENT = 1e-10  # a row this close to the span of the others is one of their combinations
CONTRADICTION = 1e-6


class TerminalRows:
    """M x_N = target as independent rows, which Assumption 1.3 asks for and solvers need.

    `terms` pairs each equality with the place of its target in `Start.targets`.
    """

    def __init__(self, terms: Sequence[tuple[int, Targeted]], reach: Array) -> None:
        self._places = [place for place, _ in terms]
        matrix = np.concatenate([term._map(len(reach)) for _, term in terms])
        self._kept: slice | list[int] = slice(None)
        self._combinations: Array | None = None
        if len(terms) > 1 or terms[0][1].matrix is not None:
            kept = independent_rows(matrix)
            if len(kept) < len(matrix):
                self._kept, self._combinations = kept, matrix @ np.linalg.pinv(matrix[kept], rcond=1e-15)
        self._matrix = matrix[self._kept]
        self._sizes = np.abs(self._matrix).dot(reach)
        self.coefficients = self._matrix * reach / self._sizes[:, None]

    def offsets(self, start: Start) -> Array:
        """The scaled miss of the reference flight, shape (1, rows)."""
        target = np.concatenate([start.targets[place] for place in self._places])
        if self._combinations is not None:
            implied = self._combinations.dot(target[self._kept])
            size = np.abs(self._combinations).dot(np.abs(target[self._kept])) + 1e-6 * np.abs(target).max()
            if (np.abs(implied - target) > CONTRADICTION * size).any():
                raise InfeasibleError(
                    "terminal_state: some rows depend on the others and ask for a different value, so no state "
                    "meets them all. Correct the targets, or remove those rows."
                )
        return np.asarray((self._matrix.dot(start.reference[-1]) - target[self._kept]) / self._sizes)[None]


def independent_rows(matrix: Array) -> list[int]:
    """A largest set of independent rows, whatever the units of the rows and the columns."""
    balanced = matrix / np.maximum(lengths(matrix), 1e-300)[:, None]
    balanced /= np.maximum(np.abs(balanced).max(axis=0), 1e-6)
    triangle, order = scipy.linalg.qr(balanced.T, mode="r", pivoting=True, check_finite=False)
    return sorted(order[: np.count_nonzero(np.abs(triangle.diagonal()) > DEPENDENT)].tolist())
