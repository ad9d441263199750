"""The variants of the method. A solve tries them in turn until one reaches the tolerance."""

from typing import NamedTuple
import os
def T(n,d): return float(os.environ.get('T_'+n,d))


class Strategy(NamedTuple):
    embedded: bool = False  # follow the self-dual embedding, not the infeasible central path
    balanced: bool = False  # shrink infeasibility no faster than μ, which keeps iterates bounded without an interior
    facial: bool = False  # apply facial reduction
    shortcuts: bool = False  # allow single precision and low-rank terms
    reach: float = 1.0  # scales the starting point
    boldness: float = 0.99  # the largest fraction of the way to the boundary that a step takes


ATTEMPTS = (
    Strategy(shortcuts=True),
    Strategy(embedded=True, balanced=True),
)
if 'T_att' in os.environ: ATTEMPTS=eval(os.environ['T_att'].replace('S(','Strategy(')+',')
