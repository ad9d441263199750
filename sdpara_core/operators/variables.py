"""Arithmetic on vectors with one element for each variable, of which a rank may hold only some."""

import math
from typing import Any, Protocol

import numpy as np

from ..data.arrays import F64, I64, Mask
from ..runtime.parallel.team import Team


class Subdomain(Protocol):
    """The variables that a rank holds: its interior ones first, then those of the boundary, which others hold too."""

    @property
    def variables(self) -> I64: ...
    @property
    def interior(self) -> int: ...
    @property
    def boundary(self) -> I64: ...
    @property
    def counted(self) -> Mask: ...
    def in_top(self, values: F64, /) -> F64: ...


class Variables:
    """Without a subdomain, every rank holds all of x. With one, it holds its own part and the boundary.

    Where several ranks hold an element they agree on it, and one of them counts it in sums.
    """

    def __init__(self, m: int, team: Team, subdomain: Subdomain | None) -> None:
        self.m, self.team, self.subdomain = m, team, subdomain
        self.counted = np.full(m, team.leads) if subdomain is None else subdomain.counted
        self.interior = 0 if subdomain is None else subdomain.interior
        self.weights = self.counted[self.interior :].astype(np.float64)

    def dot(self, U: F64, v: F64) -> Any:
        """Return U v, for a vector or a matrix. Elements after the variables' are this rank's alone."""
        if self.team.size == 1:
            return U.dot(v)  # quicker than @ on short vectors
        masked = v[self.interior :].copy()
        masked[: len(self.weights)] *= self.weights
        own = U[..., : self.interior] @ v[: self.interior] + U[..., self.interior :] @ masked
        return self.team.sum(own) if own.ndim else self.team.total(float(own))

    def inner(self, u: F64, v: F64) -> float:
        return float(self.dot(u, v))

    def norm(self, v: F64) -> float:
        return math.sqrt(self.dot(v, v))

    def largest(self, v: F64) -> float:
        return -float(self.team.min(np.array([-v.max(initial=0.0)]))[0])

    def assembled(self, part: F64) -> F64:
        """Add up the ranks' parts of a vector. Any elements before the variables' are held by all."""
        if self.subdomain is None:
            return self.team.sum(part)
        leading = len(part) - self.m
        boundary = part[leading + self.subdomain.interior :]
        shared = np.concatenate([part[:leading], self.subdomain.in_top(boundary)])
        shared = self.team.sum(shared)
        part[:leading], boundary[:] = shared[:leading], shared[leading:][self.subdomain.boundary]
        return part

    def collected(self, x: F64) -> F64:
        """Return the whole vector on the leader."""
        if self.subdomain is None:
            return x
        values = self.team.gather(x[self.counted])
        whole = np.empty_like(values)
        whole[self.team.gather(self.subdomain.variables[self.counted].astype(np.float64)).astype(np.int64)] = values
        return whole
