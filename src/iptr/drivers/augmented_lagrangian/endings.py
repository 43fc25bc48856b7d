"""Says why the nonlinear constraints were not met."""

import numpy as np

from ...certificate.diagnosis import WRONG, unbounded
from ...certificate.linearised import FEASIBLE, violations
from ...core.state import State
from ...objective.constrained.lagrangian import Lagrangian
from ...objective.constrained.samples import Sample, Samples
from ...status import Status, Stop
from .rounds import Reason, Rounds

NAMED = 5  # constraints in a message
CLEAR = 1e-6  # of its size: a smaller violation that does not fall may be rounding
PLUNGE = 1e3  # times f's scale at the start: a fall by this, as x runs off, is taken to have no limit


class Unmet(Exception):
    """An ending whose cause is known. A `Stop` would have the last subproblem blamed for it."""

    def __init__(self, status: Status, message: str) -> None:
        self.stop = Stop(status, message)


def unbounded_f(rounds: Rounds) -> Stop | None:
    """The ending if f itself, and not just a subproblem, has fallen without limit from the start."""
    plain = Lagrangian(rounds.samples, rounds.now.sample, np.zeros(len(rounds.first.values)))
    plain.lengths = rounds.objective.lengths
    f, first = rounds.now.sample.f, rounds.first
    if (ending := unbounded(first.point, plain.iterate())) or not first.f - f > PLUNGE * max(
        abs(first.f), rounds.weights.scale
    ):
        return ending
    advice = "Add a bound or a constraint that stops it."
    return Stop(
        Status.UNBOUNDED,
        f"f falls without limit along the nonlinear constraints; it was followed to f = {f:.3g}. {advice}",
    )


def unmet(rounds: Rounds, state: State, reason: Reason) -> Unmet:
    """The ending of a run whose rounds have given up."""
    samples, now = rounds.samples, rounds.now
    if reason in (Reason.RUNAWAY, Reason.UNBOUNDED):
        cause = "f falls without limit outside the nonlinear constraints, however large the penalty. Add bounds on x."
    elif now.violation > CLEAR and rounds.at_minimum:
        cause = (
            "The violation of the nonlinear constraints has a local minimum above zero, within the bounds and linear "
            f"rows: {described(samples, now.sample, state.reach)}. Feasible points may exist elsewhere. "
            "Check those constraints, or try another x0 or `multistart`."
        )
    else:
        left = f" {described(samples, now.sample, state.reach)}." if now.violation > FEASIBLE else ""
        cause = (
            f"The multipliers of the nonlinear constraints did not converge.{left} That happens where the gradients of "
            "the active constraints vanish or are dependent, or where a function has a kink or noise."
        )
    return Unmet(Status.STALLED, cause)


def described(samples: Samples, sample: Sample, reach: np.ndarray) -> str:
    """The violated constraints, the worst first."""
    rows, relative = samples.rows, violations(samples, sample, reach)
    excess, worst = (
        rows.excess(sample.values),
        np.argsort(-relative, kind="stable")[: np.count_nonzero(relative > FEASIBLE)],
    )
    parts = [rows.violation(int(i), excess[i]) for i in worst[:NAMED]]
    return "; ".join(parts) + f"; and {len(worst) - NAMED} more are violated" * (len(worst) > NAMED)


def wrong_derivative(samples: Samples, sample: Sample, state: State) -> str | None:
    """Compare each given derivative with a central difference, along a random feasible direction."""
    d, step = state.iterate.random_direction(state.rng), samples.value_precision ** (1 / 3)
    d /= float(abs(d / state.lengths).max(initial=0.0)) or 1.0
    points, whole = sample.x + np.outer([-step, step], d), samples.reduction.expand_direction(d)
    if samples.unknown.all() or not (whole.any() and all(state.problem.contains_each(points))):
        return None
    here, x = np.append(sample.f, sample.values), samples.reduction.expand(sample.x)
    behind, ahead = samples.values(points, np.ones(len(here), bool)) - here
    gradient, jacobian = sample.slopes[:2]
    measured, claimed = (ahead - behind) / (2 * step), np.append(gradient @ whole, jacobian @ whole)
    terms = abs(here) + np.append(abs(gradient) @ abs(x), abs(jacobian) @ abs(x))
    error_bound = (abs(ahead + behind) + state.iterate.objective.noise_level(1.0) * terms) / step
    wrong = ~samples.unknown & (abs(measured - claimed) > WRONG * np.maximum(abs(measured), abs(claimed)) + error_bound)
    if not wrong.any():
        return None
    i, size = int(wrong.argmax()), abs(whole).max()
    return (
        f"The `jac` of {samples.rows.name(i - 1) if i else 'f'} looks wrong: along a feasible direction, it gives a "
        f"slope of {claimed[i] / size:.6g}, but differences give {measured[i] / size:.6g}. Check it, or leave it out."
    )
