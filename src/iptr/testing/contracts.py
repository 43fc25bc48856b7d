"""The contracts of a direction, an acceptance and an escape, checked at each call of a real solve."""

from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np

from ..core.loop import RETRIES
from ..core.moves import Trial, Verdict
from ..core.state import State
from ..linalg.types import Array
from ..problem.forms import Step
from .watch import Watch

UPHILL = 1e-3  # of the terms of slope'd
FLAT = 1e-9  # of f: a rise below this is rounding
PATIENCE = 10  # retries in a row, within which the radius must fall
EVIDENCE = 3  # steps by which a wrong sign must outnumber the right one: a sound model may err now and then
CLEARLY = 0.5  # of the residual that one sign of the multipliers leaves: the other sign must leave less to count
SAME = 0.1  # of d'Hd: what differences of gradients may miss, with a wide margin


class DirectionWatch(Watch):
    def start(self, state: State) -> Any:
        self._wrong_curvatures = self._wrong_multipliers = 0
        return super().start(state)

    def prepare(self, state: State) -> None:
        self.call("prepare", self.view)

    def step(self, state: State, radius: float) -> Step:
        step = self.sound(self.call("step", self.view, radius), "step")
        rise = float(state.slope @ step.vector)
        if rise > UPHILL * float(abs(state.slope) @ abs(step.vector)) + FLAT * (1 + abs(state.f)):
            self.fail("the step goes against state.slope", f"it goes uphill, with slope'd = {rise:.3g}.")
        self._curvature_sign(step)
        if step.multipliers is not None and state.problem.m:
            self._multipliers_sign(step.vector, step.multipliers)
        return step

    def _curvature_sign(self, step: Step) -> None:
        """A model may be convex where f is not, but not concave step after step where f is convex."""
        if step.curvature and (true := float(step.vector @ self.true_product(step.vector))) > 0:
            self._wrong_curvatures += 1 if step.curvature < 0 else -1
            if self._wrong_curvatures >= EVIDENCE:
                self.fail(
                    "the step's curvature is d'Hd in a model of f",
                    f"it is negative on most steps along which f is convex; here {step.curvature:.3g} for {true:.3g}.",
                )

    def _multipliers_sign(self, d: Array, change: Array) -> None:
        """The model's H is unknown, so a sign counts only if it is the better one for both H = 0 and f's Hessian."""
        state, root = self.state, np.sqrt(self.state.projector.latest_weights)
        scaled, known = state.problem.rows.toarray().T * root[:, None], state.slope + state.barrier_diagonal * d
        given, votes = scaled @ change, set()
        for balance in (known, known + self.true_product(d)):
            wanted = -scaled @ np.linalg.lstsq(scaled, root * balance)[0]
            kept, flipped = np.linalg.norm(wanted - given), np.linalg.norm(wanted + given)
            votes.add(1 if flipped < CLEARLY * kept else -1 if kept < CLEARLY * flipped else 0)
        self._wrong_multipliers += votes.pop() if len(votes) == 1 else 0
        if self._wrong_multipliers >= EVIDENCE:
            self.fail(
                "the step's multipliers y meet slope + (H + diag(barrier_diagonal)) d + A'y = 0",
                "on most steps, -y meets that far better.",
            )

    def __getattr__(self, name: str) -> Any:
        """The optional members, where the worker has them."""
        if name in ("convex", "hessian_model"):
            return getattr(self.worker, name)
        if name == "estimate" and self.worker.estimate is not None:
            return self._estimate
        raise AttributeError(name)

    def _estimate(self, g: Array) -> Array:
        objective = self.state.iterate.objective
        calls = objective.nfev + objective.njev
        d = self.along_rows(self.call("estimate", g), "the answer of `estimate`")
        if objective.nfev + objective.njev > calls:
            self.fail("`estimate` calls neither f nor its gradient", "it did.")
        if g @ d > UPHILL * float(abs(g) @ abs(d)) + FLAT * (1 + abs(self.state.f)):
            self.fail("`estimate(g)` goes against g", f"it goes uphill, with g'd = {g @ d:.3g}.")
        return d


class AcceptanceWatch(Watch):
    def start(self, state: State) -> Any:
        self._radii: list[float] = []
        self._provoked = False
        return super().start(state)

    def radius(self, state: State) -> float:
        radius = self.call("radius", self.view)
        if not (isinstance(radius, Real) and float(radius) > 0):
            self.fail("`radius` returns a positive number, which may be infinite", f"it returned {radius!r}.")
        self._radii.append(float(radius))
        return float(radius)

    def judge(self, state: State, trial: Trial) -> Verdict:
        if not self._provoked and trial.predicted > 0:
            self._provoked = True
            self._provoke(state, trial)
        return self._verdict(trial)

    def _verdict(self, trial: Trial) -> Verdict:
        copy = replace(trial)
        verdict = self.call("judge", self.view, copy)
        if any(getattr(copy, name) is not getattr(trial, name) for name in Trial.__slots__):
            self.fail("`judge` leaves the trial as it is", "it assigned to one of its attributes.")
        if not isinstance(verdict, Verdict):
            self.fail("`judge` returns an iptr.Verdict", f"it returned {verdict!r}.")
        if verdict is not Verdict.RETRY:
            self._radii = []
        elif len(self._radii) >= PATIENCE and not self._radii[-1] < self._radii[-PATIENCE] and trial.norm > 0:
            self.fail("retries shrink the radius", f"after {PATIENCE} in a row it is still {self._radii[-1]:.3g}.")
        return verdict

    def _provoke(self, state: State, trial: Trial) -> None:
        """Show a second worker nothing but trials that raise the potential a great deal."""
        other, rise = AcceptanceWatch(self.part, self.case).start(state), 1e6 * (1 + abs(state.f))
        for _ in range(RETRIES):
            share = min(1.0, other.radius(state) / trial.norm)
            scaled = {name: share * getattr(trial, name) for name in ("length", "norm", "slope", "predicted")}
            verdict = other._verdict(replace(trial, **scaled, decrease=-rise, f=state.f + rise))
            if verdict is Verdict.ACCEPT:
                self.fail("a trial that is far worse is not accepted", f"it accepted a rise of {rise:.3g}.")
            if verdict is Verdict.STATIONARY:
                return


class EscapeWatch(Watch):
    def escape(self, state: State, hint: Step | None) -> Step | None:
        answer = self.call("escape", self.view, hint)
        if answer is None:
            return None
        step = self.sound(answer, "escape")
        curvature = float(step.vector @ self.true_product(step.vector))
        seen = f"its curvature is given as {step.curvature:.3g}, but d'Hd = {curvature:.3g}."
        if step.curvature < 0 <= curvature:
            self.fail("a step that claims negative curvature has it", seen)
        if abs(step.curvature - curvature) > SAME * abs(curvature):
            self.fail("the step's curvature is d'Hd, for the whole step d and f's Hessian H", seen)
        return step
