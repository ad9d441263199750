"""Cones of one block whose rows are divided among all ranks. Those call every method together."""

from ...data.arrays import I64
from ...data.layout import Kind
from ...runtime.parallel.team import Team
from ...runtime.parallel.threads import Threads
from ..base import Cone
from .psd import SpreadSemidefinite
from .slab import Slab
from .soc import SpreadSecondOrder


def spread_cone(kind: int, cuts: I64, touched: I64, team: Team, threads: Threads) -> Cone:
    """Rank r has the rows from cuts[r] to the next. `touched` lists where some F_k has an entry in them."""
    if kind == Kind.PSD:
        return SpreadSemidefinite(Slab(cuts, team, threads), touched)
    return SpreadSecondOrder(cuts, team)
