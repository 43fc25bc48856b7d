"""Checks a point from any solver for feasibility and for first- and second-order optimality."""
