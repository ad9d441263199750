"""Decides which blocks to split, and into which cliques, by the predicted time of an iteration."""

from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from ...data.arrays import F64, I64, Mask, distinct, inverse, sums
from ...data.layout import Kind
from ...data.program import Point, Program
from ...errors import InputError
from ...graphs.elimination import chained, elimination_tree, minimum_degree_order
from ...runtime.rates import FLOP, WORD
from ...schur.cliques import Cliques
from ...schur.cost import PASS
from ...schur.ordering import choose_order
from ...schur.terms import Terms, long_terms_from
from ..settings import PresolveSettings

if TYPE_CHECKING:
    from .conversion import Conversion
    from .pattern import Pattern

SMALLEST = 3  # the order of a block that can have two cliques that overlap
CAPS = (4, 6, 8, 12, 16, 24, 32, 48, 64, 96, 128, 192, 256)  # on the order of merged cliques; the cheapest is taken
SHOWN = 5  # split blocks that the log describes
CLIQUES_TOUCHED = 2.0  # by a constraint, typically


def _candidates(program: Program, choice: str, settings: PresolveSettings) -> Mask:
    """Mark the blocks that are large and sparse enough to split. In a model, free matrix elements count as zeros."""
    layout = program.layout
    large = layout.widths >= (SMALLEST if choice == "on" else settings.smallest_split)
    if choice == "on" or not large.any():
        return large
    matrix, block = program.entries[:2]
    counted = large[block]
    if program.tolerance.keeps_x_feasible:
        uses = np.bincount(matrix, minlength=program.m + 1)
        row = program.rows[0]
        is_zero = (layout.row_kind == Kind.ZERO) & (np.bincount(row, minlength=layout.rows) == 1)
        is_masked = np.bincount(matrix[is_zero[row]], minlength=program.m + 1) > 0
        counted &= (((uses > 4) | np.append(True, program.c != 0)) & ~is_masked)[matrix]
    block = layout.locate(distinct(program.places[0][counted], layout.length))[0]
    return large & (np.bincount(block, minlength=layout.count) < settings.fullest_split * layout.lengths / 2)


def _whole_operations(n: F64, fill: F64, constraints: F64) -> F64:
    """Count the operations of an iteration on whole blocks, with a sparse factor of X where that is faster."""
    products = np.minimum(24 * n**3, 100 * fill * n)
    return n**3 / 3 + products + constraints**3 / 3 + PASS * (60 * n**2 + 4 * constraints**2)


class _Forest:
    """The elimination trees of the candidates, with a node for each vertex."""

    def __init__(self, pattern: "Pattern", blocks: Mask) -> None:
        from ...graphs.clique_kernels import Nodes

        program, layout = pattern.program, pattern.program.layout
        self.count = layout.count

        # Order the vertices by minimum degree. Each is then a clique with the vertices below it in the factor.
        global_rows = np.flatnonzero(blocks[layout.row_block] & (layout.row_index < pattern.vertices[layout.row_block]))
        a, b = (inverse(global_rows, layout.rows)[end] for end in pattern.edges)
        self.row = global_rows[minimum_degree_order(a, b, len(global_rows))]
        self.block = layout.row_block[self.row]
        position = inverse(self.row, layout.rows)
        parent, below = elimination_tree(position[pattern.edges[0]], position[pattern.edges[1]], len(global_rows))
        # A vertex that shares all of its parent's clique has the same separator as any sibling that does.
        parent = chained(parent, np.where(below == below[parent] + 1, -1, np.arange(len(global_rows))))
        shared, rows = below.astype(np.float64), np.where(pattern.hermitian[self.block], 2.0, 1.0)
        overlaps = np.where(rows > 1, shared**2, shared * (shared + 1) / 2)

        # Count the variables that would meet in each clique: those of its links, and those of its data.
        matrix, block, row, col, _ = pattern.fixed.take(pattern.fixed.matrix > 0)
        home = np.minimum(position[pattern.vertex(block, row)], position[pattern.vertex(block, col)])
        share = 1 / np.bincount(matrix)[matrix]
        constraints = sums(home, share, len(global_rows))
        touching = overlaps + sums(parent + 1, overlaps, len(global_rows) + 1)[1:] + CLIQUES_TOUCHED * constraints
        self.nodes = Nodes(parent, np.ones(len(global_rows)), shared, rows, overlaps, touching)

        # For comparison, predict the blocks as they are.
        constraints = self._by_block(constraints)
        in_dual_form = np.minimum(constraints, layout.rows - layout.widths.sum())
        self.constraints = np.where(pattern.completed, in_dual_form, constraints)
        self.whole_operations = _whole_operations(
            layout.widths.astype(np.float64), self._by_block(shared * rows**2), self.constraints
        )
        self.completed = bool(pattern.completed.any()) and program.tolerance.keeps_x_feasible

    def _by_block(self, values: np.ndarray) -> F64:
        return sums(self.block, values, self.count)

    def merged(self, cap: int) -> tuple[I64, F64]:
        """Return each vertex's clique, and the seconds of each block."""
        from ...graphs.clique_kernels import merge

        into, seconds = np.arange(len(self.row)), np.empty(len(self.row))
        nodes = self.nodes._replace(own=self.nodes.own.copy(), touching=self.nodes.touching.copy())
        merge(len(into), nodes, cap, into, seconds)
        return into, self._by_block(seconds)

    def cheapest(self) -> tuple[I64, F64]:
        best, least = self.merged(CAPS[0])
        for into, seconds in map(self.merged, CAPS[1:]):
            best, least = np.where((seconds < least)[self.block], into, best), np.minimum(least, seconds)
        return best, least

    def is_divided(self, into: I64) -> Mask:
        """Mark the blocks that have overlapping cliques.

        One that falls into separate parts is left to `split_blocks`.
        """
        return self._by_block(self.nodes.parent[into] >= 0) > 0


