"""Problems, results and errors as messages."""

import json
from dataclasses import replace
from typing import Any

import numpy as np

from ..cones.catalogue import names_of, parameters_of
from ..data.digits import digits_of, fractions_of
from ..data.layout import Kind, Layout
from ..data.program import FORMS, Digits, Point, Program, Quadratic
from ..data.tolerance import DIMACS, OWN_UNITS
from ..errors import InputError, MemoryLimitError, SdparaError, WorkerError
from ..formats.checkpoint import Checkpoint, checked_recipe, checked_words
from ..options import Options, parse_options
from ..presolve.factored_solution import FactoredSolution
from ..presolve.solution import Solution
from ..problem import Problem, program_of
from ..result import (
    INFEASIBLE,
    Answer,
    AttemptReport,
    Dropped,
    RankReport,
    Result,
    Seconds,
    Status,
    Stored,
    answer_of,
    broken_in,
    solution_of,
    summary,
    unproved_in,
)

# The rest belong to the client. In particular a client cannot make the server write a file.
SERVER_OPTIONS = (
    "eps",
    "max_iters",
    "time_limit",
    "threads",
    "scm",
    "cholesky",
    "chordal",
    "symmetry",
    "warm_start",
    "presolve",
    "method",
    "precision",
    "rigorous",
    "budget",
    "memory_limit",
    "checkpoint_interval",
)
_ERRORS = {kind.__name__: kind for kind in (InputError, MemoryLimitError, WorkerError)}


def _layout_arrays(layout: Layout) -> tuple[np.ndarray, ...]:
    return layout.kinds, layout.sizes, layout.exponents


def request(program: Program, options: Options) -> tuple[dict[str, Any], list[np.ndarray]]:
    header = {
        "options": {name: getattr(options, name) for name in SERVER_OPTIONS},
        "swapped": program.swapped,
        "form": program.form,
        "constant": program.constant,
        "sense": program.sense,
        "rounded": program.is_rounded,
        "complex": program.complex_blocks if len(program.complex_blocks) < 1000 else (),  # it only speeds a certificate
    }
    arrays = [program.c, *_layout_arrays(program.layout), *program.entries, *program.quadratic]
    layout = program.layout
    entropies = [names_of(layout.take(layout.is_entropy)), parameters_of(layout)]
    header["low_rank"] = [(term.block, len(term.matrix)) for term in program.low_rank]
    terms = np.concatenate([np.zeros(0), *(part for term in program.low_rank for part in term[1:])], axis=None)
    return header, [*arrays, _digits_as_array(program, options), _as_words(entropies), terms]


