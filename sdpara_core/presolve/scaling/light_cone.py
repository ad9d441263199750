"""Changes second-order cones that state a product, 2uv >= |w|², into the coordinates u and v and back.

`cones/rotated.py` says why.
"""

from dataclasses import replace

from ...cones import rotated
from ...data.arrays import Mask
from ...data.program import Point, Program
from ..base import Reduction


class _Turn(Reduction):
    def __init__(self, program: Program, blocks: Mask) -> None:
        self.original = program
        self.blocks = blocks
        self.reduced = rotated.turned(program, blocks)

    def forward(self, point: Point) -> Point:
        return Point(point.x, *(rotated.turned_flat(self.original.layout, self.blocks, flat) for flat in point[1:]))

    def undo(self, point: Point, ray: bool) -> Point:
        return self.forward(point)


def enter_light_cone(program: Program) -> Reduction | None:
    return _Turn(program, blocks) if (blocks := rotated.stated_as_products(program)).any() else None


def leave_light_cone(program: Program) -> Reduction | None:
    return _Turn(program, blocks) if (blocks := rotated.in_light_cone(program)).any() else None


def digits_lost(turn: Reduction) -> Program | None:
    """Return bounds on the rounding errors that a change of coordinates has exposed, or None if there are none.

    They come as a program with the errors in place of its entries.
    """
    if not isinstance(turn, _Turn):
        return None
    errors = rotated.cancelled_digits(turn.original, turn.blocks)
    return replace(turn.reduced, entries=errors) if len(errors.value) else None
