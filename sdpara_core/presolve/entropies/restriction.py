"""Puts the cheaper cone of a slice in the place of an entropy block, and drops PSD blocks that such a block implies."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from ...cones.entropy.geometry import groups_of
from ...cones.entropy.linear_maps import real_form
from ...cones.entropy.scaling import Slacks
from ...data.arrays import F64, generic, offsets, ranges
from ...data.conic import Cones
from ...data.entries import CANCELLATION, Entries
from ...data.layout import Layout
from ...data.program import Point, Program
from ...data.selection import without_rows
from ...graphs.lists import lists_by
from ..base import Reduction, Weights
from ..rearrange import Rearrangement
from .slices import AGREEMENT, Slice, slice_of

SAMPLES, COLUMNS = 4, 64  # the second are mapped at a time, where the map is dense
FLOOR = 2.0**-46  # of a block's size; the answer has this on a null space, so that its logarithm exists


def _samples(program: Program) -> F64:
    peaks = np.where(program.peaks.matrix > 0, program.peaks.matrix, 1.0)
    weights = (generic(SAMPLES * (program.m + 1)).reshape(SAMPLES, -1) - 1.25) / peaks
    return np.array([program.combination(each[0], each[1:]) for each in weights])


def _picked(entries: Entries, block: int, found: Slice) -> Entries:
    matrices, column = np.unique(entries.matrix, return_inverse=True)
    F = sparse.csc_array((entries.value, (entries.row, column)), (found.pick.shape[1], len(matrices)))
    if sparse.issparse(found.pick):
        new = sparse.coo_array(found.pick @ F)
    else:
        parts = (found.pick @ F[:, at : at + COLUMNS].toarray() for at in range(0, len(matrices), COLUMNS))
        new = sparse.hstack(
            [sparse.coo_array(part * (np.abs(part) > CANCELLATION * np.abs(part[1:]).max(axis=0))) for part in parts],
            "coo",
        )
    row = new.row.astype(np.int64)
    return Entries(matrices[new.col], np.full(len(row), block), row, row, new.data).take(new.data != 0)


class _Restriction(Reduction):
    rounds_data = True

    def __init__(self, program: Program, slices: dict[int, Slice]) -> None:
        self.original, self.slices, layout, entries = program, slices, program.layout, program.entries
        sizes, functions = layout.sizes.copy(), layout.every_function().copy()
        self.stays = ~np.isin(np.arange(layout.count), list(slices))
        _, start, order = lists_by(entries.block, np.arange(len(entries.block)), layout.count)
        parts = [entries.take(self.stays[entries.block])]
        for block, found in slices.items():
            sizes[block], functions[block] = found.function.size, found.function
            parts.append(_picked(entries.take(order[start[block] : start[block + 1]]), block, found))
        entries = Entries.joined(parts)
        entries = entries.take(np.argsort(entries.matrix, kind="stable"))
        self.reduced = replace(
            program, layout=Layout(layout.kinds, sizes, layout.exponents, None, functions), entries=entries
        )

    def _moved(self, point: Point, old: Layout, new: Layout) -> Point:
        source, target = (ranges(each.starts[:-1][self.stays], each.lengths[self.stays]) for each in (old, new))
        X, Y = np.zeros((2, new.length))
        X[target], Y[target] = point.X[source], point.Y[source]
        return Point(point.x, X, Y)

    def undo(self, point: Point, ray: bool) -> Point:
        """Y starts as the tangent at X. What that lacks of the cheaper cone's Y is PSD, and stays so in the block."""
        layout, reduced = self.original.layout, self.reduced.layout
        whole = self._moved(point, reduced, layout)
        for block, (_, pick, embed, null_space) in self.slices.items():
            own, places = (slice(*each.starts[block : block + 2]) for each in (reduced, layout))
            s, u = embed @ point.X[own], (pick.T @ point.Y[own])[:1]
            s[1:] += FLOOR * np.abs(s[1:]).max() * null_space
            y = np.zeros(len(s))
            if np.isfinite(s).all():
                at = Slacks(layout.every_function()[block], s[None, None], y[None, None])
                y = at.outwards(u[None, None], u * null_space)[0, 0]
            whole.X[places], whole.Y[places] = s, y + pick.T @ (point.Y[own] - embed.T @ y)
        return whole

    def forward(self, point: Point) -> Point:
        layout, reduced = self.original.layout, self.reduced.layout
        new = self._moved(point, layout, reduced)
        for block, (_, pick, embed, _) in self.slices.items():
            own, places = (slice(*each.starts[block : block + 2]) for each in (reduced, layout))
            new.X[own], new.Y[own] = pick @ point.X[places], embed.T @ point.Y[places]
        return new

    def carry(self, weights: Weights) -> Weights:
        new = self.reduced.layout
        rows = offsets(self.original.layout.sizes)[new.row_block] + new.row_index * self.stays[new.row_block]
        return weights._replace(row=weights.row[rows])

    def describe(self) -> str:
        names = dict.fromkeys(
            f"{found.function.name} of order {found.function.orders[-1]}" for found in self.slices.values()
        )
        return f"cheaper cones for {len(self.slices)} entropy blocks: {', '.join(names)}"


def take_cheaper_cones(program: Program) -> Reduction | None:
    samples, slices = _samples(program), {}
    for function, _, blocks, places in groups_of(program.layout):
        for block, own in zip(blocks.tolist(), places[:, 0]):
            if samples[:, own[1:]].any() and (found := slice_of(function, samples[:, own])):
                slices[block] = found
    return _Restriction(program, slices) if slices else None


def drop_implied_blocks(program: Program) -> Rearrangement | None:
    """Drop each PSD block that is a positive multiple of an entropy's argument, or of its real form."""
    layout, cones = program.layout, Cones(program.layout)
    if not layout.widths.any():
        return None
    samples, is_implied = _samples(program), np.zeros(layout.count, bool)
    packed = np.array([cones.packed(each) for each in samples])
    for function, _, _, places in groups_of(layout):
        for n, span in zip(function.orders, function.spans):
            arguments = samples[:, places[:, 0, 1:][:, span]].swapaxes(0, 1)
            if function.hermitian:
                arguments = (arguments.reshape(-1, n * n) @ real_form(n).T).reshape(len(places), SAMPLES, -1)
            blocks = np.flatnonzero(layout.widths == n * (1 + function.hermitian))
            matrices = packed[:, cones.starts[blocks, None] + np.arange(arguments.shape[-1])].swapaxes(0, 1)
            is_implied[blocks] |= _are_among(*(each.reshape(-1, arguments[0].size) for each in (matrices, arguments)))
    return (
        Rearrangement(program, *without_rows(layout, is_implied[layout.row_block]), np.arange(program.m))
        if is_implied.any()
        else None
    )


def _are_among(rows: F64, others: F64) -> np.ndarray:
    """Mark the rows that are positive multiples of one of the others. A checksum finds the only candidate."""
    rows, others = (each / np.linalg.norm(each, axis=1, keepdims=True).clip(1e-300) for each in (rows, others))
    probe = generic(rows.shape[1])
    marks = np.sort(others @ probe)
    nearest = np.argsort(others @ probe)[np.searchsorted((marks[1:] + marks[:-1]) / 2, rows @ probe)]
    return np.asarray(np.abs(rows - others[nearest]).max(axis=1, initial=0.0) <= AGREEMENT)
