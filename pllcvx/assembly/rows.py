"""The row builder: repeated small blocks in, one sorted sparse matrix out."""

from collections.abc import Sequence
from typing import Literal

import numpy as np
from scipy.sparse import csc_matrix

from ..backends.protocol import Dims
from ..base.arrays import Array, Indices, lengths

Cone = Literal["zero", "nonnegative", "second-order"]

# (coefficients, first row within a repeat, first column of each repeat). The coefficients are one number, a
# matrix that every repeat shares, or a stack with one matrix for each repeat.
Part = tuple[float | Array, int, Indices]
BLANK = csc_matrix((1, 1)).__dict__


class Block:
    """`count` repeats of `size` rows, s = offset + Σ coefficients · variables, each repeat in the cone."""

    rows: slice  # its place in [b; h], once the matrix is built
    weight = 1.0  # multiplies its rows, which leaves the set as it is and divides the duals

    def __init__(self, cone: Cone, size: int, parts: Sequence[Part]) -> None:
        self.cone, self.count, self.size, self.parts = cone, len(parts[0][2]), size, parts

    def of(self, vector: Array) -> Array:
        """A view of this block's entries in a vector like [b; h], shape (count, size)."""
        return vector[self.rows].reshape(self.count, self.size)

    def shortfall(self, offsets: Array) -> float:
        """How far these offsets, shape (count, size), lie outside the cone at most."""
        if self.cone == "second-order":
            return float((lengths(offsets[:, 1:]) - offsets[:, 0]).max())
        return float(np.abs(offsets).max(initial=0.0) if self.cone == "zero" else -offsets.min())


class Rows:
    """Collects variables and blocks in any order, and lays the rows out as the solvers want them."""

    def __init__(self) -> None:
        self.width = 0
        self._blocks: dict[Cone, list[Block]] = {"zero": [], "nonnegative": [], "second-order": []}

    def variables(self, count: int, size: int = 1) -> Indices:
        """Add `count` vectors of `size` variables, and return the first column of each."""
        first, self.width = self.width, self.width + count * size
        return np.arange(first, self.width, size)

    def add(self, cone: Cone, size: int, *parts: Part) -> Block:
        """Add a block that repeats once for each column in its parts. No two parts may share an entry."""
        block = Block(cone, size, parts)
        self._blocks[cone].append(block)
        return block

    def build(self) -> tuple[csc_matrix, int, Dims]:
        """[A; G], the number of rows of A, and the cones. A row s = offset + K x has −K here and offset in [b; h]."""
        blocks = [block for group in self._blocks.values() for block in group]
        height = sum(block.count * block.size for block in blocks)
        # An entry's key, column · height + row, sorts it into compressed-column order.
        keys: list[Indices] = []
        values: list[Array] = []
        top = 0
        for block in blocks:
            block.rows = slice(top, top + block.count * block.size)
            tops = np.arange(top, block.rows.stop, block.size or 1)  # a block may have no rows
            for coefficients, row, columns in block.parts:
                if block.weight != 1:
                    coefficients = coefficients * block.weight
                corners = columns * height + (tops + row if row else tops)
                if isinstance(coefficients, float):
                    keys.append(corners)
                    values.append(np.array([coefficients]).repeat(block.count))
                elif coefficients.ndim == 2:
                    i, j = coefficients.nonzero()
                    keys.append(((j * height + i)[:, None] + corners).ravel())
                    values.append(coefficients[i, j].repeat(block.count))
                else:
                    k, i, j = coefficients.nonzero()
                    keys.append(corners[k] + j * height + i)
                    values.append(coefficients[k, i, j])
            top = block.rows.stop
        key = np.concatenate(keys)
        order = key.argsort(kind="stable")
        key = key[order]
        starts = key.searchsorted(np.arange(0, (self.width + 1) * height, height))
        matrix = compressed(-np.concatenate(values)[order], key % height, starts, height)
        for block in blocks:
            block.parts = ()  # a program keeps its blocks, and should not keep the matrix twice
        equalities, linear = (sum(b.count * b.size for b in self._blocks[cone]) for cone in ("zero", "nonnegative"))
        sizes: list[int] = []
        for block in self._blocks["second-order"]:
            sizes += [block.size] * block.count
        return matrix, equalities, {"l": linear, "q": sizes}


def compressed(values: Array, rows: Indices, starts: Indices, height: int) -> csc_matrix:
    """A compressed-column matrix from parts that are already sorted.

    SciPy's constructor checks them for a tenth of the time that a small solve takes, so a blank matrix is filled
    in. The constructor serves if a release of SciPy keeps its fields elsewhere.
    """
    indices, indptr, shape = rows.astype(np.int32), starts.astype(np.int32), (height, len(starts) - 1)
    matrix = object.__new__(csc_matrix)
    matrix.__dict__.update(BLANK, data=values, indices=indices, indptr=indptr, _shape=shape)
    return matrix if matrix.shape == shape else csc_matrix((values, indices, indptr), shape=shape)
