"""Compiled kernels: written in Python, compiled once by numba, and loaded without it.

Inside a kernel an array is a bare pointer: `a[i]` and `a[i:]` work, and nothing is allocated or checked.
"""

from .kernel import device, kernel, vectorised

__all__ = ["device", "kernel", "vectorised"]
