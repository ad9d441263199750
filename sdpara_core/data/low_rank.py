"""Terms of low rank in the F_k, which stay factors for as long as a method can use them so."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ..errors import InputError
from .arrays import F64, I64, Mask
from .entries import Entries
from .layout import Layout


class LowRank(NamedTuple):
    """Column j of `vectors` adds weight[j] v v' to a PSD block of F number matrix[j]."""

    block: int
    matrix: I64
    weight: F64
    vectors: F64

    def entries(self) -> Entries:
        """Multiply the terms out."""
        rows = np.flatnonzero(self.vectors.any(axis=1))
        (i, j), matrices, V = np.triu_indices(len(rows)), np.unique(self.matrix), self.vectors[rows]
        value = [((V[:, own] * self.weight[own]) @ V[:, own].T)[i, j] for own in matrices[:, None] == self.matrix]
        row, col = np.tile(rows[i], len(matrices)), np.tile(rows[j], len(matrices))
        return Entries(np.repeat(matrices, len(i)), np.full(len(row), self.block), row, col, np.ravel(value))

    @property
    def entry_count(self) -> float:
        return len(np.unique(self.matrix)) * float(self.vectors.any(axis=1).sum()) ** 2 / 2


def _numbers(given: Any, name: str, kinds: str) -> np.ndarray:
    try:
        array = np.asarray(given.toarray() if hasattr(given, "toarray") else given)
    except ValueError:
        raise InputError(f"{name} must be an array") from None
    if array.dtype.kind not in kinds or not np.isfinite(array).all():
        raise InputError(f"{name} must hold finite {'' if 'c' in kinds else 'real '}numbers")
    return array


def _checked(term: Any, layout: Layout, hermitian: Mask, m: int) -> LowRank:
    if not isinstance(term, Sequence) or len(term) != 4:
        raise InputError("it must be (block, matrix, weight, vectors)")
    block, vectors = term[0], _numbers(term[3], "vectors", "biufc")
    if not isinstance(block, int | np.integer) or not 0 <= block < layout.count or not layout.widths[block]:
        raise InputError(f"{block!r} is not the number of a 'psd' or 'hermitian' block")
    vectors = vectors[:, None] if vectors.ndim == 1 else vectors
    if vectors.ndim != 2 or len(vectors) != layout.sizes[block]:
        raise InputError(
            f"vectors must have the {layout.sizes[block]} rows of block {block}, not the shape {vectors.shape}"
        )
    matrix, weight = _numbers(term[1], "matrix", "iuf"), _numbers(term[2], "weight", "biuf")
    if not {matrix.shape, weight.shape} <= {(), vectors.shape[1:]}:
        raise InputError(f"matrix and weight must have a number for each of the {vectors.shape[1]} columns of vectors")
    matrix, weight = (np.broadcast_to(each, vectors.shape[1:]) for each in (matrix, weight))
    if (bad := matrix[(matrix < 0) | (matrix > m) | (matrix % 1 != 0)]).size:
        raise InputError(f"matrix {bad[0]} is not a whole number from 0 to {m}")
    if hermitian[block]:  # the real form of v vᴴ has the rank two
        vectors = np.block([[vectors.real, -1.0 * vectors.imag], [vectors.imag, vectors.real]])
        matrix, weight = np.tile(matrix, 2), np.tile(weight, 2)
    elif vectors.imag.any():
        raise InputError(f"vectors are complex, but block {block} is not 'hermitian'")
    return LowRank(int(block), matrix.astype(np.int64), weight.astype(float), np.array(vectors.real, float, order="C"))


def checked_terms(given: Sequence[Any], layout: Layout, hermitian: Mask, m: int) -> tuple[LowRank, ...]:
    """Check a user's terms, and return them in the real form. The layout has the user's orders."""
    terms = []
    for number, term in enumerate(given):
        try:
            terms.append(_checked(term, layout, hermitian, m))
        except InputError as error:
            raise InputError(f"low_rank[{number}]: {error}") from None
    return tuple(term for term in terms if len(term.matrix))
