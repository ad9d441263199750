"""Reads polynomial problems in the scalar format of GAMS, as SparsePOP does."""

import math
from typing import Any, NamedTuple

from ..formats.source import plain_text, read_bytes
from ..runtime.atomic import PathLike
from .answer import maximize, minimize
from .gams_expressions import Expressions, Token
from .polynomial import Constraint, Polynomial, terms_of, variables
from .solution import Solution

_RANGES = {
    "free": (-math.inf, math.inf),
    "positive": (0.0, math.inf),
    "nonnegative": (0.0, math.inf),
    "negative": (-math.inf, 0.0),
    "binary": (0.0, 1.0),
}
_NOT_POLYNOMIAL = ("integer", "sos1", "sos2", "semicont", "semiint")
_SENSES = {"minimizing": "min", "min": "min", "maximizing": "max", "max": "max"}


class Model(NamedTuple):
    """`sense` is "min" or "max". `variables` has each by its name, in the order of a solution's x."""

    objective: Polynomial
    constraints: list[Constraint]
    sense: str
    variables: dict[str, Polynomial]

    def solve(self, order: int | str | None = "auto", **options: Any) -> Solution:
        """Call `minimize` or `maximize`."""
        return (minimize if self.sense == "min" else maximize)(self.objective, self.constraints, order, **options)


