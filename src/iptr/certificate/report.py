"""What a check of a point is given, and what it answers."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ..linalg.types import Array
from ..objective.iterate import Iterate
from ..problem.forms import Step


@dataclass(frozen=True)
class Certificate:
    """What was checked at the returned point. The core computes it, whatever strategies ran.

    Attributes
    ----------
    kind : str
        "kkt" for the gap relative to f's scale; "paper" for the paper's Propositions 1 and 2.
    holds : bool
        Whether the point has the order that was asked for.
    order : int
        0; 1 if stationary; 2 if the search also found no way down.
    feasibility : float
        The largest violation of a row or a nonlinear constraint, relative to its terms.
    residual : float
        The relative first-order gap, or the paper's measure.
    tolerance : float
        What `residual` was held to. It is above the one asked for where noise set a floor.
    curvature : float or None
        The least d'Hd / d'd found; None if it was not searched for, or x has no direction to move in.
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


@dataclass
class Candidate:
    """A point with multipliers y for the rows. The conditions keep their findings in it, so each is made once."""

    iterate: Iterate
    y: Array
    barrier: float
    rng: np.random.Generator
    given: Array | None = None  # a point on the boundary, or just outside, that the iterate stands in for
    model: Any = None  # the direction's guess at the Hessian, which is not trusted
    came_from: Array | None = None  # an earlier iterate, at which f was higher by no more than its scale
    resumed: bool = False  # whether the run has gone on from a failed certificate
    first_order: tuple[float, float] | None = None  # the residual and its tolerance
    curvature: Curvature | None = None