def _as_words(value: Any) -> np.ndarray:
    """Return a value as JSON, padded to whole words."""
    text = json.dumps(value)
    return np.frombuffer(text.ljust(-(-len(text) // 8) * 8).encode(), np.int64)


def _digits_as_array(program: Program, options: Options) -> np.ndarray:
    """Return the numbers that are not doubles, if the options ask for their digits."""
    longer = digits_of(program) if program.digits and (options.rigorous or options.asks_for_digits) else ()
    return _as_words([(places.tolist(), which.tolist(), list(map(str, exact))) for places, which, exact in longer])


def _digits_in(array: np.ndarray, c: np.ndarray, columns: list[np.ndarray]) -> Digits | None:
    if not (longer := json.loads(array.tobytes())):
        return None
    costs, values = c.astype(object), columns[4].astype(object)
    for numbers, (places, which, exact) in zip((costs, values), longer, strict=True):
        numbers[places] = fractions_of(np.array(exact, object), "the request")[which]
    return Digits(costs.tolist(), columns[0], columns[1], columns[2], columns[3], values.tolist())


def parse_request(header: dict[str, Any], arrays: list[np.ndarray]) -> tuple[Program, Options]:
    """Check a request as thoroughly as a file."""
    c, codes, sizes, exponents = arrays[:4]
    columns = arrays[4:9]
    row, col, value = arrays[9:12]
    kinds, is_entropy = np.empty(len(codes), object), codes == Kind.ENTROPY
    kinds[is_entropy], parameters = json.loads(arrays[13].tobytes())
    kinds[~is_entropy] = names_of(Layout(codes, sizes).take(~is_entropy))
    exponents = exponents[exponents > 0]
    terms, numbers = [], arrays[14]
    for block, count in header["low_rank"]:
        own, numbers = np.split(numbers, [(2 + sizes[block]) * count])
        terms.append((block, own[:count], own[count : 2 * count], own[2 * count :].reshape(-1, count)))
    problem = Problem.from_entries(
        c, sizes, *columns, kinds=kinds, exponents=exponents, parameters=parameters, low_rank=terms
    )
    program = program_of(problem)
    quadratic = Quadratic(row.astype(np.int64), col.astype(np.int64), value.astype(np.float64))
    in_range = all(len(index) == len(value) and ((index >= 0) & (index < program.m)).all() for index in quadratic[:2])
    if (
        not in_range
        or not np.isfinite(np.append(value, header["constant"])).all()
        or header["form"] not in (None, *FORMS)
    ):
        raise InputError("the request is malformed")
    program = replace(
        program,
        quadratic=quadratic,
        constant=float(header["constant"]),
        swapped=bool(header["swapped"]),
        form=header["form"],
        tolerance=OWN_UNITS if header["form"] else DIMACS,
        sense=int(np.sign(header["sense"])),
        is_rounded=bool(header.get("rounded", True)),
        complex_blocks=tuple(int(block) for block in header["complex"] if program.layout.widths[block] % 2 == 0),
    )
    if digits := _digits_in(arrays[12], c, columns):
        program = program.with_digits(lambda: digits)
    return program, parse_options({name: header["options"].get(name) for name in SERVER_OPTIONS})


def _point(arrays: list[np.ndarray]) -> Point:
    return Point(*(array.astype(np.float64, copy=False) for array in arrays[:3]))


def saved(checkpoint: Checkpoint) -> tuple[Any, ...]:
    """Return a checkpoint's part of a header, and its arrays."""
    point, kappa, recipe, iterations, groups, words = checkpoint
    last = [] if groups is None and words is None else [words.ravel() if words is not None else groups]
    return (kappa, recipe, iterations, words is not None), *point, *last


def parse_saved(program: Program, state: list[Any], arrays: list[np.ndarray]) -> Checkpoint:
    kappa, recipe, iterations, is_extended = state
    groups = arrays[3].astype(np.int64) if len(arrays) > 3 and not is_extended else None
    if groups is None and not recipe.get("lowrank") and not program.has_sizes_of(_point(arrays)):
        raise InputError("a point does not have the sizes of its problem")
    words = checked_words(arrays[3], program.m + 2 * program.layout.length) if is_extended else None
    return Checkpoint(_point(arrays), float(kappa), checked_recipe(recipe), int(iterations), groups, words)


def reply(result: Result) -> tuple[Any, ...]:
    """Return the header and the arrays: the point, its layout, its cliques, a model's answer, and all digits."""
    header: dict[str, Any] = {
        "kind": "result",
        "result": summary(result),
        "broken": broken_in(result),
        "unproved": unproved_in(result),
    }
    arrays = solution_of(result).arrays()
    if answer := answer_of(result):
        header, arrays = header | {"answer": answer[2:]}, [*arrays, answer.x, answer.Y]
    if result.precise:
        header, arrays = header | {"precise": True}, [*arrays, result.precise.words.ravel()]
    return header, *arrays


def longest_reply(program: Program) -> int:
    """The other form, cliques that overlap, and extended precision can be larger than the program."""
    return 8 * 512 * (program.m + program.layout.length + 2)


def _solution(program: Program, arrays: list[np.ndarray], ray: bool) -> Stored:
    if len(arrays[1]) or not len(arrays[2]):
        return Solution.from_arrays(program, arrays, ray)
    from ..presolve.dual_form.matrix_variables import MatrixVariables

    return FactoredSolution(
        MatrixVariables(program).reduced if program.tolerance.in_own_units else program, _point(arrays)
    )


def parse_result(program: Program, header: dict[str, Any], arrays: list[np.ndarray]) -> Result:
    plain = header["result"]
    typed = {
        "status": Status(plain["status"]),
        "dimacs": tuple(plain["dimacs"]),
        "seconds": Seconds(plain["seconds"]),
        "per_rank": [RankReport(**report) for report in plain["per_rank"]],
        "attempts": [AttemptReport(**report) for report in plain.get("attempts", ())],
        "advice": tuple(plain.get("advice", ())),
        "bounds": plain["bounds"] and tuple(plain["bounds"]),
    }
    if "precise" in header:
        from ..precise.solution import PreciseSolution

        words = checked_words(arrays[-1], program.m + 2 * program.layout.length + 2)
        typed["precise"] = PreciseSolution(words, program.layout)
    return Result(
        **plain | typed,
        _solution=_solution(program, arrays, ray=typed["status"] in INFEASIBLE),
        _broken=Dropped(*map(tuple, header.get("broken", ()))),
        _unproved=tuple(header["unproved"]),
        _answer=Answer(arrays[7], arrays[8], *header["answer"]) if "answer" in header else None,
    )


def error_header(error: Exception) -> dict[str, Any]:
    if isinstance(error, SdparaError):
        kind = next((name for name, known in _ERRORS.items() if isinstance(error, known)), "WorkerError")
        return {"kind": "error", "error": kind, "text": str(error)}
    return {"kind": "error", "error": "WorkerError", "text": f"rank 0 failed: {type(error).__name__}: {error}"}


def parse_error(header: dict[str, Any]) -> SdparaError:
    return _ERRORS.get(header["error"], WorkerError)(header["text"])
