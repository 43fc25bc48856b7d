"""Values of f that test what the gap takes on trust: that the gradient is right, and that units are as guessed."""

import numpy as np

from ..linalg import box
from ..objective.calls import NOISE
from ..problem.forms import Step
from .report import Candidate

MARGIN = 10  # times the tolerance, or f's rounding: a fall that refutes the certificate
NUDGE = 1e-2  # of the reach, or of the distance to a bound
CLEAR = 1e-5  # of f's scale: a fall that noise in f is unlikely to fake
UNMOVED = 1e-2  # a reduced gradient above this share of the gradient's own size has not converged
STRIDE, STRIDES = 30.0, 10  # together they span the units that doubles can tell from 1


def hidden_descent(at: Candidate, tolerance: float) -> Step | None:
    """A step on which f falls by far more than the tolerance, although the gap is within it."""
    if not len(at.site.x):
        return None
    noise = NOISE * at.site.objective.value_precision * max(abs(at.site.f), at.scale.value)
    allowed = MARGIN * max(tolerance * at.scale.value, noise)
    return _beyond_reach(at, allowed, noise) or _against_jac(at, max(allowed, CLEAR * at.scale.value))


def _against_jac(at: Candidate, allowed: float) -> Step | None:
    """A wrong `jac` can vanish where f still slopes. At a true stationary point f is nearly even."""
    site, value = at.site, at.site.objective.value
    if not site.objective.functions.jac:
        return None
    d = site.random_direction(at.rng)
    d *= NUDGE / max(1.0, float(abs(d / site.lengths).max()))
    ahead, behind = value(site.x + d), value(site.x - d)
    if min(site.f - min(ahead, behind), 0.5 * abs(ahead - behind)) > allowed + abs(float(site.gradient @ d)):
        return Step(d if ahead < behind else -d)
    return None


def _beyond_reach(at: Candidate, allowed: float, noise: float) -> Step | None:
    """A slope that was always tiny, and never fell, may be that of a variable in very large units. Follow it."""
    site, reduced = at.site, at.site.reduced(at.y)
    size, room = np.maximum(abs(site.gradient), abs(at.scale.first_gradient)), np.where(reduced > 0, *site.shape[:2])
    suspects = (abs(reduced) > UNMOVED * size) & (size > 0) & (abs(reduced) * room > allowed)
    if not suspects.any():
        return None
    far = np.minimum(np.minimum(room, at.scale.value / abs(reduced)), STRIDE**STRIDES * site.reach)
    d = site.downhill(reduced * suspects, np.where(suspects, far, site.lengths))
    longest, length = box.INSIDE * box.room(d, site.below, site.above), 1 / abs(d / site.reach).max()
    for _ in range(STRIDES):
        length = min(length, longest)
        fall = site.f - site.objective.value(site.x + length * d)
        if fall > allowed:
            return Step(length * d)
        if not fall > -noise or length == longest:
            break
        length *= STRIDE
    return None
