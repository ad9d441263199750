"""ELEMENTS on a rank whose columns meet blocks that other ranks own. It gets their X⁻¹ and Y once an iteration."""

from ..data.arrays import F64
from ..data.program import Program
from ..schur.elements import Elements
from ..schur.terms import Outer, Terms
from .exchange import GhostExchange


class GhostElements:
    """A `Builder`. A sparse SCM lacks the long terms, and each rank supplies those of its `own` blocks."""

    def __init__(self, elements: Elements, exchange: GhostExchange, own: Program, long_from: float) -> None:
        self.elements, self.exchange = elements, exchange
        self.column_seconds, self.diagonal, self.compute = elements.column_seconds, elements.diagonal, elements.compute
        self.m, self.terms = own.m, Terms(own)
        self.long = self.terms.longer_than(long_from)
        self.has_long_terms = bool(exchange.team.total(int(self.long.sum())))

    def reload(self, program: Program) -> bool:
        return False

    def load(self, left: F64, right: F64) -> None:
        self.scaling = (left, right)
        self.elements.load(self.exchange(left), self.exchange(right))

    def terms_left_out(self) -> Outer | None:
        if self.elements.dense or not self.has_long_terms:
            return None
        return self.terms.as_outer(self.terms.evaluate(*self.scaling), self.long, self.m)
