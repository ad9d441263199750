"""The syntax of a CBF file: keywords, each followed by a header line and a table."""

import re
from typing import NamedTuple

import numpy as np

from ...data.arrays import F64, I64
from ...data.entries import MAX_COUNT
from ...errors import InputError
from ..scan import Numbers, fault, shown
from ..source import plain_text

KEYWORDS = (
    "VER", "OBJSENSE", "POWCONES", "POW*CONES", "QCECONES", "QKDCONES", "PSDVAR", "VAR", "INT", "PSDCON", "CON",
    "OBJFCOORD", "OBJACOORD", "OBJBCOORD", "FCOORD", "ACOORD", "BCOORD", "HCOORD", "DCOORD",
)  # fmt: skip
_KEYWORD = re.compile(
    rb"\n[ \t]*(?!(?:MIN|MAX|nan|inf)\w*[ \t]*\n)([A-Za-z][A-Za-z*][A-Za-z0-9*]*)[ \t]*(?=\n)", re.IGNORECASE
)
_STRAY = re.compile(rb'["*%!=,;(){}\[\]]')  # the scanner would take these for SDPA's separators and comments


class Section(NamedTuple):
    """`body` starts with the end of the keyword's line."""

    file: str
    keyword: str
    line: int
    body: bytes

    def fault(self, cause: str, lines_on: int = 0) -> InputError:
        return fault(self.file, self.line + lines_on, f"{self.keyword}: {cause}")

    def numbers(self) -> Numbers:
        if stray := _STRAY.search(self.body):
            cause = "numbers must be separated by spaces, and have a decimal point, not a comma"
            raise self.fault(
                cause if stray[0] in b",;" else f"{shown(stray[0])} has no place here",
                self.body.count(b"\n", 0, stray.start()),
            )
        return Numbers(self.file, self.body, first_line=self.line)

    def number(self) -> float:
        if len(values := self.numbers().values) != 1:
            raise self.fault(f"one number must follow, not {len(values)}", 1)
        return float(values[0])


class Table:
    """A count, and so many lines of `width` numbers."""

    def __init__(self, section: Section, width: int) -> None:
        self.section, self.width = section, width
        self.numbers = numbers = section.numbers()
        filled = np.flatnonzero(numbers.per_line)
        if not len(filled) or numbers.per_line[filled[0]] != 1:
            raise section.fault("the next line must have the number of entries, and nothing else")
        if (bad := filled[1:][numbers.per_line[filled[1:]] != width]).size:
            truncated = "; the file seems truncated" * bool(bad[0] == filled[-1] and numbers.per_line[bad[0]] < width)
            raise section.fault(f"an entry has {width} numbers, not {numbers.per_line[bad[0]]}{truncated}", int(bad[0]))
        if (found := len(filled) - 1) != numbers.values[0]:
            truncated = "; the file seems truncated" * bool(found < numbers.values[0])
            raise section.fault(f"{numbers.values[0]:.15g} entries are announced, but {found} follow{truncated}")
        self.columns: F64 = numbers.values[1:].reshape(-1, width).T

    def fault(self, entry: int, cause: str) -> InputError:
        return self.numbers.fault(1 + entry * self.width, f"{self.section.keyword}: {cause}")

    def indices(self, column: int, name: str, count: int | I64 = MAX_COUNT) -> I64:
        given = self.columns[column]
        if (bad := np.flatnonzero(~((given >= 0) & (given < count) & (given == np.floor(given))))).size:
            limit = np.broadcast_to(count, given.shape)[bad[0]]
            raise self.fault(bad[0], f"{name} {given[bad[0]]:.15g} is not a whole number from 0 to below {limit}")
        return given.astype(np.int64)

    def check_distinct(self, *indices: I64) -> None:
        order = np.lexsort(indices) if indices else np.zeros(0, np.int64)
        same = np.logical_and.reduce([index[order[1:]] == index[order[:-1]] for index in indices])
        if same.any():
            first, second = order[same.argmax() :][:2]
            raise self.fault(second, f"line {self.numbers.line_of(1 + first * self.width)} has the same position")


def split_sections(name: str, content: bytes) -> dict[str, Section]:
    text = b"\n" + re.sub(rb"#.*", b"", plain_text(content)) + b"\n"
    found = list(_KEYWORD.finditer(text))
    if not found or found[0][1].upper() != b"VER" or text[: found[0].start()].strip():
        if not (words := text.split(None, 1)):
            raise fault(name, 1, "the file is empty")
        line = text.count(b"\n", 0, text.index(words[0]))
        raise fault(name, line, f"a CBF file starts with VER on a line of its own, not {shown(words[0])}")
    sections: dict[str, Section] = {}
    line, counted = 0, 0
    for match, end in zip(found, [*(each.start() for each in found[1:]), len(text)]):
        line, counted = line + text.count(b"\n", counted, match.end()), match.end()
        keyword = match[1].upper().decode()
        if keyword == "CHANGE":
            raise fault(name, line, "CHANGE starts a sequence of problems; put each in a file of its own")
        if keyword not in KEYWORDS:
            raise fault(name, line, f"{shown(match[1])} is not a keyword of CBF versions 1 to 3")
        if keyword in sections:
            raise fault(name, line, f"{keyword} comes a second time; the first is on line {sections[keyword].line}")
        sections[keyword] = Section(name, keyword, line, text[match.end() : end])
    return sections
