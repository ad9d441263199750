"""Who factors the top of the tree. In each *stage* the chains that end in its leaves go to different ranks."""

from typing import NamedTuple

import numpy as np

from ..data.arrays import F64, I64, inverse, owners, sums
from ..runtime.rates import WORD
from .mapping import deal_out, subtrees

STAGE_SECONDS = 1e-3  # for its exchanges in an iteration
HAND_OVER = 3 * WORD  # for each element of the square of an update matrix


class Staging(NamedTuple):
    """By the vertices of the top."""

    stage: I64
    owner: I64
    seconds: float


def stage_top(parent: I64, top: I64, cost: F64, below: I64, ranks: int) -> Staging:
    """Use as many stages as save time. The last rank does what is left, as the leader has more to hold."""
    stage, owner = np.zeros(len(top), np.int64), np.full(len(top), ranks - 1)
    best = Staging(stage.copy(), owner.copy(), float(cost[top].sum()))
    left, spent, dealt = np.arange(len(top)), 0.0, 1
    while len(left) and (spent := spent + STAGE_SECONDS) < best.seconds and stage.max() <= ranks.bit_length():
        vertices = top[left]
        above = np.append(inverse(vertices, len(parent)), -1)[parent[vertices]]
        leaves = subtrees(above, 1.0 * (np.bincount(above + 1, minlength=len(left) + 1)[1:] == 0))
        in_chain = leaves.cost == 1
        ends = np.flatnonzero(in_chain & ((above < 0) | ~in_chain[above]))
        chain = owners(leaves.size[ends])
        seconds = sums(chain, cost[vertices[in_chain]], len(ends)) + HAND_OVER * below[vertices[ends]] ** 2
        rank = (deal_out(seconds, np.zeros(ranks)) - dealt) % ranks  # in turn, to even out the memory
        owner[left[in_chain]] = rank[chain]
        left, spent, dealt = left[~in_chain], spent + np.bincount(rank, seconds).max(), dealt + len(ends)
        stage[left] += 1
        if (total := float(spent + cost[top[left]].sum())) < best.seconds:
            best = Staging(stage.copy(), owner.copy(), total)
    return best
