"""A semidefinite program in block-diagonal form."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .cones.catalogue import HERMITIAN, codes_of, names_of, parameters_of, with_exponents, with_functions
from .data.arrays import F64
from .data.blockwise import entries_of_blocks
from .data.digits import doubles_of, exact_array, fractions_of, has_long_numbers, loses_digits, with_costs
from .data.entries import checked_layout, describe_nonfinite
from .data.hermitian import in_real_form, real_form
from .data.low_rank import checked_terms
from .data.program import Digits, Program
from .errors import InputError

Parameters = Sequence[Mapping[str, Any]]


class Problem:
    """min c'x  s.t.  X = F_1 x_1 + ... + F_m x_m - F_0 in the cone;  dual: max F_0•Y  s.t.  F_k•Y = c_k.

    `F[k][b]` is block b of F_k, for k from 0 to m: a symmetric NumPy or SciPy matrix, a vector, or None for zeros.
    `kinds[b]` is "psd", "hermitian" (complex PSD), "diagonal", "soc" (the first element bounds the norm of the others),
    "zero" (equalities on x, and so free variables in Y), "exp" (y exp(x / y) <= z) or "pow" (x^α y^(1 - α) >= |z|). By
    default matrices are "psd", or "hermitian" if some are complex, and vectors are "diagonal". `exponents` has the α of
    each "pow" block. A number may also be a `Fraction`, a `Decimal` or a string; extended precision and proofs then use
    all its digits.

    The kinds "quantum_relative_entropy", "quantum_entropy", "log_det", "conditional_entropy" and "key_distribution" are
    vector blocks too. `parameters` has a dict for each, as docs/entropies.md describes.
    """

    c: F64
    _program: Program

    def __init__(
        self,
        c: ArrayLike,
        F: Sequence[Sequence[Any]],
        kinds: Sequence[str] | None = None,
        *,
        exponents: ArrayLike = (),
        parameters: Parameters = (),
    ) -> None:
        costs = _costs(c)
        if len(F) != len(costs) + 1:
            raise InputError(f"F has {len(F)} matrices; with {len(costs)} costs it needs F_0 to F_{len(costs)}")
        vars(self).update(vars(problem_of_blocks(c, F, kinds, exponents, parameters)))

    @classmethod
    def from_entries(
        cls,
        c: ArrayLike,
        sizes: ArrayLike,
        matrix: ArrayLike,
        block: ArrayLike,
        row: ArrayLike,
        col: ArrayLike,
        value: ArrayLike,
        *,
        kinds: Sequence[str] | np.ndarray | None = None,
        exponents: ArrayLike = (),
        parameters: Parameters = (),
        low_rank: Sequence[tuple[int, ArrayLike, ArrayLike, ArrayLike]] = (),
    ) -> "Problem":
        """Build a problem from arrays of non-zeros: F_matrix has `value` at (row, col) of `block`.

        Everything counts from 0. Either triangle may be given. In a vector block, row equals col.
        Without `kinds`, a negative size marks a diagonal block.

        `low_rank` lists (block, matrix, weight, vectors). Column j of `vectors` adds weight[j] v vᴴ to that block of F
        number matrix[j]. The low-rank method never multiplies those out.
        """
        costs = _costs(c)
        signed = _real(sizes, "sizes")
        if kinds is not None and len(kinds) != len(signed):
            raise InputError(f"there are {len(signed)} blocks but {len(kinds)} kinds")
        names = np.where(signed < 0, "diagonal", "psd") if kinds is None else np.asarray(kinds, str)
        hermitian = names == HERMITIAN
        codes = codes_of(np.where(hermitian, "psd", names))
        layout = with_exponents(checked_layout(np.abs(signed), codes), _real(np.atleast_1d(exponents), "exponents"))
        layout = with_functions(layout, names, parameters)
        exact = _exact(value, "value")
        values = _complex(value if exact is None else doubles_of(exact), "value")
        labels = ("matrix", "block", "row", "col", "value")
        columns = (*map(_real, (matrix, block, row, col), labels), values)
        if len({len(column) for column in columns}) > 1:
            raise InputError(f"{', '.join(labels)} must have one length, not {[len(column) for column in columns]}")
        if kinds is None and np.iscomplexobj(values):
            hermitian = (signed > 0) & np.isin(np.arange(len(signed)), columns[1][values.imag != 0])
        for term in low_rank if kinds is None else ():
            with suppress(TypeError, IndexError, ValueError):  # the check below names the fault
                hermitian[term[0]] |= signed[term[0]] > 0 and np.iscomplexobj(term[3])
        terms = checked_terms(low_rank, layout, hermitian, len(costs))
        complex_blocks = tuple(np.flatnonzero(hermitian).tolist())
        program = Program(costs, *real_form(columns, layout, hermitian, len(costs)), complex_blocks=complex_blocks)
        program = replace(program, is_rounded=exact is not None and loses_digits(exact), low_rank=terms)
        digits = None
        if exact is not None:
            given = Digits._make([(), *(column.astype(np.int64) for column in columns[:4]), exact])
            digits = partial(in_real_form, given, layout, hermitian)
        return problem_of(_with_costs(program.with_digits(digits), c))

    @property
    def m(self) -> int:
        """The number of variables in x."""
        return len(self.c)

    @property
    def sizes(self) -> list[int]:
        """The order of each block."""
        sizes = self._program.layout.sizes.copy()
        sizes[list(self._program.complex_blocks)] //= 2
        return list(sizes.tolist())

    @property
    def kinds(self) -> list[str]:
        """The kind of each block."""
        names = np.array(names_of(self._program.layout), object)
        names[list(self._program.complex_blocks)] = HERMITIAN
        return list(names)

    @property
    def exponents(self) -> list[float]:
        """The exponent of each "pow" block."""
        exponents = self._program.layout.exponents
        return list(exponents[exponents > 0].tolist())

    @property
    def parameters(self) -> list[dict[str, Any]]:
        """The parameters of each entropy block."""
        return parameters_of(self._program.layout)

    def __repr__(self) -> str:
        return f"Problem(m={self.m}, blocks={self._program.layout.count}, nonzeros={len(self._program.entries.value)})"


def problem_of_blocks(
    c: ArrayLike,
    F: Sequence[Sequence[Any]],
    kinds: Sequence[str] | None,
    exponents: ArrayLike,
    parameters: Parameters,
    orders: Sequence[int] = (),
) -> Problem:
    """With `orders`, the blocks must have those."""
    sizes, columns, is_rounded = entries_of_blocks(F, kinds, orders)
    problem = Problem.from_entries(c, sizes, *columns, kinds=kinds, exponents=exponents, parameters=parameters)
    program = program_of(problem)
    return problem_of(replace(program, is_rounded=True).with_digits(program.digits)) if is_rounded else problem


def problem_of(program: Program) -> Problem:
    """Wrap a program that is known to be valid."""
    problem = Problem.__new__(Problem)
    problem.c, problem._program = program.c, program
    return problem


def program_of(problem: Problem) -> Program:
    """Return the record for the inner stages. The user may have replaced c."""
    program = problem._program
    return program if problem.c is program.c else _with_costs(program, problem.c)


def _with_costs(program: Program, c: ArrayLike) -> Program:
    exact = _exact(c, "c")
    changed = replace(program, c=_costs(c if exact is None else doubles_of(exact)))
    if exact is None and not program.digits:
        return changed
    return changed.with_digits(partial(with_costs, program.digits, () if exact is None else exact))


def _exact(given: ArrayLike, name: str) -> np.ndarray | None:
    array = exact_array(given)
    return fractions_of(array, name) if has_long_numbers(array) else None


def _real(given: ArrayLike, name: str) -> np.ndarray:
    array = np.asarray(given)
    if array.dtype.kind not in "biuf" or array.ndim != 1:
        raise InputError(f"{name} must be a vector of real numbers, not {array.dtype} of shape {array.shape}")
    return array


def _complex(given: ArrayLike, name: str) -> np.ndarray:
    array = np.asarray(given)
    return array if array.dtype.kind == "c" and array.ndim == 1 else _real(array, name)


def _costs(c: ArrayLike) -> F64:
    exact = _exact(c, "c")
    costs = _real(c if exact is None else doubles_of(exact), "c").astype(np.float64)
    if (bad := np.flatnonzero(~np.isfinite(costs))).size:
        raise InputError(f"c[{bad[0]}] is {describe_nonfinite(costs[bad[0]])}")
    return costs
