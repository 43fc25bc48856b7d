"""The default method for small dense problems, as one compiled loop that calls the default's own kernels."""
