"""A lower bound on the cost of a control of any shape. It holds for any multipliers; docs/refined.md derives it."""

from .bound import continuous_bound, refutes
from .burning import Burn

__all__ = ["Burn", "continuous_bound", "refutes"]
