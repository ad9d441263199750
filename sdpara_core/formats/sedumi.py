"""Reads SeDuMi problems, min c'x s.t. Ax = b and x in K, from MATLAB files.

SeDuMi's x is our Y, with F_0 = -c and F_k the k-th row of A. Its y is minus our x.
"""

import warnings
from typing import Any

import numpy as np
from scipy import sparse

from ..cones.soc import SecondOrder
from ..data.arrays import offsets
from ..data.entries import Entries, checked_layout, describe_nonfinite
from ..data.layout import Kind, Layout
from ..data.program import Program
from ..errors import InputError
from .matlab import load_variables

_FIELDS = {"f": Kind.ZERO, "l": Kind.DIAGONAL, "q": SecondOrder.code, "r": SecondOrder.code, "s": Kind.PSD}


def _matrix(variables: dict[str, Any], *names: str) -> sparse.coo_array:
    name = next((name for name in names if name in variables), None)
    if name is None:
        raise InputError(f"the variable {names[0]} is missing; a SeDuMi file has A or At, b, c and K")
    given = variables[name]
    if given.dtype.kind not in "biuf" or given.ndim != 2:
        raise InputError(f"{name} must be a matrix of real numbers, not {given.dtype} of shape {given.shape}")
    try:
        if sparse.issparse(given) and given.format == "csc":
            given.check_format(full_check=True)
            if (np.diff(given.indptr) < 0).any():  # which SciPy skips for a matrix that claims to be empty
                raise ValueError
    except ValueError:
        raise InputError(f"the sparse matrix {name} is damaged") from None
    matrix = sparse.coo_array(given.astype(np.float64))
    if (bad := np.flatnonzero(~np.isfinite(matrix.data))).size:
        i, j = matrix.row[bad[0]] + 1, matrix.col[bad[0]] + 1
        raise InputError(f"{name}({i}, {j}) is {describe_nonfinite(matrix.data[bad[0]])}")
    return matrix


def _cone_sizes(K: Any) -> dict[str, np.ndarray]:
    if K is None or not K.dtype.names or K.size != 1:
        raise InputError("K is missing or is not a structure; a SeDuMi file has A or At, b, c and K")
    sizes = {field: np.zeros(0) for field in _FIELDS}
    for field in K.dtype.names:
        given = K[field].item()
        values = (given.toarray() if sparse.issparse(given) else np.asarray(given)).ravel()
        numeric = values.dtype.kind in "biuf"
        if field in _FIELDS and not numeric and values.size:
            raise InputError(f"K.{field} must hold numbers")
        if field in _FIELDS and numeric:
            sizes[field] = values[values != 0].astype(np.float64)
        elif numeric and values.any() and (field.endswith("complex") or field in ("e", "p", "z")):
            raise InputError(f"K.{field} is not supported; only K.f, K.l, K.q, K.r and K.s are")
    if (sizes["r"] < 2).any():
        raise InputError("a rotated cone in K.r needs at least 2 elements")
    return sizes


def _unrotated(F: sparse.coo_array, heads: np.ndarray) -> sparse.coo_array:
    """Write each 2uv >= |w|² as a second-order cone in ((u + v) / √2, (u - v) / √2, w)."""
    first = np.isin(F.col, heads)
    second = np.isin(F.col, heads + 1)
    mixed = first | second
    value = np.where(mixed, np.sqrt(0.5), 1.0) * F.data
    rows = np.concatenate([F.row, F.row[mixed]])
    cols = np.concatenate([F.col, (F.col + first - second)[mixed]])
    return sparse.coo_array((np.concatenate([np.where(second, -value, value), value[mixed]]), (rows, cols)), F.shape)


def _symmetrised(F: sparse.coo_array, layout: Layout) -> Entries:
    """Return the symmetric part of each block, which is all that SeDuMi counts.

    Files may hold either triangle or both.
    """
    block, i, j = layout.locate(F.col)
    place = layout.place(block, np.minimum(i, j), np.maximum(i, j))
    folded = sparse.coo_array((np.where(i == j, F.data, F.data / 2), (F.row, place)), F.shape).tocsr().tocoo()
    return Entries(folded.row.astype(np.int64), *layout.locate(folded.col), folded.data).take(folded.data != 0)


def _problem(variables: dict[str, Any]) -> Program:
    A = _matrix(variables, "A", "At")
    b = _matrix(variables, "b")
    c = _matrix(variables, "c", "C")
    sizes = _cone_sizes(variables.get("K"))
    counts = [len(part) for part in sizes.values()]
    layout = checked_layout(np.concatenate(list(sizes.values())), np.repeat(list(_FIELDS.values()), counts), base=1)
    n = layout.length
    if min(b.shape) > 1:
        raise InputError(f"b must be a vector, not {b.shape[0]} by {b.shape[1]}")
    # Like SeDuMi, take the matrix for the transpose whenever its shape allows that.
    if A.shape == (n, n) and "A" in variables and (A != A.T).nnz:
        warnings.warn("A is square, so its columns are taken for the constraints, as in SeDuMi", stacklevel=2)
    A = A.T if A.shape[0] == n else A
    m = b.shape[0] * b.shape[1] if b.nnz else A.shape[0]
    if A.shape != (m, n):
        raise InputError(f"b has {m} elements and K describes {n}, but A is {A.shape[0]} by {A.shape[1]}")
    if c.shape[0] * c.shape[1] != n and c.nnz:
        raise InputError(f"K describes {n} elements, but c has {c.shape[0] * c.shape[1]}")
    rows = np.concatenate([np.zeros(c.nnz, np.int64), A.row + 1])
    cols = np.concatenate([c.row + c.col.astype(np.int64) * c.shape[0], A.col])
    F = sparse.coo_array((np.concatenate([-c.data, A.data]), (rows, cols)), (m + 1, n))
    rotated = layout.starts[slice(*offsets(np.array(counts))[3:5])]
    return Program(
        b.toarray().ravel() if b.nnz else np.zeros(m),
        layout,
        _symmetrised(_unrotated(F, rotated), layout),
        swapped=True,
    )


def parse_sedumi(name: str, content: bytes) -> Program:
    try:
        return _problem(load_variables(content))
    except InputError as error:
        raise InputError(f"{name}: {error}") from None
