"""Writes the pickles in `pickles/`, each with a JSON record of its fields.

They were written by the release 918b27b, with that release installed: `python write_pickles.py`. Do not write them
again with a later one.
"""

import json
import pickle
import tempfile
from pathlib import Path

import numpy as np
from released_fields import fields
from scipy.optimize import Bounds, LinearConstraint

import iptr
import iptr.io
from iptr import Schedule, Solver

FOLDER = Path(__file__).parent / "pickles"
SIMPLEX = {"bounds": Bounds(0, np.inf), "constraints": LinearConstraint(np.ones((1, 3)), 1, 1), "jac": True}
SADDLE = [0.5, 0.25, 0.25]
QPS = "NAME T\nROWS\n N obj\n G r\nCOLUMNS\n x obj 2 r 1\nRHS\n rhs r 3\nQUADOBJ\n x x 2\nENDATA\n"


def fun(x):
    u = x[1] - x[2]
    slope = 16 * u**3 - 10 * u
    return 40 * (x[0] - 0.5) ** 2 - 5 * u**2 + 4 * u**4, np.array([80 * (x[0] - 0.5), slope, -slope])


def stop(x):
    raise StopIteration


def results():
    found = [
        iptr.minimize(fun, SADDLE, **SIMPLEX),
        iptr.minimize(fun, SADDLE, **SIMPLEX, solver="iptr"),
        iptr.minimize(fun, SADDLE, **SIMPLEX | {"bounds": Bounds(1, 2)}),
        iptr.minimize(lambda x: (-x[0], [-1.0]), [1.0], jac=True),
        iptr.minimize(fun, SADDLE, **SIMPLEX, maxiter=1),
        iptr.minimize(fun, SADDLE, **SIMPLEX, time_limit=1e-9),
        iptr.minimize(fun, SADDLE, **SIMPLEX, callback=stop),
        iptr.minimize(fun, SADDLE, **SIMPLEX, solver=Solver(escape="none")),
        iptr.minimize(lambda x: np.nan, [1.0]),
    ]
    assert {result.status for result in found} == set(iptr.Status), [result.status for result in found]
    return found


def solvers():
    return [
        Solver(),
        *map(Solver.preset, ("iptr", "approx-iptr-ncf", "concave", "second-order-iptr")),
        Solver(("lbfgs", {"memory": 5}), "woodbury", tol=1e-5, seed=3),
        Solver(schedule=Schedule(fall=0.5)),
        *(Solver(**Solver.preset(name).strategies) for name in ("default", "approx-iptr-ncf", "approx-concave")),
        *(Solver(**Solver(name, "nullspace").strategies) for name in ("cg", "lbfgs", "newton", "secant")),
        Solver(**Solver("subproblem", "sparse", "adaptive", "none").strategies),
    ]


def models():
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder, "t.qps")).write_text(QPS)
        return [iptr.read(path), iptr.io.ReadError("no rows", 3, "t.qps")]


KINDS = {
    "results": results,
    "certificates": lambda: [iptr.minimize(fun, SADDLE, **SIMPLEX, solver=s).certificate for s in ("default", "iptr")],
    "reports": lambda: [iptr.certify(fun, x, **SIMPLEX) for x in (SADDLE, [1, 1, 1], results()[0].x)],
    "multistarts": lambda: [iptr.multistart(fun, SADDLE, **SIMPLEX, starts=4)],
    "solvers": solvers,
    "comparisons": lambda: [iptr.compare(["default", Solver("newton")], {"fun": fun, "x0": SADDLE, **SIMPLEX})],
    "models": models,
    "parts": lambda: [Schedule(), Solver(tol=1e-3).settings, iptr.Step(np.ones(2), -1.0), iptr.Verdict.RETRY],
    "names": lambda: (
        [getattr(iptr, name) for name in ("Solver", "Problem", "State", "Trial", "Direction", "minimize", "certify")]
        + [iptr.multistart, iptr.compare, iptr.read]
    ),
}

if __name__ == "__main__":
    for kind, make in KINDS.items():
        objects = make()
        (FOLDER / f"{kind}.pickle").write_bytes(pickle.dumps(objects, protocol=4))
        (FOLDER / f"{kind}.json").write_text("[\n" + ",\n".join(json.dumps(fields(o)) for o in objects) + "\n]\n")
