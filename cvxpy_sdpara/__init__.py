"""Importing this package registers the solver "SDPARA" with cvxpy."""

from importlib import import_module
from types import ModuleType

from sdpara_core import __version__ as __version__

from .default import make_default
from .derivatives import backward, derivative
from .first_release import resume_from_0_1
from .solver import SDPARA, register, write

register()

__all__ = ["SDPARA", "backward", "derivative", "make_default", "resume_from_0_1", "write"]


def __getattr__(name: str) -> ModuleType:
    """`layers` needs cvxpylayers, so it is imported only when it is used."""
    if name != "layers":
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return import_module(".layers", __name__)
