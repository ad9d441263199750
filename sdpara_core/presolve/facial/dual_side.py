"""Facial reduction of Y (Borwein and Wolkowicz 1981), with candidates like those of Permenter and Parrilo (2018).

If Z = Σ d_k F_k is semidefinite and c'd = 0, then Z•Y = 0, so Y lies in Z's null space. The candidates are the F_k that
cost nothing and look semidefinite, and Z is their sum. Failing those, they come from the 2×2 minors of Y that are fixed
and singular. Pivoted Cholesky tests Z, and gives a basis in which it fills only the pivots' rows. Those rows are
dropped. Undoing moves x along d until X is PSD.
"""

from copy import copy

import numpy as np

from ...cones.entropy.geometry import without_tangents
from ...cones.geometry import cone_violation
from ...data.arrays import F64, I64, Mask, inverse, numbered, sums
from ...data.layout import Kind
from ...data.program import Point, Program
from ...data.selection import without_rows
from ...graphs.lists import stable_order
from ...graphs.search_kernels import components
from ...verdict.dimacs import data_sizes
from ...verdict.rays import Effort, dual_infeasibility_ray
from ...verdict.units import natural_units
from ..base import Reduction, Weights
from ..linear.parallel_rows import parallel_rows
from ..pipeline import Pipeline
from ..rearrange import Rearrangement
from .congruence import Congruence, RowMatrix, terms_in_congruence
from .lifting import VIOLATION, least_lift, lifted

RANK_TOLERANCE = 1e-13
SINGULAR = 1e-15  # the determinant of a minor, over the product of its diagonal
LARGEST_RANK = 300
MAX_GROWTH, ALWAYS_AFFORDABLE = 8, 3e6  # of the data in a change of basis; and terms that need no such limit
SEARCHES = 3  # each leaves out the candidates that spoilt the last sum


def _signs(program: Program) -> tuple[F64, Mask]:
    """Return the sign of each F_k with c_k = 0 and a diagonal of one sign, else 0, and whether it is diagonal."""
    entries = program.entries
    count = program.m + 1
    costless = (program.c == 0) & ~program.quadratic.support(program.m)
    if not costless.any():
        return np.zeros(count), np.zeros(count, bool)
    on = entries.row == entries.col
    kind = program.layout.kinds[entries.block]
    positive, negative = (sums(entries.matrix, on & side, count) > 0 for side in (entries.value > 0, entries.value < 0))
    foreign = sums(entries.matrix, (kind != Kind.PSD) & (kind != Kind.DIAGONAL), count) > 0
    sign = (positive * 1.0 - negative) * ~foreign * np.concatenate([[False], costless])
    return sign, sums(entries.matrix, ~on, count) == 0


def _plausibly_semidefinite(program: Program, candidates: Mask) -> Mask:
    """Keep the candidates whose 2×2 principal minors are not negative."""
    entries, rows = program.entries, program.layout.rows
    own = np.flatnonzero(candidates[entries.matrix])
    first_key = np.cumsum(candidates)[entries.matrix[own]] * rows
    keys, slot = numbered(np.concatenate([first_key + global_row[own] for global_row in program.rows]))
    row = slot[: len(own)]
    col = slot[len(own) :]
    value = entries.value[own]
    diagonal = sums(row, value * (row == col), len(keys))
    failing = value * value > diagonal[row] * diagonal[col] * (1 + 1e-12)
    return candidates & (sums(entries.matrix[own], failing, program.m + 1) == 0)


def _from_singular_minors(program: Program) -> F64:
    """Return the d of Z = Σ vv', with a null vector v for each singular 2×2 minor of Y whose elements are all fixed.

    An F_k of one entry fixes an element. Such a minor says that two rows of Y are parallel, as for points that must
    coincide.
    """
    entries, count = program.entries, program.m + 1
    is_linear = np.append(False, ~program.quadratic.support(program.m))
    fixes = is_linear & (np.bincount(entries.matrix, minlength=count) == 1)
    own = np.flatnonzero(fixes[entries.matrix] & (program.layout.widths > 0)[entries.block])
    k, value, (row, col) = entries.matrix[own], entries.value[own], (global_row[own] for global_row in program.rows)
    on = row == col
    element = program.c[k - 1] / np.where(on, value, 2 * value)
    diagonal, source = np.zeros(program.layout.rows), np.zeros(program.layout.rows, np.int64)
    source[row[on]] = np.flatnonzero(on)
    diagonal[row[on]] = element[source[row[on]]]

    # For the minor [[a, e], [e, b]] with e² = ab, vv' is [[1 / a, -e / ab], [-e / ab, 1 / b]].
    product = np.where(diagonal[row] > 0, diagonal[row] * diagonal[col], 0.0)
    minors = np.flatnonzero(~on & (np.abs(element**2 - product) < SINGULAR * product))
    ends = np.append(row[minors], col[minors])
    used = np.append(minors, source[ends])
    weights = np.append(-element[minors] / product[minors], 1 / diagonal[ends])
    return sums(k[used], weights / value[used], count)


