"""The long-only portfolio with the highest Sharpe ratio, with a cap on each asset and on each sector.

The figures are made up. The ratio is not concave in the weights, but a local maximum above zero is global.
"""

import numpy as np
from scipy.optimize import Bounds, LinearConstraint

import iptr

# Sector, expected yearly return above the risk-free rate, and volatility.
ASSETS = {
    "chips": ("technology", 0.130, 0.30),
    "software": ("technology", 0.110, 0.24),
    "networks": ("technology", 0.060, 0.26),
    "drugs": ("health", 0.075, 0.18),
    "devices": ("health", 0.070, 0.21),
    "oil": ("energy", 0.060, 0.28),
    "power": ("energy", 0.040, 0.15),
    "banks": ("finance", 0.065, 0.25),
    "insurers": ("finance", 0.055, 0.19),
}
SECTOR_CAPS = {"technology": 0.30, "health": 0.35, "energy": 0.25, "finance": 0.25}
ASSET_CAP = 0.22
SIDES = {-1: "  not held", 0: "", 1: "  at its cap"}  # the values of active_mask

sectors, mean, volatility = map(np.array, zip(*ASSETS.values(), strict=True))
membership = np.array([sectors == sector for sector in SECTOR_CAPS], dtype=float)
correlation = 0.25 + 0.35 * membership.T @ membership + 0.40 * np.eye(len(ASSETS))
covariance = correlation * np.outer(volatility, volatility)


def negative_sharpe(weights):
    """The value and the gradient together, for jac=True."""
    pull = covariance @ weights
    risk, gain = np.sqrt(weights @ pull), mean @ weights
    return -gain / risk, gain * pull / risk**3 - mean / risk


def solve():
    caps = LinearConstraint(membership, ub=list(SECTOR_CAPS.values()))
    budget = LinearConstraint(np.ones(len(ASSETS)), 1, 1)
    return iptr.minimize(negative_sharpe, jac=True, bounds=Bounds(0, ASSET_CAP), constraints=[caps, budget])


if __name__ == "__main__":
    result = solve()
    print(f"{result.status.name.lower()}: Sharpe ratio {-result.fun:.4f}\n")
    # result.x is strictly inside, with weights like 1e-10. These have exact zeros and caps, and still add up to 1.
    weights = result.x_snapped
    for asset, weight, side in zip(ASSETS, weights, result.active_mask, strict=True):
        print(f"{asset:12}{weight:7.1%}{SIDES[side]}")
    # A cap's multiplier is the ratio gained for each unit by which the cap is raised.
    print(f"\n{'sector':12}{'weight':>7}{'cap':>6}  gain from one more point of cap")
    for k, (sector, cap) in enumerate(SECTOR_CAPS.items()):
        print(f"{sector:12}{membership[k] @ weights:7.1%}{cap:6.0%}  {0.01 * result.row_multipliers[k]:.5f}")
