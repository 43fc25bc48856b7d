"""f, the nonlinear constraints c and their derivatives at a point, each computed once and only when it is asked for."""

import contextvars
from collections import deque
from collections.abc import Iterator
from functools import cached_property
from typing import Any, NamedTuple
from weakref import WeakValueDictionary

import numpy as np
import scipy.sparse as sp

from ...linalg.box import LENGTH
from ...linalg.types import EPS, Array
from ...presolve.reduction import Reduction
from ...problem.reading import stacked
from ...status import Clock
from ..calls import Objective
from ..functions import SINGLE, Functions, Point
from ..jacobians import Jacobian, JacobianDifferences
from ..workers import Call, Map

RECENT = 4  # samples that are kept though nothing refers to them: a trial is looked at again when it is accepted
UNEVEN = 1e2  # the ratio between the sizes of two functions, beyond which one set of steps needs them scaled
DENSE = 2**12  # entries, up to which a dense Jacobian is quicker than any sparse one


class Slopes(NamedTuple):
    """f's gradient and c's Jacobian, in the user's variables. What differences cannot see of them is zero."""

    gradient: Array
    jacobian: Any
    measured: Jacobian | None  # of the functions that have no derivative
    scales: Array  # which were multiplied by these


class Sample:
    """What is known at a strictly feasible x, which is in the problem's variables."""

    def __init__(self, source: "Samples", x: Array) -> None:
        self._source, self.x = source, x
        self._slopes: Slopes | None = None

    @cached_property
    def point(self) -> Point:
        return self._source.objective.evaluate(self.x, True)

    @property
    def f(self) -> float:
        return self.point.f

    @cached_property
    def values(self) -> Array:
        """c(x)."""
        source = self._source
        return source.run(source.rows.values, source.user_point(self.x))

    @property
    def slopes(self) -> Slopes:
        """One-sided differences are taken again once the source has turned to central ones."""
        known = self._slopes
        if known is None or (known.measured and self._source.central and not known.measured.central):
            known = self._slopes = self._source.differentiate(self)
        return known

    def gradient(self, weight: float, multipliers: Array) -> Array:
        """Of weight * f + multipliers'c, in the user's variables."""
        slopes = self.slopes
        return np.asarray(weight * slopes.gradient + multipliers @ slopes.jacobian)

    def gradient_error(self, multipliers: Array) -> Array | None:
        """A bound on the error that differences leave in that gradient, or None if there are none."""
        source, (_, _, measured, scales) = self._source, self.slopes
        return None if measured is None else measured.error(np.append(1.0, multipliers)[source.unknown] / scales)

    def noise(self) -> Array:
        """The error in each entry of c: the rounding of its terms, or more if differences have measured more."""
        source, (_, jacobian, measured, scales) = self._source, self.slopes
        noise = np.zeros(len(source.unknown))
        if measured is not None:
            noise[source.unknown] = measured.noise / scales
        terms = abs(self.values) + abs(jacobian) @ abs(source.reduction.expand(self.x))
        return np.maximum(noise[1:], source.precisions * terms)


