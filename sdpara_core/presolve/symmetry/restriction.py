"""Restricts a program to the subspaces V and S.

With the signed indicators of the classes as the columns of T, x = Tu, and the new matrices are F̃_a = Σ_k T_ka F_k.
Cones with the same colours then state the same constraint, so one copy is kept. A PSD block may be replaced by the
small blocks of Q'XQ. Let E put such a reduced matrix back in its place, and let Π project onto S by averaging each
class. Every F̃_a lies in S, so Π changes no F̃_a•Y, and the way back is

    Y = Π E(Y_reduced),    X = Π E(copies X_reduced).
"""

from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy import sparse

from ...data.arrays import F64, I64, Mask, generic, maxima, numbered, sums, upper_pairs
from ...data.entries import Entries, summed
from ...data.layout import Kind, Layout
from ...data.program import Point, Program
from ...data.selection import grouped
from ...graphs.search_kernels import components
from ..base import Reduction, Weights
from ..rearrange import Rearrangement
from .diagonalisation import Basis, transformation
from .partition import Partition
from .refinement import Colours

NOISE = 1e-10  # of its terms; an entry below this is what the errors of the eigenvectors have left


def _merged(program: Program, classes: Partition, rows: Mask) -> Program:
    """Return the program in the variables u, with the entries of the marked rows only."""
    entries = program.entries
    kept = rows[program.rows[0]]
    own = entries.take(kept & np.append(False, classes.sign != 0)[entries.matrix])
    own = own._replace(matrix=1 + classes.label[own.matrix - 1], value=own.value * classes.sign[own.matrix - 1])
    entries = Entries.joined([entries.take(kept & (entries.matrix == 0)), summed(own, program.layout)])
    quadratic = program.quadratic.substituted(classes.label, classes.sign, classes.count)
    return replace(program, c=classes.sums(program.c), entries=entries, quadratic=quadratic)


def _one_copy(layout: Layout, colours: I64) -> tuple[Layout, I64]:
    """Cut the PSD blocks into their connected parts. Return one of the cones of each colour, and their rows."""
    block, row, col = layout.locate(np.flatnonzero(colours))
    row, col = row + layout.first_row[block], col + layout.first_row[block]
    cone = np.arange(layout.rows)
    components(len(row), row, col, layout.rows, cone)
    cone = np.where(layout.row_kind == Kind.PSD, cone, layout.row_cone)

    # Two cones that share one colour share them all. An equality with the colour zero says 0 = 0.
    names, row_class = numbered(np.abs(colours[layout.diagonal]))
    cone_class = maxima(cone, row_class, layout.rows)[cone]
    kept = np.isin(cone, cone[np.unique(cone_class, return_index=True)[1]]) & (names[cone_class.astype(np.int64)] != 0)
    labels = np.where(layout.row_is_scalar, layout.first_row[layout.row_block], cone)
    return grouped(layout, np.where(kept, labels, -1), layout.row_kind)


def in_small_blocks(program: Program, block: int, basis: Basis, most_terms: float) -> Program | None:
    """Return a program with only the small blocks of one block, or None if that takes more than `most_terms`."""
    if (K := transformation(basis, most_terms)) is None:
        return None
    matrix, _, row, col, value = program.entries.take(program.entries.block == block)
    n, off = int(program.layout.sizes[block]), row != col
    places = np.append(row * n + col, (col * n + row)[off])
    if np.diff(K.indptr)[places].sum() > most_terms:
        return None
    F = sparse.csr_array(
        (np.append(value, value[off]), (np.append(matrix, matrix[off]), places)), (program.m + 1, n * n)
    )
    small = F @ K
    small = sparse.coo_array(small.multiply(abs(small) > NOISE * (abs(F) @ abs(K))))
    layout = Layout(np.full(len(basis.sizes), Kind.PSD), basis.sizes)
    row, col = (global_row[small.col] for global_row in upper_pairs(basis.sizes))
    where = layout.row_block[row], layout.row_index[row], layout.row_index[col]
    return replace(program, layout=layout, entries=Entries(small.row.astype(np.int64), *where, small.data))


