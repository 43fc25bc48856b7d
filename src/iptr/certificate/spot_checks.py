"""Values of f that test what the gap takes on trust: that the gradient is right, and that units are as guessed."""

import numpy as np

from ..linalg import box
from ..linalg.types import Array
from ..problem.forms import Step
from .report import Candidate
from .scale import NUDGE, nudged

MARGIN = 10  # times the tolerance, or f's rounding: a fall that refutes the certificate
CLEAR = 1e-5  # of f's scale: a fall that noise in f is unlikely to fake
CUBIC = 0.3  # of the quadratic term: what the trapezoid rule may miss along the probe
UNMOVED = 1e-2  # a reduced gradient above this share of its terms, and of its change over x's size, has not converged
STRIDE, STRIDES = 30.0, 10  # together they span the units that doubles can tell from 1


def hidden_descent(at: Candidate, tolerance: float) -> Step | None:
    """A step on which f falls by far more than the tolerance, although the gap is within it."""
    site, objective = at.site, at.site.objective
    if not len(site.x):
        return None
    noise = objective.blur(at.scale)
    allowed = MARGIN * max(tolerance * at.scale, noise)
    if (bends := site.point.bends) is not None:
        return _beyond_reach(at, abs(bends) * site.reach, allowed, noise)
    if (there := nudged(site, at.rng)) is None:
        return _beyond_reach(at, np.zeros(len(site.x)), allowed, noise)
    d = there.x - site.x
    change = objective.gradient(there) - site.gradient
    wrong = _against_jac(at, d, there.f - site.f, 0.5 * float(change.dot(d)), max(allowed, CLEAR * at.scale))
    return wrong or _beyond_reach(at, abs(change) / NUDGE, allowed, noise)


def _against_jac(at: Candidate, d: Array, ahead: float, bend: float, allowed: float) -> Step | None:
    """A wrong `jac` can vanish where f still slopes. At a true stationary point f is nearly even."""
    site, claimed = at.site, float(at.site.gradient.dot(d))
    if abs(ahead - claimed - bend) <= allowed + CUBIC * abs(bend):
        return None
    behind = site.objective.value(site.x - d) - site.f
    if min(-min(ahead, behind), 0.5 * abs(ahead - behind)) > allowed + abs(claimed):
        return Step(d if ahead < behind else -d)
    return None


def _beyond_reach(at: Candidate, turn: Array, allowed: float, noise: float) -> Step | None:
    """A tiny slope that neither balances nor turns may be that of a variable in very large units. Follow it."""
    site, reduced = at.site, at.site.reduced(at.y)
    slope = abs(reduced)
    if not np.count_nonzero(suspects := slope > UNMOVED * np.fmax(abs(site.gradient), turn)):
        return None
    room = np.where(reduced > 0, site.below, site.above)
    suspects &= (slope * room > allowed) & (room > site.reach)
    if site.point.noise is not None:
        suspects &= slope > site.point.noise
    if not np.count_nonzero(suspects):
        return None
    far = np.minimum(np.minimum(room, at.scale / slope), STRIDE**STRIDES * site.reach)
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
