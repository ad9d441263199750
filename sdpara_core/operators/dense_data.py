"""Stores as a dense matrix the places at which most F_k have an entry.

That takes a third of the memory and the time.
"""

import numpy as np

from ..data.arrays import F64, I64, Mask, inverse
from ..runtime.parallel.pool import ByTask, spans
from ..runtime.parallel.threads import Threads
from ..runtime.rates import WORD
from . import dense_kernels

FULL, FEWEST_ENTRIES = 0.5, 100_000  # of the F_k; and in all


def at_full_places(place: I64, m: int, limit: int) -> Mask | None:
    """Mark the entries at the places below `limit` that most F_k share. Return None if there are too few to pay."""
    if len(place) < FEWEST_ENTRIES or len(place) < limit:
        return None
    full = np.bincount(place, minlength=limit) > FULL * (m + 1)
    full[limit:] = False
    marked = full[place]
    return marked if np.count_nonzero(marked) >= FEWEST_ENTRIES else None


class DenseData:
    """Row k of `values` is F_k at `places`, with the diagonal halved."""

    def __init__(self, matrix: I64, place: I64, mirror: I64, halved: F64, m: int, threads: Threads) -> None:
        self.threads = threads
        mirror_of = np.full(place.max() + 1, -1)
        mirror_of[place] = mirror
        self.places = np.flatnonzero(mirror_of >= 0)
        self.mirrors = mirror_of[self.places]
        self.values = np.zeros((m + 1, len(self.places)))
        self.values.ravel()[matrix * len(self.places) + inverse(self.places, len(mirror_of))[place]] = halved
        self.by_matrix, self.by_place = map(self._cuts, self.values.shape)

    def _cuts(self, count: int) -> tuple[ByTask, ByTask]:
        return spans(np.linspace(0, count, self.threads.parts(WORD * self.values.size / 2) + 1).astype(int).tolist())

    def add_products(self, Y: F64, out: F64) -> None:
        both = Y[self.places] + Y[self.mirrors]
        self.threads.run(dense_kernels.add_row_products, *self.by_matrix, self.values, len(both), both, out)

    def add_combination(self, weights: F64, out: F64) -> None:
        total = np.zeros(len(self.places))
        self.threads.run(dense_kernels.add_rows, *self.by_place, self.values, *self.values.shape, weights, total)
        out[self.places] += total
        out[self.mirrors] += total

    def add_weighted_squares(self, weights: F64, out: F64) -> None:
        both = (weights[self.places] + weights[self.mirrors]) * np.where(self.places == self.mirrors, 2.0, 1.0)
        out += np.einsum("kp,kp,p->k", self.values, self.values, both)
