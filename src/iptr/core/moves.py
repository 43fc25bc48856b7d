"""What passes between the loop and its strategies: a step's trial, and the verdict on that."""

from dataclasses import dataclass
from enum import Enum

from ..objective.functions import Point
from ..problem.forms import Step


class Verdict(Enum):
    """What an acceptance makes of a trial."""

    __module__ = "iptr"
    ACCEPT = "accept"
    RETRY = "retry"  # ask the direction again, with the acceptance's new radius
    STATIONARY = "stationary"  # this barrier problem is solved as well as this method can


@dataclass(slots=True)
class Trial:
    """A step after the core has cut it to `length` times its size, for the radius, the bounds and f's domain.

    `decrease` is the fall in the potential, and `predicted` the fall in the step's model, whose barrier is exact.
    `slope` is the potential's derivative along the move, and `norm` the move's size in the scaling X.
    """

    step: Step
    length: float
    norm: float
    slope: float
    predicted: float
    decrease: float
    f: float
    _point: Point | None
