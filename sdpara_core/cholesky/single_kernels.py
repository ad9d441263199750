"""The supernodal kernels for a factor in single precision, which takes the first half of its buffer."""

from ..data.arrays import F64, I32, I64
from ..runtime.native import kernel
from ..runtime.native.routines import as_single
from .substitution_kernels import Part, substitute_with
from .supernodal_kernels import Schedule, Shape, take_tasks

BATCH = "large sparse SCM"


@kernel
def factor(L: Shape, values: F64, schedule: Schedule, state: I64, where: I32, work: F64) -> None:
    take_tasks(L, as_single(values), schedule, state, where, as_single(work))


@kernel
def substitute(L: Shape, values: F64, part: Part, transposed: int, x: F64, work: F64) -> None:
    """Solve with a factor that is stored in single precision. The arithmetic is in double precision."""
    substitute_with(L, as_single(values), part, transposed, x, work)
