"""Sparse matrices of some linear maps between packed matrices."""

from functools import cache
from typing import Any

import numpy as np
from scipy import sparse

from ...data.arrays import I64
from .matrices import Triangle, triangle


def unpacking(packed: Triangle) -> Any:
    """Return the map to all elements, row by row. The real part of its adjoint packs a matrix's Hermitian part."""
    values = 1j**packed.imaginary / packed.weights if packed.hermitian else 1 / packed.weights
    values = values / (1 + (packed.row == packed.col))
    places = np.append(packed.row * packed.n + packed.col, packed.col * packed.n + packed.row)
    columns = np.tile(np.arange(packed.length), 2)
    return sparse.csr_array((np.append(values, values.conj()), (places, columns)), (packed.n**2, packed.length))


def between(image: Triangle, targets: I64, sources: I64, argument: Triangle, factors: Any = 1.0) -> Any:
    """Return the map that adds the elements `sources` of one matrix to the elements `targets` of another."""
    values = np.broadcast_to(factors, targets.shape).ravel()
    moves = sparse.csr_array((values, (targets.ravel(), sources.ravel())), (image.n**2, argument.n**2))
    matrix = sparse.csr_array((unpacking(image).conj().T @ moves @ unpacking(argument)).real)
    matrix.data = np.where(
        np.abs(np.abs(matrix.data) - 1) < 1e-15, np.sign(matrix.data), matrix.data
    )  # as √2² is not 2
    matrix.eliminate_zeros()
    return matrix


@cache
def real_form(n: int) -> Any:
    """Return the map from R + iI to [[R, -I], [I, R]]."""
    row, col = np.indices((n, n))
    targets = np.array([(row + a * n) * 2 * n + col + b * n for a in (0, 1) for b in (0, 1)])
    factors = np.array([1, 1j, -1j, 1])[:, None, None]
    return between(triangle(2 * n, False), targets, np.array([row * n + col] * 4), triangle(n, True), factors)
