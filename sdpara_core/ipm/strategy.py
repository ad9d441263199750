"""The variants of the method. A solve tries them in turn until one reaches the tolerance."""

from typing import NamedTuple

# Predicted seconds per iteration, below which extra care costs the user nothing that matters.
CENTRE_BELOW, PATIENT_BELOW = 0.005, 0.04


class Strategy(NamedTuple):
    embedded: bool = False  # follow the self-dual embedding, not the infeasible central path
    balanced: bool = False  # shrink infeasibility no faster than μ, which keeps iterates bounded without an interior
    facial: int = 0  # rounds of facial reduction
    shortcuts: bool = False  # allow single precision and low-rank terms
    reach: float = 1.0  # scales the starting point


ATTEMPTS = (
    Strategy(embedded=True, balanced=True, facial=1, shortcuts=True),
    Strategy(embedded=True, balanced=True),
    Strategy(balanced=True, reach=1e2),
    Strategy(),
    Strategy(facial=12),
    Strategy(balanced=True, reach=1e4),
    Strategy(reach=1e2),
    Strategy(reach=1e4),
    Strategy(balanced=True),
    Strategy(balanced=True, reach=1e3),
    Strategy(reach=1e3),
    Strategy(balanced=True, reach=1e6),
    Strategy(reach=1e6),
)


def may_retry(attempts: int, seconds: float, shortfall: float) -> bool:
    """Decide on another attempt, given the predicted seconds so far and the best error as a multiple of eps.

    When the answer is already near, a better one is worth less time.
    """
    if shortfall <= 1000:
        return seconds < 2.0
    return attempts < 3 or seconds < 10.0
