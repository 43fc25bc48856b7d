"""Keeps compiled kernels on disk. Whatever goes wrong there costs a compilation, and nothing more."""

from .folder import cache_folder
from .store import KernelCache

__all__ = ["KernelCache", "cache_folder"]
