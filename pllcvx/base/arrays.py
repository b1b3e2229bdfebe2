"""Array types, and the two helpers that every layer needs."""

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
Indices = NDArray[np.intp]
Mask = NDArray[np.bool_]


def lengths(vectors: Array) -> Array:
    """Euclidean norms along the last axis; on small arrays this takes half the time of `np.linalg.norm`."""
    result: Array = np.sqrt(np.add.reduce(vectors * vectors, axis=-1))
    return result


def inner(a: Array, b: Array) -> float:
    """aᵀb. OpenBLAS hands vectors of over 10,000 entries to threads, and waking them takes milliseconds."""
    return float(a.dot(b) if len(a) <= 10_000 else np.einsum("i,i", a, b))
