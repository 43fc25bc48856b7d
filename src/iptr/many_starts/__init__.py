"""Many local solves from well-spread starts."""

from .front import multistart

__all__ = ["multistart"]
