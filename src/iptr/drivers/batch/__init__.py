"""`minimize_batch`: many problems that share their bounds and rows."""
