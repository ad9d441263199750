"""A semidefinite program in block-diagonal form."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .data.arrays import F64, I64, sums
from .data.blockwise import entries_of_blocks
from .data.entries import Entries, checked_entries, checked_layout, describe_nonfinite
from .data.layout import Kind, Layout
from .errors import InputError

_KINDS = {kind.name.lower(): int(kind) for kind in Kind}


class Point(NamedTuple):
    """Values of the variables, with X and Y flat."""

    x: F64
    X: F64
    Y: F64


class Problem:
    """min c'x  s.t.  X = F_1 x_1 + ... + F_m x_m - F_0 in the cone;  dual: max F_0•Y  s.t.  F_k•Y = c_k.

    `F[k][b]` is block b of F_k, for k from 0 to m: a symmetric NumPy or SciPy matrix, a vector, or None for zeros.
    `kinds[b]` is "psd", "diagonal", "soc" (the first element bounds the norm of the others) or "zero" (equalities
    on x, and so free variables in Y). By default matrices are "psd" and vectors "diagonal".
    """

    c: F64
    _layout: Layout
    _entries: Entries
    _sedumi = False  # whether results call Y's side primal, and minimise it

    def __init__(self, c: ArrayLike, F: Sequence[Sequence[Any]], kinds: Sequence[str] | None = None) -> None:
        costs = _costs(c)
        if len(F) != len(costs) + 1:
            raise InputError(f"F has {len(F)} matrices; with {len(costs)} costs it needs F_0 to F_{len(costs)}")
        sizes, columns = entries_of_blocks(F, kinds)
        vars(self).update(vars(Problem.from_entries(costs, sizes, *columns, kinds=kinds)))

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
    ) -> "Problem":
        """Build a problem from arrays of non-zeros: F_matrix has `value` at (row, col) of `block`.

        Everything counts from 0. Either triangle may be given. In a vector block, row equals col.
        Without `kinds`, a negative size marks a diagonal block.
        """
        costs, signed = _costs(c), _real(sizes, "sizes")
        codes = np.where(signed < 0, Kind.DIAGONAL, Kind.PSD) if kinds is None else _codes(kinds, len(signed))
        layout = checked_layout(np.abs(signed), codes)
        names = ("matrix", "block", "row", "col", "value")
        columns = tuple(map(_real, (matrix, block, row, col, value), names))
        if len({len(column) for column in columns}) > 1:
            raise InputError(f"{', '.join(names)} must have one length, not {[len(column) for column in columns]}")
        return assemble(costs, layout, checked_entries(columns, layout, len(costs)))

    @property
    def m(self) -> int:
        """The number of variables in x."""
        return len(self.c)

    @property
    def sizes(self) -> list[int]:
        """The order of each block."""
        return list(self._layout.sizes.tolist())

    @property
    def kinds(self) -> list[str]:
        """The kind of each block."""
        return list(np.array(list(_KINDS))[self._layout.kinds].tolist())

    def __repr__(self) -> str:
        return f"Problem(m={self.m}, blocks={self._layout.count}, nonzeros={len(self._entries.value)})"

    @cached_property
    def _places(self) -> tuple[I64, I64]:
        """The flat place of each entry, and of its mirror image."""
        _, block, row, col, _ = self._entries
        return self._layout.place(block, row, col), self._layout.place(block, col, row)

    @cached_property
    def _lines(self) -> tuple[I64, I64]:
        """The line of each entry's row, and of its column."""
        first = self._layout.first_line[self._entries.block]
        return first + self._entries.row, first + self._entries.col

    def _combination(self, constant: float, x: F64, absolute: bool = False) -> F64:
        """Return constant F_0 + Σ x_k F_k, flat. With `absolute`, add up the sizes of the terms instead."""
        upper, lower = self._places
        terms = self._entries.value * np.concatenate([[constant], x])[self._entries.matrix]
        flat = sums(upper, np.abs(terms) if absolute else terms, self._layout.length)
        flat[lower] = flat[upper]
        return flat

    def _products(self, Y: F64, absolute: bool = False) -> F64:
        """Return F_k•Y for k from 0 to m. With `absolute`, add up the sizes of the terms instead."""
        upper, lower = self._places
        terms = self._entries.value * Y[upper] * (1.0 + (upper != lower))
        return sums(self._entries.matrix, np.abs(terms) if absolute else terms, self.m + 1)


def assemble(c: F64, layout: Layout, entries: Entries) -> Problem:
    """Make a problem from parts that are known to be valid."""
    problem = Problem.__new__(Problem)
    problem.c, problem._layout, problem._entries = c, layout, entries
    return problem


def _real(given: ArrayLike, name: str) -> np.ndarray:
    array = np.asarray(given)
    if array.dtype.kind not in "biuf" or array.ndim != 1:
        raise InputError(f"{name} must be a vector of real numbers, not {array.dtype} of shape {array.shape}")
    return array


def _costs(c: ArrayLike) -> F64:
    costs = _real(c, "c").astype(np.float64)
    if (bad := np.flatnonzero(~np.isfinite(costs))).size:
        raise InputError(f"c[{bad[0]}] is {describe_nonfinite(costs[bad[0]])}")
    return costs


def _codes(kinds: Sequence[str] | np.ndarray, count: int) -> I64:
    if len(kinds) != count:
        raise InputError(f"there are {count} blocks but {len(kinds)} kinds")
    names, which = np.unique(np.asarray(kinds, str), return_inverse=True)
    if unknown := [name for name in names.tolist() if name not in _KINDS]:
        raise InputError(f"unknown kind of block {unknown[0]!r}; the kinds are {', '.join(_KINDS)}")
    return np.array([_KINDS[name] for name in names], np.int64)[which]
