"""Finds the equations that R can keep exactly: a fixed diagonal, identity blocks on it, or a trace.

After a scaling of the rows, the first two say that each *unit* of R has orthonormal vectors. A vector is one row, or
its real and its imaginary part in the real form of a Hermitian block. A fixed trace puts its rows on one sphere.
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
    kept: I64  # the k of those F_k, and of others that they imply


def _orthogonalities(data: OneBlock, spheres: Manifold, lengths: I64) -> tuple[I64, I64, I64]:
    """Find the equations that make the real or the imaginary part of two vectors' product zero.

    Return the first entry of each, and its two rows by their numbers in `spheres.rows`.
    """
    height, number = spheres.rows.shape[2], inverse(spheres.rows.ravel(), data.n)
    listed = np.flatnonzero(((lengths == height) & (np.append(1.0, data.c) == 0))[data.matrix])
    own = listed[np.argsort(data.matrix[listed], kind="stable")].reshape(-1, height)
    row, col = data.row[own], data.col[own]
    i, j = np.sort([number[row], number[col]], axis=0)
    found = (i >= 0).all(axis=1) & (i[:, 0] // height != j[:, 0] // height)
    if height == 2:  # the second entry must be the twin of the first
        value, sign = data.value[own] * (spheres.scales[row] * spheres.scales[col]), 1 - 2 * ((i + j)[:, 0] % 2)
        found &= (i[:, 1] == i[:, 0] ^ 1) & (j[:, 1] == j[:, 0] ^ 1) & (value[:, 1] == sign * value[:, 0])
    return own[found, 0], i[found, 0], j[found, 0]


def _with_blocks(data: OneBlock, spheres: Manifold, lengths: I64) -> Manifold:
    """Join vectors of fixed length into units, if equations make all vectors of each orthogonal."""
    (count, _, height), (own, i, j) = spheres.rows.shape, _orthogonalities(data, spheres, lengths)
    components(len(i), i // height, j // height, count, labels := np.arange(count))
    sizes = np.bincount(labels)[labels]
    # A model states each of these equations twice, once for each triangle.
    first = np.unique((i // height * count + j // height) * height + (i + j) % height, return_index=True)[1]
    d = int(sizes[0])
    if not 1 < d <= MOST_VECTORS or (sizes != d).any() or 2 * len(first) != count * (d - 1) * height:
        return spheres
    order = np.argsort(labels, kind="stable")
    place = (height * inverse(order)[:, None] + np.arange(height)).ravel()
    i, j = np.append(place[::height], place[i[first]]), np.append(place[::height], place[j[first]])
    return spheres._replace(
        rows=spheres.rows[order].reshape(-1, d, height),
        entries=np.append(spheres.entries, own[first]),
        multipliers=i * d * height + j % (d * height),
        kept=np.append(spheres.kept, data.matrix[own]),
    )


def manifold_of(data: OneBlock) -> Manifold:
    matrix, row, count, none = data.matrix, data.row, data.m + 1, np.zeros(0, np.int64)
    shares = data.value / np.where((c := np.append(0.0, data.c)[matrix]) == 0, np.inf, c)
    lengths, has_terms = np.bincount(matrix, minlength=count), np.bincount(data.term_matrix, minlength=count) > 0
    empty = np.flatnonzero((lengths == 0) & ~has_terms & (np.append(1.0, data.c) == 0))
    lengths[has_terms] = 0
    on_diagonal = lengths * (sums(matrix, (row != data.col) | (shares <= 0), count) == 0)
    size = 1 + int(2 * (on_diagonal == 2).sum() > (on_diagonal == 1).sum())
    found = np.flatnonzero((on_diagonal == size)[matrix])
    own = found[np.lexsort((row[found], matrix[found]))].reshape(-1, size)
    own = own[(np.bincount(row[own].ravel(), minlength=data.n)[row[own]] == 1).all(axis=1)]
    scales = np.zeros(data.n)
    if own.size > 1 or on_diagonal.max() <= 2:
        scales[row[own]] = shares[own] ** -0.5
        kept = np.append(matrix[own[:, 0]], empty)
        spheres = Manifold(row[own][:, None], none, scales, own[:, 0], size**2 * np.arange(len(own)), kept)
        return _with_blocks(data, spheres, lengths) if len(own) else spheres
    trace = np.flatnonzero(matrix == on_diagonal.argmax())
    scales[row[trace]] = (shares[trace] * len(trace)) ** -0.5
    return Manifold(
        none.reshape(0, 1, 1), row[trace], scales, trace[:1], np.zeros(1, np.int64), np.append(matrix[trace[0]], empty)
    )
