"""The share of the vector blocks in the SCM, as a sum of terms d u u'."""

from typing import NamedTuple

import numpy as np

from ..data.arrays import F64, I64, Mask, offsets, run_bounds, sums
from ..data.layout import Kind
from ..problem import Problem


class TermValues(NamedTuple):
    weight: F64  # d, for each term
    value: F64  # the non-zeros of all u


class Terms:
    """Each line of a vector block gives a term whose u is its row of data.

    A second-order cone has H = η (I + 2ww' - 2ee'), so it gives two more, with u = Aw and u = Ae.
    """

    def __init__(self, problem: Problem) -> None:
        layout, entries, m = problem._layout, problem._entries, max(problem.m, 1)
        vector = np.flatnonzero((layout.kinds != Kind.PSD)[entries.block] & (entries.matrix > 0))
        cone = vector[layout.kinds[entries.block[vector]] == Kind.SOC]
        head = cone[entries.row[cone] == 0]
        source = np.concatenate([vector, cone, head])
        place = layout.starts[entries.block[source]] + entries.row[source]
        self.mixed = slice(len(vector), len(vector) + len(cone))  # the entries that are multiplied by w
        self.data, self.w_place = entries.value[source], place[self.mixed].copy()
        place[self.mixed] = layout.starts[entries.block[cone]]
        role = np.repeat(np.arange(3), [len(vector), len(cone), len(head)])
        names, term = np.unique(3 * place + role, return_inverse=True)
        keys, self.slot = np.unique(term * m + entries.matrix[source] - 1, return_inverse=True)
        self.place, self.role = np.divmod(names, 3)
        self.term, self.constraint = np.divmod(keys, m)
        self.lengths: I64 = np.diff(run_bounds(self.term))
        self.starts, self.count = offsets(self.lengths), len(names)
        self.factor = np.array([1.0, 2.0, -2.0])[self.role]
        self.diagonal = np.flatnonzero(layout.kinds[layout.locate(self.place)[0]] == Kind.DIAGONAL)

    def longer_than(self, length: float) -> Mask:
        """Mark long terms. A cone's negative term goes with its positive one, so that the rest stays definite."""
        long = self.lengths > length
        negative = np.flatnonzero(self.role == 2)
        long[negative] = long[negative - 1]
        return long

    def evaluate(self, left: F64, right: F64) -> TermValues:
        weight = self.factor * right[self.place]
        weight[self.diagonal] *= left[self.place[self.diagonal]]
        data = self.data.copy()
        data[self.mixed] *= left[self.w_place]
        return TermValues(weight, sums(self.slot, data, len(self.term)))

    def as_columns(self, values: TermValues, which: Mask, m: int) -> F64:
        """Return the chosen u as the columns of a dense matrix."""
        U, chosen = np.zeros((m, int(which.sum()))), which[self.term]
        U[self.constraint[chosen], np.cumsum(which)[self.term[chosen]] - 1] = values.value[chosen]
        return U