class Samples:
    """The one door to f and c. `objective` counts and limits the calls of f, and every point has passed its guard.

    The functions that have no derivative are differenced together, at the same points.
    """

    def __init__(
        self, functions: Functions, reduction: Reduction, clock: Clock, context: contextvars.Context,
        maxfev: int | None = None,
    ) -> None:  # fmt: skip
        assert reduction.region.nonlinear is not None
        self.objective = Objective(functions, reduction, clock, context, maxfev)
        self.reduction, self.rows, self.clock, self.context = reduction, reduction.region.nonlinear, clock, context
        self.run, self.central, self.lengths = context.run, False, self.objective.lengths
        constraints, counts = self.rows.functions, [function.size for function in self.rows.functions]
        self.unknown = np.repeat([not functions.jac, *(not c.jac for c in constraints)], [1, *counts])  # f, and then c
        self.precisions = np.repeat([SINGLE if function.single else EPS for function in constraints], counts)
        self.differenced, self._scales = bool(self.unknown.any()), np.ones(np.count_nonzero(self.unknown))
        self._first_sizes: Array | None = None
        self.exact_hessians = bool(functions.hess or functions.hessp) and all(c.hess for c in constraints)
        self.least_sizes = np.zeros(sum(counts))  # what each constraint is known to change by, whatever its gradient
        ends = 1 + np.cumsum(counts)  # of each constraint, among f and c
        self._parts = [
            (c, Call(c.fun, c.args), slice(end - c.size, end)) for c, end in zip(constraints, ends, strict=True)
        ]
        self._differences: JacobianDifferences | None = None
        self._known: WeakValueDictionary[bytes, Sample] = WeakValueDictionary()
        self._recent: deque[Sample] = deque(maxlen=RECENT)

    def at(self, x: Array) -> Sample:
        """The sample at a point that the problem contains."""
        if (sample := self._known.get(key := x.tobytes())) is None:
            sample = self._known[key] = Sample(self, x.copy())
            self._recent.append(sample)
        return sample

    def user_point(self, x: Array) -> Array:
        self.clock.check()
        return self.reduction.expand(x)

    @property
    def value_precision(self) -> float:
        return max(self.objective.value_precision, float(self.precisions.max(initial=0.0)))

    @property
    def gradient_precision(self) -> float:
        return max(self.objective.gradient_precision, self.value_precision ** (0.5 if self.differenced else 1.0))

    def differentiate(self, sample: Sample) -> Slopes:
        objective, free, x = self.objective, self.reduction.free, self.user_point(sample.x)
        measured, blocks, taken = self._measure(sample) if self.differenced else None, [], 0
        if measured is not None:
            found = np.zeros((len(self._scales), len(x)))
            found[:, free] = measured.matrix / self._scales[:, None]
        if self.unknown[0]:
            gradient, taken, objective.njev = found[0], 1, objective.njev + 1
        else:  # a probe needs no value of f
            point = sample.point if objective.functions.jac is True else Point(sample.x, np.nan)
            objective.gradient(point)
            gradient = point.whole_gradient
        for function in self.rows.functions:
            blocks.append(self.run(function.jacobian, x) if function.jac else found[taken : taken + function.size])
            taken += 0 if function.jac else function.size
        jacobian: Any = blocks[0] if len(blocks) == 1 else stacked(blocks)
        if sp.issparse(jacobian):
            small = len(x) * jacobian.shape[0] <= max(DENSE, 2 * jacobian.nnz)
            jacobian = jacobian.toarray() if small else sp.csr_array(jacobian)
        return Slopes(gradient, jacobian, measured, self._scales)

    def _measure(self, sample: Sample) -> Jacobian:
        """Each Jacobian shows the size of each function. If those differ much, it is taken again, with them scaled."""
        x, shape = sample.x, self.lengths.shape(sample.x)
        value = np.append(sample.f if self.unknown[0] else 0.0, sample.values)[self.unknown]
        for again in (False, True):
            self._differences = self._differences or JacobianDifferences(self.objective.problem, self._unknown_values)
            measured = self._differences.measure(x, value * self._scales, shape, self.central, self._given_steps(x))
            sizes = abs(value) + abs(measured.along) @ shape[LENGTH, measured.basis.free] / self._scales
            sizes = np.where(sizes < np.inf, sizes, 0.0)
            self._first_sizes = sizes if self._first_sizes is None else self._first_sizes
            sizes = np.maximum(sizes, self._first_sizes)  # a function that vanishes with its gradient still curves
            scaled = (sizes * self._scales)[sizes > 0]
            if again or scaled.max(initial=0.0) <= UNEVEN * scaled.min(initial=np.inf):
                break
            self._scales, self._differences = np.ldexp(1.0, -np.frexp(sizes)[1]), None
        return measured

    def _given_steps(self, x: Array) -> Array | None:
        functions, whole = self.objective.functions, self.reduction.expand(x)
        steps = (
            functions.step if functions.relative_step is None else functions.relative_step * np.maximum(1.0, abs(whole))
        )
        return (
            None
            if steps is None
            else np.append(steps[self.reduction.free], np.zeros(len(x) - len(self.reduction.free)))
        )

    def _unknown_values(self, points: Array) -> Iterator[Array]:
        return iter(np.ascontiguousarray(self.values(points, self.unknown) * self._scales))

    def values(self, points: Array, wanted: Array) -> Array:
        """The `wanted` entries of (f, c) at each row, all of which the problem contains.

        Workers take the rows side by side. With none, all the functions are called at one point before the next, since
        they often share a costly model.
        """
        objective, workers, out = self.objective, self.objective.functions.workers, np.empty((len(points), len(wanted)))
        chosen = [(function, call, place) for function, call, place in self._parts if wanted[place].any()]
        if workers is None or len(points) < 2:
            for x, row in zip(points, out, strict=True):
                if wanted[0]:
                    row[0] = objective.evaluate(x, True).f
                for function, _, place in chosen:
                    row[place] = self.run(function.value, self.user_point(x))
            return out[:, wanted]
        if wanted[0]:
            out[:, 0] = objective.values(points)
        for function, call, place in chosen:
            answers = self.run(_mapped, workers, call, [self.user_point(x) for x in points])
            out[:, place] = [function.checked(answer) for answer in answers]
        return out[:, wanted]


def _mapped(workers: Map, call: Call, points: list[Array]) -> list[Any]:
    return list(workers(call, points))
