"""Reads polynomial problems in the scalar format of GAMS.

GAMS compiles a whole file and then runs it. So a variable's type gives its first bounds wherever it is declared, the
assignments before the Solve change them in order, and those after it change nothing. `all` in a Model means the
equations that are declared by then.
"""

import math
from typing import Any, NamedTuple

from ...formats.source import plain_text, read_bytes
from ...runtime.atomic import PathLike
from ..algebra.polynomial import Constraint, Polynomial, terms_of, variables, with_range_of
from ..answer import maximize, minimize
from ..solution import Solution
from .expressions import ZERO, Expressions
from .source import Token

_RANGES = {
    "free": (-math.inf, math.inf),
    "positive": (0.0, math.inf),
    "nonnegative": (0.0, math.inf),
    "negative": (-math.inf, 0.0),
    "binary": (0.0, 1.0),
}
_NOT_POLYNOMIAL = ("integer", "sos1", "sos2", "semicont", "semiint")
_SENSES = {"minimizing": "min", "min": "min", "maximizing": "max", "max": "max"}
_RELAXED = ("rmip", "rminlp", "rmiqcp")  # these types of model let a binary variable take any value between its bounds
_MODEL_TYPES = ("lp", "nlp", "dnlp", "qcp", "mip", "minlp", "miqcp", *_RELAXED)
_DECLARATIONS = ("variable", "variables", "equation", "equations", "model", "models")
_KEYWORDS = (*_DECLARATIONS, *_RANGES, *_NOT_POLYNOMIAL, "solve", "option", "options", "display")


class Model(NamedTuple):
    """`sense` is "min" or "max". `variables` has each by its name, in the order of a solution's x."""

    objective: Polynomial
    constraints: list[Constraint]
    sense: str
    variables: dict[str, Polynomial]

    def solve(self, order: int | str | None = "auto", **options: Any) -> Solution:
        """Call `minimize` or `maximize`."""
        return (minimize if self.sense == "min" else maximize)(self.objective, self.constraints, order, **options)


class _Goal(NamedTuple):
    sense: str
    objective: str
    equations: list[str]
    relaxed: bool


