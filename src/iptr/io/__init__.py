"""Linear and quadratic programs from MPS and QPS files."""

from .errors import ReadError
from .model import Model
from .reader import read

__all__ = ["Model", "ReadError", "read"]
