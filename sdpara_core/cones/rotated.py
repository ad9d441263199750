"""A second-order cone in light-cone coordinates: 2uv >= |w|², with u = (X_0 + X_1) / √2 and v = (X_0 - X_1) / √2.

A square t >= |r|² is stated as the cone (1 + t, 1 - t, 2r). When t is huge, u and v differ by as much, and only in
these coordinates can they be told apart and scaled apart. Presolve and the verdict use them; the iteration does not.
"""

from dataclasses import replace

import numpy as np

from ..data.arrays import F64, I64, Mask, sums
from ..data.entries import Entries
from ..data.layout import Layout
from ..data.program import Program
from .base import Shape
from .soc import SecondOrder, tail_squares

CANCELLED = 1e-15  # a sum this small, next to its terms, is zero


class Rotated(Shape):
    code = 4
    tail_from = 2

    @staticmethod
    def violation(layout: Layout, blocks: I64, flat: F64, dual: bool) -> float:
        u = flat[layout.starts[blocks]]
        v = flat[layout.starts[blocks] + 1]
        radius = np.sqrt((u - v) ** 2 / 2 + tail_squares(layout, blocks, flat, skip=2))
        return float((radius - (u + v) * np.sqrt(0.5)).max(initial=0.0))

    @staticmethod
    def scale_rows(index: I64) -> tuple[I64, I64]:
        return 1 * (index == 1), 1 * (index > 0)

    @staticmethod
    def on_axis(index: I64) -> Mask:
        return index < 2


def _head_pairs(program: Program, blocks: Mask) -> tuple[Mask, I64, I64, F64, F64]:
    """Collect the data in the first two rows of the marked blocks.

    Return a mask of those entries, and for each block and F_k among them: the block, k, and the values in both rows.
    """
    entries = program.entries
    in_head = blocks[entries.block] & (entries.row < 2)
    matrix, block, row, _, value = entries.take(in_head)
    keys, slot = np.unique(block * (program.m + 1) + matrix, return_inverse=True)
    first, second = (sums(slot, value * (row == which), len(keys)) for which in (0, 1))
    return in_head, keys // (program.m + 1), keys % (program.m + 1), first, second


def stated_as_products(program: Program) -> Mask:
    """Mark the second-order cones in which some variable is part of u alone, or of v alone."""
    layout = program.layout
    candidates = (layout.kinds == SecondOrder.code) & (layout.sizes > 2)
    if not candidates.any():
        return candidates
    _, block, matrix, first, second = _head_pairs(program, candidates)
    alike = np.abs(np.abs(first) - np.abs(second)) <= CANCELLED * np.abs(first)
    return sums(block, alike & (matrix > 0), layout.count) > 0


def in_light_cone(program: Program) -> Mask:
    return program.layout.kinds == Rotated.code


def turned(program: Program, blocks: Mask) -> Program:
    """Change the marked cones between ordinary and light-cone coordinates. The map is its own inverse."""
    in_head, block, matrix, first, second = _head_pairs(program, blocks)
    parts = [program.entries.take(~in_head)]
    for row, total in enumerate((first + second, first - second)):
        rows = np.full(len(block), row)
        real = np.abs(total) > CANCELLED * np.abs(first)
        parts.append(Entries(matrix, block, rows, rows, total * np.sqrt(0.5)).take(real))
    kinds = np.where(blocks, SecondOrder.code + Rotated.code - program.layout.kinds, program.layout.kinds)
    return replace(program, layout=program.layout.with_kinds(kinds), entries=Entries.joined(parts))


def turned_flat(layout: Layout, blocks: Mask, flat: F64) -> F64:
    heads = layout.starts[:-1][blocks]
    out = flat.copy()
    out[heads] = (flat[heads] + flat[heads + 1]) * np.sqrt(0.5)
    out[heads + 1] = (flat[heads] - flat[heads + 1]) * np.sqrt(0.5)
    return out


def cancelled_digits(program: Program, blocks: Mask) -> Entries:
    """Bound the error of u and v in the turned cones, where they were handed over as the rounded u + v and u - v.

    A coefficient that cancels exactly was never part of the other one, and the same goes for the 1 of 1 + t and 1 - t.
    """
    _, block, matrix, first, second = _head_pairs(program, blocks)
    size = np.maximum(np.abs(first), np.abs(second))
    parts = []
    for row, total in enumerate((first + second, first - second)):
        exact = (total == 0) & ((matrix > 0) | (size == 1))
        rows = np.full(len(block), row)
        parts.append(Entries(matrix, block, rows, rows, np.spacing(size) / 2).take(~exact & (np.abs(total) < size / 2)))
    return Entries.joined(parts)
