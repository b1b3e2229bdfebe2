"""Removing a solver's noise from where a control ends."""

import numpy as np

from ..assembly import Frame
from ..base.arrays import Array
from ..dynamics.setting import Setting

NOISE = 1e-6  # of the control's unit. A larger error is no noise, and calls for a better solve.


def tame(frame: Frame, setting: Setting, u: Array, planned: Array) -> Array:
    """u with the least change that cancels what unstable modes make of its noise, to end at the planned state."""
    for _ in range(2):  # the second pass removes the rounding of the first
        error = (planned - frame.dynamics.fly(setting.problem.x_init, u)[-1]) / frame.reach
        u = u + _least_change(frame.scaled_gains, error, weakest=1.0).reshape(u.shape)
    return u


def land(frame: Frame, setting: Setting, u: Array, final: Array, unit: float) -> Array | None:
    """u with the least change that hits each target which it misses by noise only, or None if there is none."""
    outline, grid, rows, misses = setting.outline, setting.grid, [], []
    aims = [(one.matrix, one.target) for one in outline.distances if not one.running]
    aims += [(pin.matrix, pin.target) for pin in outline.pins if grid.position(pin.time) == grid.segments]
    for matrix, target in aims:
        scaled = matrix * frame.reach
        sizes = np.maximum(np.abs(scaled).sum(axis=1), 1e-300)
        miss = (target - matrix.dot(final)) / sizes
        if np.abs(miss).max() <= NOISE * unit:
            rows.append((scaled / sizes[:, None]).dot(frame.scaled_gains))
            misses.append(miss)
    if not rows:
        return None
    change = _least_change(np.concatenate(rows), np.concatenate(misses), weakest=1e-3 / np.sqrt(len(u)))
    return u + change.reshape(u.shape)


def rounding(frame: Frame, setting: Setting, u: Array) -> Array:
    """How much of each final state is rounding error, shape (n_x,): it is a small difference of large parts."""
    dynamics = frame.dynamics
    parts = np.abs(u).ravel().dot(np.abs(dynamics.gains).reshape(u.size, -1)) + np.abs(
        dynamics.coast(setting.problem.x_init)[-1]
    )
    return np.asarray(parts * 16 * np.finfo(float).eps)


def _least_change(gains: Array, error: Array, weakest: float) -> Array:
    """The least-norm solution of gains · change = error, leaving out the directions that the control barely moves."""
    if not (np.isfinite(error).all() and np.isfinite(gains).all()):
        return np.zeros(gains.shape[1])
    left, strengths, right = np.linalg.svd(gains, full_matrices=False)
    strong = strengths > max(weakest, 1e-13 * strengths[0])
    return np.asarray((error.dot(left[:, strong]) / strengths[strong]).dot(right[strong]))
