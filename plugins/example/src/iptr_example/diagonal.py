from dataclasses import dataclass

from iptr import Direction, State, Step
from iptr.linalg import Array, kernel


@kernel
def secant_diagonal(move: Array, change: Array, old: Array, spread: float) -> Array:
    """change / move for each variable that moved, within a factor `spread` of the old entry."""
    new = old.copy()
    for i in range(len(move)):
        if move[i] != 0:
            new[i] = min(max(change[i] / move[i], old[i] / spread), old[i] * spread)
    return new


@dataclass(frozen=True)
class Diagonal:
    """Learns a diagonal Hessian from the steps themselves: one gradient and one factorisation a step."""

    spread: float = 10.0  # the factor by which an entry may change in one step

    def __post_init__(self) -> None:
        if not self.spread > 1:
            raise ValueError(f"spread must be above 1, not {self.spread}")

    def start(self, state: State) -> Direction:
        return _Diagonal(state, self.spread)


class _Diagonal:
    def __init__(self, state: State, spread: float) -> None:
        self.spread, self.x, self.gradient = spread, state.x, state.gradient
        self.diagonal = (abs(state.gradient) @ state.reach / state.problem.n + 1e-8) / state.reach**2

    def prepare(self, state: State) -> None:
        self.diagonal = secant_diagonal(state.x - self.x, state.gradient - self.gradient, self.diagonal, self.spread)
        self.x, self.gradient, self.projector = state.x, state.gradient, state.projector
        self.hessian_model = self.diagonal[: state.problem.columns]  # shortens the certificate's curvature search
        least = 0.01 * state.barrier / state.reach**2  # so that a free, linear variable has a finite weight
        state.projector.update(1 / (self.diagonal + state.barrier_diagonal + least))

    def estimate(self, g: Array) -> Array:
        return self.projector.solve(-g)

    def step(self, state: State, radius: float) -> Step:
        d = self.estimate(state.slope)
        return Step(d, float(d @ (self.diagonal * d)))
