"""Chemical equilibrium: the amounts that minimise the Gibbs energy of an ideal gas and conserve each element.

Hydrazine burns with oxygen. The data are those of problem 112 in Hock and Schittkowski, "Test Examples for Nonlinear
Programming Codes". The energy takes the logarithm of every amount; iptr keeps them positive, so the bounds are plain 0.

Three species with made-up energies are added as traces. They are too scarce to change the energy's leading
digits, so the default tolerance leaves them loose; `tol=0` goes on until each amount is stationary on its own.
"""

import numpy as np
from scipy.optimize import Bounds, LinearConstraint

import iptr

# Atoms of H, N and O, and the free energy over RT at the mixture's temperature and pressure.
SPECIES = {
    "H": (1, 0, 0, -6.089),
    "H2": (2, 0, 0, -17.164),
    "H2O": (2, 0, 1, -34.054),
    "N": (0, 1, 0, -5.914),
    "N2": (0, 2, 0, -24.721),
    "NH": (1, 1, 0, -14.986),
    "NO": (0, 1, 1, -24.100),
    "O": (0, 0, 1, -10.708),
    "O2": (0, 0, 2, -26.662),
    "OH": (1, 0, 1, -22.179),
    "NO2": (0, 1, 2, -25.0),
    "O3": (0, 0, 3, -18.0),
    "N2H4": (4, 2, 0, -27.0),
}
ELEMENTS = {"H": 2.0, "N": 1.0, "O": 1.0}  # moles of atoms

table = np.array(list(SPECIES.values()))
atoms, free_energy = table[:, :3].T, table[:, 3]


def potentials(moles):
    """Each species' chemical potential over RT, which is the gradient of the energy."""
    return free_energy + np.log(moles / moles.sum())


def gibbs_energy(moles):
    return moles @ potentials(moles)


def solve():
    totals = list(ELEMENTS.values())
    balance = LinearConstraint(atoms, totals, totals)
    return iptr.minimize(gibbs_energy, jac=potentials, bounds=Bounds(0), constraints=balance, tol=0)


if __name__ == "__main__":
    result = solve()
    print(f"{result.status.name.lower()}: G/RT = {result.fun:.6f}\n")
    for species, moles in zip(SPECIES, result.x, strict=True):
        print(f"{species:5}{moles:12.5e} mol")
    print("\nElement potentials over RT, from the multipliers:")
    for element, multiplier in zip(ELEMENTS, result.row_multipliers, strict=True):
        print(f"{element:4}{-multiplier:10.4f}")
