"""ELEMENTS with its products in single precision, which doubles the lanes. No submatrix may have factors."""

from ..runtime.native import kernel
from ..runtime.native.routines import as_single
from .element_kernels import compute_columns
from .submatrix_kernels import Columns, Inputs, Output, Scratch, Submatrices, Tiles

BATCH = "large SCM"


@kernel
def elements(
    submatrices: Submatrices,
    tiles: Tiles,
    own: Columns,
    first: int,
    last: int,
    inputs: Inputs,
    out: Output,
    scratch: Scratch,
) -> None:
    sums, matrices, square = as_single(scratch.sums), as_single(scratch.matrices), as_single(scratch.square)
    halved = Scratch(scratch.where, scratch.slot, scratch.touched, sums, matrices, square)
    compute_columns(submatrices, tiles, own, first, last, inputs, out, halved)
