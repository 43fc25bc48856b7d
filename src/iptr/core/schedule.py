"""The user's settings for the barrier."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Schedule:
    """How the barrier parameter moves. Give it to `minimize` or `Solver` as the option `schedule`.

    Parameters
    ----------
    start : float, default 0.5
        The first barrier, over the mean first-order gap at the start. A small one keeps x nearer to `x0`. It is
        not used where differences show that a start without rows has far less than its gap to gain.
    fall : float, default 0.3
        The factor by which the barrier falls when the point is centred. If the direction has an `estimate`, it falls as
        far as a predictor allows. 1 keeps it at the solver's `eps`, as in the paper.
    damping : float, default 0.01
        A variable with one bound pays this times the barrier for each of its own lengths that it moves away, so that
        the potential is bounded below wherever f is.
    """

    __module__ = "iptr"
    start: float = 0.5
    fall: float = 0.3
    damping: float = 1e-2

    def __post_init__(self) -> None:
        if not (self.start > 0 and 0 < self.fall <= 1 and self.damping >= 0):
            raise ValueError(f"a Schedule needs start > 0, 0 < fall <= 1 and damping >= 0, not {self}")


CONSTANT = Schedule(fall=1.0, damping=1e-5)  # so faint that the paper's thresholds do not feel it
