"""What the constraints on the control and on the state share."""

from collections.abc import Sequence

import numpy as np

from ...base import fields, limits
from ...base.arrays import Array
from ..term import Term

During = Sequence[float | str] | None


class Constraint(Term):
    """Base of the constraints."""


def axis_field(value: object) -> Array:
    """The `axis` of a cone."""
    axis = fields.vector("axis", value)
    if np.abs(axis).max() < limits.SMALLEST:
        raise fields.bad("axis", "a direction that is not zero", axis.tolist())
    return axis
