"""One of a solver's four parts: from a name, a name with options, or an object, to a checked strategy."""

import inspect
from collections.abc import Callable, Iterable, Mapping
from dataclasses import is_dataclass
from functools import lru_cache
from typing import Any

from ..core.defaults import defaults_of, with_defaults
from ..core.state import State
from ..problem.signatures import signature
from .hookspecs import PROTOCOLS
from .loading import Entry
from .registry import installed, suggest
from .strategy_options import check_options, code, same, values_of

METHODS = {
    hook: {
        name: tuple(signature(f).parameters)[1:]
        for name, f in vars(protocol).items()
        if name[0] != "_" and name not in defaults_of(protocol)
    }
    for hook, protocol in PROTOCOLS.items()
}
NOTHING = frozenset[str]()


class Part:
    """A strategy in its hook. `entry` is None for an object whose class no plugin offers."""

    __slots__ = ("_by_name", "_values", "entry", "foreign", "hook", "name", "needs", "offers", "strategy")

    def __init__(self, hook: str, given: Any) -> None:
        self.hook = hook
        self.entry: Entry | None
        self._values: dict[str, Any] | None
        self._by_name = isinstance(given, str) or type(given) in (tuple, list)
        if self._by_name:
            self.name, self._values = _named(hook, given)
            self.entry = installed().find(hook, self.name)
            self.strategy = self._make(self.entry.factory, self._values)
        else:
            _check_object(hook, given)
            self.strategy, self.entry, self._values = given, installed().entry_of(hook, given), values_of(given)
            self.name = self.entry.name if self.entry else type(given).__name__
            if self._values and is_dataclass(given):
                check_options(self.title, type(given), self._values)
        objects = any(hasattr(value, "start") for value in (self._values or {}).values())
        self.foreign = objects or not (self.entry and self.entry.bundled)  # whether code from outside iptr runs in it
        self._check_method(self.strategy, "start", ("state",))
        self.needs, self.offers = self._declared("needs"), self._declared("offers")

    @property
    def title(self) -> str:
        """Such as "direction 'cg'", with its package if that is not iptr."""
        origin = f" of {self.entry.origin}" if self.entry and not self.entry.bundled else ""
        return f"{self.hook} {self.name!r}{origin}"

    def _make(self, factory: Callable[..., Any], values: dict[str, Any]) -> Any:
        if values:
            check_options(self.title, factory, values)
        try:
            return factory(**values)
        except Exception as error:
            error.add_note(f"Raised while making the {self.title}.")
            raise

    def _declared(self, what: str) -> frozenset[str]:
        words = getattr(self.strategy, what, NOTHING)
        if words is NOTHING:
            return NOTHING
        if not isinstance(words, set | frozenset | tuple | list) or not all(isinstance(word, str) for word in words):
            raise TypeError(f"`{what}` of the {self.title} must be a set of strings, such as {{'hess'}}, not {words!r}")
        return frozenset(words)

    def _check_method(self, owner: object, name: str, arguments: tuple[str, ...]) -> None:
        method = getattr(owner, name, None)
        if callable(method) and _takes(method, len(arguments)):
            return
        wanted = f"{name}({', '.join(('self', *arguments))})"
        if callable(method):
            has = ", ".join(("self", *signature(method).parameters))
            raise TypeError(f"the {self.title} has the wrong signature: {name}({has}) must be {wanted}")
        near = suggest(name, _public(owner)).replace("Did you mean", "Is it misspelt as")
        if name == "start":
            raise TypeError(f"the {self.title} has no method {wanted}, which returns the object for one solve.{near}")
        raise TypeError(
            f"the {self.title} returned a {type(owner).__name__} from `start`, which has no method {wanted}.{near}"
            + "".join(
                f" It has the methods of the hook {hook!r}."
                for hook, methods in METHODS.items()
                if all(hasattr(owner, method) for method in methods)
            )
        )

    def start(self, state: State) -> Any:
        """The object that works for this solve, checked against the hook's protocol."""
        try:
            worker = self.strategy.start(state)
        except AttributeError as error:
            if isinstance(error.obj, State) and error.name in State.__annotations__:
                late = "it is set after `start`, so read it in your other methods"
                error.args = (f"the state has no attribute {error.name!r}; {late}",)
            raise
        for name, arguments in () if self.entry and self.entry.bundled else METHODS[self.hook].items():
            self._check_method(worker, name, arguments)
        return with_defaults(worker, PROTOCOLS[self.hook])

    @property
    def given(self) -> Any:
        """What builds this part again, also in another process."""
        return (self.name, self._values) if self._by_name else self.strategy

    def __repr__(self) -> str:
        values, kind = self._values, type(self.strategy)
        if values is not None and self.entry:
            return f"({self.name!r}, {code(values)})" if values else repr(self.name)
        if values is None or (kind.__repr__ is not object.__repr__ and not is_dataclass(kind)):
            return repr(self.strategy)
        return f"{kind.__name__}({', '.join(f'{name}={code(value)}' for name, value in values.items())})"

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Part) or (self.hook, self.name) != (other.hook, other.name):
            return False
        if self._by_name and other._by_name and same(self._values, other._values):
            return True
        one, two = self.strategy, other.strategy
        if type(one) is not type(two):
            return False
        return same(one, two) or same(getattr(one, "__dict__", one), getattr(two, "__dict__", two))


def _named(hook: str, given: Any) -> tuple[str, dict[str, Any]]:
    if isinstance(given, str):
        return given, {}
    if len(given) == 2 and isinstance(given[0], str) and isinstance(given[1], Mapping):
        return given[0], dict(given[1])
    raise TypeError(f"{hook} with options must be a pair such as ('name', {{'option': 1}}), not {given!r}")


def _check_object(hook: str, given: Any) -> None:
    if isinstance(given, type):
        raise TypeError(f"{hook} is the class {given.__name__}. Pass an object of it: {given.__name__}()")
    if type(given).__module__ == "builtins":
        raise TypeError(f"{hook} must be a name, a pair (name, options) or a strategy object, not {given!r}")
    registry = installed()
    if registry.entry_of(hook, given) is None:
        for other in PROTOCOLS:
            if entry := registry.entry_of(other, given):
                raise TypeError(f"{hook} was given the {entry.title}. Pass that as {other}=")


def _public(owner: object) -> Iterable[str]:
    return (name for name in dir(owner) if not name.startswith("_"))


def _takes(method: Callable[..., Any], count: int) -> bool:
    """Whether it can be called with this many positional arguments."""
    return _function_takes(method.__func__, count + 1) if inspect.ismethod(method) else _binds(method, count)


def _binds(function: Callable[..., Any], count: int) -> bool:
    try:
        signature(function).bind(*range(count))
    except TypeError:
        return False
    except ValueError:  # a compiled method may have no signature
        pass
    return True


_function_takes = lru_cache(maxsize=512)(_binds)