def _echelon_forms(stack: F64) -> tuple[I64, F64, Mask]:
    """Factor a stack of symmetric matrices by pivoted Cholesky, and reduce each factor to row echelon form.

    Return the pivots, which are -1 beyond a matrix's rank, the rows, and whether each matrix is semidefinite.
    """
    count, n, _ = stack.shape
    each = np.arange(count)
    remainder = stack.diagonal(axis1=1, axis2=2).copy()
    tolerance = RANK_TOLERANCE * remainder.max(axis=1)
    R = np.zeros((count, min(n, LARGEST_RANK), n))
    pivots = np.full(R.shape[:2], -1)
    rank = 0
    while rank < R.shape[1] and (active := remainder.max(axis=1) > tolerance).any():
        pivot = remainder.argmax(axis=1)
        row = stack[each, pivot] - (R[each, :rank, pivot][:, None] @ R[:, :rank])[:, 0]
        R[active, rank] = row[active] / np.sqrt(remainder[each, pivot][active, None])
        remainder -= R[:, rank] ** 2
        pivots[active, rank] = pivot[active]
        rank += 1
    R, pivots = R[:, :rank], pivots[:, :rank]
    semidefinite = np.abs(stack - R.transpose(0, 2, 1) @ R).max(axis=(1, 2)) <= 10 * tolerance
    unused = pivots < 0
    triangle = np.where(unused[:, None, :], np.eye(rank), np.take_along_axis(R, pivots[:, None, :], axis=2))
    return pivots, np.asarray(np.linalg.solve(triangle, R), np.float64), semidefinite


def _null_space(program: Program, direction: F64) -> tuple[Mask, RowMatrix, Mask]:
    """Return the rows of Z's pivots, the change of basis that confines Z to them, and where Z is not semidefinite."""
    global_rows = program.layout.rows

    # Split Z into its connected parts. A part of one row is a pivot as it stands.
    own = np.flatnonzero(direction[program.entries.matrix])
    row, col = (global_row[own] for global_row in program.rows)
    value = program.entries.value[own] * direction[program.entries.matrix[own]]
    label = np.arange(global_rows)
    components(len(row), row, col, global_rows, label)
    size = np.bincount(label, minlength=global_rows)[label]
    is_pivot, indefinite = (size == 1) & (np.bincount(row, minlength=global_rows) > 0), np.zeros(global_rows, bool)

    # Factor the larger parts, all those of one order together.
    parts = [RowMatrix(row[:0], col[:0], value[:0])]
    for n in np.unique(size[size > 1]).tolist():
        members: I64 = np.flatnonzero(size == n)
        members = members[stable_order(label[members])]
        place, inside = inverse(members, global_rows), size[row] == n
        stack = sums(place[row[inside]] * n + place[col[inside]] % n, value[inside], len(members) * n).reshape(-1, n, n)
        pivots, rows, semidefinite = _echelon_forms(stack + np.triu(stack, 1).transpose(0, 2, 1))
        members = members.reshape(-1, n)
        indefinite[members[~semidefinite]] = True
        pivot_rows = np.take_along_axis(members, pivots, axis=1)
        is_pivot[pivot_rows[pivots >= 0]] = True
        component, step, column = np.nonzero((np.abs(rows) > RANK_TOLERANCE) & ~is_pivot[members][:, None, :])
        parts.append(RowMatrix(pivot_rows[component, step], members[component, column], -rows[component, step, column]))
    return is_pivot, RowMatrix(*map(np.concatenate, zip(*parts))), indefinite


