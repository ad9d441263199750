"""The problem as the low-rank method works on it: scaled, ordered along a band, and cut into ranks' rows.

    min C•RR'  subject to  A_k•RR' = b_k,  and R on the manifold.

Its rows are about 1 long, as are those of C, and each A_k has the norm 1.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from ...cholesky.sparse_matrix import Pattern
from ...data.arrays import F64, I64, aligned, balanced_cuts, inverse, numbered, offsets, owners, sums
from ...data.program import Point
from ...graphs.dissection import has_metis
from ...graphs.lists import stable_order
from ...operators.one_block import OneBlock
from ...runtime.native.routines import LANES
from ...schur.panels import Panels
from .kernels import Matrices, colour
from .manifold import Manifold

CHEAP_FACTOR = 25.0  # its entries over those of the data, up to which it preconditions
PER_COLOUR = 30  # rows on average; with fewer, the calls cost a sweep more than its work
SHARED_FROM = 100_000  # entries of the data, below which the ranks' messages cost more than they save


def padded(rows: int, rank: int) -> F64:
    """Return room for a factor. Each row begins on a cache line."""
    width = LANES * -(-max(rank, 1) // LANES)
    return aligned(rows * width)[: rows * width].reshape(rows, width)


def rows_of(V: np.ndarray, rows: I64) -> np.ndarray:
    """Return some rising rows, flat. They are not copied if they are adjacent."""
    is_range = len(rows) and rows[-1] - rows[0] == len(rows) - 1
    return (V[rows[0] : rows[-1] + 1] if is_range else V.take(rows, axis=0)).reshape(-1)


class Part(NamedTuple):
    """A rank's rows. Their columns count the own rows first, and then the *ghost* rows of each other rank."""

    matrices: Matrices
    upper: tuple[I64, I64, I64, F64]  # equation, row, column and value; each entry is in one rank's
    vectors: F64
    term_equation: I64  # -1 for the cost
    term_weight: F64
    b: F64
    unit_rows: int
    unit_shape: tuple[int, int]
    trace_rows: int
    sent: list[I64]  # the own rows that each rank needs
    ghosts: I64  # how many each rank sends
    colours: I64  # of the own and the ghost rows, if sweeps apply
    factor: tuple[I64, Panels, I64] | None  # the order and the shape of a preconditioner


def _owners(graph: Any, node: I64, count: int, ranks: int) -> I64:
    """Partition the graph of the units and the other rows. They are numbered along a narrow band."""
    if not has_metis():
        return owners(np.diff(balanced_cuts(sums(node, np.diff(graph.indptr) + 1, count), ranks)))
    import pymetis

    joins = sparse.csr_array((np.ones(len(node), bool), (node, np.arange(len(node)))), (count, len(node)))
    edges = (joins @ graph @ joins.T) > sparse.eye_array(count, dtype=bool, format="csr")
    adjacency = pymetis.CSRAdjacency(edges.indptr.astype(np.int64), edges.indices.astype(np.int64))
    return np.asarray(pymetis.part_graph(ranks, adjacency)[1], np.int64)


