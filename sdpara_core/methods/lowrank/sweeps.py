"""Coordinate descent for min C•RR' with rows of length 1: the mixing method (Wang, Chang and Kolter 2017).

    g = Σ C_ij R_j over j ≠ i,        R_i ← (1 - ω) R_i - ω g / |g|,  scaled to length 1.

With ω near 2 this is successive over-relaxation. A step is k sweeps with ω = 2 - 1/k, which shrink an error to
1/e at best. Rows of one colour have no edge between them, so threads and ranks move them at once.

A sweep waits on memory and on messages, so it works on a copy of R in single precision. The last digits come from
trust-region steps.
"""

from typing import Any, NamedTuple

import numpy as np

from ...data.arrays import F64, I64, balanced_cuts, offsets
from ...runtime.native.routines import LANES
from ...runtime.parallel.pool import ByTask, ByWorker, spans
from ...runtime.rates import WORD
from ..settings import LowRankSettings
from . import kernels
from .lagrangian import INTERPRETER, Lagrangian, State
from .statement import padded, rows_of

DAMPING = 1.5  # the ω that takes out the oscillation, so that the slack can be examined
NEW_LENGTH = 0.3  # of a row, in the columns that are added


class _Colour(NamedTuple):
    tasks: tuple[ByTask, ByTask]
    sent: list[I64]  # its own rows that each rank needs
    ghosts: list[slice]  # its rows that each rank sends


class Sweeps:
    def __init__(self, f: Lagrangian, settings: LowRankSettings) -> None:
        self.f, self.settings, self.count, self.is_first = f, settings, settings.sweeps, True
        last = max(f.team.allgather(int(f.part.colours.max(initial=0))))
        self.colours = [self._colour(number) for number in range(last + 1)]

    def _colour(self, number: int) -> _Colour:
        f, part = self.f, self.f.part
        ends = offsets(np.append(f.rows, part.ghosts))
        own, *ghosts = (
            slice(*first + np.searchsorted(part.colours[first:last], [number, number + 1]))
            for first, last in zip(ends, ends[1:])
        )
        lengths = np.diff(part.matrices.cost_start[own.start : own.stop + 1]) + 3
        cuts = own.start + balanced_cuts(lengths, f.threads.parts(8 * WORD * lengths.sum()))
        return _Colour(spans(cuts.tolist()), [rows[part.colours[rows] == number] for rows in part.sent], ghosts)

    def _sweep(self, R: F64, omega: float, count: int) -> None:
        f, width = self.f, R.shape[1]
        single: Any = padded(len(R), -(-width // 2)).view(np.float32)
        single[:, :width], single[:, width:] = R, 0.0
        room = ByWorker(list(padded(f.threads.count, width + 16 * LANES).view(np.float32)))
        for _ in range(count):
            for colour in self.colours:
                f.threads.run(kernels.sweep, *colour.tasks, room, f.part.matrices, omega, single.shape[1], single)
                if f.is_shared:
                    sent = [rows_of(single, rows) for rows in colour.sent]
                    f.team.alltoall_arrays(sent, [single[rows].reshape(-1) for rows in colour.ghosts])
        R[: f.rows] = single[: f.rows, :width]
        f.operations += count * (INTERPRETER + f.per_column * width / 2)

    def step(self, at: State, enough: float) -> tuple[State, bool]:
        """Move R in place. Return the next state, and whether the gradient is small `enough` or has stopped falling."""
        f, is_first, self.is_first = self.f, self.is_first, False
        self._sweep(at.R, 2 - 1 / self.count, self.count)
        new = f.at(at.R, at.gradient)
        if is_first or enough**2 * f.n < new.gradient_squared < self.settings.sweep_gain**2 * at.gradient_squared:
            return new, False
        self._sweep(at.R, DAMPING, self.settings.sweeps)
        return f.at(at.R, at.gradient), True

    def relax_further(self) -> bool:
        """Take ω halfway to 2. Return False once trust-region steps are the better way."""
        self.count, self.is_first = 2 * self.count, True
        return self.count <= self.settings.most_sweeps

    def widened(self, at: State, W: F64, count: int, rng: np.random.Generator) -> State:
        """Add random columns to RW. Sweeps turn them to the slack's negative eigenvectors sooner than a search."""
        f, rank = self.f, W.shape[1]
        self.count, self.is_first = self.settings.sweeps, True
        wider = f.new(rank + count)
        wider[: f.rows, :rank] = at.R[: f.rows] @ W
        wider[: f.rows, rank:] = rng.standard_normal((f.rows, wider.shape[1] - rank)) * (NEW_LENGTH / count**0.5)
        return f.at(wider)
