"""Reads SDPA problem files and initial points, sparse and dense."""

import re
from functools import partial

import numpy as np

from ..data.arrays import F64
from ..data.entries import MAX_COUNT, Entries, EntryError, checked_entries, checked_layout
from ..data.layout import Kind, Layout
from ..data.program import Digits, Point, Program
from ..errors import InputError
from .scan import SEPARATORS, Numbers, fault, shown, words_of
from .source import plain_text

_TO_SPACES = bytes.maketrans(SEPARATORS + b"=", b" " * (len(SEPARATORS) + 1))
_NUMBER = re.compile(rb"[+-]?(\d+\.?\d*|\.\d+)([ed][+-]?\d+)?", re.IGNORECASE)
# Sections that other programs hide in comments: a title, and then lines with a number each.
_EXTENSION = re.compile(rb"\*[ \t]*(INTEGER|RANK1)[ \t*]*\n\s*\*[ \t]*\d", re.IGNORECASE)
_EXTENSIONS = {b"INTEGER": "integer variables", b"RANK1": "rank-one blocks"}


class _Header:
    """Reads the lines before the cost vector, where any text may follow the numbers."""

    def __init__(self, name: str, text: bytes) -> None:
        self.name = name
        self.text = text
        self.at = 0
        self.line = 0

    def leading_numbers(self, wanted: str) -> list[float]:
        """Return the numbers that start the next line that starts with one."""
        while self.at < len(self.text):
            end = self.text.find(b"\n", self.at) + 1 or len(self.text)
            content = self.text[self.at : end]
            self.at = end
            self.line = self.line + 1
            if b"\0" in content:
                raise fault(self.name, self.line, f"this is not a text file in SDPA format; found {shown(content)}")
            numbers = []
            for word in content.translate(_TO_SPACES).split():
                if not _NUMBER.fullmatch(word):
                    break
                numbers.append(float(word.lower().replace(b"d", b"e")))
            if numbers:
                return numbers
        ending = "the file is empty" if not self.text.strip() else "the file is truncated or not in SDPA format"
        raise fault(self.name, max(self.line, 1), f"{wanted} is missing; {ending}")

    def count(self, wanted: str) -> int:
        value = self.leading_numbers(wanted)[0]
        if not 0 <= value <= MAX_COUNT or value % 1:
            raise fault(self.name, self.line, f"{wanted} is {value:.15g}, not a whole number from 0 to {MAX_COUNT:,}")
        if value > len(self.text):
            cause = f"{wanted} is {value:,.0f}, but the file has only {len(self.text):,} bytes; is it truncated?"
            raise fault(self.name, self.line, cause)
        return int(value)

    def layout(self, count: int) -> Layout:
        sizes: list[float] = []
        while len(sizes) < count:
            sizes += self.leading_numbers(f"the size of block {len(sizes) + 1}")
        if len(sizes) > count:
            raise fault(self.name, self.line, f"the header declares {count} blocks, but there are {len(sizes)} sizes")
        signed = np.array(sizes)
        try:
            return checked_layout(np.abs(signed), np.where(signed < 0, Kind.DIAGONAL, Kind.PSD), base=1)
        except InputError as error:
            raise fault(self.name, self.line, str(error)) from None


def _dense_columns(numbers: Numbers, first: int, layout: Layout, matrices: range) -> tuple[np.ndarray, ...]:
    found = len(numbers.values) - first
    wanted = len(matrices) * layout.length
    if found != wanted:
        cause = f"{len(matrices)} dense matrices need {wanted:,} numbers, but there are {found:,}"
        raise numbers.miscount(first + wanted, cause + ("; the file seems truncated" if found < wanted else ""))
    repeated = (np.tile(index + 1, len(matrices)) for index in layout.locate(np.arange(layout.length)))
    return np.repeat(np.array(matrices), layout.length), *repeated, numbers.values[first:]


def _is_dense(numbers: Numbers, m: int, layout: Layout, matrices: range, prefer_dense: bool) -> bool:
    """`prefer_dense` matters only if the numbers fit both formats."""
    fits_dense = len(numbers.values) - m == len(matrices) * layout.length
    return (fits_dense and prefer_dense) or ((fits_dense or prefer_dense) and numbers.misfit(m) is not None)


def _digits(text: bytes, start: int, m: int, layout: Layout, prefer_dense: bool) -> Digits:
    """Read a problem's text again, and keep each value as it is written."""
    numbers = Numbers("", text, start)
    words = words_of(text[start:])
    if _is_dense(numbers, m, layout, range(m + 1), prefer_dense):
        columns, values = _dense_columns(numbers, m, layout, range(m + 1)), words[m:]
    else:
        columns, values = numbers.entries(m), words[m + 4 :: 5]
    matrix, block, row, col = (column.astype(np.int64) for column in columns[:4])
    return Digits(words[:m], matrix, block - 1, row - 1, col - 1, values)


def _matrices(numbers: Numbers, m: int, layout: Layout, matrices: range, prefer_dense: bool) -> Entries:
    """Read the matrices after the leading vector."""
    if len(numbers.values) < m:
        raise numbers.fault(m, f"the file is truncated: the vector has {len(numbers.values)} of its {m} values")
    dense = _is_dense(numbers, m, layout, matrices, prefer_dense)
    columns = _dense_columns(numbers, m, layout, matrices) if dense else numbers.entries(m)
    try:
        return checked_entries(columns, layout, matrices[-1], base=1)
    except EntryError as error:
        width = 1 if dense else 5
        other = "" if error.other is None else f" on line {numbers.line_of(m + width * error.other)}"
        raise numbers.fault(m + width * error.index, error.cause + other) from None


def _refuse_extensions(name: str, text: bytes) -> None:
    if found := _EXTENSION.search(text):
        section = found[1].upper()
        cause = f"the *{section.decode()} section asks for {_EXTENSIONS[section]}, which cannot be solved here"
        raise fault(name, text.count(b"\n", 0, found.start()) + 1, f"{cause}; remove it to solve the relaxation")


def parse_problem(name: str, content: bytes, prefer_dense: bool = False) -> Program:
    header = _Header(name, plain_text(content))
    _refuse_extensions(name, header.text)
    m = header.count("the number of constraints")
    layout = header.layout(header.count("the number of blocks"))
    numbers = Numbers(name, header.text, header.at)
    entries = _matrices(numbers, m, layout, range(m + 1), prefer_dense)
    if layout.count and m and len(numbers.values) == m:
        raise numbers.fault(m, "no entries follow the cost vector; the file seems truncated")
    digits = partial(_digits, header.text, header.at, m, layout, prefer_dense)
    return Program(numbers.values[:m].copy(), layout, entries).with_digits(digits)


def parse_point(name: str, content: bytes, program: Program, prefer_dense: bool) -> Point:
    """Read x, then X as matrix 1 and Y as matrix 2."""
    numbers = Numbers(name, plain_text(content))
    pair = Program(
        np.zeros(2), program.layout, _matrices(numbers, program.m, program.layout, range(1, 3), prefer_dense)
    )
    picks: F64 = np.eye(2)
    return Point(numbers.values[: program.m].copy(), pair.combination(0.0, picks[0]), pair.combination(0.0, picks[1]))
