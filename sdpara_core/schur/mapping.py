"""Gives each rank some subtrees of an elimination tree, after Geist and Ng (1989). The vertices are in postorder.

The largest subtrees below a limit on their cost are dealt out, and the vertices above them form the top of the tree.
Several limits are tried, since a lower one balances the ranks better but makes the top larger.
"""

import heapq
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..data.arrays import F64, I64, cuts_at, owners, ranges
from ..graphs import elimination_kernels
from ..graphs.elimination_kernels import Subtrees
from ..runtime.rates import WORD
from .strip_layout import strips_seconds

TOP = -1  # in place of an owner
FEW_SUBTREES = 16  # for each rank


@dataclass(frozen=True)
class TreeSettings:
    """These steer the division of the tree among ranks. They are the `plan.tree` field of `methods.settings`."""

    # The limits on a subtree's work that are tried, as multiples of a rank's fair share.
    largest_subtrees: tuple[float, ...] = (1.4, 1.2, 1.1, 1.05, 1.02, 1.0, 0.95, 0.9, 0.7, 0.5, 0.25, 0.1)
    level_seconds: float = 1e-3  # for a tree level's exchanges in an iteration
    hand_over: float = 3 * WORD  # for each element of the square of an update matrix
    root_seconds: Callable[[int, int], float] = strips_seconds  # for a dense root of some order, on so many ranks


TREE = TreeSettings()


class Mapping(NamedTuple):
    owner: I64
    busiest_seconds: float
    top_seconds: float  # on one rank


def subtrees(parent: I64, cost: F64) -> Subtrees:
    count = len(parent)
    sums = Subtrees(np.zeros(count, np.int64), np.zeros(count), np.zeros(count), np.zeros(count, np.int64))
    elimination_kernels.sum_subtrees(count, parent, cost, sums, np.empty(count + 1, np.int64))
    return sums


def deal_out(costs: F64, loads: F64) -> I64:
    """Return a rank for each item, so that the ranks' `loads` plus the items' costs are even.

    Few items are dealt largest first. Many are cut into consecutive runs, which keeps neighbours together.
    """
    if len(costs) > FEW_SUBTREES * len(loads):
        spare = np.maximum((loads.sum() + costs.sum()) / len(loads) - loads, 0.0)
        return owners(np.diff(cuts_at(costs, np.cumsum(spare)[:-1] * costs.sum() / max(spare.sum(), 1e-300))))
    rank = np.zeros(len(costs), np.int64)
    queue = sorted((load, -number) for number, load in enumerate(loads.tolist()))  # in a tie, spare the leader
    for item in np.argsort(-costs, kind="stable").tolist():
        load, key = queue[0]
        rank[item] = -key
        heapq.heapreplace(queue, (load + costs[item], key))
    return rank


def map_subtrees(parent: I64, cost: F64, ranks: int, top_cost: F64, width: I64, settings: TreeSettings) -> Mapping:
    """Return the mapping with the least predicted time.

    `cost` is each vertex's whole work. In the top, its part `top_cost` is serial, unless the top is factored as one
    dense matrix, and the ranks share the rest.
    """
    sums = subtrees(parent, cost)
    best, least = Mapping(np.full(len(parent), TOP), np.inf, np.inf), np.inf
    for share in settings.largest_subtrees:
        light = sums.cost <= share * cost.sum() / ranks
        roots = np.flatnonzero(light & ((parent < 0) | ~light[parent]))
        rank = deal_out(sums.cost[roots], np.zeros(ranks))
        shared, top = (cost - top_cost)[~light], float(top_cost[~light].sum())
        loads = np.bincount(rank, sums.cost[roots], ranks)
        busiest = max(loads.max(), loads.min() + shared.max(initial=0.0), (loads.sum() + shared.sum()) / ranks)
        if (seconds := busiest + min(top, settings.root_seconds(int(width[~light].sum()), ranks))) < least:
            owner = np.full(len(parent), TOP)
            owner[ranges(roots + 1 - sums.size[roots], sums.size[roots])] = np.repeat(rank, sums.size[roots])
            best, least = Mapping(owner, float(busiest), top), seconds
    return best
