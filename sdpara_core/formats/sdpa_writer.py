"""Writes SDPA sparse problem files, and solutions in CSDP's format."""

from collections.abc import Iterator

import numpy as np

from ..cones.catalogue import names_of
from ..cones.soc import SecondOrder
from ..data.arrays import F64, ranges
from ..data.entries import Entries
from ..data.layout import Kind, Layout
from ..data.program import Point, Program
from ..errors import InputError
from ..runtime.atomic import PathLike
from .tables import save, table_lines

_WRITTEN = (Kind.PSD, Kind.DIAGONAL, Kind.ZERO, SecondOrder.code)


def _words(values: np.ndarray) -> bytes:
    return " ".join(map(str, values.tolist())).encode() + b"\n"


def _entry_lines(entries: Entries) -> Iterator[bytes]:
    return table_lines(entries.matrix, entries.block + 1, entries.row + 1, entries.col + 1, entries.value)


def _in_sdpa_cones(layout: Layout, entries: Entries) -> tuple[np.ndarray, Entries]:
    """Return signed sizes and entries, with equalities as pairs of inequalities and cones as arrow matrices."""
    kind, size = layout.kinds[entries.block], layout.sizes[entries.block]
    twins = entries.take(kind == Kind.ZERO)
    shifted = twins.row + size[kind == Kind.ZERO]
    heads = np.flatnonzero((kind == SecondOrder.code) & (entries.row == 0))
    along = ranges(np.ones_like(heads), size[heads] - 1)
    parts = (
        entries._replace(row=np.where(kind == SecondOrder.code, 0, entries.row)),
        twins._replace(row=shifted, col=shifted, value=-twins.value),
        entries.take(np.repeat(heads, size[heads] - 1))._replace(row=along, col=along),
    )
    merged = Entries.joined(parts)
    factor = np.select([layout.kinds == Kind.ZERO, layout.kinds == Kind.DIAGONAL], [-2, -1], 1)
    return factor * layout.sizes, merged.take(np.lexsort((merged.block, merged.matrix)))


def write_sdpa(program: Program, path: PathLike) -> None:
    if (foreign := np.flatnonzero(~np.isin(program.layout.kinds, _WRITTEN))).size:
        kind = names_of(program.layout.take(foreign[:1]))[0]
        raise InputError(f"an SDPA file cannot hold block {foreign[0]}, of kind {kind!r}; write a .cbf file instead")
    sizes, entries = _in_sdpa_cones(program.layout, program.entries)
    header = [f"{program.m}\n{len(sizes)}\n".encode(), _words(sizes), _words(program.c)]
    placeholder = [b"0 1 1 1 0.0\n"] if len(sizes) and not len(entries.value) else []  # or it would look truncated
    if program.sense and (program.sense < 0 or program.constant):
        header.insert(0, f"* The model's objective is {program.sense} * (this one + {program.constant!r})\n".encode())
    save(path, header, _entry_lines(entries), placeholder)


def _upper_entries(matrix: int, layout: Layout, flat: F64) -> Entries:
    place = np.flatnonzero(flat)
    block, row, col = layout.locate(place)
    return Entries(np.full(len(place), matrix), block, row, col, flat[place]).take(row <= col)


def write_solution(point: Point, layout: Layout, path: PathLike) -> None:
    """Write x on one line, then the upper triangles of X (as matrix 1) and Y (as matrix 2)."""
    matrices = (_entry_lines(_upper_entries(number, layout, flat)) for number, flat in ((1, point.X), (2, point.Y)))
    save(path, [_words(point.x)], *matrices)
