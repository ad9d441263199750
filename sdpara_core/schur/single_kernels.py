"""ELEMENTS with its products in single precision, which doubles the lanes. No piece may have factors."""

from ..runtime.native import kernel
from ..runtime.native.routines import as_single
from .element_kernels import compute_columns
from .submatrix_kernels import Inputs, Output, Pieces, Scratch, Share, Tiles

BATCH = "large SCM"


@kernel
def elements(
    pieces: Pieces,
    tiles: Tiles,
    share: Share,
    first: int,
    last: int,
    inputs: Inputs,
    out: Output,
    scratch: Scratch,
) -> None:
    sums, matrices, square = as_single(scratch.sums), as_single(scratch.matrices), as_single(scratch.square)
    halved = Scratch(scratch.where, scratch.slot, scratch.touched, sums, matrices, square)
    compute_columns(pieces, tiles, share, first, last, inputs, out, halved)
