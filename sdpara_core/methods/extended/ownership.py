"""Which blocks of X and Y, and which panels of the SCM, a rank works on in extended precision. Each holds all of x.

Many blocks are divided into even runs. Where a few are too large for that, every rank holds all blocks, and
`precise.blocks` shares out their products.
"""

from dataclasses import replace
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from ...data.arrays import F64, I64, balanced_cuts, offsets, owners, sums
from ...data.program import Program
from ...partition.blocks import run_of_blocks
from ...precise.array import Vector
from ...precise.factor import SupernodalMatrix, narrow_panels
from ...precise.operators import Numbers
from ...precise.subtrees import SubtreeMatrix
from ...precise.workers import Workers
from ...runtime.parallel.team import Team
from ...schur.mapping import TREE, map_subtrees
from ...schur.panels import Panels

VECTOR_WORK = 20  # for each element of X, in units of a product's term
REPEATED_TOP = replace(TREE, root_seconds=lambda order, ranks: np.inf)  # no dense root is shared


def block_cuts(program: Program, ranks: int, most_imbalance: float) -> I64:
    """Return where each rank's run of blocks begins and ends. One run alone is held by all."""
    layout = program.layout
    costs = 1.0 * layout.lengths * (layout.widths + VECTOR_WORK)
    cuts = balanced_cuts(costs, ranks)
    loads = np.diff(np.append(0.0, costs.cumsum())[cuts])
    is_even = loads.min() > 0 and loads.max() <= most_imbalance * loads.mean()
    return cuts if is_even else np.array([0, layout.count])


class EliminationTree(NamedTuple):
    supernodes: Panels
    parent: I64
    most_imbalance: float

    def divided_matrix(self, column_seconds: F64, workers: Workers, team: Team) -> SupernodalMatrix:
        """Give each rank some subtrees if that divides the work evenly, and else a share of each large panel."""
        panels, widths = narrow_panels(*self.supernodes), self.supernodes.widths
        if team.size > 1:
            factoring = widths * (1.0 * self.supernodes.heights) ** 2 * workers.per_product / 2
            seconds = factoring + sums(owners(widths), column_seconds, len(widths))
            mapping = map_subtrees(self.parent, seconds, team.size, factoring, widths, REPEATED_TOP)
            if mapping.busiest_seconds + mapping.top_seconds <= self.most_imbalance * seconds.sum() / team.size:
                return SubtreeMatrix(panels, workers, np.repeat(mapping.owner, widths)[panels.first[:-1]], team)
        return SupernodalMatrix(panels, workers, team)


def own_run(cuts: I64, rank: int) -> slice:
    """Return a rank's part of something that is cut like the blocks."""
    run = rank if len(cuts) > 2 else 0
    return slice(int(cuts[run]), int(cuts[run + 1]))


class Ownership:
    """A rank's run of blocks. Between them, the ranks of `team` hold each block once."""

    def __init__(self, program: Program, numbers: Numbers, cuts: I64, all_ranks: Team) -> None:
        self.team = all_ranks if len(cuts) > 2 else Team()
        self.rows = own_run(program.layout.first_row[cuts], all_ranks.rank)
        self.program, self.numbers = program, numbers
        if self.is_divided:
            self.program, own = run_of_blocks(program, own_run(cuts, all_ranks.rank))
            self.numbers = Numbers(numbers.c, numbers.values[own])

    @property
    def is_divided(self) -> bool:
        return self.team.size > 1

    def joined(self, part: Vector) -> Vector:
        """Return the ranks' vectors, one after the other."""
        if not self.is_divided:
            return part
        bounds = offsets(np.array(self.team.allgather(len(part))))
        whole = Vector.zeros(int(bounds[-1]), part.limbs)
        whole[own_run(bounds, self.team.rank)] = part
        self.team.share(range(self.team.size), np.split(whole.words, bounds[1:-1]))
        return whole

    def total(self, part: Fraction) -> Fraction:
        return sum(self.team.allgather(part), Fraction(0))

    def largest(self, part: float) -> float:
        return max(self.team.allgather(part))
