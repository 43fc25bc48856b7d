"""Many local solves from well-spread starts."""
