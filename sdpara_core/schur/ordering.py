"""Chooses a fill-reducing order for a sparse SCM, whose vertices are the groups of `cliques`.

The candidates are maximum cardinality search (Tarjan and Yannakakis 1984), which has no fill on a chordal pattern, and
nested dissection. The one with the least predicted time is taken.
"""

from typing import NamedTuple

import numpy as np

from ..data.arrays import F64, I64, inverse, maxima, owners
from ..graphs import elimination_kernels
from ..graphs.dissection import fill_reducing_order
from ..graphs.elimination_kernels import Subtrees
from ..graphs.lists import reordered
from ..runtime.rates import CALL, SPARSE_FLOP, WORD
from .cliques import Cliques
from .levels import level_top
from .mapping import TOP, TREE, TreeSettings, map_subtrees, subtrees

MAX_GRAPH = 3e8  # edges that METIS may be given
METIS_EDGE = 3e-7  # seconds
TYPICAL_FACTORIZATIONS = 20
LONG_SUBDOMAIN = 300  # times its separator
LEAF_SHARES = (1.0, 1.15, 1.3, 1.5, 1.8, 2.1, 2.5, 3.0)


class Elimination(NamedTuple):
    """An order of the groups, and its elimination tree, whose vertices are the places in that order."""

    order: I64
    parent: I64
    weight: I64
    below: I64
    sums: Subtrees

    @property
    def nonzeros(self) -> int:
        return int(self.weight @ (2 * self.below + self.weight + 1)) // 2

    @property
    def flops(self) -> float:
        return float(column_flops(self.weight, self.below).sum())

    def seconds(self, workers: int = 1) -> float:
        """Predict one factorization when only separate subtrees run at the same time."""
        roots = self.parent < 0
        return float(max(self.sums.cost[roots].sum() / workers, self.sums.path.max(initial=0.0)))

    def seconds_on_ranks(self, ranks: int, other_work: F64, settings: TreeSettings) -> float:
        """Predict an iteration, in which each group also brings some work on its blocks."""
        factoring = column_seconds(self.weight, self.below)
        mapping = map_subtrees(self.parent, factoring + other_work[self.order], ranks, factoring, self.weight, settings)
        top = np.flatnonzero(mapping.owner == TOP)
        schedule = level_top(self.parent, top, factoring, self.weight, self.below, ranks, settings)
        return mapping.busiest_seconds + schedule.seconds


def column_flops(width: I64, below: I64) -> F64:
    w, b = width.astype(np.float64), below.astype(np.float64)
    return w * (b * b + w * b + w * w / 3)


def column_seconds(width: I64, below: I64) -> F64:
    return SPARSE_FLOP * column_flops(width, below) + 8 * WORD * width * (below + width / 2) + CALL


def _analyse(cliques: Cliques, order: I64) -> Elimination:
    """Build the tree of an order, renumbered so that every subtree is consecutive."""
    count = len(order)
    weight = cliques.weight[order]
    parent = np.full(count, -1)
    below = np.zeros(count, np.int64)
    lists = reordered(cliques.of_group, order)
    elimination_kernels.elimination_tree(lists, weight, np.full(cliques.count, -1), parent, below, np.full(count, -1))
    sums = subtrees(parent, column_seconds(weight, below))
    post = inverse(sums.place)
    parent = np.where(parent < 0, -1, sums.place[parent])
    return Elimination(
        order[post], parent[post], weight[post], below[post], Subtrees._make(part[post] for part in sums)
    )


def _from_root(cliques: Cliques, root: int) -> Elimination:
    groups, members = cliques.of_group.count, cliques.members
    number = np.full(groups, -1)
    work = np.zeros(members.count + groups + 2 * len(members.items) + 3, np.int64)
    elimination_kernels.maximum_cardinality(cliques.of_group, members, root, number, work)
    return _analyse(cliques, inverse(number))


def _centred(cliques: Cliques, tree: Elimination) -> Elimination:
    """Repeat the search from the clique at which the work is halved, so that a chain is eliminated from both ends."""
    group = tree.order[np.argmax(tree.sums.cost >= tree.sums.cost.max() / 2)]
    own = cliques.of_group.items[cliques.of_group.start[group] : cliques.of_group.start[group + 1]]
    return _from_root(cliques, int(own[np.diff(cliques.members.start)[own].argmax()])) if len(own) else tree


