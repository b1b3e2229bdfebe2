"""What a re-plan takes over from the last plan: its control, the rows that bound, and the time to go."""

from typing import NamedTuple

import numpy as np

from ..base.arrays import Array
from ..dynamics.setting import Setting
from ..flight.check import Flight
from .cuts import cuts_round

NEAR = 0.05  # of the range of each state: a start this close to the last plan continues it
BINDS = 1e-5  # of a path's size


class Memory(NamedTuple):
    """The last flyable plan, the gap that it reached, and which paths it needed rows between vertices for."""

    flight: Flight
    gap: float
    cut: frozenset[int]

    def age(self, x_init: Array) -> float | None:
        """When the plan passes through this state, or None if it does not come near."""
        setting, x = self.flight.setting, self.flight.states
        moved = np.abs(setting.flow.dynamics.gains).sum(axis=(0, 1)) * self.flight.usage.norms.mean()
        sizes = np.maximum(np.ptp(x, axis=0), NEAR * moved) + 1e-300
        offsets, moves = (x_init - x[:-1]) / sizes, (x[1:] - x[:-1]) / sizes
        along = np.clip((offsets * moves).sum(axis=1) / np.maximum((moves * moves).sum(axis=1), 1e-300), 0.0, 1.0)
        distances = np.abs(offsets - along[:, None] * moves).max(axis=1)
        edge = int(distances.argmin())
        return float(edge + along[edge]) * setting.grid.step if distances[edge] <= NEAR else None

    def continued_by(self, setting: Setting) -> bool:
        """Whether this is a later or a slightly other flight along the same plan."""
        return setting.grid != self.flight.setting.grid or self.age(setting.problem.x_init) is not None

    def controls(self, setting: Setting) -> Array:
        """The plan's control on the new grid, with the two ends at the same instant."""
        old, new = self.flight.setting.grid, setting.grid
        first = max(old.duration - new.duration, 0.0) / old.step
        return old.controls_at(self.flight.controls, np.linspace(first, old.segments, new.segments + 1))

    def binds(self, index: int) -> bool:
        """Whether a path held the plan back. Meeting it at the very end, as a landing meets the ground, does not."""
        peaks = self.flight.peaks[index]
        touching = peaks.relative > -BINDS
        return bool((touching if index in self.cut else touching & (peaks.positions < len(touching))).any())

    def cuts(self, index: int, setting: Setting) -> Array:
        """Points round those at which the plan touched a path, on the new grid."""
        peaks, old, new = self.flight.peaks[index], self.flight.setting, setting.grid
        span, new_span = old.spans[index], setting.spans[index]
        if index not in self.cut or span is None or new_span is None:
            return np.empty(0)
        points = cuts_round(peaks, BINDS * peaks.sizes, peaks.relative > -BINDS, span, np.empty(0))
        positions = new.segments - (old.grid.segments - points) * (old.grid.step / new.step)
        return positions[(positions > new_span[0]) & (positions < new_span[1])]
