"""Solves a model, for either plug-in."""

import textwrap
import warnings
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import lsqr

from sdpara_core import InputError, Result, Status
from sdpara_core.cones.catalogue import first_nonsymmetric
from sdpara_core.cones.nonsymmetric.cone import Exponential, Power
from sdpara_core.data.arrays import F64, I64, generic
from sdpara_core.data.conic import Conic
from sdpara_core.data.layout import Kind
from sdpara_core.data.magnitudes import extreme_number
from sdpara_core.data.program import FORMS, Program
from sdpara_core.driver.session_cache import SessionCache
from sdpara_core.result import CONCLUSIVE, answer_of, broken_in
from sdpara_core.solver import solve_program
from sdpara_core.verdict.dropped import NAMED, warning_for

from .first_release import existing_checkpoint, migrate

EXP_ERROR = 1e-15  # bounds the rounding of the exponential function
DOMAIN_ROUNDS, LONGEST_MOVE = 4, 1e-8  # the second is relative to x
SAME_ROW = 1e-11
LONGEST_NAME = 80  # characters of a constraint in a message


class Solved(NamedTuple):
    """`outcome` is "infeasible" (z is a certificate), "unbounded", "infeasible_or_unbounded", or the core's status."""

    outcome: str
    x: F64 | None
    z: F64 | None
    error: float
    result: Result


def program_in(conic: Conic, form: str) -> Program:
    if form not in FORMS:
        raise InputError(f"form must be one of {', '.join(FORMS)}, not {form!r}")
    return conic.program(form)


def mirror_rows(count: int, squares: list[tuple[int, int]]) -> I64:
    """Return each row's mirror image, given the first row and the order of each square matrix of scalar constraints."""
    mirror = np.arange(count)
    for first, n in squares:
        mirror[first : first + n * n] = first + np.arange(n * n).reshape(n, n).T.ravel()
    return mirror


def _shared_evenly(conic: Conic, z: F64, mirror: I64) -> F64:
    """Where a row is its mirror image, or minus that, any split of their multiplier is right. Choose the even one."""
    these = np.flatnonzero(mirror != np.arange(len(mirror)))
    if not len(these):
        return z
    mirror = np.append(mirror, np.arange(len(mirror), len(z)))
    rows = sparse.hstack([conic.A[these], sparse.csr_array(conic.b[these, None])], format="csr")
    mark, size = np.zeros((2, len(z)))
    mark[these], size[these] = rows @ generic(rows.shape[1]), abs(rows).sum(axis=1)
    even = z.copy()
    for sign in (-1.0, 1.0):
        same = these[np.abs(mark - sign * mark[mirror])[these] <= SAME_ROW * (size + size[mirror])[these]]
        same = same[conic.cones.rows_of(Kind.ZERO)[same] | (sign > 0)]
        even[same] = (z[same] + sign * z[mirror[same]]) / 2
    return even


def _in_domains(conic: Conic, x: F64) -> F64:
    """Move x by as little as it takes to make the arguments of logarithms and powers positive.

    A tolerance allows them to be slightly negative, and the modelling language would then find the value -∞.
    """
    if not first_nonsymmetric(conic.cones.layout):
        return x
    block, row, _ = conic.cones.coordinates
    kind = conic.cones.layout.kinds[block]
    rows = np.flatnonzero(((kind == Exponential.code) & (row > 0)) | ((kind == Power.code) & (row < 2)))
    A, b, moved, is_held = sparse.csr_array(conic.A)[rows], conic.b[rows], x, np.zeros(len(rows), bool)
    for _ in range(DOMAIN_ROUNDS):
        slack = b - A @ moved
        if not (slack < 0).any():
            return moved
        is_held |= slack < 0
        margin = np.abs(slack) + EXP_ERROR * (np.abs(b) + abs(A) @ np.abs(moved))
        step = lsqr(A[is_held], ((slack - margin) * (slack < 0))[is_held], iter_lim=100)[0]
        if not np.abs(step).max() <= LONGEST_MOVE * np.abs(x).max():
            break
        moved = moved + step
    return x


def solve_conic(
    conic: Conic, mirror: I64, sessions: SessionCache | None = None, /, form: str = "auto", **options: Any
) -> Solved:
    program = program_in(conic, form)
    if path := existing_checkpoint(options):
        migrate(path, conic)
    result = solve_program(program, options, sessions=sessions)
    if result.status not in CONCLUSIVE and (cause := extreme_number(program)):
        warnings.warn(cause, stacklevel=2)
    answer = answer_of(result)
    assert answer
    if result.status == Status.DUAL_INFEASIBLE:
        return Solved("unbounded" if answer.feasible else "infeasible_or_unbounded", None, None, answer.error, result)
    z = _shared_evenly(conic, conic.cones.packed(answer.Y), mirror)
    if result.status == Status.PRIMAL_INFEASIBLE:
        return Solved("infeasible", None, z, answer.error, result)
    return Solved(result.status, _in_domains(conic, answer.x), z, answer.error, result)


def in_own_sense(result: Result, maximises: bool, is_logarithm: bool = False) -> Result:
    """Turn the bounds on a minimum into bounds on the model's objective."""
    if not result.bounds:
        return result
    lower, upper = (-result.bounds[1], -result.bounds[0]) if maximises else result.bounds
    if is_logarithm:
        with np.errstate(over="ignore"):
            lower, upper = (np.exp([lower, upper]) * [1 - EXP_ERROR, 1 + EXP_ERROR]).tolist()
    return replace(result, bounds=(lower, upper))


def warn_of_dropped_rows(result: Result, constraints: Sequence[Any], first_rows: I64, noisy: Sequence[bool]) -> None:
    """Name the rows of rounding noise that the answer does not meet.

    `first_rows` says where each constraint begins. `noisy` marks those in which such rows are to be expected.
    """
    rows = np.array(broken_in(result).rows, np.int64)
    owners = np.searchsorted(first_rows, rows, side="right") - 1
    is_named = ~np.isin(owners, np.flatnonzero(noisy))
    if len(rows := rows[is_named]):
        names = [
            f"row {row - first_rows[k]} of the constraint {textwrap.shorten(str(constraints[k]), LONGEST_NAME)} "
            f"(id {constraints[k].id})"
            for row, k in zip(rows[:NAMED], owners[is_named])
        ]
        warnings.warn(warning_for(names + [""] * (len(rows) - len(names))), stacklevel=2)
