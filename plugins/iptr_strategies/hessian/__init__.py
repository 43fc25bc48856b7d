"""Models of the Hessian of f, which the directions `auto`, `factorised` and `cg` take as the option `hessian`."""
