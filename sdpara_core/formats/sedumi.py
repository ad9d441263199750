"""Reads SeDuMi problems, min c'x s.t. Ax = b and x in K, from MATLAB files.

SeDuMi's x is our Y, with F_0 = -c and F_k the k-th row of A. Its y is minus our x. With complex data, only the real
parts of c'x and of Ax = b count. K.ycomplex lists the equations whose imaginary part must hold too, K.scomplex the
Hermitian blocks, and K.xcomplex the other elements of x that are complex. Where a cone bounds an element's sign, that
holds for its real part, and its imaginary part is free. K.z lists the orders of more Hermitian blocks, after K.s.
"""

import warnings
from typing import Any

import numpy as np
from scipy import sparse

from ..cones.soc import SecondOrder
from ..data.arrays import I64, Mask, inverse, offsets
from ..data.entries import checked_layout, describe_nonfinite
from ..data.hermitian import real_form
from ..data.layout import Kind, Layout
from ..data.program import Program
from ..errors import InputError
from .matlab import load_variables

_FIELDS = {"f": Kind.ZERO, "l": Kind.DIAGONAL, "q": SecondOrder.code, "r": SecondOrder.code, "s": Kind.PSD}
_COMPLEX = ("xcomplex", "ycomplex", "scomplex")


def _matrix(variables: dict[str, Any], *names: str) -> sparse.coo_array:
    name = next((name for name in names if name in variables), None)
    if name is None:
        raise InputError(f"the variable {names[0]} is missing; a SeDuMi file has A or At, b, c and K")
    given = variables[name]
    if given.dtype.kind not in "biufc" or given.ndim != 2:
        raise InputError(f"{name} must be a matrix of numbers, not {given.dtype} of shape {given.shape}")
    try:
        if sparse.issparse(given) and given.format == "csc":
            given.check_format(full_check=True)
            if (np.diff(given.indptr) < 0).any():  # which SciPy skips for a matrix that claims to be empty
                raise ValueError
    except ValueError:
        raise InputError(f"the sparse matrix {name} is damaged") from None
    matrix = sparse.coo_array(given.astype(np.complex128 if given.dtype.kind == "c" else np.float64))
    if (bad := np.flatnonzero(~np.isfinite(matrix.data))).size:
        i, j = matrix.row[bad[0]] + 1, matrix.col[bad[0]] + 1
        raise InputError(f"{name}({i}, {j}) is {describe_nonfinite(matrix.data[bad[0]])}")
    return matrix


def _cone_sizes(K: Any) -> dict[str, np.ndarray]:
    if K is None or not K.dtype.names or K.size != 1:
        raise InputError("K is missing or is not a structure; a SeDuMi file has A or At, b, c and K")
    sizes = {field: np.zeros(0) for field in (*_FIELDS, *_COMPLEX, "z")}
    for field in K.dtype.names:
        given = K[field].item()
        values = (given.toarray() if sparse.issparse(given) else np.asarray(given)).ravel()
        numeric = values.dtype.kind in "biuf"
        if field in sizes and not numeric and values.size:
            raise InputError(f"K.{field} must hold numbers")
        if field in sizes and numeric:
            sizes[field] = values[values != 0].astype(np.float64)
        elif numeric and values.any() and field in ("e", "p"):
            raise InputError(f"K.{field} is not supported; only K.f, K.l, K.q, K.r, K.s and K.z are")
    if (sizes["r"] < 2).any():
        raise InputError("a rotated cone in K.r needs at least 2 elements")
    hermitian = sizes.pop("z")
    sizes["scomplex"] = np.append(sizes["scomplex"], len(sizes["s"]) + 1 + np.arange(len(hermitian)))
    sizes["s"] = np.append(sizes["s"], hermitian)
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


def _listed(numbers: np.ndarray, name: str, count: int) -> I64:
    """Check a field of K that lists some of `count` things, and count them from 0."""
    if (bad := numbers[~((numbers >= 1) & (numbers <= count) & (numbers % 1 == 0))]).size:
        raise InputError(f"K.{name} has {bad[0]:g}; it must list whole numbers from 1 to {count}")
    return np.unique(numbers).astype(np.int64) - 1


def _with_imaginary_elements(
    F: sparse.coo_array, layout: Layout, elements: I64, is_signed: Mask
) -> tuple[sparse.coo_array, Layout]:
    """Give the imaginary part of each of these elements of x a column of its own.

    That is at the end of its block or, for an element with a sign, in a last block of free ones.
    """
    block = np.where(is_signed, layout.count, layout.locate(elements)[0])
    if is_signed.any():
        layout = layout.followed_by(Layout(np.array([Kind.ZERO]), np.zeros(1)))
    longer = Layout(layout.kinds, layout.sizes + np.bincount(block, minlength=layout.count))
    rank = inverse(np.argsort(block, kind="stable")) - np.searchsorted(np.sort(block), block)
    new = longer.starts[block] + layout.sizes[block] + rank
    own = np.isin(F.col, elements)
    moved = F.col + (longer.starts - layout.starts)[layout.locate(F.col)[0]]
    places = np.append(F.row, F.row[own]), np.append(moved, new[np.searchsorted(elements, F.col[own])])
    values = np.append(np.where(own, F.data.real, F.data), F.data[own].imag)
    return sparse.coo_array((values, places), (F.shape[0], longer.length)), longer


