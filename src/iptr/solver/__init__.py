"""Composes strategies and options into a solver, and runs one solve to its result."""
