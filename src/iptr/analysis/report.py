"""What `certify` returns."""

from dataclasses import dataclass

import numpy as np

from ..linalg.types import Array


@dataclass(frozen=True, eq=False, repr=False)
class Audit:
    """What holds at a point. It is true if all three checks pass. `certify` describes the fields."""

    message: str
    feasible: bool
    feasibility: float
    tolerance: float
    row_multipliers: Array
    bound_multipliers: Array
    first_order: bool = False
    second_order: bool = False
    fun: float = np.nan
    residual: float = np.nan
    curvature: float | None = None
    direction: Array | None = None
    decrease: float = 0.0

    def __bool__(self) -> bool:
        return self.second_order

    def __repr__(self) -> str:
        answer = ("no", "yes")
        lines = {"message": self.message, "feasible": f"{answer[self.feasible]}, violation {self.feasibility:.2g}"}
        if not np.isnan(self.residual):
            gap = f"residual {self.residual:.2g} (tolerance {self.tolerance:.2g})"
            lines["first order"] = f"{answer[self.first_order]}, {gap}"
        if self.first_order:
            least = "" if self.curvature is None else f", least curvature {self.curvature:.3g}"
            lines["second order"] = answer[self.second_order] + least
        if not np.isnan(self.fun):
            lines["fun"] = f"{self.fun:.10g}"
        if self.direction is not None:
            with np.printoptions(precision=6, threshold=8, edgeitems=3, linewidth=100):
                lines["direction"] = str(self.direction)
        return "\n".join(f"{label:>12}: {text}" for label, text in lines.items())
