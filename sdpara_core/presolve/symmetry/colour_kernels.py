"""One round of colour refinement with signs. Colours are 64-bit integers, and all arithmetic wraps around."""

from typing import NamedTuple

import numpy as np

from ...data.arrays import I64
from ...runtime.native import device, kernel


class Terms(NamedTuple):
    """A sparse matrix whose values are colours."""

    size: int
    row: I64
    col: I64
    weight: I64


class Elements(NamedTuple):
    """Each element belongs to two others: the diagonal in its row and column, or twice the head of its vector cone."""

    size: int
    first: I64
    second: I64
    tag: I64  # tells kinds of element apart that must never share a class


@device
def _mixed(colour: int) -> int:
    """Hash a colour, so that opposite colours stay opposite and zero stays zero."""
    if colour == 0:
        return 0
    odd = np.uint64(0x9E3779B97F4A7C15)
    bits = (np.uint64(abs(colour)) + odd) * odd
    bits = (bits ^ (bits >> np.uint64(31))) * odd
    size = np.int64((bits ^ (bits >> np.uint64(29))) >> np.uint64(1))
    return size if colour > 0 else -size  # type: ignore[return-value]


@device
def _multiply_add(a: int, b: int, c: int) -> int:
    return np.int64(np.uint64(a) * np.uint64(b) + np.uint64(c))  # type: ignore[return-value]


@kernel
def mix(count: int, colours: I64) -> None:
    for i in range(count):
        colours[i] = _mixed(colours[i])


@kernel
def refine(count: int, data: Terms, quadratic: Terms, elements: Elements, x: I64, z: I64, sums: I64) -> None:
    """Update the colours x of the `count` matrices F_k, and then the colours z of the elements.

    The rows of `data` are elements, and its columns are matrices. `sums` is scratch space for either.
    """
    for k in range(count):
        sums[k] = x[k]
    for e in range(data.size):
        sums[data.col[e]] = _multiply_add(data.weight[e], z[data.row[e]], sums[data.col[e]])
    for e in range(quadratic.size):
        sums[quadratic.row[e]] = _multiply_add(quadratic.weight[e], x[quadratic.col[e]], sums[quadratic.row[e]])
    for k in range(1, count):
        x[k] = _mixed(sums[k])

    # These are the terms of Z² that need no matrix product: Z_ij (Z_ii + Z_jj), and Σ_j Z_ij² on the diagonal.
    for i in range(elements.size):
        ends = _multiply_add(abs(z[elements.first[i]]), 1, abs(z[elements.second[i]]))
        sums[i] = _multiply_add(z[i], _multiply_add(ends, 2, elements.tag[i]), 0)
    for i in range(elements.size):
        if elements.first[i] != i:
            square = _multiply_add(z[i], z[i], 0)
            sums[elements.first[i]] = _multiply_add(square, 1, sums[elements.first[i]])
            sums[elements.second[i]] = _multiply_add(square, 1, sums[elements.second[i]])
    for e in range(data.size):
        sums[data.row[e]] = _multiply_add(data.weight[e], x[data.col[e]], sums[data.row[e]])
    for i in range(elements.size):
        z[i] = _mixed(sums[i])
