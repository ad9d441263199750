"""An answer on its way back to the user's blocks.

A split block is filled in only when it is read, as it may be huge.
"""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ..data.arrays import F64
from ..data.layout import Layout, flattened
from ..data.program import Point, Program

if TYPE_CHECKING:
    from .chordal.conversion import Conversion


class Solution(NamedTuple):
    """The point of a result. With a `conversion`, the point and the layout are those of the cliques."""

    point: Point
    layout: Layout
    conversion: "Conversion | None" = None
    ray: bool = False

    def x(self) -> F64:
        return self.conversion.whole_x(self.point, self.ray) if self.conversion else self.point.x

    def blocks(self, dual: bool) -> list[F64]:
        """Return the blocks of X or, with `dual`, of Y."""
        flat = self.point.Y if dual else self.point.X
        return self.conversion.whole_blocks(self.point, dual, self.ray) if self.conversion else self.layout.split(flat)

    def factor(self, block: int) -> None:
        """There is none but what the block's eigenvalues give."""

    def flat(self, dual: bool) -> F64:
        return flattened(self.blocks(dual)) if self.conversion else self.point.Y if dual else self.point.X

    def arrays(self) -> list[np.ndarray]:
        """Return the solution as plain arrays, which `from_arrays` turns back into one."""
        groups = self.conversion.groups if self.conversion else np.zeros(0, np.int64)
        return [*self.point, self.layout.kinds, self.layout.sizes, self.layout.exponents, groups]

    @classmethod
    def from_arrays(cls, program: Program, arrays: list[np.ndarray], ray: bool) -> "Solution":
        from .chordal.choice import conversion_by

        point, groups = Point(*(array.astype(np.float64, copy=False) for array in arrays[:3])), arrays[6]
        return cls(point, Layout(*arrays[3:6]), conversion_by(program, groups, point) if len(groups) else None, ray)
