"""Writes a CBF file in which x is free, vector blocks are in CON, and matrices in PSDCON."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from ...cones.nonsymmetric.cone import Exponential, Power
from ...cones.soc import SecondOrder
from ...data.layout import Kind, Layout
from ...data.program import Program
from ..tables import table_lines
from .entropies import name_in_file, parameter_lines

_NAMES = {Kind.DIAGONAL: "L+", Kind.ZERO: "L=", SecondOrder.code: "Q", Exponential.code: "EXP", Power.code: "POW"}


def _table(keyword: str, *columns: np.ndarray) -> Iterator[bytes]:
    if len(columns[0]):
        yield f"\n{keyword}\n{len(columns[0])}\n".encode()
        yield from table_lines(*columns)


def _structure(m: int, sense: int, vectors: Layout, matrices: Layout) -> Iterator[bytes]:
    exponents, which = np.unique(vectors.exponents[vectors.kinds == Power.code], return_inverse=True)
    version = 3 if len(exponents) else 2 if Exponential.code in vectors.kinds else 1
    yield f"VER\n{version if vectors.functions is None else 4}\n".encode()
    functions = vectors.every_function()
    numbers: dict[Any, int] = {}
    for name in ("QCE", "QKD"):
        alike = list(dict.fromkeys(each for each in functions if each and name_in_file(each).endswith(name)))
        numbers |= {each: number for number, each in enumerate(alike)}
        yield from (f"{line}\n".encode() for line in parameter_lines(f"{name}CONES", alike))
    if len(exponents):
        yield f"\nPOWCONES\n{len(exponents)} {2 * len(exponents)}\n".encode()
        yield from (f"2\n{exponent!r}\n{1 - exponent!r}\n".encode() for exponent in exponents.tolist())
    yield f"\nOBJSENSE\n{'MIN' if sense > 0 else 'MAX'}\n".encode()
    yield (f"\nVAR\n{m} 1\nF {m}\n" if m else "\nVAR\n0 0\n").encode()
    yield from _table("PSDCON", matrices.sizes)
    if vectors.count:
        yield f"\nCON\n{vectors.rows} {vectors.count}\n".encode()
    prefixes = (f"@{number}:" for number in which.tolist())
    for kind, size, function in zip(vectors.kinds.tolist(), vectors.sizes.tolist(), functions):
        prefix = f"@{numbers[function]}:" if function in numbers else next(prefixes) if kind == Power.code else ""
        yield f"{prefix}{name_in_file(function) if function else _NAMES[kind]} {size}\n".encode()


def cbf_lines(program: Program) -> Iterator[bytes]:
    layout, entries = program.layout, program.entries
    square = layout.kinds == Kind.PSD
    vectors = layout.take(~square)
    number = np.where(square, np.cumsum(square), np.cumsum(~square)) - 1
    sense = -1 if program.swapped else program.sense or 1
    yield from _structure(program.m, sense, vectors, layout.take(square))

    yield from _table("OBJACOORD", costed := np.flatnonzero(program.c), sense * program.c[costed])
    if program.constant:
        yield f"\nOBJBCOORD\n{sense * float(program.constant)!r}\n".encode()
    matrix, block, row, _, value = entries.take(~square[entries.block])
    row = vectors.first_row[number[block]] + np.where(layout.kinds[block] == Exponential.code, 2 - row, row)
    yield from _table("ACOORD", *(column[matrix > 0] for column in (row, matrix - 1, value)))
    yield from _table("BCOORD", row[matrix == 0], value[matrix == 0] * (-1 if layout.functions is None else 1))
    matrix, block, row, col, value = entries.take(square[entries.block])
    yield from _table("HCOORD", *(column[matrix > 0] for column in (number[block], matrix - 1, col, row, value)))
    yield from _table("DCOORD", *(column[matrix == 0] for column in (number[block], col, row, -value)))
