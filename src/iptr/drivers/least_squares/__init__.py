"""Least squares in the one loop: `least_squares` and `curve_fit`."""
