"""The text of a GAMS file as tokens, after its comments and dollar directives have been dealt with."""

import re
from typing import NamedTuple

from ...formats.scan import fault

_TOKEN = re.compile(
    r"""(?P<number>(?:\d+\.(?!\.)\d*|\.\d+|\d+)(?:[eE][+-]?\d+)?)|(?P<name>[A-Za-z_]\w*)"""
    r"""|(?P<text>"[^"]*"|'[^']*')|(?P<sign>=[A-Za-z]=|\*\*|\.\.|\S)""",
    re.ASCII,
)
_DIRECTIVE = re.compile(r"\$\$?\s*+(\w*+)\s*+(.*)", re.DOTALL)
_OPERAND = r"""("[^"]*+"|'[^']*+'|[^\s="']++)"""
_CONDITION = re.compile(rf"(not\s++)?(?:set\s++(\w++)|{_OPERAND}\s*+==\s*+{_OPERAND})\s*+(.*)", re.IGNORECASE)
_REFERENCE = re.compile(r"%([\w.]++)%")
# These change only the listing, or what is allowed in declarations that we refuse anyway.
_SWITCHES = "listing|digit|empty|symlist|symxref|uellist|uelxref|upper|dollar|include|warning|eps|undf|multi|verbatim"
_HARMLESS = re.compile(
    rf"(on|off)({_SWITCHES})|s?title|hidden|remark|log|eject|single|double|lines|offeolcom|offinline"
)
# What the user would pass on GAMS's command line. Here there is none, so each is empty.
_COMMAND_LINE = {f"gams.{prefix}{number}": "" for prefix in ("u", "user") for number in range(1, 6)}
LONGEST_VALUE = 255  # characters of a compile-time variable, as in GAMS
MOST_DIRECTIVES = 30  # on one line


class Token(NamedTuple):
    kind: str
    text: str
    line: int
    word: str  # the text in lower case, as GAMS ignores case


def _unquoted(text: str) -> str:
    return text[1:-1] if len(text) > 1 and text[0] == text[-1] and text[0] in "'\"" else text


class _Preprocessor:
    def __init__(self, file: str) -> None:
        self.file, self.line = file, 0
        self.values = dict(_COMMAND_LINE)
        self.in_comment = False
        self.skips_next = False  # after a false condition with no statement on its own line
        self.line_comment: str | None = None

    def _expanded(self, text: str) -> str:
        return _REFERENCE.sub(lambda found: self.values.get(found[1].lower(), found[0]), text)

    def _conditional(self, rest: str, ignore_case: bool) -> str:
        """Return the statement if the condition holds."""
        found = _CONDITION.fullmatch(rest)
        if not found or any("%gams." in side.lower() or "%system." in side.lower() for side in found.groups("")[2:4]):
            raise fault(self.file, self.line, "only `set NAME` and `A == B` are supported as conditions of $if")
        negated, name, left, right, statement = found.groups()
        if name:
            holds = name.lower() in self.values
        else:
            left, right = (_unquoted(side).lower() if ignore_case else _unquoted(side) for side in (left, right))
            holds = left == right
        holds ^= bool(negated)
        self.skips_next = not holds and not statement
        return statement if holds else ""

    def _obeyed(self, directive: str) -> str:
        """Return what is left of the line to be read."""
        found = _DIRECTIVE.match(directive)
        assert found
        word, rest = found[1].lower(), found[2].strip()
        if word in ("if", "ifi"):
            return self._conditional(rest, ignore_case=word == "ifi")
        if word in ("set", "setglobal", "setlocal") and rest and len(rest) <= LONGEST_VALUE and "$" not in rest:
            name, *value = rest.split(None, 1)
            self.values[name.lower()] = _unquoted("".join(value))
        elif word in ("eolcom", "oneolcom"):
            self.line_comment = rest.split()[0] if rest and word == "eolcom" else self.line_comment or "!!"
        elif word == "ontext":
            self.in_comment = True
        elif not _HARMLESS.fullmatch(word):
            raise fault(self.file, self.line, f"the directive {'$' + word[:30]!r} is not supported")
        elif word == "offeolcom":
            self.line_comment = None
        elif word.startswith(("on", "off")) and rest:  # several switches may share a line
            return "$" + rest.lstrip("$")
        return ""

    def statements_in(self, line: str) -> str:
        self.line += 1
        if self.in_comment:
            self.in_comment = not line.lstrip().lstrip("$").lower().startswith("offtext") or "$" not in line
            return ""
        if line.startswith("*") or not line.strip():
            return ""
        if self.skips_next:
            self.skips_next = False
            return ""
        line = self._expanded(line)
        for _ in range(MOST_DIRECTIVES):
            if not line.lstrip().startswith("$"):
                return line
            line = self._obeyed(line.lstrip())
        raise fault(self.file, self.line, f"this line has more than {MOST_DIRECTIVES} directives")


def tokens_of(file: str, text: str) -> list[Token]:
    preprocessor, tokens = _Preprocessor(file), []
    for number, line in enumerate(text.split("\n"), 1):
        line = preprocessor.statements_in(line)
        for found in _TOKEN.finditer(line):
            if preprocessor.line_comment and line.startswith(preprocessor.line_comment, found.start()):
                break
            tokens.append(Token(found.lastgroup or "", found[0], number, found[0].lower()))
    return [*tokens, Token("end", "the end of the file", tokens[-1].line if tokens else preprocessor.line, "")]
