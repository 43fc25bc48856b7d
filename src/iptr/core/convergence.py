"""How far from optimal the iterate is, and whether the run is still getting anywhere."""

from collections import deque

import numpy as np

from ..certificate.diagnosis import plunged
from ..certificate.kkt import USUAL, cap
from ..certificate.report import Certificate
from ..linalg import box
from ..linalg.jit import bare_kernel
from ..linalg.types import EPS, Array
from ..objective.functions import Point
from ..status import Clock, Status, Stop
from .start import Outset
from .state import State

PATIENCE = 12  # iterations in a row with no gain in f or in the gap
AT_FLOOR = 3  # the same, once the gap is so small that noise may be all that is left
MATTERS = 30  # times the error of differences: from this gap down, the next step would be spoilt by it
CRAWL = 1e-13  # of f's scale: too little gain for a spell of steps
CRAWL_BY_DIFFERENCES = 1e-5  # the same without jac, where a step costs far more
TIGHT = 1e-10  # a tolerance below this asks for more digits than f has, so it is held to each variable on its own
TRACE, OWN = 1e-3, 1e-10  # of its reach, a distance too small to weigh in the gap; of its terms, a slope that is zero
ROUNDINGS = 4  # of x, within which a step cannot be taken as it was meant
SPELL = 7  # steps, and one more for every three variables, since a model needs that many to learn a kink
SMALLER, GAIN = 0.9, 1e-5  # a gain: the gap falls to this share, or f by this share of the gap
RUNAWAY = 1e15  # times the starting size
WATCH = 4  # iterations between two looks at whether x has run away, since each is a pass over it
VARIES, DEEPEST = 1e-3, 1e-4  # the share of its variation that an f near 0 is judged by; the lowest aim, against that
TENTH = 0.1  # of the gap or of its target: too little to matter


@bare_kernel
def aims(size: float, gap: float, variation: float, terms: float, share: float, settled: float) -> tuple[float, ...]:
    """For |f| = `size`: its scale, what the rounding of x does to it, and the gap to aim for.

    An f near zero is judged against a share of how much it varies, and at most against 1. The loop aims lower than the
    certificate needs where it has a reason to: an f that has settled on a small value is no zero, and a small gradient
    at the start may only mean large units. But it never aims so near to the bounds that doubles run out.
    """
    scale, rounding = max(size, min(1.0, VARIES * variation)), ROUNDINGS * EPS * terms
    wanted = min(size if gap < TENTH * size else scale, variation / VARIES)
    return scale, rounding, max(share * max(wanted, DEEPEST * scale, settled), rounding / TENTH)


@bare_kernel
def progress(f: float, gap: float, idle: int, least_gap: float, least_f: float) -> tuple[int, float, float]:
    """The iterations since the last gain, and the least gap and f as of that gain."""
    if gap < SMALLER * least_gap or f < least_f - max(GAIN * min(gap, least_gap), TENTH * EPS * abs(f)):
        return 0, min(least_gap, gap), min(least_f, f)
    return idle + 1, least_gap, least_f


