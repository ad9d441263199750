"""What the vector blocks add to the SCM, as a sum of terms d uu'.

A scalar inequality a'x ≥ b adds one term, with u = a and d = Y / X. Other cones say in `scm_terms` which terms they
add. A term is *long* if u has many non-zeros. It would fill a sparse SCM, so a few such terms are kept out of it.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..cones.base import TermStructure
from ..cones.catalogue import CONES
from ..data.arrays import F64, I64, Mask, numbered, offsets, sums
from ..data.layout import Kind
from ..data.program import Program
from ..graphs.lists import stable_order
from .element_kernels import add_scaled, write_columns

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
    kind = kinds.astype(np.int8)[entries.block]
    kind[entries.matrix == 0] = Kind.PSD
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
        source, place, role, factor, multiplier, damped = _structure(program)
        self.data, constraint = entries.value[source], entries.matrix[source] - 1
        self.scaled = np.flatnonzero(multiplier >= 0)
        self.scaled_place = multiplier[self.scaled]
        del source, multiplier  # dense data have millions of entries, and this is where memory peaks

        # Number the terms.
        names, term = numbered(place * (role.max(initial=0) + 1) + role)
        first = np.empty(len(names), np.int64)
        first[term] = np.arange(len(term))  # any of a term's elements will do
        self.place, self.factor, self.count = place[first], factor[first], len(first)
        self.damped = np.flatnonzero(damped[first])
        del place, role, factor, damped

        # Each element of a u gets a slot, by term and then by constraint.
        order = stable_order(constraint)
        order = order[stable_order(term[order])]
        term, constraint = term[order], constraint[order]
        is_new = np.ones(len(order), bool)
        is_new[1:] = (term[1:] != term[:-1]) | (constraint[1:] != constraint[:-1])
        self.term, self.constraint = term[is_new], constraint[is_new]
        self.slot = constraint  # its memory is used again
        self.slot[order] = np.subtract(np.cumsum(is_new, out=term), 1, out=term)
        self.lengths: I64 = np.bincount(self.term, minlength=self.count)
        self.starts = offsets(self.lengths)

    def reload(self, program: Program) -> None:
        self.data = program.entries.value[_structure(program).source]
        vars(self).pop("_constant", None)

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
        value = self._constant.copy()
        add_scaled(len(self.scaled), self.scaled, self.scaled_place, self.slot, self.data, left, value)
        return TermValues(weight, value)

    @cached_property
    def _constant(self) -> F64:
        """The part of each u that does not depend on the iterate."""
        data = self.data.copy()
        data[self.scaled] = 0.0
        return sums(self.slot, data, len(self.term))

    def as_outer(self, values: TermValues, which: Mask, m: int) -> Outer:
        chosen = np.flatnonzero(which)
        U = np.zeros((m, len(chosen)))
        write_columns(len(chosen), chosen, self.starts, self.constraint, values.value, U)
        return Outer(U, values.weight[chosen])


def long_terms_from(terms: Terms, m: int) -> float:
    """Return the length above which terms are kept out of a sparse SCM. They must be few."""
    length = long_term_length(m)
    while terms.longer_than(length).sum() > LONG_TERMS_SHARE * m:
        length *= 2
    return length
