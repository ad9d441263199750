"""Decides, from a problem's structure alone, the path, the back end, the ordering and who owns which block."""

from collections.abc import Collection
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..cones.catalogue import positions
from ..cones.geometry import block_seconds
from ..data.arrays import I64, balanced_cuts, inverse
from ..data.layout import Kind, Layout
from ..data.program import Program
from ..errors import InputError
from ..options import BACK_END_PATHS, Options
from ..runtime.rates import FLOP, WORD
from ..schur.cliques import Cliques
from ..schur.ordering import Elimination, choose_order
from ..schur.panels import Panels, dense_panel, factor_panels, pattern_panels
from ..schur.terms import LONG_TERMS_SHARE, Terms, long_term_length
from ..schur.workload import Workload

MANY_BLOCKS = 16  # for each rank
LONG_IN_DENSE, LONG_IN_DENSE_PARTS = 24.0, 8  # longer terms join a dense SCM by a matrix product
DENSE_ABOVE = 0.7
ANALYSE_FROM = 200  # below this m, all dense factorizations together take less time than the analysis


@dataclass(frozen=True)
class Plan:
    """Rank r owns blocks[rank_blocks[r]:rank_blocks[r + 1]]. Panels refer to the order `constraints`."""

    cholesky: str
    constraints: I64
    blocks: I64
    rank_blocks: I64
    long_from: float  # terms longer than this are not added entry by entry
    long_terms: int
    panels: Panels
    panel_parent: I64
    factor_nonzeros: int
    factor_flops: float

    @property
    def scm(self) -> str:
        return BACK_END_PATHS[self.cholesky]


def _assign_blocks(layout: Layout, ranks: int) -> tuple[I64, I64]:
    """Deal out the blocks by cost, largest first and back and forth, then sort each rank's by kind."""
    seconds = block_seconds(layout)
    owner = np.zeros(layout.count, np.int64)
    if layout.count > MANY_BLOCKS * ranks:  # neighbours share constraints, so keep them together
        owner = np.repeat(np.arange(ranks), np.diff(balanced_cuts(seconds, ranks)))
    elif ranks > 1:
        turn = inverse(np.argsort(-seconds, kind="stable")) % (2 * ranks)
        owner = np.minimum(turn, 2 * ranks - 1 - turn)
    order = np.lexsort((positions(layout.kinds), owner))
    return order, np.searchsorted(owner[order], np.arange(ranks + 1))


def back_end_for(options: Options, path: str, ranks: int, lacking: Collection[str] = ()) -> str:
    alone, shared = {"dense": ("lapack", "scalapack"), "sparse": ("supernodal", "mumps")}[path]
    if options.cholesky == "auto":
        return shared if ranks > 1 and shared not in lacking else alone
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
        return choose_order(self.cliques, self.ranks)

    def _cheaper_path(self) -> str:
        m = self.program.m
        if m < ANALYSE_FROM or self.cliques.density > DENSE_ABOVE:
            return "dense"
        solves = self.terms.longer_than(self.long_from).sum() * 4 * WORD * self.tree.nonzeros
        return "sparse" if self.tree.seconds() + solves < FLOP * m**3 / 3 + 4 * WORD * m**2 else "dense"

    def plan(self, options: Options, lacking: Collection[str] = ()) -> Plan:
        m = self.program.m
        path = BACK_END_PATHS.get(options.cholesky, options.scm)
        cholesky = back_end_for(options, self._cheaper_path() if path == "auto" else path, self.ranks, lacking)
        # Dense F_i go first, so that the cheap formulas never have to run through them.
        order = np.argsort(-np.bincount(self.program.entries.matrix, minlength=m + 1)[1:], kind="stable")
        panels = dense_panel(m)
        parent = np.array([-1])
        long_from = max(LONG_IN_DENSE, m / LONG_IN_DENSE_PARTS)
        nonzeros = m * (m + 1) // 2
        flops = m**3 / 3
        if BACK_END_PATHS[cholesky] == "sparse" and m:
            cliques, tree, long_from = self.cliques, self.tree, self.long_from
            order = order[np.argsort(inverse(tree.order)[cliques.group[order]], kind="stable")]
            nonzeros, flops = tree.nonzeros, tree.flops
            panels, parent = (
                (pattern_panels(cliques, tree), parent) if cholesky == "mumps" else factor_panels(cliques, tree)
            )
        blocks = _assign_blocks(self.program.layout, self.ranks)
        long_terms = int(self.terms.longer_than(long_from).sum())
        return Plan(cholesky, order, *blocks, long_from, long_terms, panels, parent, nonzeros, flops)


def workload_of(program: Program, plan: Plan) -> Workload:
    """`program` must be in the plan's order."""
    terms = Terms(program)
    return Workload(program, terms, terms.longer_than(plan.long_from))


def seconds_without_low_rank(program: Program) -> float:
    """Return a lower bound on the time of an iteration whose SCM holds all long terms."""
    layout, matrix = program.layout, program.entries.matrix
    vector = (layout.line_kind != Kind.PSD)[program.lines[0]] & (matrix > 0)
    pairs = np.unique(layout.line_piece[program.lines[0][vector]] * (program.m + 1) + matrix[vector])
    longest = float(np.bincount(pairs // (program.m + 1)).max(initial=0))
    return FLOP * longest**3 / 3 + WORD * longest**2
