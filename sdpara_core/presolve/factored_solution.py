"""An answer whose Y is kept as a factor. Its matrices are formed only when they are read."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..data.arrays import F64
from ..data.layout import Kind, flattened
from ..data.program import Point, Program
from ..runtime.memory import require


@dataclass(frozen=True)
class FactoredSolution:
    """The point has the rows of R in place of Y, in the order of `OneBlock`."""

    program: Program
    point: Point

    def x(self) -> F64:
        return self.point.x

    def _rows(self) -> F64:
        layout = self.program.layout
        return self.point.Y.reshape(layout.rows + int(layout.sizes[layout.kinds == Kind.ZERO].sum()), -1)

    def factor(self, block: int) -> F64 | None:
        layout = self.program.layout
        return self._rows()[slice(*layout.first_row[block : block + 2])] if layout.widths[block] else None

    @cached_property
    def vectors(self) -> list[F64]:
        """The diagonal of each block of Y."""
        layout, squares = self.program.layout, (self._rows() ** 2).sum(axis=1)
        squares[np.flatnonzero(layout.row_kind == Kind.ZERO)] -= squares[layout.rows :]
        return np.split(squares[: layout.rows], layout.first_row[1:-1])

    def blocks(self, dual: bool) -> list[F64]:
        program, layout = self.program, self.program.layout
        what = f"result.{'XY'[dual]}, with a block of order {layout.sizes.max():,},"
        require(16.0 * layout.length, None, what, "use result.factor(block) and result.x")
        if dual:
            return [block if (R := self.factor(b)) is None else R @ R.T for b, block in enumerate(self.vectors)]
        flat = replace(program, low_rank=()).combination(-1.0, self.point.x)
        flat[layout.diagonal[layout.row_kind == Kind.ZERO]] = 0.0
        blocks = layout.split(flat)
        for block, matrix, weight, V in program.low_rank:
            blocks[block] += (V * (weight * np.append(-1.0, self.point.x)[matrix])) @ V.T
        return blocks

    def flat(self, dual: bool) -> F64:
        return flattened(self.blocks(dual))

    def arrays(self) -> list[np.ndarray]:
        return [*self.point, *np.zeros((4, 0))]
