"""Finds the subspaces V and S by the Weisfeiler-Leman algorithm, with signs.

Each variable and each element of X has a *colour*, a hashed integer. The colours stand for generic vectors of V and S:
equal colours mean equal values, opposite colours opposite values, and zero means zero. They start from c and the
identity. Each round applies the data and their adjoint, squares the blocks, and hashes the results into the colours. So
classes only ever split, and the subspaces are closed once none does.

Squaring a block is costly. So the cheap rounds of `colour_kernels` come first, and usually show that there is nothing
to find. Numbers count as equal only if they agree to rounding. A symmetry that shows only after the equalities have
been recombined is missed.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ...cones.catalogue import in_tail
from ...data.arrays import F64, I64, scramble, windows
from ...data.layout import Kind, Layout
from ...data.program import Program
from ...runtime.clock import check_time
from .colour_kernels import Elements, Terms, mix, refine

NOISE = 4e-15  # of an F_k's largest entry; a small entry that was computed beside it may be off by so much
SLOW = 16  # rounds
SIGN_ONLY = 63  # as the number of low bits to ignore in each datum


class Colours(NamedTuple):
    x: I64
    flat: I64  # of X and Y


class Classes(NamedTuple):
    """How many different colours there are, up to sign and without zero."""

    variables: int
    rows: int  # on the diagonals of the PSD blocks


def count_classes(colours: I64) -> int:
    sizes = np.sort(np.abs(colours))
    return int(np.count_nonzero(sizes[1:] != sizes[:-1]) + sizes[:1].any())


def _hashed(colours: I64) -> I64:
    mix(len(colours), colours)
    return colours


def _colours_of(values: F64, ignored_bits: int, noise: float = 0.0) -> I64:
    """Give numbers the same colour if they agree but for their lowest bits, or to within `noise`.

    Rounding would part some equal numbers at a boundary. So they are sorted, and parted where there is a gap.
    """
    if ignored_bits == SIGN_ONLY:
        return _hashed(np.sign(values).astype(np.int64))
    sizes = np.abs(values)
    ordered = np.sort(np.append(0.0, sizes))
    gaps = np.diff(ordered)
    is_parted = gaps > noise + ordered[1:] * 2.0 ** (ignored_bits - 52)
    if gaps[~is_parted].any():
        least = np.append(0.0, ordered[1:][is_parted])
        sizes = least[np.searchsorted(least, sizes, side="right") - 1]
    return _hashed(np.where(values < 0, -sizes.view(np.int64), sizes.view(np.int64)))


def _row_colours(layout: Layout) -> tuple[I64, I64]:
    """Return the first colour and the tag of each row's diagonal element.

    One that may change its sign starts at zero.
    """
    kind, row = layout.row_kind, layout.row_index
    is_in_tail = in_tail(layout)
    has_own_role = (kind != Kind.PSD) & ~layout.row_is_scalar & ~is_in_tail
    role = 1 + kind + 16 * (1 + row) * has_own_role + layout.exponents.view(np.int64)[layout.row_block]
    tag = _hashed(role) | 1
    return np.where(is_in_tail | (kind == Kind.ZERO), 0, tag), tag


class Graph:
    """The elements that the cheap rounds need: the diagonal, and those at which some F_k has an entry."""

    def __init__(self, program: Program) -> None:
        self.program = program
        layout, (row, col) = program.layout, program.rows
        off = np.flatnonzero(row != col)
        slot = np.zeros(layout.length, np.int32)
        slot[program.places[0][off]] = 1 + np.arange(len(off))
        sample = off[slot[program.places[0][off]] == 1 + np.arange(len(off))]  # one entry for each element
        self.upper = np.append(layout.diagonal, program.places[0][sample])
        self.lower = np.append(layout.diagonal, program.places[1][sample])
        slot[self.upper] = np.arange(len(self.upper))
        self.entry_element = slot[program.places[0]].astype(np.int64)

        head = np.where(layout.row_kind == Kind.PSD, np.arange(layout.rows), layout.row_cone)
        self.first_colours, tag = _row_colours(layout)
        tag = np.append(tag, np.ones(len(sample), np.int64))
        self.elements = Elements(len(tag), np.append(head, row[sample]), np.append(head, col[sample]), tag)
        self.matrix_rows = np.flatnonzero(layout.row_kind == Kind.PSD)


class Refinement:
    """Colours the `graph`, with the numbers of a `program` that has the same pattern."""

    def __init__(self, graph: Graph, program: Program, ignored_bits: int) -> None:
        self.graph, self.program = graph, program
        entries, P = program.entries, program.quadratic
        peaks = program.peaks.matrix[program.peaks.matrix > 0]
        colours = _colours_of(entries.value, ignored_bits, NOISE * peaks.min() if len(peaks) else 0.0)
        self.data = Terms(len(entries.value), graph.entry_element, entries.matrix, colours)
        self.quadratic = Terms(len(P.value), P.row + 1, P.col + 1, _hashed(_colours_of(P.value, ignored_bits)))
        self.x = np.append(scramble(np.ones(1)).view(np.int64), _hashed(3 * _colours_of(program.c, ignored_bits)))
        self.z = np.zeros(graph.elements.size, np.int64)
        self.z[: program.layout.rows] = graph.first_colours
        self.sums = np.empty(max(len(self.x), len(self.z)), np.int64)
        self.rounds = 0

    def classes(self) -> Classes:
        return Classes(count_classes(self.x[1:]), count_classes(self.z[self.graph.matrix_rows]))

    def _add_distances(self) -> None:
        """Hash into the colours each one's distance from the smallest classes of variables.

        A round passes news on by one link, so a chain would need as many rounds as it has links. A link counts for
        more the more neighbours its ends have, so that a row with all variables is no short cut.
        """
        from scipy import sparse
        from scipy.sparse.csgraph import dijkstra

        data, elements, count = self.data, self.graph.elements, len(self.x)
        own, each = data.col > 0, count + np.arange(elements.size)
        a = np.concatenate([data.col[own], self.quadratic.row, each, each])
        b = np.concatenate([count + data.row[own], self.quadratic.col, count + elements.first, count + elements.second])
        degree = np.bincount(np.append(a, b), minlength=count + elements.size).astype(np.float64)
        links = sparse.csr_array((degree[a] * degree[b], (a, b)), (len(degree),) * 2)
        _, label, sizes = np.unique(np.abs(self.x[1:]), return_inverse=True, return_counts=True)
        sources = 1 + np.flatnonzero(sizes[label] == sizes.min())
        distance = np.nan_to_num(dijkstra(links, directed=False, indices=sources, min_only=True), posinf=0.0)
        odd = _hashed(distance.astype(np.int64)) | 1
        self.x[1:] *= odd[1:count]
        self.z *= odd[count:]

    def settle(self, is_promising: Callable[[Classes], bool], most_rounds: float) -> bool:
        """Run cheap rounds. Return whether the classes stopped splitting, in time and while they were promising."""
        before, elements_before = None, None
        while self.rounds < most_rounds:
            refine(len(self.x), self.data, self.quadratic, self.graph.elements, self.x, self.z, self.sums)
            self.rounds += 1
            check_time()
            if self.rounds % SLOW == 0:
                self._add_distances()
            if not is_promising(now := self.classes()):
                return False
            elements = count_classes(self.z) if now == before else None  # they are many, so count them late
            if elements is not None and elements == elements_before:
                return True
            before, elements_before = now, elements
        return False

    def closed(self, is_promising: Callable[[Classes], bool], most_rounds: float) -> Colours | None:
        """Alternate squaring and cheap rounds until no class splits. Return None if `settle` fails on the way."""
        graph, layout = self.graph, self.program.layout
        flat, before = np.zeros(layout.length, np.int64), -1
        while True:
            flat[graph.upper] = flat[graph.lower] = self.z
            if (now := count_classes(flat) + count_classes(self.x)) == before:
                return Colours(self.x[1:], flat)
            flat, before = _hashed(flat + _squared(layout, flat)), now
            self.z = flat[graph.upper]
            if not self.settle(is_promising, self.rounds + most_rounds):
                return None


def _squared(layout: Layout, flat: I64) -> I64:
    """Square the PSD blocks of the colours' leading bits. They are so few that BLAS makes no rounding error."""
    bits = (53 - int(layout.widths.max(initial=0)).bit_length()) // 2
    small = np.trunc(flat * 2.0 ** (bits - 63))
    squares = np.zeros(layout.length, np.int64)
    for (n, blocks), stack in zip(layout.matrices_by_order, layout.stacks(small)):
        runs = windows(squares, n * n)
        runs[layout.starts[blocks]] = (stack @ stack).reshape(-1, n * n)
    return squares
