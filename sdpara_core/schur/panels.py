"""Where the columns of the SCM are stored: in panels of consecutive columns that have the same rows."""

from typing import NamedTuple

import numpy as np

from ..data.arrays import I32, I64, offsets, owners, ranges
from ..graphs import elimination_kernels
from ..graphs.elimination_kernels import Lists
from ..graphs.lists import reordered
from .cliques import Cliques
from .ordering import Elimination

MAX_WIDTH = 384


class Panels(NamedTuple):
    """Panel p has the columns from first[p] and the rows rows[start[p]:start[p + 1]], its own columns first."""

    first: I64
    start: I64
    rows: I32

    @property
    def widths(self) -> I64:
        return np.diff(self.first)

    @property
    def heights(self) -> I64:
        return np.diff(self.start)


class Storage(NamedTuple):
    """A rank's columns. Entry (j, columns[c]) is at base[c] + the index of j in the rows of the column's panel.

    Batch s is columns[batches[s]:batches[s + 1]]. Batches are computed in turn, and may use the same memory.
    """

    panels: Panels
    columns: I64
    base: I64
    batches: I64


def dense_panel(m: int) -> Panels:
    return Panels(np.array([0, m]), np.array([0, m]), np.arange(m, dtype=np.int32))


def factor_panels(cliques: Cliques, tree: Elimination) -> tuple[Panels, I64]:
    """Return the supernodes of the Cholesky factor, cut to MAX_WIDTH, and their tree."""
    count, group_first = len(tree.order), offsets(tree.weight)
    opens = np.zeros(count, np.int64)
    elimination_kernels.amalgamate(count, tree.parent, tree.weight, tree.below, opens)
    bounds = np.append(np.flatnonzero(opens), count)
    widths = np.diff(group_first[bounds])
    parts = -(-widths // MAX_WIDTH)
    node = owners(parts)
    index = ranges(0 * parts, parts)
    first = np.append(group_first[bounds[node]] + widths[node] * index // parts[node], cliques.m)
    panel = owners(np.diff(first))
    parent = np.arange(1, len(first))
    above = tree.parent[bounds[1:] - 1]
    parent[offsets(parts)[1:] - 1] = np.where(above < 0, -1, panel[group_first[:-1][above]])

    lists = reordered(cliques.of_group, np.repeat(tree.order, tree.weight))
    home = np.full(cliques.count, len(parent))
    np.minimum.at(home, lists.items, np.repeat(panel, np.diff(lists.start)))

    def visit(cursor: I64, rows: I32) -> I64:
        elimination_kernels.panel_rows(lists, home, parent, panel, cursor, len(rows), rows, np.full(len(parent), -1))
        return cursor

    start = offsets(visit(np.zeros(len(parent), np.int64), np.zeros(0, np.int32)))
    rows = np.empty(start[-1], np.int32)
    visit(start.copy(), rows)
    return Panels(first, start, rows), parent


def pattern_panels(cliques: Cliques, tree: Elimination) -> Panels:
    """Return S itself, without fill, with one panel for each group."""
    from scipy import sparse

    def incidence(lists: Lists) -> sparse.csr_array:
        return sparse.csr_array(
            (np.ones(len(lists.items), np.bool_), lists.items, lists.start), (lists.count, cliques.count)
        )

    groups = incidence(reordered(cliques.of_group, tree.order))
    first = offsets(tree.weight)
    graph = sparse.triu(groups @ groups.T + sparse.eye_array(len(tree.order), dtype=np.bool_), format="csr")
    graph.sort_indices()
    lengths = tree.weight[graph.indices]
    return Panels(first, offsets(lengths)[graph.indptr], ranges(first[graph.indices], lengths).astype(np.int32))
