"""Decides, from a problem's structure alone, the path, the back end, the ordering and who owns which block."""

from collections.abc import Collection
from copy import copy
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..cones.catalogue import positions
from ..cones.geometry import block_seconds
from ..data.arrays import I64, back_and_forth, balanced_cuts, inverse, ranges, sums
from ..data.layout import Kind, Layout
from ..data.program import Program
from ..errors import InputError
from ..options import BACK_END_PATHS, Options
from ..presolve.rearrange import Rearrangement
from ..runtime.rates import FLOP, WORD
from ..schur.cliques import Cliques
from ..schur.ordering import Elimination, choose_order
from ..schur.panels import Panels, dense_panel, factor_panels, pattern_panels
from ..schur.terms import LONG_TERMS_SHARE, Terms, long_term_length
from ..schur.workload import Workload
from .division import BLOCK_PASSES, Divided, blocks_by_owner, divide, work_by_variable

MANY_BLOCKS = 16  # for each rank
LONG_IN_DENSE, LONG_IN_DENSE_PARTS = 24.0, 8  # longer terms join a dense SCM by a matrix product
# MUMPS against our own factor: its time for the same work, the power of the ranks by which that shrinks, the words
# that it moves for each entry, and its fixed seconds in an iteration.
MUMPS_SLOWER, MUMPS_SCALING, MUMPS_COPIES, MUMPS_CALLS = 2.0, 0.8, 10, 0.01
STRIPS_UP_TO = 8  # ranks; each receives every strip, so with many, ScaLAPACK's grid moves less
STRIPS_FROM = 500  # the order below which the choice makes no difference
DENSE_ABOVE = 0.7
ANALYSE_FROM = 200  # below this m, all dense factorizations together take less time than the analysis


@dataclass(frozen=True)
class Plan:
    """Line i of `layout` is the program's lines[i], and rank r owns the blocks from rank_blocks[r] up to the next.

    Panels refer to the order `constraints`.
    """

    cholesky: str
    constraints: I64
    layout: Layout
    lines: I64
    rank_blocks: I64
    long_from: float  # terms longer than this are not added entry by entry
    long_terms: int
    panels: Panels
    panel_parent: I64
    factor_nonzeros: int
    factor_flops: float
    divided: Divided | None = None  # for the supernodal factor on several ranks
    top_in_mumps: bool = False
    rivals: tuple[tuple[str, float], ...] = ()  # the back ends that were compared, and their seconds an iteration

    @property
    def scm(self) -> str:
        return BACK_END_PATHS[self.cholesky]

    @property
    def ranks(self) -> int:
        return len(self.rank_blocks) - 1

    @property
    def divides_data(self) -> bool:
        return self.divided is not None and not self.long_terms

    @property
    def has_excerpts(self) -> bool:
        """Whether ranks own blocks other than those that their columns meet. Dense columns meet nearly all."""
        return self.ranks > 1 and self.scm == "sparse" and len(self.constraints) > 0 and not self.divides_data


def _assign_blocks(layout: Layout, ranks: int) -> tuple[Layout, I64, I64]:
    """Deal out the blocks by cost, largest first and back and forth, then sort each rank's by kind."""
    seconds = block_seconds(layout)
    owner = np.zeros(layout.count, np.int64)
    if layout.count > MANY_BLOCKS * ranks:  # neighbours share constraints, so keep them together
        owner = np.repeat(np.arange(ranks), np.diff(balanced_cuts(seconds, ranks)))
    elif ranks > 1:
        owner = back_and_forth(inverse(np.argsort(-seconds, kind="stable")), ranks)
    order = np.lexsort((positions(layout.kinds), owner))
    regrouped = layout.take(order)
    lines = ranges(layout.first_line[order], regrouped.sizes)
    return regrouped, lines, np.searchsorted(owner[order], np.arange(ranks + 1))


def back_end_for(options: Options, path: str, m: int, ranks: int, lacking: Collection[str] = ()) -> str:
    """On the sparse path this is only the first choice; the plan may find MUMPS faster."""
    if options.cholesky == "auto" and (path == "sparse" or ranks == 1):
        return "supernodal" if path == "sparse" else "lapack"
    if options.cholesky == "auto":
        return "strips" if "scalapack" in lacking or (ranks <= STRIPS_UP_TO and m >= STRIPS_FROM) else "scalapack"
    if ranks > 1 and options.cholesky == "lapack":
        raise InputError(f"cholesky='lapack' runs in one process; on {ranks} ranks use scalapack, or leave it out")
    return options.cholesky


