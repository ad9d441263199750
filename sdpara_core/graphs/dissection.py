"""A fill-reducing order of a graph: nested dissection by METIS or, where that is not installed, minimum degree."""

import importlib.util

import numpy as np

from ..data.arrays import I64, owners
from .elimination import minimum_degree_order


def has_metis() -> bool:
    return importlib.util.find_spec("pymetis") is not None


def fill_reducing_order(start: np.ndarray, neighbours: np.ndarray, weight: I64 | None = None) -> I64:
    """Return the order for a graph in adjacency lists. It must have an edge, and list each edge from both ends."""
    if not has_metis():
        a, b = owners(np.diff(start)), neighbours.astype(np.int64)
        return minimum_degree_order(a[a < b], b[a < b], len(start) - 1)
    import pymetis

    adjacency = pymetis.CSRAdjacency(start.astype(np.int64), neighbours.astype(np.int64))
    return np.asarray(pymetis.nested_dissection(adjacency, vweights=weight)[0], np.int64)
