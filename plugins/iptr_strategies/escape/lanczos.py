"""The escape `lanczos`."""

from dataclasses import dataclass
from typing import ClassVar

from iptr import Escape, State, Step


@dataclass(frozen=True)
class Lanczos:
    """Follows the least curvature that Lanczos finds, on the free directions or off a bound with a zero multiplier.

    It uses the search that the certificate needs anyway, so at a minimum it costs no call of f.
    """

    offers: ClassVar = frozenset({"curvature"})

    def start(self, state: State) -> Escape:
        return self

    def escape(self, state: State, hint: Step | None) -> Step | None:
        return hint or state.curvature().step
