"""The variants of the interior-point method."""

from typing import NamedTuple


class Variant(NamedTuple):
    embedded: bool = True  # follow the self-dual embedding, not the infeasible central path
    balanced: bool = True  # shrink infeasibility no faster than μ, which keeps iterates bounded without an interior
    start_scale: float = 1.0  # multiplies the starting point
    shortcuts: bool = True  # allow single precision and low-rank terms

    @property
    def path(self) -> tuple[object, ...]:
        """What decides the iterates, up to rounding."""
        return self.embedded, self.balanced, self.start_scale


# Steps that only centre need neither.
PLAIN = Variant(embedded=False, balanced=False)
