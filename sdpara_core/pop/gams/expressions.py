"""The polynomials that the tokens of a GAMS file spell."""

import math
from collections.abc import Callable

from ...errors import InputError
from ...formats.scan import fault
from ..algebra.polynomial import NOT_NEGATIVE, Polynomial, terms_of
from .source import Token, tokens_of

_OF_CONSTANTS: dict[str, Callable[..., float]] = {
    "sqrt": math.sqrt,
    "exp": math.exp,
    "log": math.log,
    "abs": abs,
    "sin": math.sin,
    "cos": math.cos,
}
_CONSTANTS = {"eps": 0.0, "pi": math.pi}
ZERO = Polynomial(limits=(0.0, 0.0))
MOST_DEGREE, DEEPEST = 100, 100
# Multiplying out may take so many products of two terms, and so many more for each token of the file. A product of
# high degree counts as several.
MOST_PRODUCTS, PRODUCTS_PER_TOKEN, DEGREES_PER_PRODUCT = 2_000_000, 20, 8


def _products_in_power(base: Polynomial, power: int) -> int:
    """Bound the products of two terms that repeated multiplication takes."""
    terms = terms_of(base)
    variables = len({v for monomial in terms for v in monomial})
    sizes = (
        min(math.comb(len(terms) + k - 1, k), math.comb(variables + base.degree * k, base.degree * k))
        for k in range(power)
    )
    return len(terms) * sum(sizes)


class Expressions:
    """A cursor over the tokens. `variables` are those declared so far, by their names in lower case."""

    def __init__(self, file: str, text: str) -> None:
        self.file, self.tokens, self.at = file, tokens_of(file, text), 0
        self.products_left = float(MOST_PRODUCTS + PRODUCTS_PER_TOKEN * len(self.tokens))
        self.variables: dict[str, Polynomial] = {}

    @property
    def next(self) -> Token:
        return self.tokens[self.at]

    def take(self) -> Token:
        token = self.next
        self.at += token.kind != "end"
        return token

    def accept(self, *words: str) -> Token | None:
        return self.take() if self.next.word in words else None

    def fault(self, token: Token, cause: str) -> InputError:
        return fault(self.file, token.line, cause)

    def unexpected(self, wanted: str) -> InputError:
        token = self.next
        found = f"{token.text}; it seems truncated" if token.kind == "end" else repr(token.text[:30])
        return self.fault(token, f"expected {wanted}, but found {found}")

    def expect(self, *words: str) -> Token:
        if not (token := self.accept(*words)):
            raise self.unexpected(" or ".join(map(repr, words)))
        return token

    def name(self) -> Token:
        if self.next.kind != "name":
            raise self.unexpected("a name")
        return self.take()

    def constant(self, value: Polynomial, at: Token, what: str) -> float:
        if value.degree:
            raise self.fault(at, f"this is not a polynomial: {what} has a variable")
        return terms_of(value).get((), 0.0)

    def sum(self, depth: int = 0) -> Polynomial:
        if depth > DEEPEST:
            raise self.fault(self.next, f"brackets are nested more than {DEEPEST} deep")
        total = self._product(depth)
        while self.next.text in ("+", "-"):
            total = total + self._product(depth)
        return total

    def _charge(self, products: int, degree: float, at: Token) -> None:
        self.products_left -= min(products, 2**60) * max(1.0, degree / DEGREES_PER_PRODUCT)
        if degree > MOST_DEGREE or self.products_left < 0:
            raise self.fault(
                at,
                f"this product is too large to multiply out; the limits are degree {MOST_DEGREE}, and about "
                f"{MOST_PRODUCTS:,} products of two terms in a file",
            )

    def _times(self, left: Polynomial, right: Polynomial, at: Token) -> Polynomial:
        self._charge(len(terms_of(left)) * len(terms_of(right)), left.degree + right.degree, at)
        return left * right

    def _product(self, depth: int) -> Polynomial:
        total = self._signed_power(depth)
        while sign := self.accept("*", "/"):
            factor = self._signed_power(depth)
            if sign.text == "*":
                total = self._times(total, factor, sign)
            elif divisor := self.constant(factor, sign, "a divisor"):
                total = self._times(total, ZERO + 1 / divisor, sign)
            else:
                raise self.fault(sign, "this divides by zero")
        return total

    def _sign(self) -> float:
        sign = 1.0
        while token := self.accept("+", "-"):
            sign *= -1.0 if token.text == "-" else 1.0
        return sign

    def _signed_power(self, depth: int) -> Polynomial:
        sign, value = self._sign(), self._atom(depth)
        while at := self.accept("**", "^"):
            value = self._power(value, self._sign() * self._atom(depth), at)
        return sign * value

    def _evaluated(self, at: Token, function: Callable[..., float], *arguments: float) -> Polynomial:
        try:
            return ZERO + function(*arguments)
        except (ValueError, OverflowError):
            raise self.fault(at, f"{at.text} has no real value here") from None

    def _power(self, base: Polynomial, exponent: Polynomial, at: Token) -> Polynomial:
        power = self.constant(exponent, at, "an exponent")
        if not base.degree:
            return self._evaluated(at, math.pow, terms_of(base).get((), 0.0), power)
        if power < 0 or not power.is_integer():
            raise self.fault(at, f"this is not a polynomial: a variable has the power {power:g}")
        degree = base.degree * power
        self._charge(_products_in_power(base, int(power)) if degree <= MOST_DEGREE else 0, degree, at)
        total = Polynomial({(): 1.0})
        for _ in range(int(power)):
            total = total * base
        return total if power % 2 else Polynomial(terms_of(total), (), NOT_NEGATIVE)

    def _call(self, function: Token, depth: int) -> Polynomial:
        if function.word not in ("sqr", "power", *_OF_CONSTANTS):
            raise self.fault(
                function, f"this is not a polynomial in scalar variables: it has {function.text[:30]}(...)"
            )
        argument = self.sum(depth + 1)
        if function.word == "power":
            self.expect(",")
            return self._power(argument, self.sum(depth + 1), function)
        if function.word == "sqr":
            return self._times(argument, argument, function)
        return self._evaluated(
            function, _OF_CONSTANTS[function.word], self.constant(argument, function, f"{function.word}(...)")
        )

    def _atom(self, depth: int) -> Polynomial:
        if self.next.kind == "number":
            if math.isinf(value := float((token := self.take()).text)):
                raise self.fault(token, "a number is too large for double precision")
            return ZERO + value
        if self.accept("("):
            inside = self.sum(depth + 1)
        elif self.next.kind != "name":
            raise self.unexpected("a number, a variable or a bracket")
        elif (token := self.take()) and self.accept("("):
            inside = self._call(token, depth)
        elif token.word in self.variables:
            return self.variables[token.word]
        elif token.word in _CONSTANTS:
            return ZERO + _CONSTANTS[token.word]
        else:
            raise self.fault(token, f"{token.text[:30]!r} is not a declared variable")
        self.expect(")")
        return inside

    def limit(self) -> float:
        """Read a constant, which may be infinite."""
        start, at = self.at, self.next
        sign = self._sign()
        if self.accept("inf"):
            return sign * math.inf
        self.at = start
        return self.constant(self.sum(), at, "a bound")
