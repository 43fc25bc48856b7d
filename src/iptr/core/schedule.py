"""The user's settings for the barrier."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Schedule:
    """How the barrier parameter moves. With `fall=1` it stays at the solver's `eps`, as in the paper.

    Otherwise it starts at `start` times the mean first-order gap, and falls by the factor `fall` when the point is
    centred, or as far as a predictor allows if the direction has an `estimate`. A variable with one bound also pays
    `damping` times the barrier for each of its own lengths that it moves away, so that the potential is bounded
    below wherever f is.
    """

    __module__ = "iptr"
    start: float = 0.5
    fall: float = 0.3
    damping: float = 1e-2

    def __post_init__(self) -> None:
        if not (self.start > 0 and 0 < self.fall <= 1 and self.damping >= 0):
            raise ValueError(f"a Schedule needs start > 0, 0 < fall <= 1 and damping >= 0, not {self}")


CONSTANT = Schedule(fall=1.0, damping=1e-5)  # so faint that the paper's thresholds do not feel it
