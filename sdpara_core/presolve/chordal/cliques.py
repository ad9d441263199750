"""The cliques of a chordal pattern, as blocks, and the elements that they have in common."""

from typing import NamedTuple

import numpy as np

from ...data.arrays import F64, I64, inverse, owners, ranges, scramble, upper_pairs
from ...data.layout import Kind, Layout
from ...data.structure import twins
from ...graphs.elimination import chained, elimination_tree, filled_rows
from .pattern import Pattern


class Copies(NamedTuple):
    """The elements that each clique shares with its parent, as places in the cliques' layout.

    A *link* is the constraint that makes such an element equal to the parent's. In a Hermitian block, an element and
    its twin share one link. The *home* of an element is the highest clique that has it.
    """

    place: I64
    in_parent: I64
    at_owner: I64  # in the highest clique that has it
    link: I64
    sign: F64
    first: I64  # the first copy of each link
    link_above: I64  # the link of the parent's element, or -1 if the parent clique owns the element


class Cliques:
    """The clique tree of a pattern, and its cliques as blocks.

    `groups` gives each vertex the number of the clique in which it is eliminated, and all other rows -1. Any numbers
    are valid, as fill is added where needed. A clique's block has its own vertices first, and then those that it shares
    with its parent. In a Hermitian block their twins follow.
    """

    def __init__(self, pattern: Pattern, groups: I64) -> None:
        self.pattern = pattern
        whole = pattern.program.layout

        # Number the cliques, and order the vertices by them.
        self.row = np.flatnonzero(groups >= 0)
        keys, node = np.unique(whole.row_block[self.row] * whole.rows + groups[self.row], return_inverse=True)
        order = np.argsort(node, kind="stable")
        self.row, self.node = self.row[order], node[order]  # by place in the elimination
        self.position = inverse(self.row, whole.rows)
        self.source: I64 = keys // whole.rows  # the block that each clique is part of

        # Symbolic elimination in that order gives the tree, and the vertices that each clique shares.
        a, b = (self.position[end[groups[pattern.edges[0]] >= 0]] for end in pattern.edges)
        self.parent = elimination_tree(self.node[a], self.node[b], len(keys)).parent
        _, self.start, self.members = filled_rows(a, b, self.node, self.parent)
        self.sizes = np.diff(self.start)
        self.own = np.bincount(self.node)
        is_shared = self.node[self.members] != owners(self.sizes)
        self.parent = chained(self.parent, np.add.reduceat(scramble(self.members) * is_shared, self.start[:-1]))
        self.keys = owners(self.sizes) * len(self.row) + self.members

        # Make a block of each clique, and find the original row of each of its rows.
        self.hermitian = pattern.hermitian[self.source]
        self.layout = Layout(np.full(len(keys), Kind.PSD), self.sizes * (1 + self.hermitian))
        clique = self.layout.row_block
        half, member = np.divmod(self.layout.row_index, self.sizes[clique])
        first_half = whole.row_index[self.row[self.members[self.start[clique] + member]]]
        self.rows: I64 = first_half + half * pattern.vertices[self.source[clique]]  # in the source, by row
        self.shared = np.flatnonzero(member >= self.own[clique])

    def _position(self, block: I64, row: I64) -> I64:
        return self.position[self.pattern.vertex(block, row)]

    def home(self, block: I64, row: I64, col: I64) -> I64:
        """Return the highest clique that could have each element of an original block.

        `row_in` tells whether it does.
        """
        return self.node[np.minimum(self._position(block, row), self._position(block, col))]

    def row_in(self, clique: I64, row: I64) -> I64:
        """Return where a row of the original block lies in a clique's block, or -1."""
        block = self.source[clique]
        wanted = clique * len(self.row) + self._position(block, row)
        found = np.minimum(np.searchsorted(self.keys, wanted), len(self.keys) - 1)
        local = found - self.start[clique] + self.sizes[clique] * (row >= self.pattern.vertices[block])
        return np.where(self.keys[found] == wanted, local, -1)

    def copies(self) -> Copies:
        layout = self.layout

        # List the pairs of shared rows in each clique.
        row_clique = layout.row_block[self.shared]
        above = self.row_in(self.parent[row_clique], self.rows[self.shared])
        i, j = upper_pairs(np.bincount(row_clique, minlength=layout.count))
        clique, row, col = row_clique[i], layout.row_index[self.shared[i]], layout.row_index[self.shared[j]]
        place = layout.place(clique, row, col)

        # An element and its twin have one link, which is named by the first of the two.
        twin_row, twin_col, sign = twins(row, col, self.sizes[clique])
        twin = np.where(self.hermitian[clique], layout.place(clique, twin_row, twin_col), place)
        real = np.flatnonzero(~self.hermitian[clique] | (twin != place))  # I has no diagonal
        place, twin, clique, i, j = (part[real] for part in (place, twin, clique, i, j))
        sign = sign[real]
        first = np.flatnonzero(place <= twin)
        link = np.searchsorted(place[first], np.minimum(place, twin))

        # Find the same element in the parent, and in its home.
        in_parent = layout.place(self.parent[clique], above[i], above[j])
        row, col = self.rows[self.shared[i]], self.rows[self.shared[j]]
        home = self.home(self.source[clique], row, col)
        at_owner = layout.place(home, self.row_in(home, row), self.row_in(home, col))
        link_above = np.where(in_parent[first] == at_owner[first], -1, np.searchsorted(place[first], in_parent[first]))
        return Copies(place, in_parent, at_owner, link, np.where(place <= twin, 1.0, sign), first, link_above)

    def elements(self) -> tuple[I64, I64, I64]:
        """Return for each flat place its clique, and its row and column in the original block."""
        layout = self.layout
        widths = layout.sizes[layout.row_block]
        columns = ranges(layout.first_row[layout.row_block], widths)
        return np.repeat(layout.row_block, widths), np.repeat(self.rows, widths), self.rows[columns]
