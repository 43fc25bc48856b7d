"""f together with nonlinear constraints c: their values and derivatives, and the objectives that are made of them."""