def _scm_seconds(program: Program) -> float:
    terms = Terms(program)
    cliques = Cliques(program, terms, terms.longer_than(long_terms_from(terms, program.m)))
    return min(choose_order(cliques, 1).seconds(), FLOP * program.m**3 / 3) + 4 * WORD * cliques.nonzeros


def conversion_for(program: Program, choice: str, settings: PresolveSettings) -> "Conversion | None":
    """Return the conversion, if there is to be one."""
    if choice == "off" or not (blocks := _candidates(program, choice, settings)).any():
        return None
    from .after_ties import ConversionAfterTies, ties_before_cliques
    from .conversion import Conversion

    found = _split(program, blocks, choice, settings, partial(Conversion, program))
    # Ties show a sparse pattern only if they hold many of a block's elements.
    has_many = 8 * (program.layout.row_kind == Kind.ZERO).sum() > program.layout.lengths[blocks].min()
    if found or not has_many or not (ties := ties_before_cliques(program)):
        return found
    blocks = _candidates(ties.reduced, choice, settings)
    return _split(ties.reduced, blocks, choice, settings, partial(ConversionAfterTies, ties)) if blocks.any() else found


def _split(
    program: Program, blocks: Mask, choice: str, settings: PresolveSettings, convert: Callable[..., "Conversion"]
) -> "Conversion | None":
    """Split those of the marked blocks for which it pays, by calling `convert` with their groups and their pattern."""
    from .pattern import Pattern

    pattern = Pattern(program, blocks)
    forest = _Forest(pattern, blocks & ~pattern.repeats)
    into, seconds = forest.cheapest()
    if choice == "on":
        into = np.where(forest.is_divided(into)[forest.block], into, forest.merged(cap=0)[0])
    pays = settings.split_gain * seconds < FLOP * forest.whole_operations
    chosen = forest.is_divided(into) & (pays | (choice == "on"))
    if not chosen.any():
        return None
    groups = np.full(program.layout.rows, -1)
    groups[forest.row] = np.where(chosen[forest.block], into, -1)
    conversion = convert(groups, pattern)
    operations = float(forest.whole_operations[chosen].sum())
    whole, split = FLOP * operations, float(seconds[chosen].sum())
    # Constraints that reach across many cliques can fill the SCM.
    if choice == "auto" and settings.sure_split_gain * split > whole and not forest.completed:
        others = FLOP * (program.m**3 - (forest.constraints[chosen] ** 3).sum()) / 3
        if _scm_seconds(conversion.reduced) > whole + others:
            return None
    return conversion


def fitting_conversion(program: Program, groups: I64, point: Point) -> "Conversion | None":
    """Return the conversion with these cliques that the point belongs to, if there is one."""
    from .after_ties import ConversionAfterTies, ties_before_cliques
    from .conversion import Conversion

    if len(groups) == program.layout.rows and (groups[program.layout.widths[program.layout.row_block] > 0] >= 0).any():
        conversion = Conversion(program, groups)
        if conversion.reduced.has_sizes_of(point):
            return conversion
        if (ties := ties_before_cliques(program)) and (groups[ties.rows] >= 0).any():
            conversion = ConversionAfterTies(ties, groups[ties.rows])
            if conversion.reduced.has_sizes_of(point):
                return conversion
    return None


def conversion_by(program: Program, groups: I64, point: Point) -> "Conversion":
    """Return the conversion that a checkpoint or a server describes, given a point of it."""
    if conversion := fitting_conversion(program, groups, point):
        return conversion
    raise InputError("the saved cliques and their point do not fit this problem")


def describe_splits(summary: list[dict[str, int]]) -> list[str]:
    text = "block {block:,} of order {order:,} is split into {cliques:,} cliques, the largest of order {largest:,}"
    lines = [text.format(**split | {"block": split["block"] + 1}) for split in summary[:SHOWN]]
    return lines + [f"and {len(summary) - SHOWN:,} more blocks are split"] * (len(summary) > SHOWN)
