"""Nonlinear constraints, by a safeguarded augmented Lagrangian around the loop."""
