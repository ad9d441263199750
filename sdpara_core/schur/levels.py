"""Schedules the separators, which form the top of the elimination tree, on the ranks.

A *chain* is a path from a leaf up to the first branching. The chains are independent, so they form one tree level and
go to different ranks. They are then removed, and the next level is found. What is left at the end goes to one rank or,
as a dense *root*, to all.
"""

from typing import NamedTuple

import numpy as np

from ..data.arrays import F64, I64, inverse, owners, sums
from .mapping import TREE, TreeSettings, deal_out, subtrees

ALL = -1  # in place of an owner


class Schedule(NamedTuple):
    """The level and the rank of each vertex of the top, and the predicted time of all levels."""

    level: I64
    owner: I64
    seconds: float


def _chains(parent: I64) -> tuple[I64, I64, I64]:
    """Return the vertices that have only one leaf below them, the chain of each, and the end of each chain."""
    leaves = subtrees(parent, 1.0 * (np.bincount(parent + 1, minlength=len(parent) + 1)[1:] == 0))
    in_chain = leaves.cost == 1
    ends = np.flatnonzero(in_chain & ((parent < 0) | ~in_chain[parent]))
    return np.flatnonzero(in_chain), owners(leaves.size[ends]), ends


def level_top(
    parent: I64, top: I64, cost: F64, width: I64, below: I64, ranks: int, settings: TreeSettings = TREE
) -> Schedule:
    """Return the fastest schedule for the vertices `top`. Rank 0 is the last to get a chain, as it holds the most."""
    level, owner, left = np.zeros(len(top), np.int64), np.zeros(len(top), np.int64), np.arange(len(top))
    best, spent, dealt = Schedule(level, owner, np.inf), 0.0, 1
    for _ in range(ranks.bit_length() + 2):
        vertices = top[left]
        alone, shared = float(cost[vertices].sum()), settings.root_seconds(int(width[vertices].sum()), ranks)
        if spent + min(alone, shared) < best.seconds:
            owner[left] = ALL if shared < alone else ranks - 1
            best = Schedule(level.copy(), owner.copy(), spent + min(alone, shared))
        if not len(left) or spent + settings.level_seconds >= best.seconds:
            break
        taken, chain, ends = _chains(np.append(inverse(vertices, len(parent)), -1)[parent[vertices]])
        seconds = sums(chain, cost[vertices[taken]], len(ends)) + settings.hand_over * below[vertices[ends]] ** 2
        rank = (deal_out(seconds, np.zeros(ranks)) - dealt) % ranks  # in turn, to even out the memory
        owner[left[taken]] = rank[chain]
        spent += settings.level_seconds + float(np.bincount(rank, seconds).max())
        left, dealt = np.delete(left, taken), dealt + len(ends)
        level[left] += 1
    return best
