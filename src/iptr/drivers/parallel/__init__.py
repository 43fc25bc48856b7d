"""Runs the tasks of one job on threads, processes or a Dask cluster, for `multistart` and `minimize_batch`."""