class Monitor:
    """`gap` is the first-order gap, `target` what the loop drives it to, and `scale` what `tol` is relative to."""

    def __init__(self, state: State, outset: Outset, tol: float, maxiter: int, clock: Clock) -> None:
        self._tol, self._maxiter, self._clock, self._objective = tol, maxiter, clock, state.site.objective
        self._horizon = state.problem.horizon
        self._largest = self.variation = 0.0  # the largest |f| and the largest gap seen
        self.first = self.best = outset.promised or state.site.point
        self.best_multipliers = state.multipliers if outset.multipliers is None else outset.multipliers
        self.promised, self._settled, self._share = outset.promised, outset.scale, max(tol, EPS)
        self._top = max(state.f, self.first.f) if outset.promised else np.inf
        self._lowest = self._top if outset.promised else 0.0
        self.scale, self.tracing = abs(state.f), False
        self._error = 0.0  # that differences leave in the gap
        self._spell = deque[tuple[float, float]](maxlen=SPELL + len(state.x) // 3)
        self._steady_gap, self._steady = np.inf, (self.first, state.multipliers)  # the least gap that noise may excuse
        self._lowest_gap, self._asked = np.inf, -np.inf
        self._far = RUNAWAY**2 * (1 + self._horizon.dot(self._horizon) + state.x.dot(state.x))  # squared
        self.restart()

    def restart(self) -> None:
        self._idle, self._least_gap, self._least_f = 0, np.inf, np.inf
        self._waited, self._loose = 0, np.inf
        self._spell.clear()

    def measure(self, state: State) -> None:
        point, objective = state.site.point, self._objective
        gap, within_reach, terms = box.gaps(state.reduced, point.x, state.site.shape, self._horizon, state.problem.unit)
        self.gap = gap = gap + state.row_error
        f, size = point.f, abs(point.f)
        if size > self._largest:
            self._largest = size
        if within_reach > self.variation:
            self.variation = within_reach
        self.scale, self.rounding, self.target = aims(size, gap, self.variation, terms, self._share, self._settled)
        blur = objective.blur(self._largest)
        self.noise = blur if blur > TENTH * self.target else TENTH * self.target  # a change in f too small to count
        if point.noise is not None:
            self._error = float(np.minimum(point.noise * state.lengths, self.scale).sum())
            self.target += self._error
        if f < self._lowest:
            self._lowest = f
        if gap < self._lowest_gap:
            self._lowest_gap = gap
        if f <= self.best.f:
            self.best, self.best_multipliers = point, state.multipliers
        if gap < self._steady_gap and gap < cap(objective) * self.scale and (state.resumes or not self._error):
            self._steady_gap, self._steady = gap, (point, state.multipliers)
        if self._tol < TIGHT:
            self._follow_traces(state)
        self._idle, self._least_gap, self._least_f = progress(f, gap, self._idle, self._least_gap, self._least_f)

    def _follow_traces(self, state: State) -> None:
        """Look for variables that are neither on a bound nor stationary on their own, though f cannot show it."""
        slope, distance = abs(state.reduced), np.minimum(state.below, state.above)
        terms = abs(state.gradient) + state.problem.rows.abs_tdot(state.multipliers)
        near = (distance < TRACE * state.reach) & (
            distance > np.maximum(EPS**2 * state.reach, ROUNDINGS * EPS * abs(state.x))
        )
        loose = float((slope * distance)[near & (slope > max(self._tol, OWN) * terms)].max(initial=0.0))
        self._waited, self._loose = (0, loose) if 0 < loose < SMALLER * self._loose else (self._waited + 1, self._loose)
        self.tracing = loose > 0 and self._waited < PATIENCE and not self._error

    def tighten(self, certificate: Certificate) -> None:
        """Aim lower, if the certificate found a larger gap than the one that ended the descent."""
        self._settled = 0.0
        if 0 < self.gap <= self.target and certificate.residual > certificate.tolerance:
            self._share *= max(
                TENTH * self.gap / self.target * certificate.tolerance / certificate.residual, DEEPEST**2
            )

    def ceiling(self) -> float:
        """The most that f may be. A run from a feasible start never gives back over half of what it has gained."""
        return 0.5 * (self._top + self._lowest) + self.noise

    def broken_promise(self, state: State) -> Point | None:
        """The user's start, once, if the iterate is above it."""
        promised = self.promised
        if promised is None or state.f <= promised.f + self.noise:
            return None
        self.promised, self._top, self._lowest = None, promised.f, promised.f
        return promised

    def overshot(self, state: State) -> tuple[Point, Array] | None:
        """The most stationary iterate, if steps too small for f to judge have led away from it.

        Gaps from differences count only after a failed certificate, since those are central by then.
        """
        worse = self.gap > max(self._steady_gap, max(self._tol, USUAL) * self.scale)
        return self._steady if worse and abs(self._steady[0].f - state.f) <= self.noise else None

    def blurred(self) -> bool:
        """Whether the error of differences is a real part of the gap."""
        return self.gap < MATTERS * self._error

    def little(self) -> float:
        """Too little gain for a spell of steps."""
        scale = max(self.scale, min(1.0, TENTH**2 * self.variation))
        return (CRAWL_BY_DIFFERENCES if self._error else CRAWL) * scale

    def crawling(self) -> bool:
        """Whether the last spell of steps gained as little as steps across a kink do. A yes begins a new spell."""
        spell = self._spell
        spell.append((self.best.f, self._lowest_gap))
        if len(spell) != spell.maxlen:
            return False
        slow = spell[0][0] - self.best.f < self.little() and self._lowest_gap > TENTH * spell[0][1]
        if slow:
            spell.clear()
        return slow

    def gained(self) -> bool:
        """Whether f has fallen by more than the tolerance since this was last asked."""
        before, self._asked = self._asked, self.best.f
        return self.best.f < before - max(self._tol * abs(before), self._objective.blur(before))

    def idle(self) -> bool:
        return self._idle >= AT_FLOOR and (
            self._idle >= PATIENCE or self.gap <= TENTH * cap(self._objective) * self.scale
        )

    def check_limits(self, state: State) -> None:
        self._clock.check()
        if state.iteration >= self._maxiter:
            advice = "Raise `maxiter`, or pass result.x as x0."
            raise Stop(Status.ITERATION_LIMIT, f"The limit of {self._maxiter} iterations was reached. {advice}")
        far = state.iteration % WATCH == WATCH - 1 and state.x.dot(state.x) > self._far
        if plunged(self.first, self.best) or (far and (state.below + state.above).max() == np.inf):
            raise Stop(Status.STALLED, "The iterates, or the fall in f, grew without limit.")
