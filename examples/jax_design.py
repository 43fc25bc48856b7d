"""An objective differentiated by JAX: how to share measurements among sampling times (a D-optimal design).

A drug's concentration follows a three-parameter curve. The best design maximises the log-determinant of the Fisher
information. JAX differentiates both the curve and the log-determinant. JAX must be installed.
"""

import jax
import jax.numpy as jnp
import numpy as np
from scipy.optimize import Bounds, LinearConstraint

import iptr

HOURS = np.arange(0.25, 24.25, 0.25)
GUESS = np.array([10.0, 1.2, 0.15])  # a scale, and the rates of absorption and elimination; made up


def concentration(parameters):
    scale, absorption, elimination = parameters
    return scale * (jnp.exp(-elimination * HOURS) - jnp.exp(-absorption * HOURS))


def loss(shares):
    sensitivity = jax.jacfwd(concentration)(GUESS)  # in here, JAX computes in doubles
    return -jnp.linalg.slogdet(sensitivity.T @ (shares[:, None] * sensitivity))[1]


def solve():
    simplex = LinearConstraint(np.ones(len(HOURS)), 1, 1)
    return iptr.minimize(bounds=Bounds(0), constraints=simplex, **iptr.from_jax(loss))


if __name__ == "__main__":
    result = solve()
    print(f"{result.status.name.lower()}: log-determinant {-result.fun:.6f}\n")
    for hour, share in zip(HOURS, result.x, strict=True):
        if share > 1e-4:
            print(f"after {hour:5.2f} h: {share:6.1%} of the measurements")
