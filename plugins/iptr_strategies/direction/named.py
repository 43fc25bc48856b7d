"""Directions that are short for `factorised` or `cg` with one Hessian model."""

from dataclasses import dataclass
from typing import ClassVar

from iptr import Direction, State

from ..hessian import lbfgs, lowrank, sparse
from .cg import ConjugateGradients
from .factorised import Factorised

LBFGS_FORCING = 1e-4  # products cost no call, so the model is solved almost exactly
LBFGS_STEPS = 4  # products a pair: each adds rank two, so two would do in exact arithmetic


@dataclass(frozen=True)
class Newton:
    """factorised, with the user's Hessian, dense or sparse."""

    needs: ClassVar = frozenset({"hess"})

    def start(self, state: State) -> Direction:
        return Factorised("exact").start(state)


@dataclass(frozen=True)
class BFGS:
    """factorised, with a dense BFGS model that starts with no probes, and is measured only if the steps prove slow."""

    def start(self, state: State) -> Direction:
        return Factorised("bfgs").start(state)


@dataclass(frozen=True)
class Secant:
    """factorised, with a dense Hessian from gradient differences that the steps keep current: few calls of f."""

    def start(self, state: State) -> Direction:
        return Factorised("secant").start(state)


@dataclass(frozen=True)
class LimitedMemory:
    """cg, with limited-memory BFGS: one gradient a step, for an f that is costly to call.

    memory: the pairs kept.
    """

    memory: int = lbfgs.MEMORY

    def __post_init__(self) -> None:
        lbfgs.LimitedMemory(self.memory)

    def start(self, state: State) -> Direction:
        model = lbfgs.LimitedMemory(self.memory)
        return ConjugateGradients(LBFGS_STEPS * (self.memory + 1), LBFGS_FORCING, model).start(state)


@dataclass(frozen=True)
class LowRank:
    """cg, with its products kept as a low-rank part of the preconditioner.

    rank: the most vectors kept.
    """

    rank: int = lowrank.RANK

    def __post_init__(self) -> None:
        lowrank.LowRank(self.rank)

    def start(self, state: State) -> Direction:
        return ConjugateGradients(hessian=lowrank.LowRank(self.rank)).start(state)


@dataclass(frozen=True)
class SparseHessian:
    """cg, preconditioned by a sparse Hessian. A few probes find its pattern, or `hess_sparsity` gives it.

    probes: the most spent on finding the pattern.
    """

    probes: int = sparse.PROBES

    def __post_init__(self) -> None:
        sparse.Sparse(self.probes)

    def start(self, state: State) -> Direction:
        return ConjugateGradients(hessian=sparse.Sparse(self.probes)).start(state)


@dataclass(frozen=True)
class Dense:
    """cg, preconditioned by a dense Hessian that is measured with a probe for each free direction."""

    def start(self, state: State) -> Direction:
        return ConjugateGradients(hessian="dense").start(state)
