"""Turns F_0, ..., F_m, given block by block as NumPy or SciPy arrays, into lists of non-zeros."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..errors import InputError
from .digits import doubles_of, fractions_of, has_long_numbers
from .entries import describe_nonfinite

MATRICES = ("psd", "hermitian")
ASYMMETRY = 1e-12  # relative to the largest element: rounding, not a different matrix


def _listed(matrix: Any) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    if isinstance(matrix, np.ndarray):
        row, col = np.nonzero(matrix)
        return row, col, matrix[row, col]
    listed = matrix.tocoo()
    return listed.row, listed.col, listed.data


def _nonzeros(given: Any, name: str, kind: str | None) -> tuple[int, np.ndarray, np.ndarray, np.ndarray]:
    """Return the signed size, and the rows, columns and values of the upper triangle."""
    from scipy import sparse

    array: Any = given if sparse.issparse(given) else np.atleast_1d(np.asarray(given))
    if not sparse.issparse(array) and has_long_numbers(array):
        exact = fractions_of(array, name)
        size, row, col, _ = _nonzeros(doubles_of(exact), name, kind)
        if exact.ndim == 2 and exact.shape[0] == exact.shape[1]:
            return size, row, col, (exact[row, col] + np.conj(exact[col, row])) / 2
        return size, row, col, exact.ravel()[row]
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
        return -len(array), (index := np.flatnonzero(array)), index, array[index]
    row, col, skew = _listed(array - array.T.conj())
    if len(skew) and np.abs(skew).max() > ASYMMETRY * np.abs(stored).max():
        i, j = row[np.abs(skew).argmax()], col[np.abs(skew).argmax()]
        cause = "are not conjugate" if is_complex else "differ"
        kind = "Hermitian" if is_complex else "symmetric"
        raise InputError(f"{name} is not {kind}: elements ({i}, {j}) and ({j}, {i}) {cause}")
    row, col, value = _listed((array + array.T.conj()) / 2)
    return (-1 if vector else 1) * array.shape[0], row[row <= col], col[row <= col], value[row <= col]


def entries_of_blocks(
    F: Sequence[Sequence[Any]], kinds: Sequence[str] | None, orders: Sequence[int] = ()
) -> tuple[list[int], list[np.ndarray]]:
    """Return the block sizes, negative for vectors, and the arrays (matrix, block, row, col, value).

    With `orders`, the blocks of these `kinds` must have those.
    """
    if not all(isinstance(blocks, list | tuple) for blocks in F):
        raise InputError("each F[k] must be a list of blocks; for a single block write [matrix]")
    count = len(F[0]) if kinds is None else len(kinds)
    sizes = [n if kind in MATRICES else -n for n, kind in zip(orders, kinds or ())] or [0] * count
    parts = [[np.zeros(0)] * 5]
    for k, blocks in enumerate(F):
        if len(blocks) != count:
            raise InputError(f"F[{k}] has {len(blocks)} blocks, not {count}")
        for b, given in enumerate(blocks):
            if given is None:
                continue
            size, row, col, value = _nonzeros(given, f"F[{k}][{b}]", None if kinds is None else kinds[b])
            if sizes[b] not in (0, size) or (kinds is not None and kinds[b] in MATRICES and size < -1):
                raise InputError(f"F[{k}][{b}] has shape {np.shape(given)}, which does not fit block {b}")
            sizes[b] = size
            parts.append([np.full(len(value), k), np.full(len(value), b), row, col, value])
    if 0 in sizes:
        raise InputError(f"block {sizes.index(0)} is empty or None in every matrix, so it has no size")
    return sizes, [np.concatenate(column) for column in zip(*parts)]
