"""The variants of the method. A solve tries them in turn until one reaches the tolerance."""

from typing import NamedTuple
import os
def T(n,d): return float(os.environ.get('T_'+n,d))


class Strategy(NamedTuple):
    embedded: bool = False  # follow the self-dual embedding, not the infeasible central path
    balanced: bool = False  # shrink infeasibility no faster than μ, which keeps iterates bounded without an interior
    facial: int = 0  # rounds of facial reduction
    shortcuts: bool = False  # allow single precision and low-rank terms
    reach: float = 1.0  # scales the starting point


ATTEMPTS = (
    Strategy(embedded=True, balanced=True, facial=int(T('f1',1)), shortcuts=True),
    Strategy(embedded=True, balanced=True),
    Strategy(balanced=True, reach=1e2),
    Strategy(),
    Strategy(facial=12),
    Strategy(balanced=True, reach=1e4),
    Strategy(reach=1e2),
    Strategy(reach=1e4),
)
if 'T_att' in os.environ: ATTEMPTS=eval(os.environ['T_att'].replace('S(','Strategy(')+',')
