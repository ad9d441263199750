"""The operators x ↦ Σ x_k F_k and Y ↦ (F_k•Y), in extended precision."""

from typing import Any, NamedTuple

import numpy as np

from ..data.arrays import F64, I64, offsets
from ..data.digits import digits_of
from ..data.program import Program
from ..graphs.lists import stable_order
from . import limb_kernels
from .array import Vector
from .workers import Workers


class Numbers(NamedTuple):
    """A program's c, and the values of its entries."""

    c: Vector
    values: Vector


def numbers_of(program: Program, limbs: int) -> Numbers:
    """Return a program's numbers, with all the digits that its author gave."""
    numbers = Numbers(Vector.of_doubles(program.c, limbs), Vector.of_doubles(program.entries.value, limbs))
    for vector, (places, which, fractions) in zip(numbers, digits_of(program)):
        vector[places] = Vector.of_fractions(fractions, limbs)[which]
    return numbers


class SparseMatrix:
    def __init__(self, row: I64, col: I64, values: Vector, height: int, workers: Workers) -> None:
        order = stable_order(row)
        counts = np.bincount(row, minlength=height)
        self.start, self.index, self.values, self.workers = offsets(counts), col[order], values[order], workers
        self.tasks = workers.tasks(counts * workers.per_product + workers.per_result)

    def __matmul__(self, v: Vector) -> Vector:
        out = Vector.zeros(len(self.start) - 1, v.limbs)
        self.workers.run(
            limb_kernels.sparse_product, *self.tasks, self.start, self.index, self.values.words, v.words, out.words
        )
        return out


class PreciseOperators:
    """`program` gives the pattern, and P."""

    def __init__(self, program: Program, numbers: Numbers, workers: Workers) -> None:
        self.program, self.workers, self.limbs = program, workers, workers.limbs
        self.c, self.values = numbers
        (upper, lower), matrix, m = program.places, program.entries.matrix, program.m
        off_diagonal = np.flatnonzero(upper != lower)
        doubled = self.values * (1.0 + (upper != lower))
        self.by_matrix = SparseMatrix(matrix, upper, doubled, m + 1, workers)
        both = np.append(np.arange(len(upper)), off_diagonal)
        self.touched, slot = np.unique(np.append(upper, lower[off_diagonal]), return_inverse=True)
        self.by_place = SparseMatrix(slot, matrix[both], self.values[both], len(self.touched), workers)
        P = program.quadratic
        self.quadratic = SparseMatrix(P.row, P.col, self.vector(P.value), m, workers)

    def vector(self, values: F64) -> Vector:
        return Vector.of_doubles(values, self.limbs)

    def products(self, Y: Vector) -> Vector:
        """Return F_k•Y for k from 0 to m, for a symmetric Y."""
        return self.by_matrix @ Y

    def add_combination(self, out: Vector, x: Vector, constant: Any = 0) -> Vector:
        """Add constant F_0 + Σ x_k F_k to `out`, and return it."""
        out[self.touched] += self.by_place @ Vector(np.concatenate([x.like(constant).words, x.words]))
        return out

    def combination(self, constant: Any, x: Vector) -> Vector:
        return self.add_combination(Vector.zeros(self.program.layout.length, self.limbs), x, constant)
