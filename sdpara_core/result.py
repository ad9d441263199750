"""What a solve returns."""

import math
from dataclasses import asdict, dataclass, field, fields, replace
from enum import StrEnum
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple, Protocol

import numpy as np

from .data.arrays import F64
from .data.hermitian import complex_form
from .data.layout import flattened
from .data.program import Point
from .errors import InputError

if TYPE_CHECKING:
    from .precise.solution import PreciseSolution


class Status(StrEnum):
    """How a solve ended."""

    OPTIMAL = "optimal"
    PRIMAL_INFEASIBLE = "primal_infeasible"
    DUAL_INFEASIBLE = "dual_infeasible"
    INACCURATE = "inaccurate"
    STALLED = "stalled"
    ITERATION_LIMIT = "iteration_limit"
    TIME_LIMIT = "time_limit"
    INTERRUPTED = "interrupted"


INFEASIBLE = (Status.PRIMAL_INFEASIBLE, Status.DUAL_INFEASIBLE)
CONCLUSIVE = (Status.OPTIMAL, *INFEASIBLE)


@dataclass(frozen=True)
class Progress:
    """The state after one iteration, as `callback` receives it. The errors are estimates of the DIMACS errors."""

    iteration: int
    attempt: int
    primal_objective: float
    dual_objective: float
    primal_infeasibility: float
    dual_infeasibility: float
    gap: float
    primal_step: float
    dual_step: float
    seconds: float


@dataclass(frozen=True)
class RankReport:
    """One rank's share of a solve."""

    host: str
    elements_seconds: float
    scm_bytes: int
    peak_bytes: int

    def __getitem__(self, name: str) -> Any:
        return asdict(self)[name]


@dataclass(frozen=True)
class AttemptReport:
    """One attempt of a solve. `outcome` is a status, or "feasible", "paused" or "given_up"."""

    method: str
    reason: str
    iterations: int
    seconds: float
    error: float  # of its best point, as `eps` bounds it; infinite if it offered none
    outcome: str
    precision: int

    def __getitem__(self, name: str) -> Any:
        return asdict(self)[name]

    def __str__(self) -> str:
        method = self.method + f" in {self.precision} bits" * (self.precision > 53)
        end = self.outcome + f" at {self.error:.1e}" * (self.error < math.inf)
        return f"{method}, {self.iterations} iterations, {self.seconds:.2f} s, {end} ({self.reason})"


class Seconds(dict[str, float]):
    """Wall-clock seconds by phase, as keys or as attributes."""

    def __getattr__(self, phase: str) -> float:
        try:
            return self[phase]
        except KeyError:
            raise AttributeError(phase) from None


class Answer(NamedTuple):
    """A model's solution or ray, whichever form was solved."""

    x: F64
    Y: F64
    error: float  # the worst, in the model's own units
    feasible: bool  # with a ray in x, whether a feasible point was found too
    objectives: tuple[float, float]  # primal and dual, of the model as a minimisation


class Dropped(NamedTuple):
    """Some equalities on x, by their rows, and some equations F_k•Y = c_k, by k - 1."""

    rows: tuple[int, ...] = ()
    matrices: tuple[int, ...] = ()


class Stored(Protocol):
    """A point from which the user's x, X and Y are made when they are first read."""

    def x(self) -> F64: ...

    def blocks(self, dual: bool) -> list[F64]: ...

    def flat(self, dual: bool) -> F64: ...

    def factor(self, block: int) -> F64 | None:
        """Return a factor of a block of Y, if one is at hand."""

    def arrays(self) -> list[Any]: ...


