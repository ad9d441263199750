"""The model of what the SCM costs.

`formula_seconds` predicts the paper's formulas F1, F2 and F3 for one F_i in one block. It chooses among them and
balances the columns. `elements_seconds` applies it to a block's average F_i, to compare forms and to divide blocks
among ranks. `benchmarks/fit_costs.py` fits its coefficients. They decide how fast a solve is, and not what it finds.

`iteration_operations` is no prediction but a fixed measure of size, on which patience and retries depend.
"""

from typing import NamedTuple

import numpy as np

from ..cones.entropy.geometry import groups_of
from ..data.arrays import F64, I64, distinct, run_bounds
from ..data.layout import Kind, Layout
from ..data.program import Program
from ..runtime.native.routines import LANES
from ..runtime.rates import CALL, FLOP, WORD
from .lane_kernels import TILE

PASS = 35  # operations that a pass over a number in memory counts as


class Rates(NamedTuple):
    """Seconds for each unit of work. "In lanes" is for several F_i at once, one in each lane of a vector."""

    call: float = CALL
    gather_entry: float = 0.6 * WORD  # an entry of F_i, for each row of the block
    gather_row: float = 0.8 * WORD  # an outer product of X⁻¹ F_i Y, likewise
    product: float = 2 * FLOP  # a multiply-add in a matrix product
    store: float = 0.3 * WORD  # an element of U = X⁻¹ F_i Y
    read_entry: float = 1.6 * WORD  # an entry of an F_j against U
    submatrix: float = 1.5 * WORD  # starting on an F_j
    transpose: float = 2 * WORD  # an element of the outer products, put in order for F2
    f2_entry: float = 4 * WORD  # an entry of an F_j in F2
    f2_term: float = 0.3 * WORD  # and each term of its inner product
    f3_pair: float = 2.6 * WORD  # an entry of F_i against an entry of an F_j
    f3_entry: float = 10 * WORD  # starting on an entry of F_i
    into_lanes: float = 1.5 * WORD  # an element of the outer products, put in its lane
    lanes_call: float = 200 * WORD
    lanes_submatrix: float = 0.5 * WORD
    lanes_product: float = 30 * FLOP  # an outer product in one tile
    lanes_tile: float = 1.2 * WORD
    lanes_entry: float = 0.2 * WORD
    lanes_element: float = 0.01 * WORD  # of the block
    lanes_f2_term: float = 0.14 * WORD
    lanes_f2_uncached: float = 0.26 * WORD  # more for each term, once the outer products outgrow the cache
    lanes_f3_pair: float = 0.5 * WORD
    lanes_f3_submatrix: float = 0.8 * WORD
    scatter: float = 1.2 * WORD  # an element of the SCM, added in its place
    column: float = 20 * WORD  # starting on an F_i


RATES = Rates()
IN_RUN = 0.35 * WORD  # an element from a term, whose rows are mostly consecutive if it is long
# Beyond these sizes, U and the outer products in lanes no longer fit in the cache.
CACHED_ORDER, CACHED_IN_LANES, CACHED_FOR_F2 = 400, 6000, 250


