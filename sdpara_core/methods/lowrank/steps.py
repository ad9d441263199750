"""The two moves of the factor: a Riemannian trust-region step (Absil, Baker and Gallivan 2007), and a change of rank.

Both run truncated conjugate gradients (Steihaug 1983). On the Hessian they give a Newton step. On the slack S they meet
a direction of negative curvature if S has an eigenvalue far enough below zero, and f falls along new columns there.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ...data.arrays import F64
from ...runtime.native.routines import LANES
from ..settings import LowRankSettings
from . import kernels
from .lagrangian import Lagrangian, State
from .preconditioner import SlackFactor
from .statement import padded


class Search(NamedTuple):
    decrease: float  # of the quadratic model
    length: float
    products: int
    is_cut: bool  # by the radius, or by negative curvature


class Steps:
    def __init__(self, f: Lagrangian, settings: LowRankSettings) -> None:
        self.f, self.settings, self.rng = f, settings, np.random.default_rng(f.team.rank)
        self.cholesky: SlackFactor | None = None
        self.radius, self.room = math.sqrt(f.n) / 8, [f.new(1) for _ in range(5)]

    def _room(self, width: int) -> list[F64]:
        if self.room[0].shape[1] != width:
            self.room.clear()
            self.room += [self.f.new(width), self.f.new(width), *(padded(self.f.rows, width) for _ in range(3))]
        return self.room

    def _conjugate_gradients(
        self,
        times: Callable[[F64, F64], float],
        precondition: Callable[[F64, F64], None] | None,
        gradient: F64,
        room: list[F64],
        enough: float,
        radius: float,
        most: int,
    ) -> Search:
        """Minimise 2 gradient•step + step•times(step) within the radius. The last direction is left in room[0]."""
        f, (P, step, H, residual, z), width = self.f, room, gradient.shape[1]
        P[:], step[:], z = 0.0, 0.0, z if precondition else residual
        energy = length = decrease = squared = 0.0
        remaining = f.run(kernels.add, width, 0.0, gradient, gradient, residual)[0]
        for count in range(most + 1):
            if precondition:
                precondition(residual, z)
            before, energy = energy, f.inner(residual, z) if precondition else remaining
            across, ahead = f.run(kernels.turn, width, length, energy / before if before else 0.0, z, P, step)
            if not remaining > enough**2 or count == most or not energy > 0:
                break
            curvature = times(P, H)
            length = energy / curvature if curvature > 0 else math.inf
            if is_cut := not squared + length * (2 * across + length * ahead) < radius**2:
                length = (math.sqrt(across**2 + ahead * (radius**2 - squared)) - across) / ahead
            decrease += length * (2 * energy - length * curvature)
            squared += length * (2 * across + length * ahead)
            if is_cut:
                f.run(kernels.add, width, length, P, step, step)
                return Search(decrease, radius, count + 1, True)
            remaining = f.run(kernels.add, width, length, H, residual, residual)[0]
        return Search(decrease, math.sqrt(squared), count, False)

    def _preconditioner(self, at: State, stationarity: float) -> Callable[[F64, F64], None] | None:
        f, cholesky = self.f, self.cholesky
        if cholesky:
            cholesky.factor(at, self.settings.shift * stationarity)
        elif f.m:  # the penalty's curvature on a column grows with that column's square
            squares = np.diagonal(f.gram(at.R, at.R))
            weights = 1 / (1 + f.sigma * squares * f.m / f.n**2)
        else:
            return None

        def precondition(residual: F64, out: F64) -> None:
            if cholesky:
                cholesky(residual, out)
            else:
                np.multiply(residual[: f.rows], weights, out=out[: f.rows])
            f.project(at, out)

        return precondition

    def newton(self, at: State, tolerance: float) -> tuple[State, int]:
        """Return the next state, and the number of products that it took."""
        f, settings, width = self.f, self.settings, at.R.shape[1]
        room, size = self._room(width), math.sqrt(at.gradient_squared)
        enough = max(settings.forcing * size, tolerance * math.sqrt(f.n) / 2)
        precondition = self._preconditioner(at, size / math.sqrt(f.n))
        search = self._conjugate_gradients(
            lambda V, H: f.times(at, V, H), precondition, at.gradient, room, enough, self.radius, settings.most_products
        )
        # The new point and its gradient take the place of the step and its image, to save memory.
        f.run(kernels.add, width, 1.0, room[1], at.R, room[1])
        new = f.at(room[1], room[2])
        noise = 1e-13 * max(abs(at.value), f.n)
        ratio = (at.value - new.value + noise) / (search.decrease + noise)
        if not ratio > 0.25:
            self.radius = search.length / 4
        elif ratio > 0.75 and search.is_cut:
            self.radius *= 2
        if ratio > 0.1:
            room[1:3] = at.R, at.gradient
        if not self.cholesky and f.part.factor and search.products > settings.precondition_after:
            self.cholesky = SlackFactor(f.part, f.threads)
        return new if ratio > 0.1 else at, search.products

    def rotation(self, at: State, negligible: float) -> tuple[F64, float]:
        """Return W, which makes R's columns orthogonal and drops negligible ones, and S's least eigenvalue on RW."""
        f = self.f
        weights, W = (each[..., ::-1] for each in np.linalg.eigh(f.gram(at.R, at.R)))
        rank = max(int((weights > negligible * weights[0]).sum()), f.part.unit_shape[0])
        W = W[:, :rank]
        whitened = W / np.sqrt(np.maximum(weights[:rank], 1e-300))
        in_range = whitened.T @ f.gram(at.R, at.gradient) @ whitened
        return W, float(np.linalg.eigvalsh(in_range + in_range.T)[0] / 2)

    def negative_directions(self, at: State, below: float, most: int) -> tuple[F64, F64]:
        """Look for eigenvalues of S under -below. Return Ritz values, and their orthonormal vectors."""
        f, room = self.f, [self.f.new(LANES) for _ in range(2)] + [padded(self.f.rows, LANES) for _ in range(4)]
        start = room.pop()
        self.rng.standard_normal(out=start)
        search = self._conjugate_gradients(
            lambda V, H: f.times(at, V, H, below), self.cholesky, start, room, 1e-3, 1e100, most
        )
        P, H = room[0 if search.is_cut else 1], room[2]
        P /= math.sqrt(f.inner(P, P)) or 1.0
        f.times(at, P, H, 0.0)
        weights, W = np.linalg.eigh(f.gram(P, P))
        W = (W / np.sqrt(np.abs(weights)))[:, weights > 1e-10 * weights[-1]]
        values, U = np.linalg.eigh(W.T @ f.gram(P, H) @ W)
        return values[values < -below / 2], P[: f.rows] @ (W @ U[:, values < -below / 2])

    def with_columns(self, R: F64, new: F64) -> State:
        """Evaluate at R, with as much of some new orthonormal columns as lowers f."""
        f, rank = self.f, R.shape[1]

        def at(length: float) -> State:
            wider = f.new(rank + new.shape[1])
            wider[:] = 0.0
            wider[: f.rows, :rank], wider[: f.rows, rank : rank + new.shape[1]] = R, length * new
            return f.at(wider)

        if not new.shape[1]:
            return at(0.0)
        without, length = at(0.0).value, math.sqrt(f.n / rank) / 3
        while (state := at(length)).value > without and length > 1e-8:
            length /= 3
        self.radius = max(self.radius, length)
        return state
