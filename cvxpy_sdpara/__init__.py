"""Importing this package registers the solver "SDPARA" with cvxpy."""

from sdpara_core import __version__ as __version__

from .first_release import resume_from_0_1
from .solver import SDPARA, register, write

register()

__all__ = ["SDPARA", "resume_from_0_1", "write"]
