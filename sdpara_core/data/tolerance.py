"""What an answer must meet, and so what presolve may do on the way to it."""

from typing import NamedTuple


class Tolerance(NamedTuple):
    in_own_units: bool  # whether each equation is held to its own terms, and not to the norm of all data
    keeps_x_feasible: (
        bool  # whether the promise is about x; then a face of Y, which could hide a duality gap, is a remedy
    )
    odd_units: float  # the bits by which the fitted units must differ from the written ones, to replace them
    least_printed: float  # a short decimal above this may be a rounding error that was printed with few digits


# SDPA's and SeDuMi's files and `Problem`s get the first. cvxpy, PICOS and CBF models get the second.
DIMACS = Tolerance(in_own_units=False, keeps_x_feasible=False, odd_units=14.0, least_printed=1e-18)
OWN_UNITS = Tolerance(in_own_units=True, keeps_x_feasible=True, odd_units=5.0, least_printed=float("inf"))
