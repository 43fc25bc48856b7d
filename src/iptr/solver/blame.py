"""Says why a run stalled: the objective's fault if it has one, and else a strategy's."""

from ..certificate.diagnosis import LATELY, obstacle, unbounded, undefined_calls, wrong_gradient
from ..certificate.report import Certificate
from ..core.loop import Loop
from ..core.state import State
from ..objective.iterate import Iterate
from ..status import Status, Stop

OFF_ROWS, DISAGREE = 1e-4, 1e-3  # relative errors that no sound projector makes on an easy case
OFTEN = 0.01  # of the calls: fewer that are not finite are the usual overshoots of a step


def diagnose(loop: Loop, certificate: Certificate | None, known: str = "") -> Stop:
    """The ending of a run that stopped without a certificate. `known` is a cause that was already seen."""
    state, monitor = loop.state, loop.monitor
    ending = unbounded(monitor.first, Iterate(state.iterate.objective, monitor.best))
    if ending:
        return ending
    cause, objective = _wrong_projector(state) or known or _cause(loop, certificate), state.iterate.objective
    if objective.undefined.total() > OFTEN * objective.nfev and (calls := undefined_calls(objective)) not in cause:
        cause = f"{calls}. Make f finite at every feasible point. {cause}"
    return Stop(Status.STALLED, cause)


def _cause(loop: Loop, certificate: Certificate | None) -> str:
    state, objective = loop.state, loop.state.iterate.objective
    if certificate is not None and certificate.order == 1:
        advice = "" if state.names["escape"] == "lanczos" else " Use the escape 'lanczos', or ask for order=1."
        return (
            f"The point is stationary, but a saddle: the curvature there goes down to {certificate.curvature:.3g}. "
            f"{state.blame('escape')} did not leave it.{advice}"
        )
    for hook, _ in state.strays.most_common(1):
        return f"{state.blame(hook)} gave steps that leave the rows: A d is not 0."
    if cause := wrong_gradient(state.iterate, state.rng) or obstacle(
        state.iterate, loop.monitor.came_from(LATELY), state.rng
    ):
        return cause
    if objective.undefined.total() > OFTEN * objective.nfev:
        return f"{undefined_calls(objective)}, which left no usable step. Make f finite at every feasible point."
    return (
        f"{state.blame('acceptance')} took no further useful step from the direction {state.names['direction']!r}, "
        "and the point is not stationary to the tolerance. If f is noisy, "
        "smooth it or raise `tol`" + ("." if "jac" in state.derivatives else "; giving `jac` helps too.")
    )


def _wrong_projector(state: State) -> str | None:
    """Hold the projector to its contract on one easy case, by products with A."""
    unit, projector, rows = state.problem.unit, state.projector, state.problem.rows
    weights, g = unit**2, state.rng.standard_normal(len(unit)) / unit
    projector.update(weights)
    projector.refresh()
    d, (r, size) = projector.solve(g), rows.dot_and_size(weights * g)
    imbalance = abs(d / weights - g - rows.tdot(projector.multipliers(g))) * unit
    faults = {
        "`solve` does not return a vector in ker A": abs(rows.dot(d)) <= OFF_ROWS * size,
        "`solve` and `multipliers` disagree": imbalance <= DISAGREE,
        "`restore` does not meet A d = r": abs(rows.dot(projector.restore(r)) - r) <= OFF_ROWS * size,
    }
    fault = next((fault for fault, ok in faults.items() if not ok.all()), None)
    return fault and f"{state.blame('projector')} is wrong: {fault}."