class _Parser(Expressions):
    def __init__(self, file: str, text: str) -> None:
        super().__init__(file, text)
        self.spelling: dict[str, str] = {}
        self.bounds: dict[str, list[float]] = {}
        self.binary: set[str] = set()
        self.declared: dict[str, Token] = {}
        self.equations: dict[str, Constraint | None] = {}
        self.models: dict[str, list[str] | None] = {}
        self.goal: tuple[str, str, list[str] | None] | None = None

    def _names(self) -> list[Token]:
        """Read a list, in which a name may have a description, and a new line does for a comma."""
        names = []
        while True:
            names.append(self.name())
            while self.next.kind in ("text", "name") and self.next.line == names[-1].line:
                if self.next.kind == "name":
                    raise self.unexpected("a comma, or a description in quotes")
                self.take()
            if self.next.text == "(":
                raise self.fault(self.next, f"{names[-1].text[:30]} has an index; only the scalar format is read")
            if not self.accept(",") and self.next.kind != "name":
                return names

    def _declare_variables(self, kind: str | None) -> None:
        for name in self._names():
            if name.word not in self.variables:
                self.variables[name.word], self.spelling[name.word] = self.unused.pop(), name.text
            if kind or name.word not in self.bounds:
                self.bounds[name.word] = list(_RANGES[kind or "free"])
            if kind == "binary":
                self.binary.add(name.word)

    def _define(self, name: Token) -> None:
        if name.word not in self.declared or name.word in self.equations:
            raise self.fault(name, f"the equation {name.text[:30]} is not declared, or is defined twice")
        left, relation, right = self.sum(), self.expect("=e=", "=l=", "=g=", "=n=").word, self.sum()
        difference = right - left if relation == "=l=" else left - right
        if not all(map(math.isfinite, terms_of(difference).values())):
            raise self.fault(name, f"a coefficient of {name.text[:30]} is too large for double precision")
        self.equations[name.word] = None if relation == "=n=" else Constraint(difference, relation == "=e=")

    def _assign(self, name: Token) -> None:
        attribute = self.name()
        self.expect("=")
        if name.word in self.models or name.word in self.declared:
            return self._skip()
        if name.word not in self.variables:
            raise self.fault(name, f"{name.text[:30]!r} is not a declared variable")
        if attribute.word not in ("lo", "up", "fx", "l", "m", "scale", "prior"):
            raise self.fault(attribute, f"a variable has no attribute {attribute.text[:30]!r}")
        value = self.limit()
        for side, (words, beyond) in enumerate(((("lo", "fx"), math.inf), (("up", "fx"), -math.inf))):
            if attribute.word in words:
                if value == beyond or math.isnan(value):
                    raise self.fault(attribute, f"{name.text[:30]}.{attribute.word} cannot be {value}")
                self.bounds[name.word][side] = value

    def _model(self) -> None:
        name = self.name()
        if self.next.kind == "text":
            self.take()
        self.expect("/")
        members = self._names()
        self.expect("/")
        if unknown := [each for each in members if each.word not in (*self.declared, "all")]:
            raise self.fault(unknown[0], f"{unknown[0].text[:30]!r} is not a declared equation")
        self.models[name.word] = None if members[0].word == "all" else [each.word for each in members]

    def _solve(self, at: Token) -> None:
        if self.goal:
            raise self.fault(at, "this is a second Solve; put each problem in a file of its own")
        equations = self.models.get(self.name().word)
        while self.next.word not in _SENSES and self.next.text != ";" and self.next.kind != "end":
            self.take()
        sense, objective = _SENSES[self.expect(*_SENSES).word], self.name()
        if objective.word not in self.variables:
            raise self.fault(objective, f"{objective.text[:30]!r} is not a declared variable")
        self.goal = (sense, objective.word, equations)
        self._skip()

    def _skip(self) -> None:
        while self.next.text != ";" and self.next.kind != "end":
            self.take()

    def _statement(self) -> None:
        first = self.name()
        if self.accept(".."):
            self._define(first)
        elif self.accept("."):
            self._assign(first)
        elif first.word in _NOT_POLYNOMIAL:
            raise self.fault(first, f"{first.word} variables are not supported; only continuous and binary ones are")
        elif first.word in ("variable", "variables") or (
            first.word in _RANGES and self.expect("variables", "variable")
        ):
            self._declare_variables(first.word if first.word in _RANGES else None)
        elif first.word in ("equation", "equations"):
            self.declared |= {name.word: name for name in self._names()}
        elif first.word in ("model", "models"):
            self._model()
        elif first.word == "solve":
            self._solve(first)
        elif first.word in ("option", "options", "display"):
            self._skip()
        else:
            raise self.fault(first, f"{first.text[:30]!r} begins no statement of the scalar format")

    def model(self) -> Model:
        self.unused = variables(self._count_variables()).tolist()[::-1]
        while self.next.kind != "end":
            if not self.accept(";"):
                self._statement()
                if not (self.goal and self.next.kind == "end"):
                    self.expect(";")
        if undefined := [token for name, token in self.declared.items() if name not in self.equations]:
            raise self.fault(
                undefined[0], f"the equation {undefined[0].text[:30]} is never defined; the file seems truncated"
            )
        if not self.goal and "objvar" not in self.variables:
            raise self.fault(
                self.next, "there is no Solve, and no variable objvar to minimize; the file is empty or truncated"
            )
        sense, objective, chosen = self.goal or ("min", "objvar", None)
        constraints = [rule for name in chosen or self.equations if (rule := self.equations[name]) is not None]
        for name, (low, high) in self.bounds.items():
            x = self.variables[name]
            constraints += [x * x == x] * (name in self.binary)
            constraints += (
                [x == low] if low == high else [x >= low] * (low > -math.inf) + [x <= high] * (high < math.inf)
            )
        return Model(
            self.variables[objective], constraints, sense, {self.spelling[k]: x for k, x in self.variables.items()}
        )

    def _count_variables(self) -> int:
        """They are made in one array, so that a solution lists them all, in order."""
        names, declaring = set(), False
        for token in self.tokens:
            if declaring and token.kind == "name":
                names.add(token.word)
            declaring = token.word in ("variable", "variables") or (declaring and token.text != ";")
        return len(names)


def read(path: PathLike) -> Model:
    """Read a GAMS file in scalar format, perhaps gzipped. Anything that is not a polynomial is refused, by its line."""
    name, content = read_bytes(path)
    return _Parser(name, plain_text(content).decode(errors="replace")).model()
