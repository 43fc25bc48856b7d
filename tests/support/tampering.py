"""Sound strategies with one fault each."""

import numpy as np

import iptr

SOUND = {"direction": "cg", "projector": "exact", "acceptance": "ratio", "escape": "lanczos"}


class Worker:
    """Passes everything to a sound worker, but for the methods in `faults`, which get the sound method first."""

    def __init__(self, sound, faults):
        self._sound, self._faults = sound, faults

    def __getattr__(self, name):
        if name == "name":
            raise AttributeError(name)
        member = getattr(self._sound, name)
        return (lambda *arguments: self._faults[name](member, *arguments)) if name in self._faults else member


class Broken:
    def __init__(self, hook, base=None, **faults):
        self._sound, self._faults = iptr.Solver(**{hook: base or SOUND[hook]}).strategies[hook], faults
        self.needs, self.offers = getattr(self._sound, "needs", ()), getattr(self._sound, "offers", ())

    def start(self, state):
        return Worker(self._sound.start(state), self._faults)


def stepping(change):
    """A direction whose step is `change(the sound step, state)`."""
    return Broken("direction", step=lambda sound, state, radius: change(sound(state, radius), state))


def vector(change):
    return stepping(lambda step, state: iptr.Step(change(step.vector), step.curvature, step.multipliers))


def multipliers(change):
    return stepping(lambda step, state: iptr.Step(step.vector, step.curvature, change(step.multipliers)))


def projecting(method, change):
    return Broken("projector", **{method: lambda sound, v: change(sound(v), v)})


def judging(verdict):
    return Broken("acceptance", judge=lambda sound, state, trial: verdict)


def escaping(step):
    return Broken("escape", escape=lambda sound, state, hint: step(state))


def writing(write, base=None):
    """A direction that calls `write(state)` after each `prepare`."""
    return Broken("direction", base, prepare=lambda sound, state: (sound(state), write(state)))


def along_rows(state):
    """A short feasible move that is the same at each call."""
    A = state.problem.rows.toarray()
    v = np.cos(np.arange(state.problem.n))
    return 1e-2 * (v - np.linalg.pinv(A) @ (A @ v))
