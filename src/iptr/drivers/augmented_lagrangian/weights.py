"""The penalty's weights, which make one penalty parameter serve constraints in any units."""

import numpy as np

from ...linalg.box import LENGTH, REACH
from ...linalg.types import Array
from ...objective.constrained.samples import Sample, Samples
from ...objective.lengths import Fit, Lengths
from ...presolve.placement import Placement
from .start import lengths_at
from .subproblem import GivenLengths

BAND = 30.0  # a weight within this factor of its formula is kept, so that the subproblems change little
FLATTER = 1e4  # a fall of f's slopes by this factor calls for its scale to be measured again
LEAST = 1e-2  # of a constraint's first size: what its violation is relative to where its gradient vanishes
INSIDE = 0.05  # of the lengths: how far inside the first sizes are taken, if they come from variables on their bounds


class Weights:
    """`units` are the weights at rho = 1, each near S / size^2. It also owns the `lengths` of the variables.

    S is f's variation over those lengths, and a constraint's size is sqrt(n) |J diag(lengths)|, or its distance from
    its nearer side if that is more. With a Hessian of diag(S / (n lengths^2)), each round then divides the multipliers'
    error by 1 + rho.
    """

    def __init__(self, samples: Samples, first: Sample, multipliers: Array, rng: np.random.Generator) -> None:
        self._samples, self._rng, problem = samples, rng, samples.objective.problem
        found = lengths_at(samples, first, multipliers, samples.lengths, rng)
        self._slopes = self._variation(first, found.values)
        self.scale = max(found.variation, self._slopes) or 1.0
        samples.lengths = self.lengths = GivenLengths(problem)
        self.lengths.take(first.x, first.f, Fit(found.values, self.scale))
        large, small = self.sizes(first)
        if (large > BAND * small).any():  # the slope of a root at its bound says nothing of its size
            inside = Placement(problem, first.x, samples.reduction.start, reach=found.values).deeper(INSIDE)
            if problem.contains(inside):
                large = np.fmin(large, np.fmax(small, self.sizes(samples.at(inside))[0]))
        self.units, samples.least_sizes = self.scale / large**2, LEAST * small

    def _variation(self, sample: Sample, reach: Array) -> float:
        return float(abs(sample.slopes.gradient) @ self._samples.reduction.expand_direction(reach))

    def sizes(self, sample: Sample) -> tuple[Array, Array]:
        """If every variable can move by its length; and if none can go further than it is from a bound."""
        samples, shape, jacobian = self._samples, self.lengths.shape(sample.x), sample.slopes.jacobian
        squares, rows, expand = jacobian * jacobian, samples.rows, samples.reduction.expand_direction
        distance = np.minimum(abs(sample.values - rows.lower), abs(rows.upper - sample.values))
        large, small = (
            np.maximum(np.sqrt(len(samples.reduction.free) * (squares @ expand(shape[row] ** 2))), distance)
            for row in (REACH, LENGTH)
        )
        known = (small > 0) & (large < np.inf)
        return np.where(known, large, 1.0), np.where(known, small, 1.0)

    def shares(self, residuals: Array) -> Array:
        """Each residual over its constraint's size, so that 1 is large."""
        return np.asarray(residuals * np.sqrt(self.units / self.scale))

    def norm(self, residuals: Array) -> float:
        return float(np.sqrt((shares := self.shares(residuals)) @ shares))

    def _limits(self, sample: Sample) -> tuple[Array, Array]:
        scale = max(self.scale, self._variation(sample, self.lengths.shape(sample.x)[LENGTH]))
        large, small = self.sizes(sample)
        return scale / (BAND * large**2), BAND * scale / small**2

    def too_large(self, sample: Sample) -> bool:
        """Whether a constraint has so far outgrown its weight that the round should not wait."""
        return bool((self.units > BAND * self._limits(sample)[1]).any())

    def update(self, sample: Sample, multipliers: Array) -> None:
        """Take the sizes of f and c here. Where f has flattened, its curvature must give its scale."""
        reach = self.lengths.shape(sample.x)[REACH]
        if FLATTER * (slopes := self._variation(sample, reach)) < self._slopes:
            prior = Lengths(self._samples.objective.problem)
            prior.take(sample.x.copy(), sample.f, Fit(reach))
            found, self._slopes = lengths_at(self._samples, sample, multipliers, prior, self._rng), slopes
            reach = np.minimum(reach, found.values)
            self.scale = min(self.scale, max(found.variation, self._variation(sample, reach)) or np.inf)
            self.lengths.take(sample.x, sample.f, Fit(reach, self.scale))
        slopes = self._variation(sample, self.lengths.shape(sample.x)[LENGTH])
        self.scale, self._slopes = max(self.scale, slopes), max(self._slopes, slopes)
        self.units = self.units.clip(*self._limits(sample))
