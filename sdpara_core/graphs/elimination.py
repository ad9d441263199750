"""The symbolic elimination of a graph that is given by its edges."""

from typing import NamedTuple

import numpy as np

from ..data.arrays import I64, offsets
from . import elimination_kernels
from .elimination_kernels import Lists
from .lists import lists_by

LARGEST_DEGREE = 256  # what is left beyond it is as good as dense
HUB = 10.0  # times the root of the number of vertices; such degrees would make the search quadratic
CROWD = 16  # siblings
POOL_GROWTH = 60


class Tree(NamedTuple):
    parent: I64
    below: I64  # the entries below the diagonal in each column of the factor


def _incidence(a: I64, b: I64, count: int) -> Lists:
    """List the edges (a[i], b[i]) of each vertex. The kernels take them as cliques of two."""
    return lists_by(np.concatenate([a, b]), np.tile(np.arange(len(a)), 2), count)


def elimination_tree(a: I64, b: I64, count: int) -> Tree:
    """Return the elimination tree of the graph with the edges (a[i], b[i]), for the order 0, 1, 2, ..."""
    tree = Tree(np.full(count, -1), np.zeros(count, np.int64))
    first, work = np.full(len(a), -1), np.full(count, -1)
    elimination_kernels.elimination_tree(_incidence(a, b, count), np.ones(count, np.int64), first, *tree, work)
    return tree


def filled_rows(a: I64, b: I64, node: I64, parent: I64) -> Lists:
    """Return the rows of the factor in each node, a run of vertices, given the nodes' tree. Its own come first."""
    edges, home = _incidence(a, b, len(node)), node[np.minimum(a, b)]

    def visit(cursor: I64, rows: np.ndarray) -> I64:
        elimination_kernels.panel_rows(edges, home, parent, node, cursor, len(rows), rows, np.full(len(parent), -1))
        return cursor

    start = offsets(visit(np.zeros(len(parent), np.int64), np.zeros(0, np.int32)))
    rows = np.empty(start[-1], np.int32)
    visit(start.copy(), rows)
    return Lists(len(parent), start, rows.astype(np.int64))


def minimum_degree_order(a: I64, b: I64, count: int) -> I64:
    """Return a minimum degree order of the graph with the edges (a[i], b[i]), each given once. Hubs come last."""
    from . import clique_kernels

    hub = np.bincount(np.concatenate([a, b]), minlength=count) > max(LARGEST_DEGREE, HUB * count**0.5)
    a, b = (end[~hub[a] & ~hub[b]] for end in (a, b))
    _, start, neighbours = lists_by(np.concatenate([a, b]), np.concatenate([b, a]), count)
    pool = np.empty(POOL_GROWTH * (len(neighbours) + count), np.int32)
    pool[: len(neighbours)] = neighbours
    graph = clique_kernels.Graph(start, np.diff(start), np.diff(start), pool, len(neighbours), len(pool))
    rings = np.arange(count + LARGEST_DEGREE + 1)
    place = np.full(count, count)
    buckets = clique_kernels.Buckets(count, LARGEST_DEGREE, rings, rings.copy())
    clique_kernels.minimum_degree(graph, buckets, np.zeros(count, np.int64), place)
    return np.argsort(np.where(hub, count + 1, place), kind="stable")


def chained(parent: I64, separator: np.ndarray) -> I64:
    """Return the tree in which siblings with the same `separator` form a chain, if they are many.

    That is still a clique tree, as each has all that the one below it shares. But no clique then has a crowd of
    children.
    """
    order = np.lexsort((separator, parent))
    continues = (
        (np.diff(parent[order]) == 0) & (separator[order][1:] == separator[order][:-1]) & (parent[order][1:] >= 0)
    )
    family = np.append(0, np.cumsum(~continues))
    links = np.flatnonzero(continues & (np.bincount(family)[family[1:]] >= CROWD))
    parent = parent.copy()
    parent[order[links]] = order[links + 1]
    return parent
