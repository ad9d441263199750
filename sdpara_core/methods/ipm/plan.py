"""Decides, from a problem's structure alone, the path, the back end, the ordering and who owns which block."""

from collections.abc import Callable, Collection
from copy import copy
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from ...data.arrays import F64, I64, inverse, sums
from ...data.program import Program
from ...errors import InputError
from ...options import BACK_END_PATHS, Options
from ...partition.blocks import BlockOwners, by_owner, deal_blocks, in_one_process
from ...partition.sizes import ConeSizes, cone_sizes
from ...partition.subtrees import SubtreePlan, divide, work_by_variable
from ...presolve.rearrange import Rearrangement
from ...runtime.rates import FLOP, WORD
from ...schur.cliques import Cliques
from ...schur.cost import terms_seconds
from ...schur.distribution import cost_based_columns, cyclic_columns, stored_seconds
from ...schur.ordering import Elimination, choose_order
from ...schur.panels import Panels, dense_panel, factor_panels, pattern_panels
from ...schur.strip_layout import strip_columns
from ...schur.terms import Terms, long_terms_from
from ...schur.workload import Workload
from ..settings import DEFAULTS, PlanSettings


@dataclass(frozen=True)
class Plan:
    """How the SCM is stored, factored and divided. Its columns are the variables in the order `constraints`."""

    cholesky: str
    constraints: I64
    block_owners: BlockOwners
    long_from: float  # terms longer than this are not added entry by entry
    long_terms: int
    panels: Panels
    panel_parent: I64
    factor_nonzeros: int
    factor_flops: float
    divided: SubtreePlan | None = None  # for the supernodal factor on several ranks
    top_in_mumps: bool = False
    rivals: tuple[tuple[str, float], ...] = ()  # the back ends that were compared, and their seconds an iteration

    @property
    def scm(self) -> str:
        return BACK_END_PATHS[self.cholesky]

    @property
    def ranks(self) -> int:
        return len(self.block_owners.rank_blocks) - 1

    @property
    def divides_data(self) -> bool:
        return self.divided is not None and not self.long_terms


def back_end_for(
    options: Options, settings: PlanSettings, path: str, m: int, ranks: int, lacking: Collection[str]
) -> str:
    """Return the name of the back end for a path. On the sparse path, the plan may still find MUMPS faster."""
    if options.cholesky == "auto" and (path == "sparse" or ranks == 1):
        return "supernodal" if path == "sparse" else "lapack"
    if options.cholesky == "auto":
        strips_pay = ranks <= settings.strips_up_to and m >= settings.strips_from
        return "strips" if "scalapack" in lacking or strips_pay else "scalapack"
    if ranks > 1 and options.cholesky == "lapack":
        raise InputError(f"cholesky='lapack' runs in one process; on {ranks} ranks use scalapack, or leave it out")
    return options.cholesky


