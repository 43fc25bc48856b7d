"""Generated problems, an independent judge, comparisons of solvers, and the paper's experiments."""