def _symmetrised(F: sparse.coo_array, layout: Layout, hermitian: Mask) -> tuple[np.ndarray, ...]:
    """Return the entries of each block's symmetric or Hermitian part, which is all that SeDuMi counts.

    Files may hold either triangle or both, column by column.
    """
    block, j, i = layout.locate(F.col)
    value = np.where(i == j, F.data.real, np.where(i < j, F.data, F.data.conj()) / 2)
    value = np.where(hermitian[block], value, value.real)
    place = layout.place(block, np.minimum(i, j), np.maximum(i, j))
    folded = sparse.coo_array((value, (F.row, place)), F.shape).tocsr().tocoo()
    return folded.row, *layout.locate(folded.col), folded.data


def _problem(variables: dict[str, Any]) -> Program:
    A = _matrix(variables, "A", "At")
    b = _matrix(variables, "b")
    c = _matrix(variables, "c", "C")
    sizes = _cone_sizes(variables.get("K"))
    complex_parts = {name: sizes.pop(name) for name in _COMPLEX}
    counts = [len(part) for part in sizes.values()]
    layout = checked_layout(np.concatenate(list(sizes.values())), np.repeat(list(_FIELDS.values()), counts), base=1)
    n = layout.length
    if min(b.shape) > 1:
        raise InputError(f"b must be a vector, not {b.shape[0]} by {b.shape[1]}")
    # Like SeDuMi, take the matrix for the transpose whenever its shape allows that.
    if A.shape == (n, n) and "A" in variables and (A != A.T).nnz:
        warnings.warn("A is square, so its columns are taken for the constraints, as in SeDuMi", stacklevel=2)
    A = A.T if A.shape[0] == n else A.conj()
    m = b.shape[0] * b.shape[1] if b.nnz else A.shape[0]
    if A.shape != (m, n):
        raise InputError(f"b has {m} elements and K describes {n}, but A is {A.shape[0]} by {A.shape[1]}")
    if c.shape[0] * c.shape[1] != n and c.nnz:
        raise InputError(f"K describes {n} elements, but c has {c.shape[0] * c.shape[1]}")
    rows = np.concatenate([np.zeros(c.nnz, np.int64), A.row + 1])
    cols = np.concatenate([c.row + c.col.astype(np.int64) * c.shape[0], A.col])
    F = sparse.coo_array((np.concatenate([-c.data, A.data]), (rows, cols)), (m + 1, n))
    first = offsets(np.array(counts))  # the first block of each field of K
    return _program(F, b.toarray().ravel() if b.nnz else np.zeros(m), layout, first, complex_parts)


def _program(F: sparse.coo_array, b: np.ndarray, layout: Layout, first: I64, parts: dict[str, np.ndarray]) -> Program:
    """Row k of F is the vector f_k for which F_k•Y is the real part of f_k* x."""
    hermitian = np.zeros(layout.count, bool)
    hermitian[first[4] + _listed(parts["scomplex"], "scomplex", layout.count - first[4])] = True
    equations = _listed(parts["ycomplex"], "ycomplex", len(b))
    elements = _listed(parts["xcomplex"], "xcomplex", layout.starts[first[4]])

    block, row, _ = layout.locate(elements)
    is_signed = (layout.kinds[block] == Kind.DIAGONAL) | (row < (block >= first[2]) * 1 + (block >= first[3]))

    # Refuse what would otherwise be ignored in silence.
    if (bad := np.setdiff1d(np.flatnonzero(b.imag), equations)).size:
        raise InputError(f"b({bad[0] + 1}) is complex, but K.ycomplex does not list it")
    columns = F.col[(F.data.imag != 0) & ~np.isin(F.row, equations + 1)]
    if (bad := columns[~hermitian[layout.locate(columns)[0]] & ~np.isin(columns, elements)]).size:
        raise InputError(f"x({bad[0] + 1}) has complex data, but neither K.scomplex nor K.xcomplex makes it complex")

    if len(equations):  # the imaginary part of f* x is the real part of (if)* x
        F = sparse.vstack([F, 1j * F.tocsr()[equations + 1]], format="coo")
    if len(elements):
        F, layout = _with_imaginary_elements(F, layout, elements, is_signed)
        hermitian = np.pad(hermitian, (0, layout.count - len(hermitian)))
    c = np.append(b.real, b.imag[equations])
    entries = _symmetrised(_unrotated(F, layout.starts[first[3] : first[4]]), layout, hermitian)
    complex_blocks = tuple(np.flatnonzero(hermitian).tolist())
    return Program(
        c, *real_form(entries, layout, hermitian, len(c)), swapped=True, complex_blocks=complex_blocks, is_rounded=True
    )


def parse_sedumi(name: str, content: bytes) -> Program:
    try:
        return _problem(load_variables(content))
    except InputError as error:
        raise InputError(f"{name}: {error}") from None
