"""The matrix exponential, from matrix products alone.

SciPy's `expm` solves a linear system, which wakes OpenBLAS's threads however small the matrix is. They then spin on
the other cores for longer than a whole solve takes. It also handles a stack one matrix at a time.
"""

import math

import numpy as np

from .arrays import Array

# Row j has the coefficients of M⁰ to M³ in the part of the series that (M⁴)ʲ multiplies.
SERIES = np.array([1 / math.factorial(k) for k in range(20)]).reshape(5, 4)


def exponential(M: Array) -> Array:
    """exp(M) for a matrix or for each in a stack, by scaling, the Taylor series to degree 19, and squaring."""
    identity, square = np.eye(M.shape[-1]), M @ M
    fourth = square @ square
    if not np.count_nonzero(fourth):  # as for a point mass under constant forces
        return np.asarray(identity + M + square / 2 + square @ M / 6)
    # The tail of the series is bounded by these roots. Mixed units inflate them far less than they do ‖M‖.
    roots = np.maximum(_norm(fourth) ** (1 / 4), _norm(fourth @ M) ** (1 / 5))
    halvings = max(0, math.frexp(np.fmin(roots, _norm(M)))[1])
    if halvings:
        M = np.ldexp(M, -halvings)
        square = M @ M
        fourth = square @ square
    powers = np.array([np.broadcast_to(identity, M.shape), M, square, square @ M])
    *lower, result = np.einsum("jk,k...->j...", SERIES, powers)
    for part in reversed(lower):
        result = part + result @ fourth
    for _ in range(halvings):
        result = result @ result
    return np.asarray(result)


def _norm(M: Array) -> float:
    return float(np.add.reduce(np.abs(M), axis=-1).max())


def powers(rows: Array, M: Array, count: int) -> Array:
    """rows, rows M, rows M², ...: `count` of them along a new first axis, by repeated squaring."""
    stack, done = np.empty((count * len(rows), len(M))), len(rows)
    stack[:done] = rows
    while done < len(stack):
        np.dot(stack[: min(done, len(stack) - done)], M, out=stack[done : 2 * done])
        M, done = M.dot(M), 2 * done
    return stack.reshape(count, *rows.shape)
