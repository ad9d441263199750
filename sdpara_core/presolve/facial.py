"""Facial reduction: F_k•Y = 0 with F_k semidefinite forces Y into a smaller block."""

from bisect import bisect_left
from dataclasses import replace

import numpy as np

from ..cones.geometry import cone_violation
from ..cones.psd.cone import are_definite
from ..data.arrays import F64, I64, Mask, numbered, offsets, ranges, run_bounds, sums
from ..data.entries import Entries
from ..data.layout import Kind
from ..data.program import Point, Program
from ..graphs.lists import stable_order
from ..verdict.dimacs import ROUNDING, data_sizes
from ..verdict.rays import dual_infeasibility_ray
from ..verdict.units import natural_units
from .base import Reduction
from .pipeline import Pipeline
from .rearrange import Rearrangement, without_lines

VIOLATION = 1e-9  # of X after the undo, relative to 1 + max|F_0|
RANK_TOLERANCE = 1e-13
RUNG, RUNGS = 2**0.125, 1023  # the amounts by which X may be lifted
MAX_GROWTH = 8  # of the number of entries, in a change of basis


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


class Face(Rearrangement):
    """The lines that the diagonal F_k touch are zero in Y. Undoing makes their x_k large enough for X to be PSD."""

    def __init__(self, program: Program, sign: F64) -> None:
        entries = program.entries
        chosen = sign[entries.matrix] != 0
        size = sums(entries.matrix, np.abs(entries.value), program.m + 1) / np.maximum(
            np.bincount(entries.matrix, minlength=len(sign)), 1
        )
        self.direction = (sign / np.where(sign != 0, size, 1.0))[1:]
        super().__init__(
            program, *without_lines(program.layout, program.lines[0][chosen]), np.flatnonzero(sign[1:] == 0)
        )

    def undo(self, point: Point, ray: bool) -> Point:
        x, X, Y = super().undo(point, ray)
        lift = self.original.combination(0.0, self.direction)
        layout = self.original.layout
        allowed = VIOLATION * data_sizes(self.original)[1] + 2 * cone_violation(self.reduced.layout, point.X, False)
        scalars = layout.diagonal[layout.line_kind == Kind.DIAGONAL]
        noise = 0.0 if ray else ROUNDING * lift.max()

        def suffices(amount: float) -> bool:
            """The violation falls as 1 / amount, but rounding grows with it, so nothing is gained once they meet."""
            lifted = X + amount * lift
            lifted[layout.diagonal] += max(allowed, noise * amount)
            return bool((lifted[scalars] >= 0).all()) and all(map(are_definite, layout.stacks(lifted)))

        best = 0.0
        if not suffices(0.0):
            amounts = allowed * RUNG ** np.arange(RUNGS + 1)
            least = amounts[bisect_left(amounts, True, hi=RUNGS, key=suffices)]
            best = 2 * least if 2 * noise * least <= allowed else least  # well inside, where that costs nothing
        return Point(x + best * self.direction, X + best * lift, Y)


def shrink_to_face(program: Program) -> Rearrangement | None:
    sign, diagonal = _signs(program)
    return Face(program, sign * diagonal) if (sign * diagonal).any() else None


