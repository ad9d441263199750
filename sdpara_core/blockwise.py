"""Turns F_0, ..., F_m, given block by block as NumPy or SciPy arrays, into lists of non-zeros."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from .entries import describe_nonfinite
from .errors import InputError

ASYMMETRY = 1e-12  # relative to the largest element: rounding, not a different matrix


def _nonzeros(given: Any, name: str, vector: bool) -> tuple[int, np.ndarray, np.ndarray, np.ndarray]:
    """Return the signed size, and the rows, columns and values of the upper triangle."""
    from scipy import sparse

    array = given if sparse.issparse(given) else np.atleast_1d(np.asarray(given))
    if array.dtype.kind not in "biuf":
        raise InputError(f"{name} must hold real numbers, not {array.dtype}")
    if vector and array.ndim == 2 and 1 in array.shape:
        array = (array.toarray() if sparse.issparse(array) else array).ravel()
    if array.ndim > 2 or array.shape[0] != array.shape[-1]:
        raise InputError(f"{name} must be a square matrix or a vector, not of shape {array.shape}")
    coo = sparse.coo_array(array.astype(np.float64))
    if (bad := coo.data[~np.isfinite(coo.data)]).size:
        raise InputError(f"{name} has an element that is {describe_nonfinite(bad[0])}")
    if array.ndim == 1:
        coo.sum_duplicates()
        return -array.shape[0], coo.coords[0], coo.coords[0], coo.data
    skew = (coo - coo.T).tocoo()
    if skew.nnz and np.abs(skew.data).max() > ASYMMETRY * np.abs(coo.data).max():
        worst = np.abs(skew.data).argmax()
        i, j = skew.row[worst], skew.col[worst]
        raise InputError(f"{name} is not symmetric: elements ({i}, {j}) and ({j}, {i}) differ")
    upper = sparse.triu((coo + coo.T) / 2, format="coo")
    return (-1 if vector else 1) * array.shape[0], upper.row, upper.col, upper.data


def entries_of_blocks(F: Sequence[Sequence[Any]], kinds: Sequence[str] | None) -> tuple[list[int], list[np.ndarray]]:
    """Return the block sizes, negative for vectors, and the arrays (matrix, block, row, col, value)."""
    if not all(isinstance(blocks, list | tuple) for blocks in F):
        raise InputError("each F[k] must be a list of blocks; for a single block write [matrix]")
    count = len(F[0]) if kinds is None else len(kinds)
    sizes = [0] * count
    parts = [[np.zeros(0)] * 5]
    for k, blocks in enumerate(F):
        if len(blocks) != count:
            raise InputError(f"F[{k}] has {len(blocks)} blocks, not {count}")
        for b, given in enumerate(blocks):
            if given is None:
                continue
            size, row, col, value = _nonzeros(given, f"F[{k}][{b}]", kinds is not None and kinds[b] != "psd")
            if sizes[b] not in (0, size) or (kinds is not None and kinds[b] == "psd" and size < -1):
                raise InputError(f"F[{k}][{b}] has shape {np.shape(given)}, which does not fit block {b}")
            sizes[b] = size
            parts.append([np.full(len(value), k), np.full(len(value), b), row, col, value])
    if 0 in sizes:
        raise InputError(f"block {sizes.index(0)} is empty or None in every matrix, so it has no size")
    return sizes, [np.concatenate(column) for column in zip(*parts)]