class DualFace(Reduction):
    """In the given basis, Y is zero in the `dropped` rows, and Σ direction_k F_k is definite there and zero elsewhere.

    If the problem has a duality gap, the smaller one has the dual's value.
    """

    def __init__(self, program: Program, direction: F64, dropped: Mask, basis: Congruence | None = None) -> None:
        self.original, self.direction, self.rounds_data = program, direction[1:], bool(basis)
        self.inner = Pipeline(program, [basis] if basis else [])
        program = self.inner.reduced
        row, col = program.rows
        remains = sums(program.entries.matrix, ~dropped[row] & ~dropped[col], program.m + 1)[1:] > 0
        variables = np.flatnonzero((self.direction == 0) | remains)
        self.selection = Rearrangement(program, *without_rows(program.layout, dropped), variables)
        self.inner.steps.append(self.selection)
        self.reduced = self.inner.reduced

    def again(self, program: Program) -> "DualFace | None":
        """The face stays if the matrices of its direction do, and their costs."""
        used = self.direction != 0
        own = np.append(False, used)[program.entries.matrix]
        is_same = (program.entries.value[own] == self.original.entries.value[own]).all()
        if not is_same or (program.c != self.original.c)[used].any() or not (inner := self.inner.again(program)):
            return None
        new = copy(self)
        new.original, new.inner, new.reduced = program, inner, inner.reduced
        return new

    def carry(self, weights: Weights) -> Weights:
        return self.inner.carry(weights)

    def forward(self, point: Point) -> Point:
        return self.inner.forward(point)

    def _shared(self, x: F64) -> F64:
        """Share x evenly among the matrices of Z that are parallel on the face. Then X needs less lifting."""
        entries, is_used = self.reduced.entries, self.direction[self.selection.constraints] != 0
        own = np.flatnonzero(np.append(False, is_used)[entries.matrix])
        leader, factor = parallel_rows(entries.matrix[own] - 1, self.reduced.places[0][own], entries.value[own], len(x))
        return np.asarray(factor * sums(leader, factor * x, len(x))[leader] / sums(leader, factor**2, len(x))[leader])

    def undo(self, point: Point, ray: bool) -> Point:
        program, layout = self.original, self.original.layout
        x, X, Y = self.inner.undo(point if ray else point._replace(x=self._shared(point.x)), ray)
        Z = program.combination(0.0, self.direction)
        witnessed = without_tangents(self.reduced.layout, point.X, point.Y, False)
        allowed = VIOLATION * data_sizes(program)[1] + 2 * cone_violation(self.reduced.layout, witnessed, False)
        if not ray:
            return lifted(program, Point(x, X, Y), self.direction, Z, allowed)
        t = least_lift(layout, X, Z, allowed, noise=0.0)
        return Point(x + t * self.direction, X + t * Z, Y)


def _direction(program: Program, sign: F64) -> F64:
    """Return the d of Z = Σ d_k F_k, which gives each candidate a largest entry of 1."""
    return sign / np.where(sign != 0, program.peaks.matrix, 1.0)


def _on_diagonal(program: Program, sign: F64) -> DualFace | None:
    if not sign.any():
        return None
    dropped = np.bincount(program.rows[0][sign[program.entries.matrix] != 0], minlength=program.layout.rows) > 0
    return DualFace(program, _direction(program, sign), dropped)


def shrink_to_diagonal_face(program: Program) -> Rearrangement | None:
    """Return the reduction by the diagonal candidates alone, which needs no change of basis."""
    sign, diagonal = _signs(program)
    face = _on_diagonal(program, sign * diagonal)
    return face.selection if face else None


def _in_null_space(program: Program, direction: F64, dropped: Mask, U: RowMatrix) -> list[Reduction]:
    if not len(U.value):
        return [DualFace(program, direction, dropped)]
    affordable = MAX_GROWTH * (len(program.entries.value) + program.layout.length) + ALWAYS_AFFORDABLE
    if terms_in_congruence(program, U) > affordable:
        return []
    return [DualFace(program, direction, dropped, Congruence(program, U))]


def dual_face(program: Program) -> list[Reduction]:
    """Return one round of the reduction, which is empty if no candidate serves."""
    sign, diagonal = _signs(program)
    if face := _on_diagonal(program, sign * diagonal):
        return [face]
    if sign.any():
        sign *= _plausibly_semidefinite(program, sign != 0)
    for _ in range(SEARCHES):
        if not sign.any():
            break
        direction = _direction(program, sign)
        dropped, U, indefinite = _null_space(program, direction)
        if not indefinite.any():
            return _in_null_space(program, direction, dropped, U)
        sign *= sums(program.entries.matrix, indefinite[program.rows[0]], program.m + 1) == 0
    if (direction := _from_singular_minors(program)).any():
        dropped, U, indefinite = _null_space(program, direction)
        if not indefinite.any():
            return _in_null_space(program, direction, dropped, U)
    return []


def is_ray_on_face(pipeline: Pipeline, point: Point) -> bool:
    """Return whether x, at the end of a pipeline, proves that no Y on the face is feasible. Then none is at all.

    A change of basis rounds the data, so it spoils the proof.
    """
    faces = [place for place, step in enumerate(pipeline.steps) if isinstance(step, DualFace)]
    if not faces or any(step.rounds_data for step in pipeline.steps):
        return False
    face = pipeline.steps[faces[-1]]
    rest = Pipeline(face.reduced, pipeline.steps[faces[-1] + 1 :])
    return (
        dual_infeasibility_ray(rest.original, natural_units(rest.original), rest.undo(point, True), Effort())
        is not None
    )