def formula_seconds(n: F64, own: F64, rank: F64, entries: F64, later: F64, tiles: F64, rates: Rates = RATES) -> F64:
    """Return the times of F1, F2 and F3, and of the same in lanes, in a block of order n.

    F_i has `own` entries, and X⁻¹ F_i Y is a sum of `rank` outer products. The F_j that it meets, F_i among them,
    number `later` and have `entries`, which lie in so many `tiles`.
    """
    r = rates
    uncached = 1 + 2 * np.clip(n / CACHED_ORDER - 0.5, 0, 1)
    uncached_lanes = 1 + 0.25 * np.clip(n * rank / CACHED_IN_LANES - 1, 0, 2)
    gather = r.call + n * (r.gather_entry * own + r.gather_row * rank)
    form_U = r.call + n * n * (r.product * rank + r.store * uncached)
    f1 = gather + form_U + r.read_entry * uncached * entries + r.submatrix * later
    f2 = gather + r.transpose * n * (rank + 2) + entries * (r.f2_entry + r.f2_term * rank) + r.submatrix * later
    f3 = own * (r.f3_pair * entries + r.submatrix * later + r.f3_entry)

    into_lanes = gather + r.into_lanes * n * rank + r.lanes_submatrix * later + r.lanes_call
    form_tiles = tiles * (r.lanes_product * uncached_lanes * rank + r.lanes_tile) + r.lanes_element * n * n
    f1_lanes = into_lanes + form_tiles + r.lanes_entry * entries
    term = r.lanes_f2_term + r.lanes_f2_uncached * (n * rank > CACHED_FOR_F2)
    f2_lanes = into_lanes + entries * (r.lanes_entry + term * rank)
    f3_lanes = own * (r.into_lanes * n + r.lanes_f3_pair * entries + r.lanes_f3_submatrix * later + r.f3_entry)
    return np.array([f1, f2, f3, f1_lanes, f2_lanes, np.where(own <= LANES // 2, f3_lanes, np.inf)])


def all_tiles(n: np.ndarray) -> F64:
    """Return how many tiles cover the upper triangle of a block."""
    return np.asarray((n + TILE) * (n + 1.0) / (2 * TILE**2))


def scatter_seconds(later: np.ndarray) -> F64:
    """Return the time to add one F_i's results for so many F_j to the SCM."""
    return np.asarray(RATES.scatter * later + RATES.column)


def terms_seconds(lengths: np.ndarray, m: int) -> tuple[float, float]:
    """Return the time to add terms of these lengths to a sparse SCM, and to a dense one, which can use products."""
    by_columns = lengths * (IN_RUN * lengths / 2 + RATES.column)
    return float(by_columns.sum()), float(np.minimum(by_columns, FLOP * m * (m + PASS)).sum())


def variables_by_cone(program: Program, counted: np.ndarray | None = None) -> I64:
    """Return how many variables have an entry in each cone, by its first row. `counted` marks those to count."""
    rows, matrix = program.layout.rows, program.entries.matrix
    keys = matrix * rows + program.layout.row_cone[program.rows[0]]
    keys = distinct(keys[run_bounds(keys)[:-1]], (program.m + 1) * rows)
    matrix, cone = np.divmod(keys, max(rows, 1))
    return np.bincount(
        cone[np.append(False, np.ones(program.m, bool) if counted is None else counted)[matrix]], minlength=rows
    )


def elements_seconds(program: Program, variables: np.ndarray) -> F64:
    """Predict ELEMENTS in each cone, given how many variables meet there. An average F_i meets half of the others."""
    layout = program.layout
    seconds = variables * scatter_seconds(variables / 2)
    blocks = np.flatnonzero((layout.widths > 0) & (variables[layout.first_row[:-1]] > 0))
    heads, n = layout.first_row[blocks], layout.sizes[blocks].astype(np.float64)
    entries = np.bincount(program.entries.block[program.entries.matrix > 0], minlength=layout.count)[blocks]
    own = entries / variables[heads]
    costs = formula_seconds(n, own, np.minimum(2 * own, n), entries / 2, variables[heads] / 2, all_tiles(n))
    seconds[heads] += variables[heads] * costs.min(axis=0)
    for function, is_dual, blocks, _ in groups_of(layout):
        met, rank = variables[layout.first_row[blocks]], function.inverse_rank * is_dual
        products = (met + rank) * (function.product_operations + 3.0 * rank * function.size)
        seconds[layout.first_row[blocks]] += FLOP * (products + met * np.minimum(met * function.size, PASS * met))
    return np.asarray(seconds)


def block_operations(layout: Layout) -> float:
    """Count the operations of an interior-point iteration on the PSD and entropy blocks themselves."""
    n = layout.widths[layout.widths > 0].astype(np.float64)
    in_entropies = sum(40 * len(each.blocks) * each.function.product_operations for each in groups_of(layout))
    return float((20 * n**3 + PASS * (40 * n**2 + 4000)).sum() + in_entropies)


def iteration_operations(program: Program, factor_nonzeros: float, factor_flops: float) -> float:
    """Count the operations of an interior-point iteration."""
    blocks, entries = block_operations(program.layout), len(program.entries.value)
    column_length = 2 * factor_nonzeros / max(program.m, 1)
    vectors = 150 * (program.m + program.layout.rows)
    return blocks + factor_flops + PASS * (4e5 + vectors + 5 * factor_nonzeros + entries * (20 + column_length / 7))


def operations_without_low_rank(program: Program) -> float:
    """Return a lower bound on the operations of an iteration whose SCM holds all long terms."""
    layout = program.layout
    is_vector = (layout.widths == 0) & ~np.isin(layout.kinds, (Kind.ENTROPY, Kind.DUAL_ENTROPY))
    longest = float(variables_by_cone(program)[np.repeat(is_vector, layout.sizes)].max(initial=0))
    return longest**3 / 3 + PASS * longest**2