class Restriction(Reduction):
    """It starts with whole blocks, which `split` can then replace."""

    rounds_data = True

    def __init__(self, program: Program, colours: Colours) -> None:
        self.original, self.colours = program, colours
        self.variables = Partition(colours.x)
        layout, rows = _one_copy(program.layout, colours.flat)
        merged = _merged(program, self.variables, np.bincount(rows, minlength=program.layout.rows) > 0)
        copy = Rearrangement(merged, layout, rows, np.arange(merged.m))
        self.rows, self.places = rows, copy.places()
        self.reduced = self.whole = copy.reduced
        self.bases: dict[int, Basis] = {}
        self.stays = np.ones(layout.count, bool)

    def again(self, program: Program) -> "Restriction | None":
        """The new data must map generic vectors of V and S into those subspaces."""
        variables, elements = self.variables, self.elements
        x, Y = variables.spread(generic(variables.count)), elements.spread(generic(elements.count))
        in_V = program.c, program.products(Y)[1:], program.quadratic.times(x)
        in_S = program.combination(1.0, 0 * x), program.combination(0.0, x)
        if not all(map(variables.holds, in_V)) or not all(map(elements.holds, in_S)):
            return None
        new = Restriction(program, self.colours)
        if not new.whole.has_pattern_of(self.whole):
            return None
        new.elements, new.copies = elements, self.copies
        parts = {
            block: (basis, in_small_blocks(new.whole, block, basis, np.inf)) for block, basis in self.bases.items()
        }
        new.split({block: (basis, small) for block, (basis, small) in parts.items() if small})
        return new

    def block_colours(self, block: int) -> I64:
        layout = self.whole.layout
        return self.colours.flat[self.places][layout.starts[block] : layout.starts[block + 1]].reshape(
            layout.shape(block)
        )

    def split(self, parts: dict[int, tuple[Basis, Program]]) -> None:
        """Replace some blocks by their small blocks, which then come last."""
        if not parts:
            return
        self.bases = {block: basis for block, (basis, _) in parts.items()}
        self.stays[list(parts)] = False
        layout, entries = self.whole.layout.take(self.stays), self.whole.entries
        entries = entries.take(self.stays[entries.block])
        pieces = [entries._replace(block=(np.cumsum(self.stays) - 1)[entries.block])]
        for _, small in parts.values():
            pieces.append(small.entries._replace(block=small.entries.block + layout.count))
            layout = layout.followed_by(small.layout)
        entries = Entries.joined(pieces)
        self.reduced = replace(
            self.whole, layout=layout, entries=entries.take(np.argsort(entries.matrix, kind="stable"))
        )

    def _split_blocks(self, whole: F64, reduced: F64) -> list[tuple[sparse.csr_array, Mask, F64, F64]]:
        """Return for each split block Q', the elements of Q'XQ that are kept, and views of it in two flat vectors."""
        layout, found = self.whole.layout, []
        start = int(layout.lengths[self.stays].sum())
        for block, basis in self.bases.items():
            small = np.repeat(np.arange(len(basis.sizes)), basis.sizes)
            end = start + int(basis.sizes @ basis.sizes)
            matrix = whole[layout.starts[block] : layout.starts[block + 1]].reshape(layout.shape(block))
            found.append((basis.transposed, small[:, None] == small, matrix, reduced[start:end]))
            start = end
        return found

    def _embedded(self, reduced: F64) -> F64:
        """Return Π E of a flat vector."""
        whole, stays = np.zeros(self.whole.layout.length), self.whole.layout.spread(self.stays)
        whole[stays] = reduced[: stays.sum()]
        for Qt, kept, matrix, elements in self._split_blocks(whole, reduced):
            small, dense = np.zeros(kept.shape), Qt.toarray()
            small[kept] = elements
            matrix[:] = dense.T @ small @ dense
        flat = np.zeros(self.original.layout.length)
        flat[self.places] = whole
        return self.elements.projected(flat)

    def _restricted(self, flat: F64) -> F64:
        """Return E' of a flat vector that lies in S."""
        whole, stays = flat[self.places], self.whole.layout.spread(self.stays)
        reduced = np.empty(self.reduced.layout.length)
        reduced[: stays.sum()] = whole[stays]
        for Qt, kept, matrix, elements in self._split_blocks(whole, reduced):
            dense = Qt.toarray()
            small = dense @ matrix @ dense.T
            elements[:] = (small + small.T)[kept] / 2
        return reduced

    @cached_property
    def elements(self) -> Partition:
        return Partition(self.colours.flat)

    @cached_property
    def copies(self) -> F64:
        """How many copies each row of the reduced program stands for.

        Π spreads a cone's first row evenly over them.
        """
        layout = self.reduced.layout
        is_marked = (layout.row_kind == Kind.PSD) | (layout.row_cone == np.arange(layout.rows))
        marks = np.zeros(layout.length)
        marks[layout.diagonal[is_marked]] = 1.0
        return np.round(1 / self._restricted(self._embedded(marks))[layout.diagonal[layout.row_cone]])

    def _by_place(self, by_row: F64) -> F64:
        return np.repeat(by_row, np.diff(self.reduced.layout.row_starts))

    def undo(self, point: Point, ray: bool) -> Point:
        """With a change of basis, only X's residual is taken back through it. Its rounding then counts far less."""
        x, copies, constant = self.variables.spread(point.x), self._by_place(self.copies), 0.0 if ray else -1.0
        if self.bases:
            residual = self.reduced.combination(constant, point.x) - point.X
            X = self.original.combination(constant, x) - self._embedded(copies * residual)
            layout = self.original.layout
            X[layout.diagonal[layout.row_kind == Kind.ZERO]] = 0.0
        else:
            X = self._embedded(copies * point.X)
        return Point(x, X, self._embedded(point.Y))

    def forward(self, point: Point) -> Point:
        X, Y = (self._restricted(self.elements.projected(flat)) for flat in point[1:])
        return Point(self.variables.means(point.x), X, self._by_place(self.copies) * Y)

    def carry(self, weights: Weights) -> Weights:
        """A merged residual is shared among its class, and that of a cone is repeated in each copy."""
        variables, layout = self.variables, self.whole.layout
        constraint = variables.means(variables.sign * weights.constraint) / np.sqrt(variables.sizes)
        row = weights.row[self.rows]
        of_block = sums(layout.row_block, row, layout.count) / layout.sizes
        split = [np.full(basis.sizes.sum(), of_block[block]) for block, basis in self.bases.items()]
        row = np.concatenate([row[self.stays[layout.row_block]], *split])
        return Weights(constraint, row * np.sqrt(self.copies), weights.objective)

    def describe(self) -> str:
        before, after = self.original, self.reduced
        return (
            f"symmetry: {before.m:,} variables become {after.m:,}, and the largest PSD block goes from order "
            f"{before.layout.widths.max(initial=0):,} to {after.layout.widths.max(initial=0):,}"
        )
