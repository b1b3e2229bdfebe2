"""From a problem to sparse cone programs and back. Scaling and layout never leave this package."""

from .answer import Answer
from .assembler import Assembler
from .forms import Bounding, Form, Raised, Relaxed, Unlimited, bounding_form, flying_form
from .frame import Frame
from .parts.pins import independent_rows
from .sheet import Multipliers
from .start import Leniency

__all__ = [
    "Answer",
    "Assembler",
    "Bounding",
    "Form",
    "Frame",
    "Leniency",
    "Multipliers",
    "Raised",
    "Relaxed",
    "Unlimited",
    "bounding_form",
    "flying_form",
    "independent_rows",
]
