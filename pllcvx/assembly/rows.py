"""The pattern of a program: repeated small blocks in, one sorted sparse matrix out, whose values can be refilled."""

from collections.abc import Sequence
from typing import Literal

import numpy as np
from scipy.sparse import csc_matrix

from ..backends.protocol import Dims
from ..base.arrays import Array, Indices, Mask

Cone = Literal["zero", "nonnegative", "second-order"]

# (coefficients, first row within a repeat, first column of each repeat). The coefficients are a number or a matrix
# that never changes, or a mask of the entries whose values `Block.put` will give.
Entries = tuple[float | Array | Mask, int, Indices]
OPEN = np.ones((1, 1), dtype=bool)


class Block:
    """`count` repeats of `size` rows, s = offsets + Σ coefficients · variables, each repeat in the cone."""

    rows: slice  # its place in [b; h]
    offsets: Array  # a view of that place, shape (count, size)

    def __init__(self, cone: Cone, size: int, entries: Sequence[Entries]) -> None:
        self.cone, self.count, self.size, self.entries = cone, len(entries[0][2]), size, entries
        self.open: list[tuple[Indices, Indices, Indices]] = []  # for each mask: its rows, columns and places in data
        self.data: Array

    def of(self, vector: Array) -> Array:
        """A view of this block's entries in a vector like [b; h], shape (count, size)."""
        return vector[self.rows].reshape(self.count, self.size)

    def put(self, *coefficients: float | Array) -> None:
        """Give the masked entries their values, mask by mask.

        Each is one number, a number for each repeat, one matrix, or a matrix for each repeat.
        """
        for (i, j, places), values in zip(self.open, coefficients, strict=True):
            if isinstance(values, np.ndarray) and values.ndim > 1:
                values = values[i, j][:, None] if values.ndim == 2 else values[:, i, j].T
            self.data[places] = -values


class Rows:
    """Collects variables and blocks in any order, and lays the rows out as the solvers want them."""

    def __init__(self) -> None:
        self.width = 0
        self._blocks: dict[Cone, list[Block]] = {"zero": [], "nonnegative": [], "second-order": []}

    def variables(self, count: int, size: int = 1) -> Indices:
        """Add `count` vectors of `size` variables, and return the first column of each."""
        first, self.width = self.width, self.width + count * size
        return np.arange(first, self.width, size)

    def add(self, cone: Cone, size: int, *entries: Entries) -> Block:
        """Add a block that repeats once for each column in its entries. No two of those may overlap."""
        block = Block(cone, size, entries)
        self._blocks[cone].append(block)
        return block

    def build(self) -> tuple[csc_matrix, Array, int, Dims]:
        """[A; G], [b; h], the number of rows of A, and the cones. A row s = offset + K x has −K in the matrix."""
        blocks = [block for group in self._blocks.values() for block in group]
        height = sum([block.count * block.size for block in blocks])
        rhs, top, total = np.zeros(height), 0, 0
        # An entry's key, column · height + row, sorts it into compressed-column order.
        keys: list[Indices] = []
        values: list[float] = []
        repeats: list[int] = []
        masks: list[tuple[Block, Indices, Indices, int]] = []
        for block in blocks:
            block.rows = slice(top, top + block.count * block.size)
            block.offsets = block.of(rhs)
            tops = np.arange(top, block.rows.stop, block.size or 1)  # a block may have no rows
            for coefficients, row, columns in block.entries:
                corners = columns * height + (tops + row if row else tops)
                if isinstance(coefficients, float):
                    keys.append(corners)
                    values.append(coefficients)
                elif coefficients is OPEN:
                    keys.append(corners)
                    values.append(0.0)
                    masks.append((block, _FIRST, _FIRST, total))
                else:
                    i, j = coefficients.nonzero()
                    keys.append(np.add.outer(j * height + i, corners).ravel())
                    if coefficients.dtype == bool:
                        values += [0.0] * len(i)
                        masks.append((block, i, j, total))
                    else:
                        values += coefficients[i, j].tolist()
                repeats += [block.count] * (len(values) - len(repeats))
                total += len(keys[-1])
            top, block.entries = block.rows.stop, ()
        key = np.concatenate(keys)
        order = key.argsort(kind="stable")
        key, places = key[order], np.empty_like(order)
        places[order] = np.arange(total)
        starts = key.searchsorted(np.arange(0, (self.width + 1) * height, height))
        parts = -np.array(values).repeat(repeats)[order], (key % height).astype(np.int32), starts.astype(np.int32)
        matrix = csc_matrix(parts, shape=(height, self.width))
        for block, i, j, first in masks:
            block.open.append((i, j, places[first : first + len(i) * block.count].reshape(len(i), block.count)))
            block.data = matrix.data
        equalities, linear = (sum([b.count * b.size for b in self._blocks[cone]]) for cone in ("zero", "nonnegative"))
        sizes: list[int] = []
        for block in self._blocks["second-order"]:
            sizes += [block.size] * block.count
        return matrix, rhs, equalities, {"l": linear, "q": sizes}


_FIRST = np.zeros(1, dtype=np.intp)