class Congruence(Reduction):
    """One block of every F_j becomes T'F_j T, which makes F_k diagonal. Outside the rows `basis`, T is I."""

    def __init__(self, program: Program, k: int, block: int, T: F64, basis: I64, size: float) -> None:
        self.original, self.basis, self.rows = program, basis, T[basis]
        layout = program.layout
        entries = program.entries
        n = len(T)
        self.span = slice(*layout.starts[block : block + 2])
        matrix, _, row, col, value = entries.take((entries.block == block) & (entries.matrix != k))
        line, image = np.nonzero(T)
        start = offsets(np.bincount(line, minlength=n))
        counts = np.diff(start)
        source = np.repeat(np.arange(len(row)), counts[row] * counts[col])
        a, b = np.divmod(ranges(0 * row, counts[row] * counts[col]), counts[col[source]])
        once = np.flatnonzero((row != col)[source] | (a <= b))
        source, a, b = source[once], a[once], b[once]
        row, col = row[source], col[source]
        i, j = image[start[row] + a], image[start[col] + b]
        terms = value[source] * T[row, i] * T[col, j] * (1.0 + ((i == j) & (row != col)))
        keys = (matrix[source] * n + np.minimum(i, j)) * n + np.maximum(i, j)
        order = stable_order(keys)
        keys, terms = keys[order], terms[order]
        first = run_bounds(keys)[:-1]
        total = np.add.reduceat(terms, first)
        real = np.abs(total) > RANK_TOLERANCE * np.add.reduceat(np.abs(terms), first)
        keys = np.concatenate([keys[first[real]], (k * n + basis) * n + basis])
        values = np.concatenate([total[real], np.full(len(basis), size)])
        new = Entries(keys // (n * n), np.full(len(keys), block), keys // n % n, keys % n, values)
        merged = Entries.joined([entries.take(entries.block != block), new])
        self.reduced = replace(program, entries=merged)

    def _inverse_rows(self) -> F64:
        rest = -self.rows
        rest[:, self.basis] = np.eye(len(self.basis))
        return np.asarray(np.linalg.solve(self.rows[:, self.basis], rest))

    def _times(self, rows: F64, transposed: bool, M: F64) -> F64:
        """Multiply M from the left by the matrix that has these rows at `basis`, or by its transpose."""
        out = M.copy()
        if transposed:
            out[self.basis] = 0.0
            out += rows.T @ M[self.basis]
        else:
            out[self.basis] = rows @ M
        return out

    def _mapped(self, point: Point, for_X: F64, for_Y: F64) -> Point:
        X, Y = point.X.copy(), point.Y.copy()
        for flat, rows, transposed in ((X, for_X, True), (Y, for_Y, False)):
            half = self._times(rows, transposed, flat[self.span].reshape(-1, rows.shape[1]))
            image = self._times(rows, transposed, half.T)
            flat[self.span] = (image + image.T).ravel() / 2
        return Point(point.x, X, Y)

    def undo(self, point: Point, ray: bool) -> Point:
        return self._mapped(point, self._inverse_rows(), self.rows)

    def forward(self, point: Point) -> Point:
        return self._mapped(point, self.rows, self._inverse_rows())


def _plausibly_semidefinite(program: Program, candidates: Mask) -> Mask:
    """Keep the candidates whose 2×2 principal minors are not negative."""
    entries, lines = program.entries, program.layout.lines
    own = np.flatnonzero(candidates[entries.matrix])
    first_key = np.cumsum(candidates)[entries.matrix[own]] * lines
    keys, slot = numbered(np.concatenate([first_key + line[own] for line in program.lines]))
    row = slot[: len(own)]
    col = slot[len(own) :]
    value = entries.value[own]
    diagonal = sums(row, value * (row == col), len(keys))
    failing = value * value > diagonal[row] * diagonal[col] * (1 + 1e-12)
    return candidates & (sums(entries.matrix[own], failing, program.m + 1) == 0)


def diagonalise_semidefinite_constraint(program: Program) -> Reduction | None:
    """Change the basis of one block, so that `shrink_to_face` can use a semidefinite F_k that is not diagonal."""
    from scipy import linalg

    sign, diagonal = _signs(program)
    entries = program.entries
    if not (candidates := _plausibly_semidefinite(program, (sign != 0) & ~diagonal)).any():
        return None
    k = int(candidates.argmax())
    block = int(entries.block[(entries.matrix == k) & (entries.row != entries.col)][0])
    _, _, row, col, value = entries.take((entries.matrix == k) & (entries.block == block))
    n = int(program.layout.sizes[block])
    F = np.zeros((n, n))
    F[row, col] = F[col, row] = sign[k] * value
    size = F.diagonal().max()
    U, pivots, rank, _ = linalg.lapack.dpstrf(F, tol=RANK_TOLERANCE * size)
    U = np.triu(U[:rank])
    basis = pivots[:rank] - 1
    rest = pivots[rank:] - 1
    if np.abs(F[np.ix_(rest, rest)] - U[:, rank:].T @ U[:, rank:]).max(initial=0.0) > 10 * RANK_TOLERANCE * size:
        return None
    T = np.eye(n)
    T[np.ix_(basis, pivots - 1)] = linalg.solve_triangular(
        U[:, :rank], np.hstack([np.sqrt(size) * np.eye(rank), -U[:, rank:]])
    )
    counts = np.count_nonzero(T, axis=1)
    inside = entries.take((entries.block == block) & (entries.matrix != k))
    if counts[inside.row] @ counts[inside.col] > MAX_GROWTH * (len(entries.value) + n * n):
        return None
    return Congruence(program, k, block, T, np.sort(basis), sign[k] * size)


def is_ray_on_face(pipeline: Pipeline, point: Point) -> bool:
    """Return whether x, at the end of a pipeline, proves that no Y on the face is feasible. Then none is at all.

    A change of basis rounds the data, so it spoils the proof.
    """
    faces = [place for place, step in enumerate(pipeline.steps) if isinstance(step, Face)]
    if not faces or any(isinstance(step, Congruence) for step in pipeline.steps):
        return False
    rest = Pipeline(pipeline.steps[faces[-1]].reduced, pipeline.steps[faces[-1] + 1 :])
    return dual_infeasibility_ray(rest.original, natural_units(rest.original), rest.undo(point, True).x) is not None
