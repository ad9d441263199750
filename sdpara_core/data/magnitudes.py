"""Data so large or so small that their products leave the range of double precision.

Such data are not refused at once, as a bound of 1e300 that stands for infinity does no harm.
"""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from ..errors import InputError, SdparaError
from .program import Program

EXTREME = 1e75  # the iteration multiplies up to four numbers


def extreme_number(program: Program) -> str | None:
    """Name the number that is furthest from 1, if it is extreme."""
    entries = program.entries
    values = np.concatenate([entries.value, program.c, program.quadratic.value])
    decades = np.abs(np.log10(np.abs(np.where(values == 0, 1.0, values))))
    if decades.max(initial=0.0) <= np.log10(EXTREME):
        return None
    worst = int(decades.argmax())
    if worst >= len(entries.value):
        place = "the objective"
    elif program.form:  # the blocks of a model mean nothing to its author
        place = "a constraint"
    else:
        place = f"block {entries.block[worst] + 1} of F_{entries.matrix[worst]}"
    return (
        f"{place} has a number of size {abs(values[worst]):.3g}, and products of such numbers are beyond double "
        "precision; rescale the data"
    )


@contextmanager
def overflow_explained(program: Program | None) -> Iterator[None]:
    """Let NumPy overflow in silence. If the arithmetic then fails on extreme data, name those as the cause."""
    with np.errstate(all="ignore"):
        try:
            yield
        except (ArithmeticError, ValueError, IndexError) as error:
            if not isinstance(error, SdparaError) and program and (cause := extreme_number(program)):
                raise InputError(cause) from error
            raise
