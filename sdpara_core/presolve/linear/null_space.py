"""Finds the rows of a sparse matrix that are combinations of other rows.

Rows with a column to themselves are peeled off first. Multiples are found by hashing, and what is left by a pivoted
Cholesky factorization of the Gram matrix AA' of each connected set of rows.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from ...data.arrays import F64, I64, Mask, distinct, inverse, numbered, offsets, run_bounds, sums
from ...graphs import search_kernels
from ...graphs.lists import stable_order
from .parallel_rows import parallel_rows

MAX_GRAM = 4000  # rows in one dense Gram matrix; larger dependent sets are left to the shifted factorization
BATCH, BANDED_FROM = 300, 1000
NARROW = 0.25  # of the rows, for a band and for its border
DENSE_FROM = 0.05  # of the elements
MANY_ENTRIES = 200_000  # of dense rows; sorting them would take longer than their Gram matrix
PIVOT = 1e-9


class Dependencies(NamedTuple):
    """Linear combinations of rows that are zero or nearly, as triples (combination, row, weight).

    Combination d includes the row redundant[d]. It misses zero by residual[d] of its terms.
    """

    redundant: I64
    combination: I64
    row: I64
    weight: F64
    residual: F64

    def take(self, kept: Mask) -> "Dependencies":
        own = kept[self.combination]
        combination = (np.cumsum(kept) - 1)[self.combination[own]]
        return Dependencies(self.redundant[kept], combination, self.row[own], self.weight[own], self.residual[kept])


def entangled(row: I64, col: I64, count: int, columns: int) -> Mask:
    """Mark the rows that the pattern alone does not prove independent."""
    if columns > 4 * len(col):
        names, col = numbered(col)
        columns = len(names)
    alive = np.ones(count, np.int64)
    order = stable_order(row)
    users = np.bincount(col, minlength=columns)
    user_sum = sums(col, row, columns).astype(np.int64)
    start = offsets(np.bincount(row, minlength=count))
    search_kernels.peel(count, start, col[order], users, user_sum, np.empty(count, np.int64), alive)
    return alive > 0


def _definite_in_a_band(gram: Any) -> bool:
    """Try to prove cheaply that a sparse Gram matrix has no eigenvalue near zero. A few full rows border the band."""
    from scipy.linalg import lapack
    from scipy.sparse.csgraph import reverse_cuthill_mckee

    is_full = np.diff(gram.indptr) > NARROW * gram.shape[0]
    if is_full.mean() > NARROW:
        return False
    border, inner = gram[is_full].toarray(), gram[~is_full][:, ~is_full]
    order = reverse_cuthill_mckee(inner, symmetric_mode=True)
    place, entries = inverse(order), inner.tocoo()
    column = place[entries.col]
    depth = place[entries.row] - place[entries.col]
    if depth.max() > NARROW * len(place):
        return False
    band = np.zeros((depth.max() + 1, len(place)), order="F")
    lower = depth >= 0
    band[depth[lower], column[lower]] = entries.data[lower]
    band[0] -= 10 * PIVOT
    L, failed = lapack.dpbtrf(band, lower=True, overwrite_ab=True)
    if failed or not is_full.any():
        return not failed
    W = lapack.dtbtrs(L, border[:, ~is_full][:, order].T, uplo="L")[0]
    complement = border[:, is_full] - W.T @ W - 10 * PIVOT * np.eye(len(border))
    return not lapack.dpotrf(complement)[1]


def _by_gram_matrix(row: I64, col: I64, value: F64) -> Dependencies:
    from scipy import linalg, sparse

    names, row = numbered(row)
    columns, col = numbered(col)

    # Scale the rows to unit length.
    A: Any
    if dense := len(value) > DENSE_FROM * len(names) * len(columns):
        A = np.zeros((len(names), len(columns)))
        A.ravel()[row * len(columns) + col] = value
        lengths = np.sqrt(np.einsum("ij,ij->i", A, A))
        A /= lengths[:, None]
    else:
        lengths = np.sqrt(sums(row, value * value, len(names)))
        A = sparse.csr_array((value / lengths[row], (row, col)))
    gram = A @ A.T
    if not dense and len(names) >= BANDED_FROM and _definite_in_a_band(gram):
        return Dependencies(names[:0], names[:0], names[:0], lengths[:0], lengths[:0])
    gram = gram if dense else gram.toarray()

    # The pivots that Cholesky accepts are a basis, and the other rows are candidates.
    L, pivots, rank, _ = linalg.lapack.dpstrf(gram.T, tol=PIVOT, lower=True, overwrite_a=True)
    basis = pivots[:rank] - 1
    rest = pivots[rank:] - 1
    factor = (np.asfortranarray(L[:rank, :rank]), True)

    # Write each candidate in that basis.
    combinations = np.zeros((len(names), len(rest)))
    residual = np.zeros(len(rest))
    combinations[rest, np.arange(len(rest))] = 1.0
    for first in range(0, len(rest), step := max(1, int(1e7 // A.shape[1]))):
        some = combinations[:, first : first + step]
        for _ in range(3):  # the Gram matrix squares the condition, so correct against the data
            some[basis] -= linalg.cho_solve(factor, (A @ (A.T @ some))[basis], check_finite=False)
        residual[first : first + step] = np.linalg.norm(A.T @ some, axis=0) / np.linalg.norm(some, axis=0)
    used, combination = np.nonzero(np.abs(combinations) > 1e-14)
    return Dependencies(
        names[rest], combination, names[used], combinations[used, combination] / lengths[used], residual
    )


def _batches(row: I64, col: I64, count: int) -> Iterator[I64]:
    """Yield the entries of whole connected sets of rows, small sets together."""
    # Rows that share a column are connected.
    order = stable_order(col)
    same = np.flatnonzero(np.diff(col[order]) == 0)
    labels = np.arange(count)
    search_kernels.components(len(same), row[order[same]], row[order[same + 1]], count, labels)

    # A large set is a batch of its own, small ones fill batches together, and huge ones are left out.
    sizes = np.bincount(labels[distinct(row, count)], minlength=count)
    batch = np.where(sizes > BATCH, count + np.arange(count), np.cumsum(np.where(sizes > BATCH, 0, sizes)) // BATCH)
    entries = np.flatnonzero(sizes[labels[row]] <= MAX_GRAM)
    entries = entries[np.argsort(batch[labels[row[entries]]], kind="stable")]
    if len(entries):
        yield from np.split(entries, run_bounds(batch[labels[row[entries]]])[1:-1])


def dependencies(row: I64, col: I64, value: F64, suspects: Mask) -> Dependencies:
    """Return the dependencies among the `suspects`, given the entries of those rows."""
    count = len(suspects)
    empty = np.flatnonzero(suspects & (np.bincount(row, minlength=count) == 0))
    rows, columns = int(suspects.sum()), int(col.max(initial=0)) + 1
    is_dense = len(row) > max(MANY_ENTRIES, DENSE_FROM * rows * columns)
    if is_dense and rows <= MAX_GRAM and not len(empty):
        return _by_gram_matrix(row, col, value)
    leader, factor = parallel_rows(row, col, value, count)
    copies = np.flatnonzero(leader != np.arange(count))
    pairs = (np.concatenate([copies, leader[copies]]), np.concatenate([np.ones(len(copies)), -factor[copies]]))
    found = [
        Dependencies(empty, np.arange(len(empty)), empty, np.ones(len(empty)), np.zeros(len(empty))),
        Dependencies(copies, np.tile(np.arange(len(copies)), 2), *pairs, np.zeros(len(copies))),
    ]
    rest = np.flatnonzero(leader[row] == row)
    rest = rest[entangled(row[rest], col[rest], count, columns)[row[rest]]]
    for batch in _batches(row[rest], col[rest], count):
        found.append(_by_gram_matrix(row[rest[batch]], col[rest[batch]], value[rest[batch]]))
    firsts = offsets(np.array([len(part.redundant) for part in found]))
    found = [part._replace(combination=part.combination + first) for part, first in zip(found, firsts)]
    return Dependencies(*map(np.concatenate, zip(*found)))
