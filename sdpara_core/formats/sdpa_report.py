"""SDPA's parameter file, and its output file."""

import math
import re
from collections.abc import Iterator
from decimal import Decimal
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np

from ..data.arrays import F64
from ..data.program import Program
from ..options import DOUBLE, MOST_BITS
from ..result import INFEASIBLE, Progress, Result, Status, point_of
from ..verdict.dimacs import data_sizes, grade
from ..version import VERSION
from .scan import fault, shown
from .source import plain_text

_FORMAT = re.compile(r"%([-+ #0]{0,3})(\d{0,3}(?:\.\d{1,4})?)[lF]?([eEfgG])|NOPRINT")


class Parameters(NamedTuple):
    """In the order of the file's lines, with SDPA's names and defaults."""

    maxIteration: int = 100
    epsilonStar: float = 1e-7
    lambdaStar: float = 1e2
    omegaStar: float = 2.0
    lowerBound: float = -1e5
    upperBound: float = 1e5
    betaStar: float = 0.1
    betaBar: float = 0.2
    gammaStar: float = 0.9
    epsilonDash: float = 1e-7
    xPrint: str = "%+8.3e"
    XPrint: str = "%+8.3e"
    YPrint: str = "%+8.3e"
    infPrint: str = "%+10.16e"
    precision: int | None = None  # SDPA-GMP has it before the print formats


def parse_parameters(name: str, content: bytes) -> Parameters:
    """Each line starts with a value. Older files end before the print formats."""
    lines = [
        (number, re.split(rb"[\s;]", line.strip())[0])
        for number, line in enumerate(plain_text(content).split(b"\n"), 1)
    ]
    lines = [(number, word) for number, word in lines if word and word[0] not in b'"*#']
    bits = None
    if len(lines) > 10 and not lines[10][1].startswith((b"%", b"N")):
        number, word = lines.pop(10)
        if not re.fullmatch(rb"\+?\d{1,8}", word) or not 0 < (bits := int(word)) <= MOST_BITS:
            raise fault(name, number, f"{shown(word)} is not a valid precision of up to {MOST_BITS} bits, or xPrint")
    values: list[float | str] = []
    for (number, word), field, default in zip(lines, Parameters._fields[:-1], Parameters()):
        text = word.decode("ascii", "replace")
        try:
            value = text if isinstance(default, str) else float(text.lower().replace("d", "e"))
        except ValueError:
            value = math.nan
        if isinstance(value, str):
            valid = bool(_FORMAT.fullmatch(value))
        elif field == "maxIteration":
            valid = value >= 0 and value.is_integer()
        else:
            valid = 0 < value < math.inf if field.startswith("epsilon") else not math.isnan(value)
        if not valid:
            raise fault(name, number, f"{shown(word)} is not a valid {field}, such as {default}")
        values.append(int(value) if field == "maxIteration" else value)
    if len(values) < 10:
        raise fault(name, lines[-1][0] if lines else 1, f"the file ends before {Parameters._fields[len(values)]}")
    return Parameters._make([*values, *Parameters()[len(values) : -1], bits and max(bits, DOUBLE)])


def _printed(style: str, value: Any) -> str:
    """Print a double or a `Decimal` as C would."""
    flags, digits, letter = _FORMAT.findall(style)[0]
    if not isinstance(value, Decimal) or not value:
        return f"%{flags}{digits}{letter}" % float(value)
    text = format(value, f"{'+' * ('+' in flags)}{digits if '.' in digits else digits + '.6'}{letter}")
    return re.sub(r"([eE][-+])(\d)$", r"\g<1>0\2", text)


def _phase(result: Result, eps: float) -> str:
    primal = max(result.dimacs[2:4]) <= eps
    dual = max(result.dimacs[:2]) <= eps
    unfinished = "pdFEAS" if primal and dual else "pFEAS" if primal else "dFEAS" if dual else "noINFO"
    proved = {Status.OPTIMAL: "pdOPT", Status.PRIMAL_INFEASIBLE: "dUNBD", Status.DUAL_INFEASIBLE: "pUNBD"}
    return proved.get(result.status, unfinished)