class Analysis:
    """The pattern of a problem's SCM. With `low_rank`, a few long terms are kept out of it."""

    def __init__(
        self, program: Program, ranks: int, low_rank: bool = True, settings: PlanSettings = DEFAULTS.plan
    ) -> None:
        self.program, self.ranks, self.settings = program, ranks, settings
        self.terms = Terms(program)
        self.long_from = long_terms_from(self.terms, program.m) if low_rank else np.inf

    @cached_property
    def cliques(self) -> Cliques:
        return Cliques(self.program, self.terms, self.terms.longer_than(self.long_from))

    @cached_property
    def tree(self) -> Elimination:
        cliques = self.cliques
        if self.ranks <= 2:  # even a chain has two ends
            return choose_order(cliques, self.ranks)
        other_work = sums(cliques.group, work_by_variable(self.program), len(cliques.weight))
        return choose_order(cliques, self.ranks, other_work, self.settings.tree)

    @cached_property
    def sizes(self) -> ConeSizes:
        return cone_sizes(self.program)

    def _block_owners(self) -> BlockOwners:
        if self.ranks == 1:
            return in_one_process(self.program.layout)
        return deal_blocks(self.sizes.seconds, self.program.layout, self.ranks)

    def replan(self, options: Options, ranks: int) -> Plan:
        """Plan for another number of ranks, on which everything is installed."""
        other = copy(self)
        other.ranks = ranks
        vars(other).pop("tree", None)
        return other.plan(replace(options, cholesky="auto", scm="dense") if options.cholesky == "lapack" else options)

    def _cheaper_path(self) -> str:
        m, is_long = self.program.m, self.terms.longer_than(self.long_from)
        if m < self.settings.analyse_from:
            return "dense"
        by_one_term = (self.terms.lengths[~is_long].max(initial=0) / m) ** 2  # with dense data, this spares the cliques
        if by_one_term > self.settings.dense_above or self.cliques.density > self.settings.dense_above:
            return "dense"
        solves = is_long.sum() * 4 * WORD * self.tree.nonzeros
        to_sparse, to_dense = terms_seconds(self.terms.lengths[~is_long], m)
        dense = FLOP * m**3 / 3 + 4 * WORD * m**2 + to_dense
        return "sparse" if self.tree.seconds() + solves + to_sparse < dense else "dense"

    def plan(self, options: Options, lacking: Collection[str] = ()) -> Plan:
        m, settings = self.program.m, self.settings
        path = BACK_END_PATHS.get(options.cholesky, options.scm)
        path = self._cheaper_path() if path == "auto" else path
        cholesky = back_end_for(options, settings, path, m, self.ranks, lacking)
        # Dense F_i go first, so that the cheap formulas never have to run through them.
        order = np.argsort(-np.bincount(self.program.entries.matrix, minlength=m + 1)[1:], kind="stable")
        if BACK_END_PATHS[cholesky] == "dense" or not m:
            long_from = max(settings.long_in_dense, m * settings.long_in_dense_share)
            long_terms = int(self.terms.longer_than(long_from).sum())
            panels = (dense_panel(m), np.array([-1]))
            block_owners = self._block_owners()
            return Plan(cholesky, order, block_owners, long_from, long_terms, *panels, m * (m + 1) // 2, m**3 / 3)
        cliques, tree = self.cliques, self.tree
        order = order[np.argsort(inverse(tree.order)[cliques.group[order]], kind="stable")]
        long_terms = int(self.terms.longer_than(self.long_from).sum())
        pattern_only = cholesky == "mumps"
        stored, parent = (
            (pattern_panels(cliques, tree), np.array([-1])) if pattern_only else factor_panels(cliques, tree)
        )
        alone = in_one_process(self.program.layout)
        plan = Plan(cholesky, order, alone, self.long_from, long_terms, stored, parent, tree.nonzeros, tree.flops)
        if self.ranks == 1:
            return plan
        if cholesky != "mumps":
            plan = self._for_ranks(plan, "mumps" not in lacking, options.cholesky == "auto")
        if plan.divided and plan.divides_data:
            return replace(plan, block_owners=by_owner(self.program.layout, plan.divided.row_owner, self.ranks))
        return replace(plan, block_owners=self._block_owners())

    def _for_ranks(self, plan: Plan, has_mumps: bool, may_switch: bool) -> Plan:
        """Divide the plan by subtrees, unless MUMPS with the paper's distribution is predicted to be faster."""
        ranks, settings = self.ranks, self.settings
        divided = divide(
            self.program, plan.constraints, plan.panels, plan.panel_parent, ranks, plan.long_terms > 0, settings.tree
        )
        speed_up = ranks**settings.mumps_scaling

        # MUMPS factors the whole SCM, and the blocks are dealt out freely.
        factoring = self.tree.seconds() / speed_up + WORD * self.cliques.nonzeros * settings.mumps_copies / ranks
        blocks = max(self.sizes.seconds.max(initial=0.0), self.sizes.seconds.sum() / ranks)
        by_mumps = (
            settings.mumps_seconds + settings.mumps_slower * factoring + max(divided.cones_seconds / ranks, blocks)
        )

        # Each rank factors its subtrees, and either MUMPS or our own tree levels factor the separators.
        border = float(np.bincount(divided.tree_partition.border_rank).max(initial=0))
        copying = WORD * settings.mumps_copies * border**2 / 2
        shared_top = settings.mumps_seconds + copying + settings.mumps_slower * divided.top_seconds / speed_up
        margin = settings.mumps_margin if divided.busiest_seconds + divided.levels_seconds < by_mumps else 1.0
        top = divided.tree_partition.top
        can_count = min(border * (border + 1) / 2, float(top.widths @ top.heights)) <= settings.largest_index
        top_in_mumps = has_mumps and can_count and margin * shared_top < divided.levels_seconds
        by_subtrees = divided.busiest_seconds + (shared_top if top_in_mumps else divided.levels_seconds)

        plan = replace(plan, rivals=(("supernodal", by_subtrees), ("mumps", by_mumps)))
        if may_switch and has_mumps and by_mumps < by_subtrees:
            return replace(plan, cholesky="mumps", panels=pattern_panels(self.cliques, self.tree))
        return replace(plan, divided=divided, top_in_mumps=top_in_mumps)


def in_order(program: Program, plan: Plan) -> Rearrangement:
    return Rearrangement(program, plan.block_owners.layout, plan.block_owners.rows, plan.constraints)


def workload_of(program: Program, long_from: float) -> Workload:
    """Return the work of ELEMENTS for a program that is in its plan's order."""
    terms = Terms(program)
    return Workload(program, terms, terms.longer_than(long_from))


def column_owners(plan: Plan, column_seconds: Callable[[], F64]) -> I64:
    """Return the rank that computes each column of the SCM. Those of the top count as the leader's."""
    m = len(plan.constraints)
    if plan.divided:
        return np.maximum(plan.divided.tree_partition.variable_owner, 0)
    if plan.cholesky == "mumps" and m:
        columns = partial(cost_based_columns, stored_seconds(column_seconds(), plan.panels))
    else:
        columns = partial(strip_columns if plan.cholesky == "strips" else cyclic_columns, m)
    owner = np.zeros(m, np.int64)
    for rank in range(plan.ranks):
        owner[columns(rank, plan.ranks)] = rank
    return owner
