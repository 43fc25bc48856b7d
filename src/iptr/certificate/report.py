"""What a check of a point is given, and what it answers."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..linalg.types import Array
from ..objective.site import Site
from ..problem.forms import Step


@dataclass(frozen=True)
class Certificate:
    """What was checked at the returned point.

    kind: "kkt" for the gap relative to f; "paper" for the paper's Propositions 1 and 2.
    holds: whether the point has the order that was asked for.
    order: 0, 1 (stationary) or 2 (stationary, and the search found no way down).
    feasibility: the largest violation of a row, relative to its terms.
    residual: the relative first-order gap, or the paper's measure.
    tolerance: what `residual` was held to. It is above the one asked for where noise set a floor.
    curvature: the least found; None if it was not searched for, or x has no direction to move in.
    """

    __module__ = "iptr"
    kind: str
    holds: bool
    order: int
    feasibility: float
    residual: float
    tolerance: float
    curvature: float | None = None


class Curvature(NamedTuple):
    """The least curvature found (None if x cannot move), and a way down along it, if there is one."""

    least: float | None
    step: Step | None


class Scale(NamedTuple):
    """What the gap is relative to, how much f varies, and f and its gradient where the run began."""

    value: float
    variation: float
    first: float
    first_gradient: Array


@dataclass
class Candidate:
    """A point with multipliers y for the rows. `bend` keeps the search for curvature, so that it runs once."""

    site: Site
    y: Array
    barrier: float
    scale: Scale
    rng: np.random.Generator
    given: Array | None = None  # a point on the boundary, or just outside, that the site stands in for
    roomy: Site | None = None  # a site beside that, where differences have room
    bend: Curvature | None = None
