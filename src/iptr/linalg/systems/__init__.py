"""The step's linear system K d + A'y = -g, A d = r: the ways to solve it, and the choice among them."""