def closing_lines(program: Program, result: Result, parameters: Parameters) -> Iterator[str]:
    yield f"phase.value  = {_phase(result, min(parameters.epsilonStar, parameters.epsilonDash)):10}"
    yield f"   Iteration = {result.iterations}"
    x, X, Y = point_of(result)
    primal = result.primal_objective
    dual = result.dual_objective
    if result.status in INFEASIBLE:  # those of the ray, as scripts expect finite numbers
        primal, dual = grade(program, point_of(result))[:2]
    gap = abs(primal - dual)
    size = (abs(primal) + abs(dual)) / 2
    figures: dict[str, Any] = {
        "          mu": X @ Y / max(program.layout.rows, 1),
        "relative gap": gap / max(1.0, size),
        "        gap ": gap,
        "     digits ": -math.log10(gap / size) if gap and size else 16.0,
        "objValPrimal": primal,
        "objValDual  ": dual,
        "p.feas.error": np.abs(program.combination(-1.0, x) - X).max(initial=0.0),
        "d.feas.error": np.abs(program.products(Y)[1:] - program.c).max(initial=0.0),
    }
    if (precise := result.precise) and result.status not in INFEASIBLE:
        c_size, constant_size = data_sizes(program)
        gap = abs(float(Fraction(precise.primal_objective) - Fraction(precise.dual_objective)))
        figures |= {
            "          mu": result.dimacs[5] * (1 + 2 * size) / max(program.layout.rows, 1),
            "relative gap": gap / max(1.0, size),
            "        gap ": gap,
            "     digits ": -math.log10(gap / size) if gap and size else result.precision * math.log10(2),
            "objValPrimal": precise.primal_objective,
            "objValDual  ": precise.dual_objective,
            "p.feas.error": result.dimacs[2] * constant_size,
            "d.feas.error": result.dimacs[0] * c_size,
        }
    if parameters.infPrint != "NOPRINT":
        yield from (f"{key} = {_printed(parameters.infPrint, value)}" for key, value in figures.items())
    yield f"total time   = {result.seconds['total']:.6f}"


def _row(values: F64, style: str) -> str:
    if values.dtype == object:
        return ",".join(_printed(style, value) for value in values)
    return ",".join([style.replace("F", "")] * len(values)) % tuple(values.tolist())


def _matrix_lines(blocks: list[F64], style: str) -> Iterator[str]:
    yield "{"
    for block in blocks:
        if block.ndim == 1 or block.size == 1:
            yield f"{{{_row(block.ravel(), style)}}}"
            continue
        for number, row in enumerate(block, 1):
            yield f"{'{' if number == 1 else ' '} {{{_row(row, style)} }}{'   }' if number == len(block) else ','}"
    yield "}"


def report(
    program: Program, result: Result, history: list[Progress], parameters: Parameters, dimacs: bool
) -> Iterator[str]:
    """Yield the lines of the output file."""
    yield f"SDPA-compatible output of cvxpy-sdpara {VERSION}"
    yield f"NumThreads  is set as {result.threads}"
    yield f"Schur computation : {result.scm.upper()}"
    yield "   gap     errP    errD    objP      objD      alphaP  alphaD"
    for step in history:
        yield (
            f"{step.iteration:2d} {step.gap:.1e} {step.primal_infeasibility:.1e} {step.dual_infeasibility:.1e} "
            f"{step.primal_objective:+.2e} {step.dual_objective:+.2e} {step.primal_step:.1e} {step.dual_step:.1e}"
        )
    yield ""
    yield from closing_lines(program, result, parameters)
    yield "** Parameters **"
    for key, value in parameters._replace(precision=result.precision)._asdict().items():
        yield f"{key:12} = {value:+.16e}" if isinstance(value, float) else f"{key:12} = {value}"
    seconds = result.seconds
    yield f"\n{'Time(sec)':>34}  Ratio(% : MainLoop) "
    for key, phase in (
        ("Make bMat time", "elements"),
        ("Cholesky bMat", "cholesky"),
        ("Main Loop", "total"),
        ("Total", "total"),
    ):
        yield f" {key:15} = {seconds[phase]:14.6f},  {100 * seconds[phase] / seconds['total']:.6f}"
    answer = result.precise or result
    yield "\nxVec = "
    yield "NOPRINT" if parameters.xPrint == "NOPRINT" else f"{{{_row(answer.x, parameters.xPrint)}}}"
    for key, blocks, style in (("xMat", answer.X, parameters.XPrint), ("yMat", answer.Y, parameters.YPrint)):
        yield f"{key} = "
        yield from ["NOPRINT"] if style == "NOPRINT" else _matrix_lines(blocks, style)
    yield f"    main loop time = {seconds['total']:.6f}"
    yield f"        total time = {seconds['total']:.6f}"
    if dimacs:
        yield "\n* DIMACS_ERRORS * "
        yield from (f"err{number} = {error:+.16e}" for number, error in enumerate(result.dimacs, 1))
    yield f"\nALL TIME = {seconds['total']:.6f}"
