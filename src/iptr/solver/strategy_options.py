"""A strategy's options: read from its factory's signature, checked against the annotations, and printed as code."""

import inspect
from collections.abc import Callable, Mapping
from functools import lru_cache
from math import isfinite
from numbers import Integral, Real
from types import NoneType, UnionType
from typing import Any, Literal, Union, get_args, get_origin

import numpy as np

from ..problem.signatures import signature
from .registry import suggest

MISSING = inspect.Parameter.empty


def options_of(factory: Callable[..., Any]) -> Mapping[str, inspect.Parameter]:
    """The factory's parameters, with their annotations evaluated where that is possible."""
    return _parameters_of_class(factory) if isinstance(factory, type) else _parameters(factory)


def _parameters(factory: Callable[..., Any]) -> Mapping[str, inspect.Parameter]:
    try:
        found = inspect.signature(factory, eval_str=True)
    except ValueError:  # a compiled factory may have no signature
        return {}
    except (NameError, AttributeError, TypeError, SyntaxError):
        found = signature(factory)
    return {name: p for name, p in found.parameters.items() if p.kind is not p.VAR_POSITIONAL}


_parameters_of_class = lru_cache(maxsize=256)(_parameters)


def values_of(strategy: object) -> dict[str, Any] | None:
    """The options that rebuild this object, without the defaults; None unless it keeps each as an attribute."""
    values = {}
    for name, parameter in options_of(type(strategy)).items():
        value = getattr(strategy, name, MISSING)
        if value is MISSING or parameter.kind is parameter.VAR_KEYWORD:
            return None
        if not same(value, parameter.default):
            values[name] = value
    return values


def check_options(title: str, factory: Callable[..., Any], values: Mapping[str, Any]) -> None:
    """Refuse an option that the factory lacks, or whose value does not fit its annotation."""
    known = options_of(factory)
    for name, value in values.items():
        if name in known:
            wanted = known[name].annotation
            if not _fits(value, wanted):
                raise TypeError(f"the option {name} of the {title} must be {type_name(wanted)}, not {value!r}")
        elif not any(parameter.kind is parameter.VAR_KEYWORD for parameter in known.values()):
            listing = f"Its options are {', '.join(known)}." if known else "It takes none."
            raise TypeError(f"the {title} has no option {name!r}.{suggest(str(name), known)} {listing}")


def _fits(value: Any, wanted: Any) -> bool:
    """Annotations that cannot be checked cheaply, such as protocols and the items of a list, are taken on trust."""
    if wanted is float or wanted is int:
        return isinstance(value, Real if wanted is float else Integral) and not isinstance(value, bool)
    if wanted is bool:
        return isinstance(value, bool | np.bool_)
    origin = get_origin(wanted)
    if origin is Literal:
        return any(same(value, choice) for choice in get_args(wanted))
    if origin is Union or origin is UnionType:
        return any(_fits(value, choice) for choice in get_args(wanted))
    return isinstance(value, wanted) if wanted is str or wanted is NoneType else True


def type_name(annotation: Any) -> str:
    if annotation is MISSING:
        return "Any"
    return annotation if isinstance(annotation, str) else inspect.formatannotation(annotation)


def same(one: Any, other: Any) -> bool:
    """Equality that is safe on arrays, also inside dicts."""
    if one is other:
        return True
    if isinstance(one, np.ndarray) or isinstance(other, np.ndarray):
        return bool(np.array_equal(one, other))
    if isinstance(one, dict) and isinstance(other, dict):
        return one.keys() == other.keys() and all(same(value, other[key]) for key, value in one.items())
    try:
        return bool(one == other)
    except ValueError:  # arrays, further down
        return False


def code(value: Any) -> str:
    """`repr`, but NumPy's numbers and infinity evaluate with nothing imported."""
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, float) and not isfinite(value):
        return f"float('{value}')"
    if type(value) is dict:
        return "{" + ", ".join(f"{key!r}: {code(item)}" for key, item in value.items()) + "}"
    return repr(value)
