"""Chordal decomposition (Fukuda, Kojima, Murota and Nakata 2001; Kim, Kojima, Mevissen and Yamashita 2011).

A sparse X is PSD exactly if it is a sum of PSD blocks on its cliques. Each element that a clique shares with its parent
gets a new variable, which moves an amount of X between the two and so makes their Y agree.

In a `completed` block it is X that only has to be known on the cliques. There each shared element of X gets a new
variable, and an equality that makes it the parent's.
"""

from dataclasses import replace
from functools import cached_property

import numpy as np

from ...data.arrays import F64, I64, Mask, inverse, offsets, ranges, sums
from ...data.entries import Entries
from ...data.layout import Kind, Layout
from ...data.program import Point, Program
from ...data.structure import twins
from ...graphs.clique_kernels import add_upwards
from .cliques import Cliques
from .completion import completed
from .pattern import Pattern


class Conversion:
    """Splits blocks into cliques.

    The blocks of `reduced` are the cliques, then the blocks that stay whole, then any equalities. The variables of the
    links come last.
    """

    def __init__(self, original: Program, groups: I64, pattern: Pattern | None = None) -> None:
        whole = original.layout
        self.original = original
        self.split: Mask = sums(whole.row_block, groups >= 0, whole.count) > 0
        self.pattern = pattern = pattern or Pattern(
            original, (whole.kinds == Kind.PSD) & np.isin(whole.sizes, whole.sizes[self.split])
        )

        # Find the cliques, and the elements that they share.
        self.split &= (whole.kinds == Kind.PSD) & ~pattern.repeats
        is_vertex = self.split[whole.row_block] & (whole.row_index < pattern.vertices[whole.row_block])
        self.groups: I64 = np.where(is_vertex, groups % whole.rows, -1)
        self.cliques = cliques = Cliques(pattern, self.groups)
        self.copies = copies = cliques.copies()

        # Lay out the cliques, the blocks that stay, and the links' equalities.
        self.kept = np.flatnonzero(~self.split[pattern.original])
        self.by_equality: Mask = pattern.completed[cliques.source[cliques.layout.locate(copies.place[copies.first])[0]]]
        equalities = Layout(np.array([Kind.ZERO]), np.array([self.by_equality.sum()]))
        layout = cliques.layout.followed_by(whole.take(self.kept)).followed_by(equalities.take(equalities.sizes > 0))

        # Move the data there. Free elements outside the cliques lose their variables.
        entries = self._data()
        self.unused = pattern.private & (np.bincount(entries.matrix, minlength=original.m + 1) == 0)
        self.variables = np.flatnonzero(~self.unused[1:])
        entries = entries._replace(matrix=(np.cumsum(~self.unused) - 1)[entries.matrix])
        self.reduced = replace(
            original,
            c=np.append(original.c[self.variables], np.zeros(len(copies.first))),
            layout=layout,
            entries=self._with_links(entries, layout),
            quadratic=original.quadratic.among(self.variables, original.m),
        )

    def _data(self) -> Entries:
        """Move each entry of the F_k into a clique, and drop those that lie where X is free.

        The entries of one F_k go to the same clique where they can, so that few cliques meet in the SCM.
        """
        entries, cliques = self.original.entries, self.cliques
        others = entries.take(~self.split[self.pattern.original][entries.block])
        others = others._replace(block=cliques.layout.count + inverse(self.kept, len(self.split))[others.block])
        matrix, block, row, col, value = entries.take(self.split[entries.block])
        home = cliques.home(block, row, col)

        # Move an entry to the lowest clique of its F_k, if that has its element too.
        if (movable := np.flatnonzero(~self.pattern.completed[block] & (matrix > 0))).size:
            lowest = np.full(self.original.m + 1, cliques.layout.count)
            np.minimum.at(lowest, matrix[movable], home[movable])
            movable = movable[cliques.source[lowest[matrix[movable]]] == block[movable]]
            lower = lowest[matrix[movable]]
            fits = (cliques.row_in(lower, row[movable]) >= 0) & (cliques.row_in(lower, col[movable]) >= 0)
            home[movable[fits]] = lower[fits]
        row, col = cliques.row_in(home, row), cliques.row_in(home, col)
        housed = Entries(matrix, home, np.minimum(row, col), np.maximum(row, col), value)
        return Entries.joined([housed.take(housed.row >= 0), others])

    def _with_links(self, data: Entries, layout: Layout) -> Entries:
        copies = self.copies
        matrix = 1 + len(self.variables) + copies.link
        in_parent = Entries(matrix, *layout.locate(copies.in_parent), -copies.sign).take(~self.by_equality[copies.link])
        entries = Entries.joined([data, Entries(matrix, *layout.locate(copies.place), copies.sign), in_parent])
        if not self.by_equality.any():
            return entries

        # The equality of a link has the entries of the clique's element, less those of the parent's.
        first = copies.first[self.by_equality]
        places = layout.place(entries.block, entries.row, entries.col)
        order = np.argsort(places, kind="stable")
        wanted = np.concatenate([copies.place[first], copies.in_parent[first]])
        low, high = (np.searchsorted(places[order], wanted, side) for side in ("left", "right"))
        source = order[ranges(low, high - low)]
        row, sign = (
            np.repeat(part, high - low) for part in (np.tile(np.arange(len(first)), 2), np.repeat([1, -1], len(first)))
        )
        block = np.full(len(row), layout.count - 1)
        return Entries.joined([entries, Entries(entries.matrix[source], block, row, row, sign * entries.value[source])])

    @cached_property
    def _twins(self) -> tuple[I64, I64, F64]:
        """The flat places of the Hermitian cliques, the places of their twins, and the signs between them."""
        layout = self.cliques.layout
        place = np.flatnonzero(layout.spread(self.cliques.hermitian))
        clique, row, col = layout.locate(place)
        row, col, sign = twins(row, col, layout.sizes[clique] // 2)
        return place, layout.place(clique, row, col), sign

    def _structured(self, flat: F64) -> F64:
        """Project the Hermitian cliques onto the form [[R, -I], [I, R]]. That keeps them PSD, and changes no F_k•Y."""
        place, twin, sign = self._twins
        flat = flat.copy()
        flat[place] = (flat[place] + sign * flat[twin]) / 2
        return flat

    def _subtree_sums(self, values: F64) -> F64:
        add_upwards(len(values), self.copies.link_above, values)
        return values

    def reconciled(self, point: Point, ray: bool) -> Point:
        """Return a point at which the links hold exactly. Its errors are then those of the original's point."""
        reduced, copies, links = self.reduced, self.copies, slice(len(self.variables), None)
        x, X, Y = point.x.copy(), self._structured(point.X), self._structured(point.Y)
        clique, row, col = reduced.layout.locate(copies.place)
        mirror = reduced.layout.place(clique, col, row)

        # Shared elements of Y take the value that they have in the clique that owns them.
        in_Y = ~self.by_equality[copies.link]
        Y[copies.place[in_Y]] = Y[mirror[in_Y]] = Y[copies.at_owner[in_Y]]

        # The links' variables pass each clique's primal residual up to the clique that owns the element.
        slack = reduced.combination(0.0 if ray else -1.0, x)
        moved = 0.0 if ray else self._subtree_sums((slack - X)[copies.place[copies.first]])
        x[links] = np.where(self.by_equality, slack[copies.at_owner[copies.first]], x[links] - moved)
        if self.by_equality.any():
            multipliers = sums(copies.link, copies.sign * Y[copies.place] * (1 + (row != col)), len(copies.first))
            Y[reduced.layout.starts[-2] :] = -self._subtree_sums(multipliers)[self.by_equality]
        return Point(x, X, Y)

    def home(self) -> I64:
        """Return for each flat place of Y the one from which `reconciled` copies it, which may be itself."""
        copies, home = self.copies, np.arange(self.reduced.layout.length)
        in_Y = ~self.by_equality[copies.link]
        home[copies.place[in_Y]] = copies.at_owner[in_Y]
        return home

    def relinked(self, point: Point) -> Point:
        """Return a saved point with the links' variables found anew, as release 0.2.0 had other clique trees."""
        x, _, Y = self.reconciled(point, ray=False)
        in_cliques = self.cliques.layout.length
        return Point(x, point.X, np.append(point.Y[:in_cliques], Y[in_cliques:]))

    def whole_block(self, flat: F64, block: int, dual: bool) -> F64:
        """Return a block of the original's X, or with `dual` of its Y."""
        cliques, layout, source = self.cliques, self.reduced.layout, self.pattern.original[block]
        n = self.original.layout.sizes[block]
        if not self.split[source]:
            new = cliques.layout.count + int(np.searchsorted(self.kept, block))
            return flat[layout.starts[new] : layout.starts[new + 1]].reshape(layout.shape(new))
        if dual and source != block:
            return np.zeros((n, n))
        if dual != self.pattern.completed[source]:
            return completed(cliques, flat, source)
        clique, row, col = cliques.elements()
        own = np.flatnonzero(cliques.source[clique] == source)
        return sums(row[own] * n + col[own], flat[own], n * n).reshape(n, n)

    def whole_blocks(self, point: Point, dual: bool, ray: bool) -> list[F64]:
        flat = point.Y if dual else point.X
        return [self.whole_block(flat, block, dual) for block in range(self.original.layout.count)]

    def whole_x(self, point: Point, ray: bool) -> F64:
        """Return the original's x. The variables of free elements get the values of the completed X."""
        original = self.original
        x = np.zeros(original.m)
        x[self.variables] = point.x[: len(self.variables)]
        for block in np.flatnonzero(self.split & self.pattern.completed).tolist():
            matrix, _, row, col, value = original.entries.take(original.entries.block == block)
            lacking = self.whole_block(point.X, block, dual=False)
            n = len(lacking)
            lacking -= sums(row * n + col, value * np.append(0.0 if ray else -1.0, x)[matrix], n * n).reshape(n, n)
            free = np.flatnonzero(self.unused[matrix])
            sharing = np.bincount(row[free] * n + col[free], minlength=n * n)[row[free] * n + col[free]]
            x[matrix[free] - 1] = lacking[row[free], col[free]] / (value[free] * sharing)
        return x

    def summary(self) -> list[dict[str, int]]:
        """Describe each split block, for the log and for `inspect`. Blocks count from 0."""
        blocks = np.flatnonzero(self.split)
        parts = np.split(self.cliques.layout.sizes, offsets(np.bincount(self.cliques.source)[blocks])[1:-1])
        return [
            {"block": block, "order": order, "cliques": len(part), "largest": int(part.max())}
            for block, order, part in zip(blocks.tolist(), self.original.layout.sizes[blocks].tolist(), parts)
        ]

    def original_rows(self, rows: I64) -> I64:
        """Return the original's number of some rows, leaving out those that belong to cliques or links."""
        layout, whole = self.reduced.layout, self.original.layout
        place = layout.row_block[rows] - self.cliques.layout.count
        stayed = (place >= 0) & (place < len(self.kept))
        return whole.first_row[self.kept[place[stayed]]] + layout.row_index[rows[stayed]]
