"""From the option `hessian` of a direction to the model's settings, and to its worker."""

from collections.abc import Mapping
from dataclasses import fields
from typing import Any, TypeAlias

from iptr import HessianModel, State, Strategy

from .bfgs import BFGS
from .checked import Checked
from .dense import Dense
from .exact import Exact
from .gauss_newton import GaussNewton
from .lbfgs import LimitedMemory
from .lowrank import LowRank
from .products import Products
from .secant import Secant
from .sparse import Sparse
from .structured import Structured

MODELS: dict[str, type] = {
    "bfgs": BFGS,
    "dense": Dense,
    "exact": Exact,
    "gauss-newton": GaussNewton,
    "lbfgs": LimitedMemory,
    "lowrank": LowRank,
    "products": Products,
    "secant": Secant,
    "sparse": Sparse,
    "structured": Structured,
}

Choice: TypeAlias = str | tuple[str, Mapping[str, Any]] | Strategy[HessianModel]


def settings_of(choice: Any) -> Strategy[HessianModel]:
    """The model for a name, a name with options, or an object with `start`."""
    if isinstance(choice, type):
        raise TypeError(f"hessian is the class {choice.__name__}. Pass an object of it: {choice.__name__}()")
    if callable(getattr(choice, "start", None)):
        return choice
    name, options = choice if isinstance(choice, tuple | list) and len(choice) == 2 else (choice, {})
    if not (isinstance(name, str) and isinstance(options, Mapping)):
        raise TypeError(f"hessian must be a name, a pair (name, options) or an object with `start`, not {choice!r}")
    if name not in MODELS:
        raise ValueError(f"there is no Hessian model {name!r}. The names are {', '.join(MODELS)}.")
    known = [field.name for field in fields(MODELS[name])]
    for option in options:
        if option not in known:
            listing = f"Its options are {', '.join(known)}." if known else "It takes none."
            raise TypeError(f"the Hessian model {name!r} has no option {option!r}. {listing}")
    return MODELS[name](**options)


class TakesModel:
    """The base of a direction with the option `hessian`. `model` has that model's settings, or is None."""

    hessian: Any

    def __post_init__(self) -> None:
        settings_of(self.hessian)

    @property
    def model(self) -> Any:
        return None if self.hessian is None else settings_of(self.hessian)

    @property
    def needs(self) -> frozenset[str]:
        return frozenset(getattr(self.model, "needs", ()))


def start(choice: Choice, state: State) -> HessianModel:
    """The model's worker. The answers of one from another package are checked, since kernels take them on trust."""
    settings = settings_of(choice)
    worker = settings.start(state)
    return worker if type(settings) in MODELS.values() else Checked(worker, type(settings).__name__)
