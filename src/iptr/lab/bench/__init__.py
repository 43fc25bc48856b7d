"""What `iptr bench` runs: generated problems, the solvers, and a judge. None of it is public API."""
