"""ELEMENTS of a sparse SCM on a rank that does not own all the blocks that its columns meet."""

from collections.abc import Callable

from ..data.arrays import F64
from ..data.program import Program
from ..runtime.parallel.fetch import Fetch
from .elements import Elements
from .terms import Outer, Terms


class Fetched:
    """A `Builder`. The long terms are those of the rank's `own` blocks and, on the leader, those of spread cones."""

    def __init__(
        self, elements: Elements, fetch: Fetch, own: Program, long_from: float, spread_terms: Callable[[], Outer]
    ) -> None:
        self.elements, self.fetch, self.spread_terms, self.team = elements, fetch, spread_terms, fetch.team
        self.column_seconds, self.diagonal, self.compute = elements.column_seconds, elements.diagonal, elements.compute
        self.m, self.terms = own.m, Terms(own)
        self.long = self.terms.longer_than(long_from)
        self.has_long_terms = bool(self.team.total(int(self.long.sum()))) or own.layout.has_vector_slabs

    def load(self, left: F64, right: F64) -> None:
        self.scaling = (left, right)
        self.elements.load(self.fetch(left), self.fetch(right))

    def terms_left_out(self) -> Outer | None:
        if not self.has_long_terms:
            return None
        own, spread = self.terms.as_outer(self.terms.evaluate(*self.scaling), self.long, self.m), self.spread_terms()
        return own.followed_by(spread) if self.team.leads else own
