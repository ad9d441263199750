"""A user's objective and constraints, checked, with the variables numbered from 0."""

import math
import re
import sys
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np

from ...errors import InputError
from .polynomial import Constraint, Polynomial, Terms, as_polynomial, floor_of, group_of, terms_of, variables


class Statement(NamedTuple):
    count: int  # type: ignore[assignment]
    objective: Terms
    inequalities: list[Terms]  # each >= 0
    equalities: list[Terms]

    @property
    def polynomials(self) -> list[Terms]:
        return [self.objective, *self.inequalities, *self.equalities]


def _is_sympy(value: Any) -> bool:
    return "sympy" in sys.modules and isinstance(value, sys.modules["sympy"].Basic)


def _refuse_operators(symbols: set[Any]) -> None:
    for symbol in sorted(symbols, key=str):
        if getattr(symbol, "is_Matrix", False):
            raise InputError(
                f"{symbol} is a matrix symbol; only scalar variables are supported, and no matrix inequality"
            )
        if not symbol.is_commutative:
            raise InputError(f"the symbol {symbol} is not commutative; only real, commuting variables are supported")
        if symbol.is_real is False:
            raise InputError(f"the symbol {symbol} is declared not real; only real variables are supported")


def _flattened(items: Any) -> Iterator[Any]:
    if isinstance(items, Iterable) and not isinstance(items, str):
        for item in items.flat if isinstance(items, np.ndarray) else items:
            yield from _flattened(item)
    else:
        yield items


class Translator:
    """Numbers the variables: whole arrays in the order they were made, then SymPy symbols in natural order."""

    def __init__(self, objective: Any, constraints: Any) -> None:
        given = list(_flattened(constraints))
        symbols = set().union(*(item.free_symbols for item in (objective, *given) if _is_sympy(item)))
        _refuse_operators(symbols)
        ordered = sorted(symbols, key=lambda symbol: re.sub(r"\d+", lambda digits: digits[0].zfill(12), str(symbol)))
        self.symbols = dict(zip(ordered, variables(len(ordered))))
        goal = self._polynomial(objective, "the objective")
        self.floor, self.floor_of_negative = floor_of(goal), floor_of(-goal)
        rules = [self._constraint(item, f"constraint {index}") for index, item in enumerate(given)]
        used = {
            v for each in (goal, *(rule.polynomial for rule in rules)) for monomial in terms_of(each) for v in monomial
        }
        groups = sorted({group_of(v) for v in used}, key=lambda group: group.start)
        self.number = {v: index for index, v in enumerate(v for group in groups for v in group)}
        kinds = [[self.terms(rule.polynomial) for rule in rules if rule.equality == wanted] for wanted in (False, True)]
        self.statement = Statement(len(self.number), self.terms(goal), *kinds)

    def _from_sympy(self, expression: Any, name: str) -> Any:
        if expression in self.symbols:
            return self.symbols[expression]
        if expression.is_number and expression.is_real:
            return float(expression)
        if expression.is_number and expression.is_finite:
            raise InputError(f"{name} has the complex coefficient {expression}; only real ones are supported")
        if expression.is_Poly:
            return self._from_sympy(expression.as_expr(), name)
        if expression.is_Add or expression.is_Mul:
            parts = [self._from_sympy(argument, name) for argument in expression.args]
            return sum(parts) if expression.is_Add else math.prod(parts)
        if (
            expression.is_Pow
            and expression.exp.is_number
            and expression.exp.is_nonnegative
            and float(expression.exp) % 1 == 0
        ):
            return self._from_sympy(expression.base, name) ** int(expression.exp)
        raise InputError(f"{name} is not a polynomial in the problem's variables: it contains {expression}")

    def _polynomial(self, value: Any, name: str) -> Polynomial:
        if isinstance(value, np.ndarray) and value.size == 1:
            value = value.item()
        polynomial = as_polynomial(self._from_sympy(value, name) if _is_sympy(value) else value)
        if polynomial is None:
            raise InputError(f"{name} must be one polynomial, not {type(value).__name__}")
        if not all(map(math.isfinite, terms_of(polynomial).values())):
            raise InputError(f"{name} has a coefficient that is NaN or infinite")
        return polynomial

    def _constraint(self, item: Any, name: str) -> Constraint:
        if isinstance(item, Constraint):
            return Constraint(self._polynomial(item.polynomial, name), item.equality)
        if _is_sympy(item) and any(getattr(side, "is_Matrix", False) for side in getattr(item, "args", ())):
            raise InputError(f"{name} is a matrix inequality or equation, which is not supported; state its entries")
        if _is_sympy(item) and getattr(item, "rel_op", None) in (">=", "<=", "=="):
            difference = item.rhs - item.lhs if item.rel_op == "<=" else item.lhs - item.rhs
            return Constraint(self._polynomial(difference, name), item.rel_op == "==")
        if _is_sympy(item) and item.is_Boolean and item.is_Atom and not item.free_symbols:  # SymPy has decided it
            return Constraint(Polynomial({} if item else {(): -1.0}), False)
        raise InputError(f"{name} is {item!r}; write constraints with >=, <= or == (in SymPy, equalities with Eq)")

    def terms(self, value: Any) -> Terms:
        try:
            terms = terms_of(self._polynomial(value, "the expression"))
            return {tuple(map(self.number.__getitem__, monomial)): value for monomial, value in terms.items()}
        except KeyError:
            raise InputError("the expression has a variable that is not in the problem") from None
