"""Numerical block-diagonalisation of one PSD block of S (Murota, Kanno, Kojima and Kojima 2010).

In a suitable orthogonal basis, every matrix of S consists of the same small blocks, each perhaps repeated.

1. The eigenspaces of a generic matrix A of S each belong to one small block, and have one vector for each copy of it.
   A is taken to be zero between rows of different colours, so the eigenvectors are as sparse as they can be.
2. A second generic matrix B couples two eigenspaces exactly if they belong to the same small block.
3. One vector of a block's first eigenspace, and its images under B in the others, span one copy of that block. A block
   of complex or quaternion type needs two or four such vectors.

The result is Q, whose columns span one copy of each small block. Then M ⪰ 0 exactly if Q'MQ ⪰ 0, for M in S.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from ...data.arrays import F64, I64, maxima, numbered, offsets, owners, ranges, run_bounds, sums, upper_pairs
from .partition import Partition

SAME_EIGENVALUE = 1e-11  # these three are relative to the norm of a generic matrix
COUPLED = 1e-7
NOISE = 1e-11
COUPLINGS = 3
MOST_VECTORS = 8  # from one eigenspace


class Basis(NamedTuple):
    """The columns of Q are sorted by their small block. Q' has one row for each of them."""

    transposed: sparse.csr_array
    sizes: I64  # of the small blocks
    is_alone: np.ndarray  # whether no other column of its small block has entries in the same rows


def _eigenspaces(A: F64, row_class: I64) -> tuple[F64, I64, I64]:
    """Return the eigenvectors of A's part within each class of rows, and the eigenspace and the class of each."""
    global_rows = np.argsort(row_class, kind="stable")
    sizes = np.bincount(row_class)
    first = offsets(sizes)
    values, vectors = np.empty(len(A)), np.zeros_like(A)
    for size in np.unique(sizes).tolist():
        columns = first[:-1][sizes == size, None] + np.arange(size)
        rows = global_rows[columns]
        values[columns], vectors[rows[:, :, None], columns[:, None, :]] = np.linalg.eigh(
            A[rows[:, :, None], rows[:, None, :]]
        )
    vector_class = owners(sizes)
    is_new = (np.diff(values) > SAME_EIGENVALUE) | (np.diff(vector_class) > 0)
    return vectors, np.append(0, np.cumsum(is_new)), vector_class


def basis_of(colours: I64) -> Basis | None:
    """Return the basis for a block whose colours are closed under squaring, or None if no small blocks show."""
    random, n, classes = np.random.default_rng(0), len(colours), Partition(colours.ravel())

    def generic() -> F64:
        """Return a random matrix of S, of a norm near 1."""
        matrix = classes.spread(random.standard_normal(classes.count)).reshape(n, n)
        return np.asarray(matrix / np.sqrt(np.einsum("ij,ij->i", matrix, matrix).max()))

    V, space, vector_class = _eigenspaces(generic(), Partition(colours.diagonal()).label)
    starts = run_bounds(space)[:-1]
    count = len(starts)

    def lengths(w: F64) -> F64:
        return np.sqrt(sums(space, w * w, count))

    # The first eigenspace of a small block is its leader. All vectors below are in the basis V.
    B = V.T @ generic() @ V
    coupling = np.add.reduceat(np.add.reduceat(B * B, starts, axis=0), starts, axis=1)
    leader = np.argmax((coupling > COUPLED**2) | np.eye(count, dtype=bool), axis=1)
    leads = leader == np.arange(count)
    if not leads[leader].all():
        return None

    # Each pass takes a vector in every leader that needs one more, with its images in the other eigenspaces.
    start = np.zeros(n)
    start[starts[leads]] = 1.0
    # A weak coupling would magnify rounding errors, so each eigenspace takes the strongest of a few matrices.
    matrices = [generic() for _ in range(COUPLINGS)]
    strongest = np.argmax([lengths(V.T @ (B @ (V @ start))) for B in matrices], axis=0)[space]
    found: list[F64] = []
    while (is_open := lengths(start) > COUPLED).any():
        if len(found) == MOST_VECTORS:
            return None
        start *= (is_open / np.maximum(lengths(start), COUPLED))[space]
        images = np.choose(strongest, [V.T @ (B @ (V @ start)) for B in matrices])
        w = np.where(leads[space], start, images) * is_open[leader][space]
        found.append(w / np.maximum(lengths(w), NOISE)[space])
        start = V.T @ (generic() @ (V @ sum(found))) * leads[space]
        for w in found:
            start -= w * sums(space, w * start, count)[space]

    # Each of those vectors, within each eigenspace, is a column of Q.
    level, own = np.nonzero([lengths(w) > 0.5 for w in found])
    order = np.lexsort((own, level, leader[own]))
    level, own = level[order], own[order]
    widths = np.bincount(space)[own]
    members = ranges(starts[own], widths)
    weights = np.array(found)[np.repeat(level, widths), members]
    transposed = sparse.csr_array((weights, members, offsets(widths)), (len(own), n)) @ V.T
    transposed[np.abs(transposed) < NOISE] = 0.0
    _, group = numbered(leader[own] * n + vector_class[starts[own]])
    return Basis(sparse.csr_array(transposed), np.diff(run_bounds(leader[own])), np.bincount(group)[group] == 1)


def _left_inverse(basis: Basis) -> sparse.csr_array:
    """Return a sparse L with Q'MQ = LMQ within each small block.

    A column that is alone needs only its largest entry.
    """
    Qt = basis.transposed
    column = owners(np.diff(Qt.indptr))
    largest = np.flatnonzero(np.abs(Qt.data) == maxima(column, np.abs(Qt.data), Qt.shape[0])[column])
    pivots = largest[run_bounds(column[largest])[:-1]][basis.is_alone]
    values = Qt.data * ~basis.is_alone[column]
    values[pivots] = 1 / Qt.data[pivots]
    return sparse.csr_array((values[values != 0], (column[values != 0], Qt.indices[values != 0])), Qt.shape)


def transformation(basis: Basis, most_terms: float) -> sparse.csr_array | None:
    """Return the map from a flat matrix of S to the upper triangles of its small blocks, in the order of `upper_pairs`.

    Return None if it would have more than `most_terms` entries.
    """
    L, Qt = _left_inverse(basis), basis.transposed
    n, (row, col) = Qt.shape[1], upper_pairs(basis.sizes)
    in_row, in_col = np.diff(L.indptr)[row].astype(np.int64), np.diff(Qt.indptr)[col].astype(np.int64)
    if in_row @ in_col > most_terms:
        return None
    element = owners(in_row * in_col)
    a, b = np.divmod(ranges(0 * row, in_row * in_col), in_col[element])
    a, b = a + L.indptr[row][element], b + Qt.indptr[col][element]
    places = L.indices[a].astype(np.int64) * n + Qt.indices[b]
    return sparse.csr_array((L.data[a] * Qt.data[b], (places, element)), (n * n, len(row)))