class Analysis:
    """The pattern of a problem's SCM. With `low_rank`, a few long terms are kept out of it."""

    def __init__(self, program: Program, ranks: int, low_rank: bool = True) -> None:
        self.program = program
        self.ranks = ranks
        self.terms = Terms(program)
        self.long_from = long_term_length(program.m) if low_rank else np.inf
        while self.terms.longer_than(self.long_from).sum() > LONG_TERMS_SHARE * program.m:
            self.long_from *= 2

    @cached_property
    def cliques(self) -> Cliques:
        return Cliques(self.program, self.terms, self.terms.longer_than(self.long_from))

    @cached_property
    def tree(self) -> Elimination:
        cliques = self.cliques
        if self.ranks <= 2:  # even a chain has two ends
            return choose_order(cliques, self.ranks)
        return choose_order(
            cliques, self.ranks, sums(cliques.group, work_by_variable(self.program), len(cliques.weight))
        )

    def replan(self, options: Options, ranks: int) -> Plan:
        """Plan for another number of ranks, on which everything is installed."""
        other = copy(self)
        other.ranks = ranks
        vars(other).pop("tree", None)
        return other.plan(replace(options, cholesky="auto", scm="dense") if options.cholesky == "lapack" else options)

    def _cheaper_path(self) -> str:
        m = self.program.m
        if m < ANALYSE_FROM or self.cliques.density > DENSE_ABOVE:
            return "dense"
        solves = self.terms.longer_than(self.long_from).sum() * 4 * WORD * self.tree.nonzeros
        return "sparse" if self.tree.seconds() + solves < FLOP * m**3 / 3 + 4 * WORD * m**2 else "dense"

    def plan(self, options: Options, lacking: Collection[str] = ()) -> Plan:
        m = self.program.m
        path = BACK_END_PATHS.get(options.cholesky, options.scm)
        cholesky = back_end_for(options, self._cheaper_path() if path == "auto" else path, m, self.ranks, lacking)
        # Dense F_i go first, so that the cheap formulas never have to run through them.
        order = np.argsort(-np.bincount(self.program.entries.matrix, minlength=m + 1)[1:], kind="stable")
        blocks = _assign_blocks(self.program.layout, self.ranks)
        if BACK_END_PATHS[cholesky] == "dense" or not m:
            long_from = max(LONG_IN_DENSE, m / LONG_IN_DENSE_PARTS)
            long_terms = int(self.terms.longer_than(long_from).sum())
            panels = (dense_panel(m), np.array([-1]))
            return Plan(cholesky, order, *blocks, long_from, long_terms, *panels, m * (m + 1) // 2, m**3 / 3)
        cliques, tree = self.cliques, self.tree
        order = order[np.argsort(inverse(tree.order)[cliques.group[order]], kind="stable")]
        long_terms = int(self.terms.longer_than(self.long_from).sum())
        pattern_only = cholesky == "mumps"
        stored, parent = (
            (pattern_panels(cliques, tree), np.array([-1])) if pattern_only else factor_panels(cliques, tree)
        )
        plan = Plan(cholesky, order, *blocks, self.long_from, long_terms, stored, parent, tree.nonzeros, tree.flops)
        if cholesky == "mumps" or self.ranks == 1:
            return plan
        return self._for_ranks(plan, "mumps" not in lacking, options.cholesky == "auto")

    def _for_ranks(self, plan: Plan, has_mumps: bool, may_switch: bool) -> Plan:
        """Divide the plan by subtrees, unless MUMPS with the paper's distribution is predicted to be faster."""
        ranks = self.ranks
        divided = divide(self.program, plan.constraints, plan.panels, plan.panel_parent, ranks, plan.long_terms > 0)
        shared_top = MUMPS_CALLS + MUMPS_SLOWER * divided.top_seconds / ranks**MUMPS_SCALING
        top_in_mumps = has_mumps and shared_top < divided.top_seconds
        by_subtrees = divided.busiest_seconds + (shared_top if top_in_mumps else divided.top_seconds)
        factoring = self.tree.seconds() / ranks**MUMPS_SCALING + WORD * self.cliques.nonzeros * MUMPS_COPIES / ranks
        blocks = BLOCK_PASSES * block_seconds(self.program.layout).max(initial=0.0)
        by_mumps = MUMPS_CALLS + MUMPS_SLOWER * factoring + max(divided.pieces_seconds / ranks, blocks)
        plan = replace(plan, rivals=(("supernodal", by_subtrees), ("mumps", by_mumps)))
        if may_switch and has_mumps and by_mumps < by_subtrees:
            return replace(plan, cholesky="mumps", panels=pattern_panels(self.cliques, self.tree))
        plan = replace(plan, divided=divided, top_in_mumps=top_in_mumps)
        if not plan.divides_data:
            return plan
        layout, lines, rank_blocks = blocks_by_owner(self.program.layout, divided.line_owner, ranks)
        return replace(plan, layout=layout, lines=lines, rank_blocks=rank_blocks)


def in_order(program: Program, plan: Plan) -> Rearrangement:
    return Rearrangement(program, plan.layout, plan.lines, plan.constraints)


def workload_of(program: Program, long_from: float) -> Workload:
    """`program` must be in a plan's order."""
    terms = Terms(program)
    return Workload(program, terms, terms.longer_than(long_from))


def seconds_without_low_rank(program: Program) -> float:
    """Return a lower bound on the time of an iteration whose SCM holds all long terms."""
    layout, matrix = program.layout, program.entries.matrix
    vector = (layout.line_kind != Kind.PSD)[program.lines[0]] & (matrix > 0)
    pairs = np.unique(layout.line_piece[program.lines[0][vector]] * (program.m + 1) + matrix[vector])
    longest = float(np.bincount(pairs // (program.m + 1)).max(initial=0))
    return FLOP * longest**3 / 3 + WORD * longest**2
