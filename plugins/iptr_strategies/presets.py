"""The bundled solvers. "The paper" is Su, Zhang, Huang, Li and Ye; docs/paper.md maps it to the code."""

from iptr import Solver


def default() -> Solver:
    """Long steps and a falling barrier, to a checked second-order point."""
    return Solver("auto", "auto", "ratio", "lanczos")


def iptr() -> Solver:
    """The exact first-order method of Haeser, Liu and Ye, to a 2 eps-KKT point."""
    return Solver("linear", "exact", "potential", "none")


def approx_iptr() -> Solver:
    """The paper's Algorithm 1: a 2 eps-KKT point, for matrix-vector products a step."""
    return Solver("linear", "woodbury", ("potential", {"approximate": True}), "none")


def iptr_ncf() -> Solver:
    """The paper's Algorithm 2: a (2 eps, sqrt eps)-KKT2 point from gradients alone."""
    return iptr().replace(escape="ncf")


def approx_iptr_ncf() -> Solver:
    """The paper's Algorithm 3: Algorithm 2 with the lazy projector of Algorithm 1."""
    return approx_iptr().replace(escape="ncf")


def concave() -> Solver:
    """The paper's Theorem 2: for a concave f, a 2 eps-KKT point in O(1/eps) steps."""
    return Solver("linear", "exact", "concave", "none")


def approx_concave() -> Solver:
    """The paper's Theorem 3: the concave method with the lazy projector."""
    return Solver("linear", "woodbury", ("concave", {"approximate": True}), "none")


def second_order_iptr() -> Solver:
    """The paper's baseline, after Haeser, Liu and Ye: exact subproblems on `hess`, to a KKT2 point."""
    return Solver("subproblem", "exact", ("potential", {"quadratic": True}), "none", order=2)


PRESETS = {
    "default": default,
    "iptr": iptr,
    "approx-iptr": approx_iptr,
    "iptr-ncf": iptr_ncf,
    "approx-iptr-ncf": approx_iptr_ncf,
    "concave": concave,
    "approx-concave": approx_concave,
    "second-order-iptr": second_order_iptr,
}
