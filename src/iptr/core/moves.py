"""What passes between the loop and its strategies: a step's trial, and the verdict on that."""

from dataclasses import dataclass
from enum import Enum

from ..objective.functions import Point
from ..problem.forms import Step


class Verdict(Enum):
    """What an acceptance makes of a trial.

    Attributes
    ----------
    ACCEPT
        The core moves to the trial. A rise in the potential is allowed, but a vast one is a fault.
    RETRY
        It asks for a radius and a step again, up to 60 times at one point. Shrink the radius: a share of ``trial.norm``
        is safe even when the radius was infinite.
    STATIONARY
        It lowers the barrier if it can. Otherwise it calls the escape, and then checks the certificate.
    """

    __module__ = "iptr"
    ACCEPT = "accept"
    RETRY = "retry"  # ask the direction again, with the acceptance's new radius
    STATIONARY = "stationary"  # this barrier problem is solved as well as this method can


@dataclass(slots=True)
class Trial:
    """A step after the core has cut it for the radius, the bounds and f's domain, and has called f.

    Attributes
    ----------
    step : Step
        The direction's step, uncut.
    length : float
        The share of it that was taken, from 0 to 1: the move is ``length * step.vector``. It is 0 if x could not move.
    norm : float
        The scaled norm of the move.
    slope : float
        The potential's derivative along the move: negative when it goes downhill.
    predicted : float
        The fall in the potential that the step's model predicts. The model's barrier is exact.
    decrease : float
        The real fall in the potential. It stays accurate where rounding hides the change in f.
    f : float
        f at the trial.

    Notes
    -----
    With a falling barrier, when `predicted` and `decrease` are both far below the tolerance, the core sets them to one
    small positive number. The last steps then pass a ratio test.
    """

    step: Step
    length: float
    norm: float
    slope: float
    predicted: float
    decrease: float
    f: float
    _point: Point | None
