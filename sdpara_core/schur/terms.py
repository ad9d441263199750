"""What the vector blocks add to the SCM, as a sum of terms d uu'.

A scalar inequality a'x ≥ b adds one term, with u = a and d = Y / X. Other cones say in `scm_terms` which terms they
add. A term is *long* if u has many non-zeros. It would fill a sparse SCM, so a few such terms are kept out of it.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..cones.base import TermStructure
from ..cones.catalogue import CONES
from ..data.arrays import F64, I64, Mask, numbered, offsets, owners, run_bounds, sums
from ..data.layout import Kind
from ..data.program import Program
from ..graphs.lists import stable_order

LONG_TERMS_SHARE = 0.1  # of m; more long terms than that have no low rank


def long_term_length(m: int) -> float:
    """Return the length beyond which a term is cheaper in the Woodbury formula than in a sparse pattern."""
    return max(100.0, 4 * m**0.5)


class TermValues(NamedTuple):
    weight: F64  # d, for each term
    value: F64  # the non-zeros of all u


class Outer(NamedTuple):
    """U diag(weights) U', with a column of U for each term."""

    U: F64
    weights: F64


def _structure(program: Program) -> TermStructure:
    """Join the structures of all vector cones."""
    layout = program.layout
    entries = program.entries
    parts = []
    kinds = layout.kinds
    kind = np.where(entries.matrix > 0, kinds[entries.block], Kind.PSD)
    present = {Kind.ZERO, *np.flatnonzero(np.bincount(kinds)).tolist()}
    for cone in CONES:
        if cone.code != Kind.PSD and cone.code in present:
            own = np.flatnonzero(kind == cone.code)
            part = cone.scm_terms(layout.starts[entries.block[own]], entries.row[own])
            parts.append(part._replace(source=own[part.source]))
    return TermStructure._make(map(np.concatenate, zip(*parts)))


class Terms:
    def __init__(self, program: Program) -> None:
        entries = program.entries
        structure = _structure(program)
        m = max(program.m, 1)
        self.data = entries.value[structure.source]
        self._outer: tuple[Mask, I64] | None = None  # the last choice of terms, and U's places and their sources
        self.scaled = np.flatnonzero(structure.multiplier >= 0)
        self.scaled_place = structure.multiplier[self.scaled]
        names = structure.place * (structure.role.max(initial=0) + 1) + structure.role
        names, term = numbered(names)
        first = np.empty(len(names), np.int64)
        first[term] = np.arange(len(term))  # any of a term's elements will do
        constraint = entries.matrix[structure.source] - 1
        order = stable_order(constraint)
        order = order[stable_order(term[order])]
        bounds = run_bounds((term * m + constraint)[order])
        self.slot = np.empty(len(order), np.int64)
        self.slot[order] = owners(np.diff(bounds))
        self.term, self.constraint = term[order[bounds[:-1]]], constraint[order[bounds[:-1]]]
        self.place, self.factor = structure.place[first], structure.factor[first]
        self.damped = np.flatnonzero(structure.damped[first])
        self.lengths: I64 = np.diff(run_bounds(self.term))
        self.starts = offsets(self.lengths)
        self.count = len(first)

    def longer_than(self, length: float) -> Mask:
        """Mark long terms. A cone's negative term goes with its positive one, so that the rest stays definite."""
        long = self.lengths > length
        negative = np.flatnonzero(self.factor < 0)
        long[negative] = long[negative - 1]
        return long

    def evaluate(self, left: F64, right: F64) -> TermValues:
        weight = self.factor * right[self.place]
        weight[self.damped] *= left[self.place[self.damped]]
        if not len(self.scaled):
            return TermValues(weight, self._constant)
        scaled = self.data[self.scaled] * left[self.scaled_place]
        return TermValues(weight, self._constant + sums(self.slot[self.scaled], scaled, len(self.term)))

    @cached_property
    def _constant(self) -> F64:
        """The part of each u that does not depend on the iterate."""
        data = self.data.copy()
        data[self.scaled] = 0.0
        return sums(self.slot, data, len(self.term))

    def as_outer(self, values: TermValues, which: Mask, m: int) -> Outer:
        if self._outer is None or self._outer[0] is not which:
            chosen = np.flatnonzero(which[self.term])
            places = self.constraint[chosen] * which.sum() + (np.cumsum(which) - 1)[self.term[chosen]]
            order = stable_order(places)
            self._outer = which, np.array([places[order], chosen[order]])
        U, (places, sources) = np.zeros((m, int(which.sum()))), self._outer[1]
        U.ravel()[places] = values.value.take(sources)
        return Outer(U, values.weight[which])


def long_terms_from(terms: Terms, m: int) -> float:
    """Return the length above which terms are kept out of a sparse SCM. They must be few."""
    length = long_term_length(m)
    while terms.longer_than(length).sum() > LONG_TERMS_SHARE * m:
        length *= 2
    return length
