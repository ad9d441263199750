"""`Solver`: one problem, solved again and again with other numbers."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .data.digits import exact_array, merged_digits
from .data.entries import Entries
from .data.program import Program
from .driver.session_cache import SessionCache
from .errors import InputError
from .options import parse_options
from .problem import Problem, problem_of, problem_of_blocks, program_of
from .result import Result
from .solver import solve_problem


class Solver:
    """Keeps presolve, the plan, the workspace and the ranks from one solve to the next. The options are `solve`'s.

    What is kept is freed with this object. With `comm`, all ranks must make one, and call `solve` together.
    """

    def __init__(self, problem: Problem | None, **options: Any) -> None:
        if not isinstance(problem, Problem) and (problem is not None or options.get("comm") is None):
            raise InputError(f"Solver takes a Problem, not {type(problem).__name__}")
        if options.get("comm") is None:  # on ranks, `solve` raises a fault on all of them
            parse_options(options)
        self._problem = problem_of(program_of(problem)) if problem else None
        self._options, self._series = options, SessionCache()

    def update(self, c: ArrayLike | None = None, F: Sequence[Sequence[Any]] | Problem | None = None) -> None:
        """Replace the costs, or the matrices, or both. The sizes, kinds, exponents and parameters of blocks must stay.

        `F` is given as for `Problem`, and an F[k] that is None keeps its matrix. It may also be a `Problem`, whose
        matrices are then taken.
        """
        if not (problem := self._problem):
            return  # this rank holds no data
        old = program_of(problem)
        costs = exact_array(problem.c if c is None else c).copy()
        if costs.shape != problem.c.shape:
            raise InputError(f"c must have the shape {problem.c.shape}, not {costs.shape}")
        changed = problem_of(old if F is None else _with_matrices(problem, F))
        changed.c = changed.c if c is None else costs
        self._problem = problem_of(program_of(changed))  # which checks the costs

    def solve(self) -> Result | None:
        """Solve the problem as it is now. Only a rank that gave None for the problem gets None."""
        return solve_problem(self._problem, self._options, self._series)


def _with_matrices(problem: Problem, F: Sequence[Sequence[Any] | None] | Problem) -> Program:
    old, kinds, stays = program_of(problem), problem.kinds, np.zeros(problem.m + 1, bool)
    if not isinstance(F, Problem):
        if len(F) != problem.m + 1:
            raise InputError(f"F has {len(F)} matrices; it needs F_0 to F_{problem.m}, with None for those that stay")
        stays = np.array([blocks is None for blocks in F])
        given = [[None] * len(kinds) if each is None else each for each in F]
        F = problem_of_blocks(problem.c, given, kinds, problem.exponents, problem.parameters, problem.sizes)
    if any(getattr(F, name) != getattr(problem, name) for name in ("m", "sizes", "kinds", "exponents", "parameters")):
        raise InputError(
            "the new matrices must be as many as the old, with the same sizes, kinds, exponents and parameters"
        )
    new = program_of(F)
    entries = Entries.joined([old.entries.take(stays[old.entries.matrix]), new.entries])
    entries = entries.take(np.argsort(entries.matrix, kind="stable"))
    terms = (
        term._replace(weight=term.weight * stays[term.matrix]) for term in old.low_rank if stays[term.matrix].any()
    )
    program = replace(
        old, entries=entries, low_rank=(*terms, *new.low_rank), is_rounded=old.is_rounded or new.is_rounded
    )
    return program.with_digits(merged_digits(old, new, stays))
