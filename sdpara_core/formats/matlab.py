"""Loads the variables of a MATLAB file, whatever state it is in."""

import io
import re
import struct
import warnings
import zlib
from typing import Any

from scipy.io import loadmat

from ..errors import InputError

HEADER = 128
MATRIX, COMPRESSED = 14, 15
PLAIN = {1, 2, 3, 4, 5, 6, 7, 9, 12, 13, 16, 17, 18}
ARRAYS_HELD = {4: 1, 5: 3} | dict.fromkeys(range(6, 16), 1)  # by class: text, sparse and numeric matrices
COMPLEX = 0x800


def _check_elements(data: memoryview, order: str) -> list[int]:
    """Walk the tagged elements and return their types. SciPy trusts them, and crashes on one that is wrong."""
    kinds = []
    at = 0
    while at + 8 <= len(data):
        kind, length = struct.unpack_from(f"{order}II", data, at)
        kind, length = (kind & 0xFFFF, 0) if kind >> 16 else (kind, length)  # a small element lies inside its tag
        body = data[at + 8 : at + 8 + length]
        if len(body) < length or kind not in PLAIN | {MATRIX, COMPRESSED}:
            raise ValueError("an element is cut off or has an unknown type")
        if kind == COMPRESSED:
            _check_elements(memoryview(zlib.decompress(body)), order)
        elif kind == MATRIX and length:
            (flags,) = struct.unpack_from(f"{order}I", body, 8)
            parts = _check_elements(body, order)
            held = ARRAYS_HELD.get(flags & 0xFF)
            if held and (len(parts) != 3 + held + bool(flags & COMPLEX) or not PLAIN.issuperset(parts)):
                raise ValueError("a matrix does not have the parts of its class")
        kinds.append(kind)
        at += 8 + (length if kind == COMPRESSED else -(-length // 8) * 8)
    return kinds


def load_variables(content: bytes) -> dict[str, Any]:
    if content.startswith((b"MATLAB 7.3", b"\x89HDF")):
        raise InputError("MATLAB 7.3 (HDF5) files are not read; save it again with save(..., '-v7')")
    if re.search(rb"(?m)^[#%] (Created by Octave|name: )|^Octave-1-", content[:HEADER]):
        raise InputError("this is Octave's own format, not MATLAB's; in Octave, save it again with save('-v7', ...)")
    try:
        if 0 not in content[:4]:  # version 4 has no tags
            _check_elements(memoryview(content)[HEADER:], "<" if content[126:HEADER] == b"IM" else ">")
        with warnings.catch_warnings(action="error"):  # SciPy only warns of some damage
            for notice in (DeprecationWarning, PendingDeprecationWarning, FutureWarning):
                warnings.simplefilter("ignore", notice)
            # Before 1.17, SciPy cannot turn a big-endian sparse array into a sparse matrix.
            return dict(loadmat(io.BytesIO(content), spmatrix=False, variable_names=["A", "At", "b", "c", "C", "K"]))
    except Exception as error:  # SciPy reports damage with many kinds of exception
        raise InputError(f"not a MATLAB file, or a truncated or damaged one ({str(error)[:80]!r})") from None
