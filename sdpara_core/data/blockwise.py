"""Turns F_0, ..., F_m, given block by block as NumPy or SciPy arrays, into lists of non-zeros."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ..errors import InputError
from .digits import doubles_of, exact_array, fractions_of, has_long_numbers
from .entries import describe_nonfinite

MATRICES = ("psd", "hermitian")
ASYMMETRY = 1e-12  # relative to the largest element: rounding, not a different matrix


def _listed(matrix: Any) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    if isinstance(matrix, np.ndarray):
        row, col = np.nonzero(matrix)
        return row, col, matrix[row, col]
    listed = matrix.tocoo()
    return listed.row, listed.col, listed.data


class _Block(NamedTuple):
    """The upper triangle of one matrix."""

    size: int  # negative for a vector
    row: np.ndarray
    col: np.ndarray
    value: np.ndarray
    is_rounded: bool = False  # whether its triangles differed, so that their mean was taken


def _with_all_digits(array: Any, name: str, kind: str | None) -> _Block:
    if not isinstance(array, np.ndarray):  # it is sparse
        if array.ndim == 1 or array.shape[0] != array.shape[1]:
            return _with_all_digits(array.toarray(), name, kind)
        array = array.tocsr()
        block = _nonzeros(array.astype(np.complex128 if array.dtype.kind == "c" else np.float64), name, kind)
    else:
        array = fractions_of(array, name)
        block = _nonzeros(doubles_of(array), name, kind)
    if array.ndim != 2 or array.shape[0] != array.shape[1]:
        return block._replace(value=array.ravel()[block.row])
    if not len(block.row):
        return block
    places = (block.row, block.col), (block.col, block.row)
    upper, lower = (fractions_of(np.asarray(array[place]).ravel(), name) for place in places)
    return block._replace(value=(upper + np.conj(lower)) / 2)


def _nonzeros(given: Any, name: str, kind: str | None) -> _Block:
    from scipy import sparse

    array: Any = given if sparse.issparse(given) else np.atleast_1d(exact_array(given))
    if has_long_numbers(array.tocsr().data if sparse.issparse(array) else array):
        return _with_all_digits(array, name, kind)
    if array.dtype.kind not in "biufc":
        raise InputError(f"{name} must hold numbers, not {array.dtype}")
    is_complex = array.dtype.kind == "c"
    if is_complex and (kind not in (None, "hermitian") or array.ndim == 1) and abs(array.imag).sum():
        raise InputError(f"{name} must hold real numbers; only a matrix in a 'hermitian' block may be complex")
    vector, dtype = kind not in (None, *MATRICES), np.complex128 if is_complex else np.float64
    if array.ndim == 1 or (vector and array.ndim == 2 and 1 in array.shape):
        array = (array.toarray() if sparse.issparse(array) else array).ravel()
    if array.ndim > 2 or array.shape[0] != array.shape[-1]:
        raise InputError(f"{name} must be a square matrix or a vector, not of shape {array.shape}")
    array = array.astype(dtype).tocsr() if sparse.issparse(array) else array.astype(dtype)
    stored = array.data if sparse.issparse(array) else array
    if (bad := stored[~np.isfinite(stored)]).size:
        raise InputError(f"{name} has an element that is {describe_nonfinite(bad[0])}")
    if array.ndim == 1:
        index = np.flatnonzero(array)
        return _Block(-len(array), index, index, array[index])
    row, col, skew = _listed(array - array.T.conj())
    if len(skew) and np.abs(skew).max() > ASYMMETRY * np.abs(stored).max():
        i, j = row[np.abs(skew).argmax()], col[np.abs(skew).argmax()]
        cause = "are not conjugate" if is_complex else "differ"
        kind = "Hermitian" if is_complex else "symmetric"
        raise InputError(f"{name} is not {kind}: elements ({i}, {j}) and ({j}, {i}) {cause}")
    row, col, value = _listed((array + array.T.conj()) / 2)
    size, upper = (-1 if vector else 1) * array.shape[0], row <= col
    return _Block(size, row[upper], col[upper], value[upper], bool(skew.any()))


def entries_of_blocks(
    F: Sequence[Sequence[Any]], kinds: Sequence[str] | None, orders: Sequence[int] = ()
) -> tuple[list[int], list[np.ndarray], bool]:
    """Return the sizes, negative for vectors; the arrays (matrix, block, row, col, value); and if any was rounded.

    With `orders`, the blocks of these `kinds` must have those.
    """
    if not all(isinstance(blocks, list | tuple) for blocks in F):
        raise InputError("each F[k] must be a list of blocks; for a single block write [matrix]")
    count = len(F[0]) if kinds is None else len(kinds)
    sizes = [n if kind in MATRICES else -n for n, kind in zip(orders, kinds or ())] or [0] * count
    parts, is_rounded = [[np.zeros(0)] * 5], False
    for k, blocks in enumerate(F):
        if len(blocks) != count:
            raise InputError(f"F[{k}] has {len(blocks)} blocks, not {count}")
        for b, given in enumerate(blocks):
            if given is None:
                continue
            size, row, col, value, mean = _nonzeros(given, f"F[{k}][{b}]", None if kinds is None else kinds[b])
            if sizes[b] not in (0, size) or (kinds is not None and kinds[b] in MATRICES and size < -1):
                raise InputError(f"F[{k}][{b}] has shape {np.shape(given)}, which does not fit block {b}")
            sizes[b], is_rounded = size, is_rounded or mean
            parts.append([np.full(len(value), k), np.full(len(value), b), row, col, value])
    if 0 in sizes:
        raise InputError(f"block {sizes.index(0)} is empty or None in every matrix, so it has no size")
    return sizes, [np.concatenate(column) for column in zip(*parts)], is_rounded
