"""Monomials in arrays. Each is a row of its variables, counted from 1 and padded with zeros."""

import itertools
from functools import lru_cache

import numpy as np

from ...data.arrays import I64, Mask, offsets, ranges, scramble
from .polynomial import Terms


@lru_cache(64)
def _basis(size: int, order: int) -> I64:
    """List the monomials up to `order` in `size` variables, lowest first."""
    return np.array(list(itertools.combinations_with_replacement(range(size + 1), order)), np.int64)


def rows_of(polynomials: list[Terms]) -> I64:
    lengths = np.array([len(monomial) for terms in polynomials for monomial in terms], np.int64)
    rows = np.zeros((len(lengths), lengths.max(initial=1)), np.int64)
    rows[np.arange(rows.shape[1]) < lengths[:, None]] = [v + 1 for terms in polynomials for each in terms for v in each]
    return rows


class Monomials:
    """Numbers monomials by keys. Those that are equal because some squares are 1 get the same key."""

    def __init__(self, count: int, signs: set[int], complementary: list[tuple[int, int]]) -> None:
        hashes = np.concatenate([np.zeros(1, np.uint64), scramble(np.arange(count))])
        self.is_sign = np.isin(np.arange(-1, count), list(signs))
        self.added, self.toggled = hashes * ~self.is_sign, hashes * self.is_sign
        pairs = np.array(complementary, np.int64).reshape(-1, 2) + 1
        self.zero_pairs = np.concatenate([pairs @ [count + 1, 1], pairs @ [1, count + 1]])

    def keys(self, *factors: tuple[I64, I64 | slice]) -> np.ndarray:
        """Return the keys of products. Each factor is a table of monomials, and which of its rows to take."""
        keys = sum(self.added[rows].sum(axis=-1, dtype=np.uint64)[which] for rows, which in factors)
        if self.is_sign.any():
            parts = [np.bitwise_xor.reduce(self.toggled[rows], axis=-1)[which] for rows, which in factors]
            keys += np.bitwise_xor.reduce(np.broadcast_arrays(*parts))
        return np.asarray(keys)

    def vanish(self, rows: I64) -> Mask:
        zero = np.zeros(len(rows), bool)
        for a, b in itertools.combinations(range(rows.shape[1] if len(self.zero_pairs) else 0), 2):
            zero |= np.isin(rows[:, a] * len(self.added) + rows[:, b], self.zero_pairs)
        return zero

    def bases(self, cliques: list[list[int]], orders: list[int]) -> tuple[I64, I64]:
        """Return the distinct monomials up to each order in each clique, and how many each has."""
        alike: dict[tuple[int, int], list[int]] = {}
        for number, (clique, order) in enumerate(zip(cliques, orders)):
            alike.setdefault((len(clique), order), []).append(number)
        counts = np.array([len(_basis(len(clique), order)) for clique, order in zip(cliques, orders)], np.int64)
        start = offsets(counts)
        rows = np.zeros((start[-1], max([1, *orders])), np.int64)
        for (size, order), numbers in alike.items():
            members = np.array([[-1, *cliques[number]] for number in numbers]) + 1
            own = ranges(start[numbers], counts[numbers])
            rows[own, :order] = members[:, _basis(size, order)].reshape(len(own), order)
        squared = ((rows[:, 1:] == rows[:, :-1]) & self.is_sign[rows[:, 1:]]).any(axis=1)
        kept = ~squared & ~self.vanish(rows)
        return rows[kept], np.diff(offsets(kept)[start])
