"""What a rank needs for its columns of a sparse SCM, when it does not own the blocks that they meet."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..data.arrays import F64, I64, Mask, offsets, owners, ranges, run_bounds, sums
from ..data.program import LINEAR, Program
from ..schur.panels import Panels
from ..schur.terms import Terms
from .exchange import Runs
from .sizes import by_rows, cone_sizes, with_cones, with_long_terms


class Ghost(NamedTuple):
    """A rank's copy of the cones that its `columns` of the SCM meet. It has no quadratic objective."""

    program: Program
    runs: Runs  # of the whole X
    columns: I64
    panels: Panels  # without the rows of other ranks' panels


def _own_panels(panels: Panels, columns: I64) -> Panels:
    heights = panels.heights * (np.bincount(owners(panels.widths)[columns], minlength=len(panels.widths)) > 0)
    return Panels(panels.first, offsets(heights), panels.rows[ranges(panels.start[:-1], heights)])


class Ghosts:
    """Finds each rank's ghost data. They lack the long terms, which the owner of each block handles."""

    def __init__(self, program: Program, long_from: float) -> None:
        layout = program.layout
        long = with_long_terms(layout, Terms(program), long_from)
        self.program = program = by_rows(replace(program, quadratic=LINEAR), long[layout.first_row[:-1]])
        if program.layout is not layout:
            long = with_long_terms(program.layout, Terms(program), long_from)
        self.wanted = ~(long & program.layout.row_is_scalar)
        self.cone = program.layout.row_cone[program.rows[0]]

    def of(self, columns: Mask, panels: Panels) -> Ghost:
        """Return the ghost data for the marked columns. The program must be in the plan's order."""
        met = np.zeros(len(self.wanted), bool)
        met[self.cone[np.append(False, columns)[self.program.entries.matrix]]] = True
        own = np.flatnonzero(columns)
        return Ghost(*with_cones(self.program, met & self.wanted), own, _own_panels(panels, own))

    def sizes(self, owner: I64, ranks: int) -> tuple[F64, F64]:
        """Return the entries and the flat length of each rank's ghost data, given the owner of each column."""
        program, matrix = self.program, self.program.entries.matrix
        keys = np.sort((self.cone * ranks + np.append(0, owner)[matrix])[matrix > 0])
        met, rank = np.divmod(keys[run_bounds(keys)[:-1]], ranks)
        entries, length = (sums(rank, (size * self.wanted)[met], ranks) for size in cone_sizes(program)[:2])
        return entries, length
