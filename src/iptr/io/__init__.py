"""Linear and quadratic programs from MPS and QPS files."""

from .errors import ReadError
from .model import Model
from .reader import read

__all__ = ["Model", "ReadError", "read"]
Model.__module__ = ReadError.__module__ = __name__  # the address that pickles name