def _dissected(cliques: Cliques) -> Elimination:
    from scipy import sparse

    count, start, items = cliques.of_group
    incidence = sparse.csr_array((np.ones(len(items), np.bool_), items, start), (count, cliques.count))
    graph = incidence @ incidence.T
    graph = graph > sparse.eye_array(count, dtype=np.bool_, format="csr")
    if not graph.nnz:
        return _analyse(cliques, np.arange(count))
    return _analyse(cliques, fill_reducing_order(graph.indptr, graph.indices, cliques.weight))


def _halving_rounds(parent: I64, subdomain: I64) -> F64:
    """Return for each vertex the round of cyclic reduction in which the separator above its subdomain is eliminated.

    Each round takes every other separator that is left.
    """
    tops = np.flatnonzero(subdomain == np.arange(len(subdomain)))
    number = inverse(tops, len(subdomain))
    above = np.append(np.where(parent[tops] < 0, -1, number[subdomain[parent[tops]]]), -1)
    depth = 1 * (above >= 0)
    while (above >= 0).any():  # each pass doubles the distance that is covered
        depth, above = depth + depth[above], above[above]
    return np.where(depth > 1, (depth - 1) & (1 - depth), np.inf)[number[subdomain]]  # its lowest bit


def _cut_for_ranks(
    cliques: Cliques, tree: Elimination, ranks: int, other_work: F64, settings: TreeSettings
) -> Elimination:
    """Cut a tree with few branches into a subdomain for each rank, and order the separators between them last.

    A subdomain between two separators carries the lower one along as fill, so those at the ends are made larger.
    The separators go one after another or, with more fill but in few levels, by halving their number.
    """
    count, place = len(tree.order), inverse(tree.order)
    member, clique = place[cliques.members.items], owners(np.diff(cliques.members.start))
    home = np.full(cliques.count, count)
    np.minimum.at(home, clique, member)
    cost = column_seconds(tree.weight, tree.below) + other_work[tree.order]

    def cut(leaf_share: float, halving: bool) -> Elimination:
        target = cost.sum() / (ranks - 2 + 2 * leaf_share)
        subdomain = np.zeros(count, np.int64)
        elimination_kernels.cut_tree(count, tree.parent, cost.copy(), target, leaf_share * target, subdomain)
        crosses = subdomain[member] != subdomain[home[clique]]
        rounds = _halving_rounds(tree.parent, subdomain) if halving else np.ones(count)
        turn = maxima(member[crosses], rounds[home[clique[crosses]]], count)
        return _analyse(cliques, tree.order[np.argsort(turn, kind="stable")])

    def seconds(each: Elimination) -> float:
        return each.seconds_on_ranks(ranks, other_work, settings)

    is_long = tree.weight.sum() > LONG_SUBDOMAIN * ranks * tree.below.mean()  # then that fill is likely to die away
    halved = ((share, cut(share, halving=True)) for share in ((1.0,) if is_long else LEAF_SHARES))
    leaf_share, best = min(halved, key=lambda pair: seconds(pair[1]))
    return min(cut(leaf_share, halving=False), best, key=seconds)


def choose_order(
    cliques: Cliques, ranks: int, other_work: F64 | None = None, settings: TreeSettings = TREE
) -> Elimination:
    """Return the fastest order. Nested dissection is tried only if it could save more time than it takes.

    `other_work` is the time of each group outside the factorization. With it, the tree may be cut so that every rank
    gets a branch.
    """

    def seconds(tree: Elimination) -> float:
        return tree.seconds(ranks) if other_work is None else tree.seconds_on_ranks(ranks, other_work, settings)

    candidates = [_from_root(cliques, 0)]
    candidates.insert(0, _centred(cliques, candidates[0]))
    best = min(candidates, key=lambda tree: tree.seconds(2))
    ideal = best.seconds() / ranks * (cliques.nonzeros / max(best.nonzeros, 1)) ** 2
    if other_work is not None:
        ideal += other_work.sum() / ranks
        best = min(best, _cut_for_ranks(cliques, best, ranks, other_work, settings), key=seconds)
    edges = float((np.diff(cliques.members.start).astype(np.float64) ** 2).sum())
    gain = TYPICAL_FACTORIZATIONS * (seconds(best) - ideal)
    if edges < MAX_GRAPH and gain > METIS_EDGE * min(edges, 2 * cliques.nonzeros):
        return min(best, _dissected(cliques), key=seconds)
    return best
