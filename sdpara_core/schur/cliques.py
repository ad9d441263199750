"""The pattern S of the SCM, as a union of cliques. It is never listed entry by entry here."""

from functools import cached_property

import numpy as np

from ..data.arrays import I64, Mask, offsets, run_bounds, scramble
from ..data.layout import Kind
from ..data.program import Program, Quadratic
from ..graphs.elimination_kernels import Lists, count_neighbours
from ..graphs.lists import reordered, transposed
from ..graphs.search_kernels import components
from .terms import Terms


def _quadratic_cliques(P: Quadratic, m: int) -> tuple[I64, I64]:
    """Return (variable, clique) pairs that cover P: a clique for each part that is half full, else for each entry."""
    row = P.row[P.row > P.col]
    col = P.col[P.row > P.col]
    part = np.arange(m)
    if not len(row):
        return row, col
    components(len(row), row, col, m, part)
    full = np.bincount(part[row], minlength=m) > np.bincount(part, minlength=m) ** 2 / 4
    members = np.flatnonzero(full[part])
    single = np.flatnonzero(~full[part[row]])
    cliques = np.concatenate([(np.cumsum(full) - 1)[part[members]], np.tile(full.sum() + np.arange(len(single)), 2)])
    return np.concatenate([members, row[single], col[single]]), cliques


class Cliques:
    """A PSD or entropy block joins all constraints that touch it, and so does a term, or an entry of P.

    Constraints that lie in the same cliques form a *group*, which the analysis treats as one weighted vertex.
    """

    def __init__(self, program: Program, terms: Terms, left_out: Mask) -> None:
        layout, entries, m = program.layout, program.entries, program.m
        psd = ((layout.kinds == Kind.PSD) | layout.is_entropy)[entries.block] & (entries.matrix > 0)
        kept = (~left_out & (terms.lengths > 1))[terms.term]
        coupled, coupling = _quadratic_cliques(program.quadratic, m)
        self.m = m
        self.count = layout.count + terms.count + int(coupling.max(initial=-1)) + 1
        keys = np.concatenate([
            (entries.matrix[psd] - 1) * self.count + entries.block[psd],
            terms.constraint[kept] * self.count + layout.count + terms.term[kept],
            coupled * self.count + layout.count + terms.count + coupling,
        ])  # fmt: skip
        keys.sort(kind="stable")
        constraint, clique = np.divmod(keys[run_bounds(keys)[:-1]], max(self.count, 1))
        self.largest = int(np.bincount(clique).max(initial=0))
        start = offsets(np.bincount(constraint, minlength=m))
        running = np.concatenate([np.zeros(1, np.uint64), np.cumsum(scramble(clique))])
        signature = running[start[1:]] - running[start[:-1]]
        alone = np.flatnonzero(np.diff(start) == 0)  # these share no clique, not even with each other
        signature[alone] = scramble(self.count + alone)
        _, first, group, weight = np.unique(signature, return_index=True, return_inverse=True, return_counts=True)
        by_first = np.argsort(first)
        self.group: I64 = np.argsort(by_first)[group]
        self.weight: I64 = weight[by_first]
        self.of_group = reordered(Lists(m, start, clique), first[by_first])
        self.members = transposed(self.of_group, self.count)

    @cached_property
    def nonzeros(self) -> int:
        """The size of S: the lower triangle, with its diagonal."""
        if self.largest == self.m:
            return self.m * (self.m + 1) // 2
        marks = np.full(self.of_group.count, -1)
        return (count_neighbours(self.of_group, self.members, self.weight, marks) + self.m) // 2

    @property
    def density(self) -> float:
        return (2 * self.nonzeros - self.m) / self.m**2 if self.m else 1.0
