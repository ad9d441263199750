"""Importing this package registers the solver "SDPARA" with cvxpy."""

from sdpara_core import __version__ as __version__

from .solver import SDPARA, register, write

register()

__all__ = ["SDPARA", "write"]
