"""The part of ELEMENTS that entropy blocks add: B_ij = F_i•H(F_j), for the variables that meet in each.

H is applied to some columns at a time, as a stack of matrices that fits in cache. No matrix of H is formed. Blocks of
one function that meet about as many variables go together.
"""

from collections.abc import Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ..cones.entropy.geometry import Group, groups_of
from ..cones.entropy.scaling import Scaling, scaling_at
from ..data.arrays import F64, I64, inverse, numbered, offsets
from ..data.program import Program
from ..runtime.parallel.threads import Threads
from ..runtime.rates import FLOP
from .congruence_kernels import add_columns
from .panels import Storage

CACHED, FEWEST_COLUMNS = 40_000, 24  # the elements and the columns of a stack
DENSE = 0.05  # the share of non-zeros from which a block's data are a dense matrix


class _Task(NamedTuple):
    sources: I64  # the rows of the data that are its columns, with the axes (block, column)
    first: int  # no earlier row is needed
    records: I64  # as `add_columns` takes them


class _Alike:
    """Some blocks. Their data are one matrix, with a row for each variable of each block."""

    def __init__(self, program: Program, group: Group, storage: Storage) -> None:
        from scipy import sparse

        self.group, self.rows = group, storage.panels.rows
        number, size, m = inverse(group.blocks, program.layout.count), group.function.size, program.m
        matrix, block, row, _, value = program.entries.take(
            (number[program.entries.block] >= 0) & (program.entries.matrix > 0)
        )
        keys, slot = numbered(number[block] * m + matrix - 1)
        self.block, self.variables = np.divmod(keys, m)
        self.ends = offsets(np.bincount(self.block, minlength=len(group.blocks)))[1:]
        self.F: Any = sparse.csr_array((value, (slot, row)), (len(keys), size))
        self.apart: Any = sparse.csr_array(
            (value, (slot, number[block] * size + row)), (len(keys), size * len(self.ends))
        )
        if len(self.ends) == 1 and (len(value) > DENSE * len(keys) * size or len(keys) * size < CACHED):
            self.F = self.apart = self.F.toarray()
        column = inverse(storage.columns, m)[self.variables]
        batches = zip(storage.batches, storage.batches[1:])
        self.tasks = [
            list(self._tasks(np.flatnonzero((column >= a) & (column < b)), column, storage)) for a, b in batches
        ]

    def _tasks(self, own: I64, column: I64, storage: Storage) -> Iterator[_Task]:
        count, panels = len(self.ends), storage.panels
        width = max(FEWEST_COLUMNS if count == 1 else 1, CACHED // (count * self.group.function.size))
        rank = np.arange(len(own)) - np.searchsorted(self.block[own], self.block[own])
        for start in range(0, rank.max(initial=-1) + 1, width):
            is_chosen = (rank >= start) & (rank < start + width)
            chosen, slot = own[is_chosen], rank[is_chosen] - start
            sources = np.zeros((count, slot.max() + 1), np.int64)
            sources[self.block[chosen], slot] = chosen
            panel = np.searchsorted(panels.first, self.variables[chosen], side="right") - 1
            skipped = self.variables[chosen] - panels.first[panel]  # the rows above the diagonal
            records = [chosen, self.ends[self.block[chosen]], (chosen - chosen[0]) * sources.shape[1] + slot]
            records += [panels.start[panel] + skipped, panels.start[panel + 1], storage.base[column[chosen]] + skipped]
            yield _Task(sources, int(chosen[0]), np.column_stack(records))

    def add(self, scaling: Scaling, values: F64, single: bool, task: _Task) -> None:
        count, width = task.sources.shape
        is_dense, columns = isinstance(self.F, np.ndarray), self.F[task.sources.ravel()]
        columns = (columns if is_dense else columns.toarray()).reshape(count, width, -1)
        images = (scaling.solve if self.group.is_dual else scaling.times)(columns).mT.reshape(-1, width)
        products = self.apart[task.first :] @ images if is_dense else (self.apart @ images)[task.first :]
        add_columns(len(task.records), task.records, products, width, self.variables, self.rows, values, single)


class Congruences:
    def __init__(self, program: Program, storage: Storage, threads: Threads) -> None:
        layout, (matrix, block, *_), self.threads = program.layout, program.entries, threads
        own = layout.is_entropy[block] & (matrix > 0)
        met = np.bincount(numbered(block[own] * program.m + matrix[own] - 1)[0] // program.m, minlength=layout.count)
        classes = np.frexp(met)[1]
        groups = (groups_of(layout, np.flatnonzero(classes == each)) for each in np.unique(classes[met > 0]))
        self.parts = [_Alike(program, group, storage) for alike in groups for group in alike]

    def load(self, left: F64, right: F64) -> None:
        self.scalings = []
        for function, is_dual, _, places in (part.group for part in self.parts):
            self.scalings.append(at := scaling_at(function, *(left[places], right[places])[:: -1 if is_dual else 1]))
            with self.threads.in_blas(FLOP * is_dual * function.inverse_rank**2 * function.size):
                (at.solve if is_dual else at.times)(at.s)  # all that the threads will share is made once

    def add(self, batch: int, values: F64, single: bool) -> None:
        """The tasks of one block write to different columns, so threads can share them."""
        for part, scaling in zip(self.parts, self.scalings):
            self.threads.each(partial(part.add, scaling, values, single), part.tasks[batch], len(part.ends) == 1)
