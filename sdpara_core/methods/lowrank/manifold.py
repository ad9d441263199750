"""Finds the equations that R can keep exactly: a fixed diagonal, identity blocks on it, or a trace.

After a scaling of the rows, the first two say that each *unit* of R has orthonormal vectors. A vector is one row, or
two in the real form of a Hermitian block. A fixed trace puts its rows on one sphere.
"""

from typing import NamedTuple

import numpy as np

from ...data.arrays import F64, I64, inverse, sums
from ...graphs.search_kernels import components
from ...operators.one_block import OneBlock

MOST_VECTORS = 8  # in a unit


class Manifold(NamedTuple):
    rows: I64  # with the axes (unit, vector, row)
    trace_rows: I64
    scales: F64  # of the rows of R, or zero where it has none
    entries: I64  # one of each equation that is kept,
    multipliers: I64  # and the place of its multiplier, among the units' matrices or as the trace's


def _with_blocks(data: OneBlock, spheres: Manifold, is_single: np.ndarray) -> Manifold:
    """Join rows of fixed length into units, if equations make all rows of each orthogonal."""
    rows = spheres.rows.ravel()
    number = inverse(rows, data.n)
    own = np.flatnonzero((is_single & (np.append(1.0, data.c) == 0))[data.matrix] & (data.row != data.col))
    own = own[(number[data.row[own]] >= 0) & (number[data.col[own]] >= 0)]
    i, j, labels = number[data.row[own]], number[data.col[own]], np.arange(len(rows))
    components(len(i), i, j, len(rows), labels)
    sizes = np.bincount(labels)[labels]
    d = int(sizes[0])
    if (
        not 1 < d <= MOST_VECTORS
        or (sizes != d).any()
        or not len(np.unique(i * len(rows) + j)) == len(i) == len(rows) * (d - 1) // 2
    ):
        return spheres
    place = inverse(order := np.argsort(labels, kind="stable"))
    multipliers = np.append(place * d + place % d, place[i] * d + place[j] % d)
    return spheres._replace(
        rows=rows[order].reshape(-1, d, 1), entries=np.append(spheres.entries, own), multipliers=multipliers
    )


def manifold_of(data: OneBlock) -> Manifold:
    matrix, row, count, none = data.matrix, data.row, data.m + 1, np.zeros(0, np.int64)
    shares = data.value / np.where((c := np.append(0.0, data.c)[matrix]) == 0, np.inf, c)
    lengths = np.bincount(matrix, minlength=count) * (np.bincount(data.term_matrix, minlength=count) == 0)
    on_diagonal = lengths * (sums(matrix, (row != data.col) | (shares <= 0), count) == 0)
    size = 1 + int(2 * (on_diagonal == 2).sum() > (on_diagonal == 1).sum())
    found = np.flatnonzero((on_diagonal == size)[matrix])
    own = found[np.argsort(matrix[found], kind="stable")].reshape(-1, size)
    own = own[(np.bincount(row[own].ravel(), minlength=data.n)[row[own]] == 1).all(axis=1)]
    scales = np.zeros(data.n)
    if own.size > 1 or on_diagonal.max() <= 2:
        scales[row[own]] = shares[own] ** -0.5
        spheres = Manifold(row[own][:, None], none, scales, own[:, 0], np.arange(len(own)))
        return _with_blocks(data, spheres, lengths == 1) if size == 1 and len(own) else spheres
    trace = np.flatnonzero(matrix == on_diagonal.argmax())
    scales[row[trace]] = (shares[trace] * len(trace)) ** -0.5
    return Manifold(none.reshape(0, 1, 1), row[trace], scales, trace[:1], np.zeros(1, np.int64))