class _WithComplexBlocks:
    """A `Stored` point, some of whose blocks are real forms that the user is to see as Hermitian matrices."""

    def __init__(self, stored: Stored, complex_blocks: tuple[int, ...]) -> None:
        self.stored, self.complex_blocks = stored, frozenset(complex_blocks)
        self.x, self.flat, self.arrays = stored.x, stored.flat, stored.arrays

    def factor(self, block: int) -> Any:
        R = self.stored.factor(block)
        return R if R is None or block not in self.complex_blocks else R[: len(R) // 2] + 1j * R[len(R) // 2 :]

    def blocks(self, dual: bool) -> list[F64]:
        blocks = enumerate(self.stored.blocks(dual))
        return [(1 + dual) * complex_form(block) if b in self.complex_blocks else block for b, block in blocks]


@dataclass(frozen=True, eq=False)
class Result:
    """The answer. With an infeasible status the ray is in Y or x, and the objectives and `dimacs` are not finite."""

    status: Status
    primal_objective: float
    dual_objective: float
    dimacs: tuple[float, ...]
    iterations: int
    scm: str
    cholesky: str
    ranks: int
    threads: int
    seconds: Seconds
    per_rank: list[RankReport]
    m: int
    method: str  # "ipm", "admm" or "lowrank": the one that found the answer
    _solution: Stored = field(repr=False)
    _broken: Dropped = field(default=Dropped(), repr=False)  # dropped as noise, and not met in their own terms
    _answer: Answer | None = field(default=None, repr=False)
    precision: int = 53  # the bits in which the answer was found
    precise: "PreciseSolution | None" = field(default=None, repr=False)  # all its digits, if those were more than 53
    bounds: tuple[float, float] | None = None  # on the optimum, with `rigorous`
    _unproved: tuple[str, ...] = field(default=(), repr=False)  # why one of them is infinite
    attempts: list[AttemptReport] = field(default_factory=list, repr=False)
    advice: tuple[str, ...] = field(default=(), repr=False)  # the remedies that the budget ruled out, and their options
    certificate: str | None = None  # for "lowrank", what showed that X is PSD: "cholesky", or by chance "lanczos"

    @cached_property
    def x(self) -> F64:
        return self._solution.x()

    @cached_property
    def X(self) -> list[F64]:
        """One array per block: a matrix for a PSD block, otherwise a vector."""
        return self._solution.blocks(dual=False)

    @cached_property
    def Y(self) -> list[F64]:
        """One array per block, shaped like X."""
        return self._solution.blocks(dual=True)

    def factor(self, block: int = 0) -> np.ndarray:
        """Return R with R Rᴴ = that block of Y. Its columns are orthogonal, from the longest to the shortest."""
        try:
            R = self._solution.factor(block) if block >= 0 else None
            Y = self.Y[block] if R is None else R.conj().T @ R
        except (IndexError, TypeError):
            raise InputError(f"there is no block {block!r}") from None
        if Y.ndim != 2 or not np.isfinite(Y).all():
            raise InputError(f"block {block} of Y is not a matrix of finite numbers, so it has no factor")
        values, vectors = (each[..., ::-1] for each in np.linalg.eigh(Y))
        # The interior-point method leaves eigenvalues of about its error in place of the zeros.
        error = max(map(abs, self.dimacs[4:])) if R is None and self.status not in INFEASIBLE else 0.0
        kept = values > np.clip(error, 1e-14, 1e-6) * values.max(initial=0.0)
        return vectors[:, kept] * np.sqrt(values[kept]) if R is None else R @ vectors[:, kept]


def with_complex_blocks(result: Result, blocks: tuple[int, ...]) -> Result:
    return replace(result, _solution=_WithComplexBlocks(result._solution, blocks)) if blocks else result


def point_of(result: Result) -> Point:
    """Return the point with whole blocks."""
    return Point(result.x, result._solution.flat(dual=False), result._solution.flat(dual=True))


def digits_of_point(result: Result) -> Point:
    """Return the point like `point_of`, but as `Decimal` if it was found in extended precision."""
    if not (precise := result.precise):
        return point_of(result)
    return Point(precise.x, flattened(precise.X), flattened(precise.Y))


def solution_of(result: Result) -> Stored:
    return result._solution


def answer_of(result: Result) -> Answer | None:
    return result._answer


def broken_in(result: Result) -> Dropped:
    return result._broken


def unproved_in(result: Result) -> tuple[str, ...]:
    return result._unproved


def summary(result: Result) -> dict[str, Any]:
    """Return the result without x, X and Y, in types that JSON has."""
    plain = {item.name: getattr(result, item.name) for item in fields(result) if not item.name.startswith("_")}
    del plain["precise"]
    return plain | {name: [asdict(report) for report in plain[name]] for name in ("per_rank", "attempts")}


def strict(value: Any) -> Any:
    """Replace NaN and infinity, which strict JSON lacks, by null."""
    if isinstance(value, dict):
        return {key: strict(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [strict(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
