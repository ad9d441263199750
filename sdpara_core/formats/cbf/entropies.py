"""The cones that QICS adds to the format, and the sections QCECONES and QKDCONES with their parameters.

A file with any of these cones follows QICS in all: BCOORD is subtracted, where the standard adds it.
"""

import re
from collections.abc import Iterator
from typing import Any

import numpy as np

from ...cones.entropy.function import Function
from .sections import Section

KINDS = {"QRE": "quantum_relative_entropy", "QE": "quantum_entropy", "QCE": "conditional_entropy"}
KINDS |= {"QKD": "key_distribution", "LOGDET": "log_det"}
MATRIX_CONES = [f"{field}VEC{name}" for field in "SH" for name in (*KINDS, "PSD")]
LARGEST = 10**8  # elements of a cone's operators


class _Lines:
    def __init__(self, section: Section) -> None:
        self.section, self.number = section, 0
        self.lines = ((number, line) for number, line in enumerate(section.body.split(b"\n")) if line.strip())

    def take(self, what: str, count: int | None = None, whole: int | None = None) -> list[Any]:
        """Return the numbers of the next line, of which the first `whole` are counts or indices, or else all."""
        self.number, line = next(self.lines, (self.number, b""))
        words = re.sub(rb"[][(){},]", b" ", line).split()  # QICS writes several subsystems as a Python list
        try:
            numbers = [int(word) for word in words[:whole]] + [float(word) for word in words[whole or len(words) :]]
        except ValueError:
            numbers = []
        if not numbers or len(numbers) != (count or len(numbers)) or min(numbers[:whole]) < 0:
            raise self.section.fault(f"expected {what}" + "; the file seems truncated" * (not line), self.number)
        return numbers

    def operators(self, what: str) -> np.ndarray:
        entries, *shape, is_complex = self.take(f"the non-zeros, count, rows, columns and complexity of {what}", 5)
        if not 0 < np.prod(shape, dtype=float) <= LARGEST:
            raise self.section.fault(f"{what} cannot have the shape {tuple(shape)}", self.number)
        operators = np.zeros(shape, complex)
        for _ in range(entries):
            entry = self.take(f"an entry of {what}", 4 + bool(is_complex), 3)
            if any(index >= size for index, size in zip(entry, shape)):
                raise self.section.fault(f"this entry lies outside {what}, of shape {tuple(shape)}", self.number)
            operators[tuple(entry[:3])] = complex(*entry[3:])
        return operators

    def conditional(self) -> dict[str, Any]:
        self.take("the number of parameters", 1)
        return {"dimensions": self.take("the dimensions"), "traced": self.take("the subsystems to trace out")}

    def key(self) -> dict[str, Any]:
        kraus, projectors = self.operators("the Kraus operators"), self.operators("the pinching")
        labels = np.abs(projectors).sum(axis=2).argmax(axis=0)
        if not np.array_equal(projectors, _projectors(labels, len(projectors))):
            raise self.section.fault("the pinching must be diagonal matrices of 0 and 1 that add up to I", self.number)
        return {"kraus": kraus, "pinching": labels}


def _projectors(labels: np.ndarray, count: int) -> np.ndarray:
    return np.asarray(np.eye(count)[labels].T[:, :, None] * np.eye(len(labels)))


def parameters_in(section: Section | None) -> list[dict[str, Any]]:
    if section is None:
        return []
    lines = _Lines(section)
    read = lines.conditional if section.keyword == "QCECONES" else lines.key
    found = [read() for _ in range(lines.take("the number of cones and of their parameters", 2)[0])]
    if extra := next(lines.lines, None):
        raise section.fault(f"more follows than the {len(found)} cones that are announced", extra[0])
    return found


def name_in_file(function: Function) -> str:
    return "SH"[function.hermitian] + "VEC" + next(name for name, kind in KINDS.items() if kind == function.name)


def _operator_lines(operators: np.ndarray) -> Iterator[str]:
    places, is_complex = np.argwhere(operators), bool(operators.imag.any())
    yield " ".join(map(str, [len(places), *operators.shape, int(is_complex)]))
    for place, value in zip(places.tolist(), operators[operators != 0].tolist()):
        yield " ".join(map(repr, [*place, value.real, *[value.imag] * is_complex]))


def parameter_lines(keyword: str, functions: list[Any]) -> Iterator[str]:
    """Yield QCECONES or QKDCONES."""
    lines = []
    for each in functions:
        if keyword == "QCECONES":
            lines += ["2", *(" ".join(map(str, numbers)) for numbers in (each.dimensions, each.traced))]
        else:
            kraus = np.eye(len(each.pinching))[None] if each.kraus is None else each.kraus
            lines += [*_operator_lines(kraus), *_operator_lines(_projectors(each.pinching, each.pinching.max() + 1))]
    if functions:
        yield from [
            "",
            keyword,
            f"{len(functions)} {len(lines) - len(functions) * (1 + (keyword == 'QKDCONES'))}",
            *lines,
        ]
