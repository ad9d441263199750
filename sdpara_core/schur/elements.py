"""Runs a rank's part of ELEMENTS on its threads. ELEMENTS is the paper's name for computing the SCM,

B_ij = Σ over the PSD blocks of (X⁻¹ F_i Y)•F_j,  plus the terms of the vector blocks,  plus P_ij.
"""

from typing import Protocol

import numpy as np

from ..data.arrays import F64, I64, aligned, inverse, offsets, owners
from ..data.program import Program, Quadratic
from ..graphs.lists import stable_order
from ..runtime.native.routines import LANES
from ..runtime.parallel.pool import ByTask, ByWorker, spans
from ..runtime.parallel.threads import Threads
from ..runtime.rates import FLOP
from . import element_kernels, single_kernels
from .congruences import Congruences
from .distribution import stored_seconds, thread_tasks
from .element_kernels import OUTER_WIDTH
from .panels import Storage
from .submatrix_kernels import Columns, Inputs, Output, Scratch
from .terms import Outer
from .workload import Workload


class Builder(Protocol):
    """Computes a rank's columns of the SCM. All ranks call each method."""

    column_seconds: F64
    diagonal: I64  # where each column has its own
    has_long_terms: bool

    def load(self, left: F64, right: F64) -> None:
        """Set the scaling of this rank's blocks. For a PSD block, `left` is X⁻¹ and `right` is Y."""

    def reload(self, program: Program) -> bool:
        """Take the numbers of a program with the same pattern. Return False if they need a new builder."""

    def terms_left_out(self) -> Outer | None:
        """Return this rank's long terms, if they are left out of the SCM."""

    def compute(self, batch: int, values: F64, single: bool = False) -> None:
        """Write a batch's columns into `values`, which is taken as float32 if `single`."""


def _stored_entries(P: Quadratic, storage: Storage, m: int) -> list[tuple[I64, F64]]:
    """Return for each batch of columns the places of P's entries in its storage, and their values."""
    panels, columns, base, batches = storage
    column = inverse(columns, m)[P.col]
    own = np.flatnonzero((P.row >= P.col) & (column >= 0))
    panel = np.searchsorted(panels.first, P.col[own], side="right") - 1
    keys = owners(panels.heights) * m + panels.rows if len(own) else own
    places = base[column[own]] + np.searchsorted(keys, panel * m + P.row[own]) - panels.start[panel]
    batch = np.searchsorted(batches, column[own], side="right") - 1
    return [(places[batch == s], P.value[own][batch == s]) for s in range(len(batches) - 1)]


class Elements:
    """A `Builder` for a rank that holds every block that its columns meet.

    Long terms are not part of the workload. A `dense` SCM gets them here, by matrix products.
    """

    def __init__(self, workload: Workload, storage: Storage, dense: bool, threads: Threads) -> None:
        self.workload, self.storage, self.dense, self.threads = workload, storage, dense, threads
        panels, columns, base, batches = storage
        submatrices, m = workload.submatrices, workload.m
        self.has_long_terms = bool(workload.left_out.any())
        self.adds_long_terms = dense and self.has_long_terms
        self.column_seconds = workload.column_seconds[columns]
        seconds = stored_seconds(workload.column_seconds, panels)[columns]
        if self.adds_long_terms:
            seconds = seconds + 2 * FLOP * workload.left_out.sum() * (m - columns)
        panel = np.searchsorted(panels.first, columns, side="right") - 1
        cuts = [a + thread_tasks(seconds[a:b], panel[a:b], threads.count) for a, b in zip(batches, batches[1:])]
        self.diagonal = base + columns - panels.first[panel]
        self.quadratic = _stored_entries(workload.quadratic, storage, m)
        bounds = np.unique(np.concatenate([*cuts, np.flatnonzero(np.diff(panel)) + 1]))
        self.tasks = [spans(np.searchsorted(bounds, np.unique(batch)).tolist()) for batch in cuts]

        # Within a group the tasks stay in block order, so that a block's X⁻¹ and Y stay in cache.
        column = inverse(columns, m)[submatrices.constraint]
        own = np.flatnonzero(column >= 0)
        group = np.searchsorted(bounds, column[own], side="right") - 1
        base_of = np.zeros(m, np.int64)
        base_of[columns] = base
        task_start = offsets(np.bincount(group, minlength=len(bounds) - 1))
        tasks = own[stable_order(group)]
        self.own = Columns(bounds, panel[bounds[:-1]], task_start, tasks, columns, base_of, *panels)
        n, long_terms = int(submatrices.clique_size.max(initial=0)), int(workload.left_out.sum()) * dense
        scratch_length, square = workload.scratch_length(), workload.square_length()
        scratch = [
            Scratch(
                np.empty(m, np.int32),
                np.full(n, -1, np.int32),
                np.empty(n, np.int32),
                aligned(LANES * m),
                aligned(scratch_length),
                aligned(square),
            )
            for _ in range(threads.count)
        ]
        self.scratch = ByWorker(scratch)
        self.congruences = workload.with_entropies and Congruences(workload.with_entropies, storage, threads)
        self.outer_scratch_length = ByWorker(list(np.empty((threads.count, OUTER_WIDTH * long_terms))))

    def reload(self, program: Program) -> bool:
        if is_done := self.workload.reload(program):
            self.quadratic = _stored_entries(program.quadratic, self.storage, program.m)
        return is_done

    def load(self, left: F64, right: F64) -> None:
        workload = self.workload
        weight = terms = left
        if self.congruences:
            self.congruences.load(left, right)
        if workload.terms.count:
            values = workload.terms.evaluate(left, right)
            terms = values.value[workload.kept]
            weight = np.concatenate([np.zeros(workload.blocks), values.weight])
            if self.has_long_terms:
                self.term_values = values
        self.inputs = Inputs(left, right, weight, terms, len(workload.ranks))
        if self.adds_long_terms:
            self.outer = self._long_terms()

    def terms_left_out(self) -> Outer | None:
        return self._long_terms() if self.has_long_terms and not self.adds_long_terms else None

    def _long_terms(self) -> Outer:
        return self.workload.terms.as_outer(self.term_values, self.workload.left_out, self.workload.m)

    def compute_tasks(self, tasks: tuple[ByTask, ByTask], values: F64, single: bool) -> None:
        workload, out = self.workload, Output(values, values.view(np.float32), single)
        kernels = single_kernels if single and not workload.has_factors else element_kernels
        arguments = (workload.submatrices, workload.tiles, self.own, *tasks, self.inputs, out, self.scratch)
        self.threads.run(kernels.elements, *arguments, in_order=True)  # the tasks shrink, so the threads end together
        if self.adds_long_terms:
            outer = (*self.outer.U.shape, *self.outer, values, self.outer_scratch_length)
            self.threads.run(element_kernels.add_long_terms, self.own, *tasks, *outer, in_order=True)

    def compute(self, batch: int, values: F64, single: bool = False) -> None:
        self.compute_tasks(self.tasks[batch], values, single)
        if self.congruences:
            self.congruences.add(batch, values, single)
        places, entries = self.quadratic[batch]
        (values.view(np.float32) if single else values)[places] += entries
