"""The escape `none`."""

from dataclasses import dataclass

from iptr import Escape, State, Step


@dataclass(frozen=True)
class NoEscape:
    """Stays at the first stationary point, saddle or not."""

    def start(self, state: State) -> Escape:
        return self

    def escape(self, state: State, hint: Step | None) -> Step | None:
        return None
