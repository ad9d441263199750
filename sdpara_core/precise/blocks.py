"""Products and Cholesky factors of block-diagonal matrices in extended precision.

Every rank has all blocks. If the work pays for the messages, each computes a run of them and sends it to the others.
"""

from typing import NamedTuple

import numpy as np

from ..data.arrays import F64, I64, balanced_cuts, offsets, owners, ranges
from ..data.layout import Kind, Layout
from ..runtime.parallel.pool import ByTask
from ..runtime.parallel.team import Team
from . import matrix_kernels
from .array import Vector
from .matrix_kernels import STRIP, TILE, Strips
from .workers import Workers

SHARED_FROM = 40  # the order from which the threads share a block's product
ON_RANKS_FROM = 1e-3  # predicted seconds of a product


class Factor(NamedTuple):
    """A = LL' for all blocks. Its `inverse_root` is W = L⁻ᵀ, so that A⁻¹ = WW'."""

    is_definite: bool
    tall: Vector  # each block's L, with its W below it if that was asked for
    places: I64  # of L in `tall`
    blocks: "Blocks"

    def lower(self) -> Vector:
        L = self.tall[self.places]
        L.words[self.blocks.is_above] = 0
        return Vector(L.words)

    def inverse_root(self) -> Vector:
        return Vector(self.tall[self.places + self.blocks.block_length].words)


class Blocks:
    """Square blocks of the given orders, one after the other in a flat vector."""

    def __init__(self, orders: I64, workers: Workers, team: Team | None = None) -> None:
        self.workers = workers
        self.layout = layout = Layout(np.full(len(orders), Kind.PSD), orders)
        block, row, col = layout.locate(np.arange(layout.length))
        self.mirror, self.is_above = layout.mirror(block, row, col), row < col
        self.block_start, self.block_length = layout.starts[block], layout.lengths[block]

        # A product is cut into strips of rows. The cut is the same for any number of threads.
        counts = np.where(orders < SHARED_FROM, 1, 2 * -(-orders // (2 * TILE)))
        owner, number = owners(counts), ranges(0 * counts, counts)
        n = orders[owner]
        first = n * number // counts[owner]
        self.strips = Strips(layout.starts[owner], n, first, n * (number + 1) // counts[owner] - first)
        # The first few terms of an element stand for the work outside BLAS, which is most of it in a small block.
        per_element = np.minimum(orders, STRIP) * workers.per_product + orders * workers.per_product_in_blas
        seconds = self.strips.height * n * (per_element[owner] + workers.per_result)
        self.team = team if team and seconds.sum() > ON_RANKS_FROM else Team()
        self.strip_tasks, cuts = self._own_tasks(seconds, per_thread=4)
        self.product_cuts = offsets(self.strips.height * n)[cuts]
        self.factor_tasks, cuts = self._own_tasks(1.0 * orders**2 * per_element, per_thread=1)
        self.factor_cuts = offsets(layout.lengths)[cuts]

    def _own_tasks(self, seconds: F64, per_thread: int) -> tuple[list[ByTask], I64]:
        """Return this rank's tasks, and the jobs at which the other ranks' shares begin."""
        cuts = balanced_cuts(seconds, self.team.size)
        first, last = cuts[self.team.rank : self.team.rank + 2].tolist()
        tasks = self.workers.tasks(seconds[first:last], per_thread)
        return [ByTask([first + job for job in bounds.values]) for bounds in tasks], cuts[1:-1]

    def product(self, A: Vector, B: Vector, transposed: bool = False, depth: int | None = None) -> Vector:
        """Return AB, or AB'."""
        C = Vector(np.empty_like(A.words))
        arguments = (*self.strip_tasks, self.strips, A.words, B.words, transposed, C.words)
        self.workers.run(matrix_kernels.multiply_blocks, *arguments, depth=depth)
        self.team.share(range(self.team.size), np.split(C.words, self.product_cuts))
        return C

    def factors(self, matrices: list[Vector], inverts: bool) -> list[Factor]:
        """Factor some matrices side by side. To invert, a unit matrix is put below each block and factored along."""
        layout, copies, limbs = self.layout, 1 + inverts, self.workers.limbs
        places = np.arange(layout.length) + inverts * self.block_start
        talls = [Vector.zeros(copies * layout.length, limbs) for _ in matrices]
        for tall, A in zip(talls, matrices):
            tall[places] = A
            if inverts:
                tall[(places + self.block_length)[layout.diagonal]] = 1
        first, last = (each.values for each in self.factor_tasks)
        pivots = [Vector.zeros(layout.rows, limbs) for _ in matrices]
        definite = self.workers.run(
            matrix_kernels.factor_blocks,
            *(ByTask([*bounds] * len(matrices)) for bounds in (first, last)),
            offsets(copies * layout.lengths),
            layout.first_row,
            copies,
            *(ByTask([each.words for each in vectors for _ in first]) for vectors in (talls, pivots)),
        )
        for tall in talls:
            self.team.share(range(self.team.size), np.split(tall.words, copies * self.factor_cuts))
        by_matrix = self.team.min(np.array(definite, float).reshape(len(matrices), -1).min(axis=1)).tolist()
        return [Factor(bool(is_definite), tall, places, self) for is_definite, tall in zip(by_matrix, talls)]
