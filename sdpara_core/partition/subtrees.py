"""Divides a program with a sparse SCM: each rank gets subtrees, and the blocks whose first variable lies in them."""

from typing import NamedTuple

import numpy as np

from ..data.arrays import F64, I64, inverse, owners, sums
from ..data.program import Program
from ..schur.cost import elements_seconds, variables_by_cone
from ..schur.levels import level_top
from ..schur.mapping import TOP, TreeSettings, deal_out, map_subtrees
from ..schur.ordering import column_seconds
from ..schur.panels import Panels
from ..schur.subdomains import TreePartition
from .sizes import cone_sizes


class Cones(NamedTuple):
    """The first variable and the time of each cone, indexed by the cone's first row."""

    home: I64  # its first variable, or m
    seconds: F64  # in one iteration, ELEMENTS included


class SubtreePlan(NamedTuple):
    tree_partition: TreePartition
    row_owner: I64
    busiest_seconds: float
    top_seconds: float  # on one rank
    levels_seconds: float
    cones_seconds: float  # all ranks' together


def cones_of(program: Program, place: I64) -> Cones:
    """Describe the cones. `place` gives each F_k its place in the order of elimination, and F_0 the place m."""
    layout, rows = program.layout, program.layout.rows
    cone, variable = layout.row_cone[program.rows[0]], place[program.entries.matrix]
    home = np.full(rows, program.m)
    np.minimum.at(home, cone, variable)
    return Cones(home, elements_seconds(program, variables_by_cone(program)) + cone_sizes(program).seconds)


def work_by_variable(program: Program) -> F64:
    """Spread each cone's seconds over the variables of its entries."""
    cones = cones_of(program, np.append(program.m, np.arange(program.m)))
    cone = program.layout.row_cone[program.rows[0]]
    return sums(program.entries.matrix, cones.seconds[cone] / np.bincount(cone)[cone], program.m + 1)[1:]


def divide(
    program: Program, order: I64, panels: Panels, parent: I64, ranks: int, whole_vectors: bool, settings: TreeSettings
) -> SubtreePlan:
    """Give each rank its subtrees and its cones.

    With `whole_vectors`, only the SCM is divided here. The caller then deals out the blocks by their cost.
    """
    layout, m = program.layout, program.m
    place = np.append(m, inverse(order))
    cones, panel = cones_of(program, place), np.append(owners(panels.widths), len(parent))
    shapes = (panels.widths, panels.heights - panels.widths)
    factoring = column_seconds(*shapes)
    cost = factoring + sums(panel[cones.home], cones.seconds, len(parent) + 1)[:-1] * (not whole_vectors)
    owner, _, top_seconds = map_subtrees(parent, cost, ranks, factoring, panels.widths, settings)
    schedule = level_top(parent, np.flatnonzero(owner == TOP), factoring, *shapes, ranks, settings)

    variable_owner = np.append(owner, TOP)[panel]
    cone_owner = variable_owner[cones.home]
    loads = sums(owner[owner != TOP], cost[owner != TOP], ranks)
    unmatched = np.flatnonzero((cone_owner == TOP) & (layout.row_cone == np.arange(layout.rows)))
    unmatched = unmatched[np.argsort(cones.home[unmatched], kind="stable")]
    cone_owner[unmatched] = deal_out(cones.seconds[unmatched], loads)
    loads += sums(cone_owner[unmatched], cones.seconds[unmatched], ranks) * (not whole_vectors)
    row_owner = cone_owner[layout.row_cone]

    if whole_vectors:
        touched = np.flatnonzero(variable_owner[:m] == TOP)
        touching = 0 * touched
    else:
        row, col = place[program.quadratic.row + 1], place[program.quadratic.col + 1]
        variable = place[program.entries.matrix]
        in_top = np.flatnonzero(np.append(variable_owner[:m] == TOP, False)[variable])
        quadratic_owner = np.maximum(variable_owner[np.minimum(row, col)], 0)  # an entry of P goes with its column
        touching = np.concatenate([row_owner[program.rows[0][in_top]], quadratic_owner])
        touched = np.concatenate([variable[in_top], row])
    busiest = loads.max() + whole_vectors * cones.seconds.sum() / ranks
    return SubtreePlan(
        TreePartition(panels, parent, owner, schedule, touching, touched),
        row_owner,
        float(busiest),
        top_seconds,
        schedule.seconds,
        float(cones.seconds.sum()),
    )
