"""Factorisations of one matrix: dense Cholesky and LU, their updates, and sparse LDL'."""
