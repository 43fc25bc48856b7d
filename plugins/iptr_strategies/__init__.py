"""The strategies that come with iptr. They are found by entry point and use only its public names."""

from typing import Any

from iptr import hookimpl

from .acceptance.adaptive import Adaptive
from .acceptance.concave import Concave
from .acceptance.potential import Potential
from .acceptance.ratio import Ratio
from .direction.auto import AutoDirection
from .direction.cg import ConjugateGradients
from .direction.factorised import Factorised
from .direction.linear import Linear
from .direction.named import BFGS, Dense, LimitedMemory, LowRank, Newton, Secant, SparseHessian
from .direction.subproblem import Subproblem
from .escape.lanczos import Lanczos
from .escape.ncf import NegativeCurvatureFinding
from .escape.none import NoEscape
from .presets import PRESETS
from .projector.auto import AutoProjector
from .projector.exact import Exact
from .projector.nullspace import NullSpace
from .projector.sparse import Sparse
from .projector.woodbury import Woodbury


@hookimpl
def iptr_direction() -> dict[str, Any]:
    return {
        "auto": AutoDirection,
        "bfgs": BFGS,
        "cg": ConjugateGradients,
        "dense": Dense,
        "factorised": Factorised,
        "lbfgs": LimitedMemory,
        "linear": Linear,
        "lowrank": LowRank,
        "newton": Newton,
        "secant": Secant,
        "sparse": SparseHessian,
        "subproblem": Subproblem,
    }


@hookimpl
def iptr_projector() -> dict[str, Any]:
    return {"auto": AutoProjector, "exact": Exact, "nullspace": NullSpace, "sparse": Sparse, "woodbury": Woodbury}


@hookimpl
def iptr_acceptance() -> dict[str, Any]:
    return {"adaptive": Adaptive, "concave": Concave, "potential": Potential, "ratio": Ratio}


@hookimpl
def iptr_escape() -> dict[str, Any]:
    return {"lanczos": Lanczos, "ncf": NegativeCurvatureFinding, "none": NoEscape}


@hookimpl
def iptr_presets() -> dict[str, Any]:
    return dict(PRESETS)
