"""Writes objects whose classes have moved. It was run with the release 17be82a: do not run it with a later one."""

import pickle

import numpy as np
from write_pickles import FOLDER, SADDLE, SIMPLEX, fun

import iptr

DIRECTIONS = ["auto", "bfgs", "cg", "dense", "lbfgs", "lowrank", "newton", "secant", "sparse"]

if __name__ == "__main__":
    objects = {
        "solvers": [iptr.Solver(**iptr.Solver(name).strategies) for name in DIRECTIONS],
        "multistart": iptr.multistart(fun, starts=4, **SIMPLEX),
        "audit": iptr.certify(fun, SADDLE, **SIMPLEX),
        "factor": iptr.linalg.cholesky(4 * np.eye(2)),
        "names": {name: getattr(iptr.linalg, name) for name in ("Basis", "SparseSystem", "System", "cholesky")},
    }
    (FOLDER / "objects-17be82a.pickle").write_bytes(pickle.dumps(objects, protocol=4))
