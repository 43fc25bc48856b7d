"""Conformance checks for strategies, and small problems with known answers. Call them from your own tests::

    def test_conforms():
        iptr.testing.check_direction(MyDirection())

A check returns None, or raises AssertionError with the part of the contract that broke. docs/hooks.md has the
contracts.
"""

from .cases import Case, problems
from .checks import check_acceptance, check_direction, check_escape, check_hessian, check_projector

__all__ = [
    "Case",
    "check_acceptance",
    "check_direction",
    "check_escape",
    "check_hessian",
    "check_projector",
    "problems",
]
Case.__module__ = __name__  # the address that pickles name