class Statement:
    def __init__(self, data: OneBlock, manifold: Manifold, pattern: Pattern, ranks: int) -> None:
        self.data, self.manifold, self.pattern = data, manifold, pattern
        is_kept = np.bincount(manifold.kept, minlength=data.m + 1) > 0
        self.equations = np.flatnonzero(~is_kept[1:])
        self._scale()
        tree = None if len(self.equations) or len(data.term_matrix) or len(manifold.trace_rows) else pattern.tree
        self.is_preconditioned = bool(tree and tree.nonzeros < CHEAP_FACTOR * (pattern.graph.nnz + data.n))
        self.is_shared = (
            ranks > 1 and not self.is_preconditioned and len(data.value) + data.vectors.size / 8 > SHARED_FROM
        )
        self.ranks, self.colours = ranks if self.is_shared else 1, self._colours()
        self._order()

    def _norms(self, scales: F64) -> F64:
        """Return the norms of the scaled F_k, as if their terms were orthogonal."""
        data = self.data
        in_entries = (data.value * scales[data.row] * scales[data.col]) ** 2 * (1 + (data.row != data.col))
        in_terms = (data.term_weight * (scales**2 @ data.vectors**2)) ** 2
        norms = np.sqrt(sums(data.matrix, in_entries, data.m + 1) + sums(data.term_matrix, in_terms, data.m + 1))
        return np.where(norms > 0, norms, 1.0)

    def _scale(self) -> None:
        data, scales = self.data, self.manifold.scales.copy()
        if not scales.all():
            sizes = np.abs(data.c / self._norms(np.ones(data.n))[1:])
            scales[scales == 0] = np.sqrt(np.mean(sizes[sizes > 0] ** 2)) ** 0.5 if sizes.any() else 1.0
        self.scales, self.norms = scales, self._norms(scales)
        self.norms[0] /= np.sqrt(data.n)

    def _colours(self) -> I64:
        """Colour the graph if the problem has a fixed diagonal and nothing else, so that sweeps apply."""
        data, graph, n = self.data, self.pattern.graph, self.data.n
        if self.manifold.rows.shape != (n, 1, 1) or data.m > n or len(data.term_matrix) or self.is_preconditioned:
            return np.zeros(0, np.int64)
        order, start = self.pattern.banded_order.astype(np.int64), graph.indptr.astype(np.int64)
        colour(n, order, start, graph.indices.astype(np.int32), np.full(n, -1), colours := np.full(n, -1))
        return colours if n > PER_COLOUR * colours.max() else colours[:0]

    def _groups(self, owner: I64) -> I64:
        """Number the rows' groups within a rank, for sweeps.

        Within a colour, the rows that other ranks need are adjacent, so that they can be sent without a copy. Rows of
        one length are adjacent too, so that the processor can predict where each ends.
        """
        graph, lengths = self.pattern.graph, np.diff(self.pattern.graph.indptr)
        row = owners(lengths)
        is_needed = np.bincount(row[owner[row] != owner[graph.indices]], minlength=len(owner)) > 0
        return numbered((2 * self.colours + is_needed) * (lengths.max() + 1) + lengths)[1]

    def _order(self) -> None:
        """Sort the rows by rank, then by colour or with those of the manifold first, and otherwise follow the band."""
        manifold, n = self.manifold, self.data.n
        node, units = inverse(self.pattern.banded_order), manifold.rows.reshape(-1, np.prod(manifold.rows.shape[1:]))
        node[units] = node[units[:, :1]]
        within, is_free = np.zeros(n, np.int64), manifold.scales == 0
        within[units] = np.arange(units.shape[1])
        owner = _owners(self.pattern.graph, node, n, self.ranks)[node] if self.is_shared else 0 * node
        group = self._groups(owner) if len(self.colours) else is_free
        self.order = np.argsort(((owner * (group.max() + 1) + group) * n + node) * units.shape[1] + within)
        self.first = offsets(np.bincount(owner, minlength=self.ranks))
        self.place = inverse(self.order)
        self.unit_place = inverse(np.argsort(self.place[units[:, 0]]))

    def _ghosts(self) -> list[I64]:
        """Return the rows that each rank needs from the others, in order."""
        graph, owner = self.pattern.graph, owners(np.diff(self.first))[self.place]
        needer = np.repeat(owner, np.diff(graph.indptr)) if self.is_shared else owner[:0]
        is_cut = needer != owner[graph.indices[: len(needer)]]
        needer, row = np.divmod(
            np.unique(needer[is_cut] * len(owner) + self.place[graph.indices[: len(needer)][is_cut]]), len(owner)
        )
        return np.split(row, np.searchsorted(needer, np.arange(1, self.ranks)))

    def part(self, rank: int) -> Part:
        data, manifold, (first, last), ghosts = self.data, self.manifold, self.first[rank : rank + 2], self._ghosts()
        held = np.append(np.arange(first, last), ghosts[rank])
        local = inverse(held, data.n)[self.place].astype(np.int32)
        is_own, equation = (self.place >= first) & (self.place < last), np.append(-1, inverse(self.equations, data.m))
        factors = np.append(-1.0, np.ones(data.m)) / self.norms

        def listed(own: np.ndarray, row: I64, col: I64) -> tuple[I64, I64, I64, F64]:
            matrix, row, col = data.matrix[own], row[own], col[own]
            return (
                equation[matrix],
                local[row],
                local[col],
                data.value[own] * factors[matrix] * self.scales[row] * self.scales[col],
            )

        def by_rows(own: np.ndarray) -> tuple[I64, np.ndarray, np.ndarray, F64]:
            mirrored = listed(own & is_own[data.col] & (data.row != data.col), data.col, data.row)
            direct = listed(own & is_own[data.row], data.row, data.col)
            k, row, col, value = (np.concatenate(pair) for pair in zip(direct, mirrored))
            order = stable_order(row.astype(np.int64))
            return (
                offsets(np.bincount(row, minlength=last - first)),
                col[order],
                k[order].astype(np.int32),
                value[order],
            )

        in_equations, rows = equation[data.matrix] >= 0, self.order[first:last]
        start, column, _, cost = by_rows(data.matrix == 0)
        on_manifold, has_trace = int((manifold.scales[rows] > 0).sum()), len(manifold.trace_rows) > 0
        shape = self.pattern.panels if self.is_preconditioned else None
        return Part(
            Matrices(start, column, cost, *by_rows(in_equations)),
            listed(in_equations & is_own[data.row], data.row, data.col),
            data.vectors[rows] * self.scales[rows, None],
            equation[data.term_matrix],
            data.term_weight * factors[data.term_matrix],
            (data.c / self.norms[1:])[self.equations],
            on_manifold * (not has_trace),
            (manifold.rows.shape[1], manifold.rows.shape[2]),
            on_manifold * has_trace,
            [each[(each >= first) & (each < last)] - first for each in ghosts],
            np.diff(np.searchsorted(ghosts[rank], self.first)),
            self.colours[self.order[held]] if len(self.colours) else self.colours,
            (self.place[shape[0]], shape[1], shape[2]) if shape else None,
        )

    def undo(self, point: Point) -> Point:
        """The iteration's x has the multipliers of the equations, and then those of the manifold."""
        data, kept, count, x = self.data, self.manifold.entries, len(self.equations), np.zeros(self.data.m)
        x[self.equations] = point.x[:count] / self.norms[1:][self.equations]
        unit, within = np.divmod(self.manifold.multipliers, size := int(np.prod(self.manifold.rows.shape[1:])) ** 2)
        multipliers = point.x[count:][(self.unit_place[unit] if len(self.unit_place) else unit) * size + within]
        x[data.matrix[kept] - 1] = -multipliers / (
            data.value[kept] * self.scales[data.row[kept]] * self.scales[data.col[kept]]
        )
        R = point.Y.reshape(data.n, -1)[self.place]
        R *= self.scales[:, None]
        return Point(self.norms[0] * x, point.X, R.ravel())

    def forward(self, point: Point) -> Point:
        R = (point.Y.reshape(self.data.n, -1) / self.scales[:, None])[self.order]
        return Point((point.x * self.norms[1:])[self.equations] / self.norms[0], point.X, R)
