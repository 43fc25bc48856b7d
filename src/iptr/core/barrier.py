"""What the loop asks of a barrier, and the paper's, which stays constant."""

import numpy as np

from ..linalg.types import Array
from ..objective.iterate import Iterate
from .barrier_rules import damping_slope
from .central_path import DAMPING, FRACTION, ROWS, centre
from .convergence import Monitor
from .defaults import Completed
from .moves import Trial
from .schedule import Schedule
from .state import State
from .trial import Terms


class ConstantBarrier:
    """The parameter stays at `eps`, and the bounds' multipliers are eps / distance.

    A barrier owns its parameter, those multipliers and the fraction to the boundary. It reads the state, and returns
    what the loop is to store there.
    """

    falls = False

    def __init__(self, state: State, schedule: Schedule, eps: float) -> None:
        lower, upper = state.below < np.inf, state.above < np.inf
        self.sides = int(np.count_nonzero(lower) + np.count_nonzero(upper))
        self.count = self.sides or max(1, len(lower))
        self.value, self.fraction, self._schedule = eps, FRACTION, schedule
        self._one_sided = schedule.damping * (lower.astype(float) - upper) if np.count_nonzero(lower != upper) else None
        self._duals = np.zeros((ROWS, len(lower)))
        self._damping = self._duals[DAMPING]
        self._scale_damping(state)

    def _scale_damping(self, state: State) -> None:
        """Measure the damping in each variable's present length."""
        if self._one_sided is not None:
            self._damping[:] = damping_slope(self._one_sided, state.below, state.above, state.reach)

    def begin(self, state: State, monitor: Monitor, gap: float | None = None) -> None:
        """Start the path at this point, as far from its end as `gap`."""

    def centrality(self, state: State) -> tuple[Array, float, Array]:
        """The state's `barrier_diagonal`, `dual_error` and `potential_gradient`."""
        np.divide(self.value, state.iterate.shape[:2], out=self._duals[:2])
        return self._centrality(state)

    def _centrality(self, state: State) -> tuple[Array, float, Array]:
        out = np.empty((2, len(state.x)))
        self._products, self._error = centre(state.reduced, state.iterate.shape, self.value, self._duals, out)
        return out[0], self._error / self.count, out[1]

    def update(self, state: State, monitor: Monitor, direction: Completed) -> tuple[Array, Array]:
        """Choose this step's parameter. Return the potential's gradient, and the slope to step against."""
        return state.potential_gradient, state.slope

    def terms(self, monitor: Monitor, descending: bool) -> Terms:
        """How to judge a direction's trial, or else an escape's."""
        return Terms(self.value, self.fraction, self._damping, monitor.noise, -np.inf, 0.0)

    def dual_length(self, state: State, trial: Trial) -> float:
        """The share of the multipliers' step that goes with a trial. It is asked before x moves."""
        return 1.0

    def update_multipliers(self, state: State, before: Iterate) -> None:
        """Move the bounds' multipliers, after x has moved from `before`."""

    def restart_gap(self, state: State) -> float | None:
        """The gap at which to start the path again, if the barrier has fallen too early."""
        return None

    def expected_gain(self, gap: float) -> float:
        """How much of a first-order gap there is to gain, going by the last step."""
        return gap

    def lower(self, monitor: Monitor, uphill: bool) -> bool:
        """At a stationary point of the potential, lower the parameter if it has further to fall."""
        return False

    def finished(self, monitor: Monitor) -> bool:
        """Whether further steps are pointless. Here only the acceptance can say so."""
        return False
