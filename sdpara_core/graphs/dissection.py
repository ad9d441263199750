"""Nested dissection, by METIS."""

import numpy as np

from ..data.arrays import I64


def nested_dissection(start: np.ndarray, neighbours: np.ndarray, weight: I64 | None = None) -> I64:
    """Return METIS's order for a graph with at least one edge."""
    import pymetis

    adjacency = pymetis.CSRAdjacency(start.astype(np.int64), neighbours.astype(np.int64))
    return np.asarray(pymetis.nested_dissection(adjacency, vweights=weight)[0], np.int64)
