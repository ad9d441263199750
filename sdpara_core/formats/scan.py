"""The numbers of a text file, each traceable to its line."""

import re

import numpy as np

from ..data.arrays import F64
from ..errors import InputError
from . import scan_kernels

SEPARATORS, COMMENT_MARKS = b" \t\v\f,;(){}[]", b'"*#%!='
_CLASSES = np.zeros(256, np.uint8)
_CLASSES[list(SEPARATORS)] = scan_kernels.SEPARATOR
_CLASSES[list(COMMENT_MARKS)] = scan_kernels.COMMENT
_CLASSES[ord("\n")] = scan_kernels.NEWLINE
_POWERS = np.array([float(10**power) for power in range(scan_kernels.EXACT_POWER + 1)])


def fault(name: str, line: int, cause: str) -> InputError:
    return InputError(f"{name}, line {line}: {cause}")


def shown(word: bytes) -> str:
    """Quote a piece of a user's file, short and without control characters."""
    return repr(word[:30].decode(errors="replace"))


def words_of(text: bytes) -> list[bytes]:
    """Return the text of each number that `Numbers` has found."""
    uncommented = re.sub(b"[" + re.escape(COMMENT_MARKS) + b"].*", b"", text)
    return uncommented.translate(bytes.maketrans(SEPARATORS, b" " * len(SEPARATORS))).split()


class Numbers:
    """All numbers in `text` from byte `start` on."""

    def __init__(self, name: str, text: bytes, start: int = 0, first_line: int = 1) -> None:
        self.name = name
        self.text = text if text.endswith(b"\n") else text + b"\n"
        self.first_line = self.text.count(b"\n", 0, start) + first_line
        self.per_line = np.zeros(self.text.count(b"\n", start) + 1, np.int32)
        values = np.empty((len(self.text) - start) // 2 + 1)
        span = np.array([start, len(self.text)])
        digits = np.empty(scan_kernels.KEPT_DIGITS + 8, np.uint8)
        raw = np.frombuffer(self.text, np.uint8)
        self.values: F64 = values[: scan_kernels.scan(raw, _CLASSES, _POWERS, digits, values, self.per_line, span)]
        self.line_ends = np.cumsum(self.per_line, dtype=np.int64)
        if (stop := int(span[0])) < len(self.text):
            word = re.split(rb"[\s,;(){}]", self.text[stop : stop + 64])[0]
            special = re.match(rb"[+-]?(nan|inf)", word.lower())
            cause = "is not a number" + ("; NaN and infinity are not allowed" if special else "")
            raise fault(name, self.text.count(b"\n", 0, stop) + first_line, f"{shown(word)} {cause}")
        if (huge := np.flatnonzero(np.isinf(self.values))).size:
            raise self.fault(int(huge[0]), "a number is too large for double precision, so it would be infinite")

    def line_of(self, index: int) -> int:
        """Return the line of a number, or of the last one if the file ends before it."""
        return self.first_line + int(np.searchsorted(self.line_ends, min(index, len(self.values) - 1), side="right"))

    def fault(self, index: int, cause: str) -> InputError:
        return fault(self.name, self.line_of(index), cause)

    def miscount(self, index: int, cause: str) -> InputError:
        """Report a line that has the wrong number of values, and the likely reason."""
        line = self.text.split(b"\n", self.line_of(index))[self.line_of(index) - 1]
        if re.search(rb"\d,\d", line) and re.search(rb"\d[ \t;]+[-+\d]", line):
            cause += "; it seems to use a decimal comma, and must use a point"
        return self.fault(index, cause)

    def misfit(self, first: int) -> int | None:
        """Return the first number, from `first` on, of a line that does not hold whole entries of five numbers."""
        starts = self.line_ends - self.per_line
        bad = np.flatnonzero((starts >= first) & (self.per_line % 5 != 0))
        return int(starts[bad[0]]) if bad.size else None

    def entries(self, first: int) -> tuple[F64, ...]:
        """Return the five columns of the entries that start at number `first`."""
        if first and first not in self.line_ends:
            raise self.miscount(first, f"the leading vector should end here with {first} values, but there are more")
        if (index := self.misfit(first)) is not None:
            count = int(self.per_line[self.line_of(index) - self.first_line])
            cause = f"an entry has 5 numbers (matrix, block, row, column, value), but this line has {count}"
            truncated = count < 5 and index + count == len(self.values)
            raise self.miscount(index, cause + ("; the file seems truncated" if truncated else ""))
        return tuple(self.values[first:].reshape(-1, 5).T)