class _Parser(Expressions):
    def __init__(self, file: str, text: str) -> None:
        super().__init__(file, text)
        self.spelling: dict[str, str] = {}
        self.types: dict[str, str] = {}
        self.assigned: dict[tuple[str, str], tuple[float, Token]] = {}  # by variable, and "lo", "up" or "prior"
        self.declared: dict[str, Token] = {}
        self.equations: dict[str, Constraint | None] = {}
        self.mentioned: dict[str, set[str]] = {}  # the names in each equation
        self.starts: dict[str, int] = {}  # the first token of each equation
        self.models: dict[str, list[str]] = {}
        self.goal: _Goal | None = None

    def _at_keyword(self) -> bool:
        """GAMS lets a semicolon be left out before a line that starts with a keyword."""
        return self.next.word in _KEYWORDS and self.next.line > self.tokens[self.at - 1].line

    def _at_end_of_statement(self) -> bool:
        return self.next.text == ";" or self.next.kind == "end" or self._at_keyword()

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
            if not self.accept(",") and (self.next.kind != "name" or self._at_keyword()):
                return names

    def _declare_variables(self, kind: str | None) -> None:
        for name in self._names():
            if name.word not in self.variables:
                self.variables[name.word], self.spelling[name.word] = self.unused.pop(), name.text
            self.types[name.word] = kind or self.types.get(name.word, "free")

    def _relation(self) -> tuple[Polynomial, str]:
        """Read an equation's two sides. Return the difference that must be zero or not negative, and its relation."""
        left, relation, right = self.sum(), self.expect("=e=", "=l=", "=g=", "=n=").word, self.sum()
        return right - left if relation == "=l=" else left - right, relation

    def _objective(self, name: str, equations: list[str]) -> Polynomial:
        """Return the objective variable, with the bound that the way its equation is written shows.

        The equation is read again without that variable, so that squares are still seen as such.
        """
        variable = self.variables[name]
        (monomial,) = terms_of(variable)
        for equation in equations:
            if name not in self.mentioned[equation] or (rule := self.equations[equation]) is None:
                continue
            terms = terms_of(rule.polynomial)
            if [each for each in terms if monomial[0] in each] == [monomial]:
                self.at, self.variables[name], self.products_left = self.starts[equation], ZERO, math.inf
                rest, slope = self._relation()[0], terms[monomial]
                self.variables[name] = variable
                return with_range_of(variable, rest / -slope, rule.equality or slope > 0, rule.equality or slope < 0)
        return variable

    def _define(self, name: Token) -> None:
        if name.word not in self.declared or name.word in self.equations:
            raise self.fault(name, f"the equation {name.text[:30]} is not declared, or is defined twice")
        start = self.starts[name.word] = self.at
        difference, relation = self._relation()
        self.mentioned[name.word] = {token.word for token in self.tokens[start : self.at] if token.kind == "name"}
        if not all(map(math.isfinite, terms_of(difference).values())):
            raise self.fault(name, f"a coefficient of {name.text[:30]} is too large for double precision")
        self.equations[name.word] = None if relation == "=n=" else Constraint(difference, relation == "=e=")

    def _assign(self, name: Token) -> None:
        attribute = self.name()
        self.expect("=")
        if name.word in self.models or name.word in self.declared:
            return self._skip(refused=("=", ".."))
        if name.word not in self.variables:
            raise self.fault(name, f"{name.text[:30]!r} is not a declared variable")
        if attribute.word not in ("lo", "up", "fx", "l", "m", "scale", "prior"):
            raise self.fault(attribute, f"a variable has no attribute {attribute.text[:30]!r}")
        value = self.limit()
        for part in ("lo", "up") if attribute.word == "fx" else (attribute.word,):
            if math.isnan(value) or (part, value) in (("lo", math.inf), ("up", -math.inf)):
                raise self.fault(attribute, f"{name.text[:30]}.{attribute.word} cannot be {value}")
            self.assigned[name.word, part] = value, name

    def _members(self) -> list[str]:
        """Read the equations of a model. Each item may also be `all` or an earlier model, and - takes one out."""
        members: dict[str, None] = {}
        while True:
            removes, item = self.accept("+", "-"), self.name()
            if item.word != "all" and item.word not in self.models and item.word not in self.declared:
                raise self.fault(item, f"{item.text[:30]!r} is not a declared equation")
            for name in self.declared if item.word == "all" else self.models.get(item.word, [item.word]):
                if removes and removes.text == "-":
                    members.pop(name, None)
                else:
                    members[name] = None
            if not self.accept(",") and self.next.text not in ("+", "-") and self.next.kind != "name":
                return list(members)

    def _declare_models(self) -> None:
        while True:
            name = self.name()
            if self.next.kind == "text":
                self.take()
            self.expect("/")
            self.models[name.word] = self._members()
            self.expect("/")
            if not self.accept(",") and (self.next.kind != "name" or self._at_keyword()):
                return

    def _solve(self) -> None:
        model = self.name()
        if model.word not in self.models:
            raise self.fault(model, f"{model.text[:30]!r} is not a declared model")
        kind = self._model_type()
        sense, objective = _SENSES[self.expect(*_SENSES).word], self.name()
        kind = kind or self._model_type()
        if objective.word not in self.variables:
            raise self.fault(objective, f"{objective.text[:30]!r} is not a declared variable")
        if not self._at_end_of_statement():
            raise self.unexpected("';'")
        self.goal = _Goal(sense, objective.word, self.models[model.word], kind in _RELAXED)

    def _model_type(self) -> str | None:
        return self.expect(*_MODEL_TYPES).word if self.accept("using", "use") else None

    def _skip(self, refused: tuple[str, ...]) -> None:
        """Pass over a statement that changes nothing. A `refused` token shows that it may, or that it lacks its end."""
        while not self._at_end_of_statement():
            if self.next.word in refused:
                raise self.unexpected("';'")
            self.take()

    def _skip_report(self) -> None:
        """What follows the Solve runs too late to matter, unless it declares a type or solves again."""
        while (token := self.take()).kind != "end":
            if token.word == "solve":
                raise self.fault(token, "this is a second Solve; put each problem in a file of its own")
            if token.text == ".." or (token.word in (*_RANGES, *_NOT_POLYNOMIAL) and self.next.word in _DECLARATIONS):
                raise self.fault(token, "this declaration would change the model; move it before the Solve")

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
            self._declare_models()
        elif first.word == "solve":
            self._solve()
        elif first.word in ("option", "options"):
            self._skip(refused=(".", "..", "clear", "kill"))
        elif first.word == "display":
            self._skip(refused=("=", ".."))
        else:
            raise self.fault(first, f"{first.text[:30]!r} begins no statement of the scalar format")

    def _constraints_on(self, name: str, low: float, high: float, relaxed: bool) -> list[Constraint]:
        """Return those that a variable's type and bounds stand for."""
        x = self.variables[name]
        constraints = [x == low] if low == high else [x >= low] * (low > -math.inf) + [x <= high] * (high < math.inf)
        if self.types[name] != "binary" or relaxed or self.assigned.get((name, "prior"), (0.0,))[0] == math.inf:
            return constraints
        if low < 0 or high > 1:
            at = self.assigned[name, "lo" if low < 0 else "up"][1]
            raise self.fault(at, f"{at.text[:30]} is binary, so its bounds must lie between 0 and 1")
        return [x * x == x, *constraints]

    def model(self) -> Model:
        self.unused = variables(self._count_variables()).tolist()[::-1]
        while self.next.kind != "end" and not self.goal:
            if not self.accept(";"):
                self._statement()
                if not self.goal and not self._at_keyword():
                    self.expect(";")
        self._skip_report()
        sense, objective, chosen, relaxed = self.goal or _Goal("min", "objvar", list(self.declared), False)
        if undefined := [self.declared[name] for name in chosen if name not in self.equations]:
            raise self.fault(
                undefined[0], f"the equation {undefined[0].text[:30]} is never defined; the file seems truncated"
            )
        if not self.goal and "objvar" not in self.variables:
            raise self.fault(
                self.next, "there is no Solve, and no variable objvar to minimize; the file is empty or truncated"
            )
        constraints = [rule for name in chosen if (rule := self.equations[name]) is not None]
        in_model = {objective}.union(*(self.mentioned[name] for name in chosen))
        for name in self.variables:
            low, high = (
                self.assigned.get((name, part), (usual,))[0]
                for part, usual in zip(("lo", "up"), _RANGES[self.types[name]])
            )
            if name in in_model or low <= high:  # GAMS does not look at the bounds of a variable outside the model
                constraints += self._constraints_on(name, low, high, relaxed or name not in in_model)
        named = {self.spelling[name]: x for name, x in self.variables.items()}
        return Model(self._objective(objective, chosen), constraints, sense, named)

    def _count_variables(self) -> int:
        """They are made in one array, so that a solution lists them all, in order."""
        names: set[str] = set()
        while self.next.kind != "end" and self.next.word != "solve":
            if self.take().word in ("variable", "variables"):
                names.update(name.word for name in self._names())
        self.at = 0
        return len(names)


def read(path: PathLike) -> Model:
    """Read a GAMS file in scalar format, perhaps gzipped. Anything that is not a polynomial is refused, by its line."""
    name, content = read_bytes(path)
    return _Parser(name, plain_text(content).decode(errors="replace")).model()
