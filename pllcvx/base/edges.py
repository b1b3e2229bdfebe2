"""The geometry of an edge of the control, a straight segment, and the ball of radius ρ_min."""

import math

import numpy as np

from .arrays import Array


def step_limit(rho_tilde: float, rho_min: float) -> float:
    """δ of Lemma 5: an edge no longer than this, with both ends outside radius ρ̃, clears the ball."""
    return 2.0 * math.sqrt((rho_tilde - rho_min) * (rho_tilde + rho_min))


def closest_fractions(u: Array) -> Array:
    """How far along each edge of u, shape (N + 1, n_u), its norm is least: N values in [0, 1]."""
    move = u[1:] - u[:-1]
    along = -np.add.reduce(u[:-1] * move, axis=1) / np.maximum(np.add.reduce(move * move, axis=1), 1e-300)
    fractions: Array = np.minimum(np.maximum(along, 0.0), 1.0)
    return fractions


def closest_points(u: Array) -> Array:
    """The point of each edge that is nearest to the origin, shape (N, n_u)."""
    return u[:-1] + closest_fractions(u)[:, None] * (u[1:] - u[:-1])
