"""Vectors in extended precision. They take part in NumPy's arithmetic, so that code for doubles can run on them.

A scalar that comes out of them is an exact `Fraction`.
"""

import math
from collections.abc import Callable, Sequence
from decimal import Context, Decimal
from fractions import Fraction
from functools import cache, lru_cache
from typing import Any

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

from ..data.arrays import F64, I32, I64
from ..runtime.native.routines import LANES
from . import limb_kernels
from .limb_kernels import BASE, BITS, HEAD, Operand, Work

GUARD_LIMBS = 2  # a product keeps so many fewer than it is stored with
_NO_SLICES, _NO_PLACES = np.zeros(0), np.zeros(0, np.int64)
_Array: Any = NDArrayOperatorsMixin  # so that a `Vector` passes for an array of doubles in annotations


def limbs_for(bits: int) -> int:
    return -(-bits // BITS) + GUARD_LIMBS


def rounding_unit(limbs: int) -> float:
    """Bound the error of a sum of products: this, times the number of terms, times the largest."""
    return max(4.0 * limbs * 2.0 ** (BITS * (GUARD_LIMBS - limbs)), 1e-290)


def small_work(limbs: int) -> Work:
    """Return scratch space for all but matrix products."""
    total, padded = np.empty(HEAD + limbs + LANES, np.int64), np.zeros(limbs + 3 * LANES)
    return Work(limbs, limbs, total, padded, np.empty(2 * limbs + 2, np.int32), _NO_SLICES, _NO_PLACES)


def root(square: Fraction) -> float:
    """Return a square root as a double, even if the square is beyond their range."""
    half = (square.numerator.bit_length() - square.denominator.bit_length()) // 2
    return math.ldexp(math.sqrt(square / Fraction(4) ** half), half) if half < 1024 else math.inf


class Vector(_Array):  # type: ignore[misc]
    """Each row of `words` is one number, as `limb_kernels` describes it. A slice shares its memory."""

    def __init__(self, words: I32) -> None:
        self.words, self.limbs = words, words.shape[1] - 1

    @classmethod
    def zeros(cls, count: int, limbs: int) -> "Vector":
        return cls(np.zeros((count, limbs + 1), np.int32))

    @classmethod
    def of_doubles(cls, values: F64, limbs: int) -> "Vector":
        """Convert exactly."""
        fractions, powers = np.frexp(np.ascontiguousarray(values, np.float64))
        out = cls.zeros(len(fractions), limbs)
        limb_kernels.from_doubles(small_work(limbs), len(out), fractions, powers.astype(np.int32), out.words)
        return out

    @classmethod
    def of_fractions(cls, values: Sequence[Fraction], limbs: int) -> "Vector":
        tops = [(value.numerator.bit_length() - value.denominator.bit_length()) // BITS for value in values]
        wholes = [_shifted(value, BITS * (limbs - 1 - top)) for value, top in zip(values, tops)]
        shifts = range(BITS * (limbs - 2), -1, -BITS)
        places = [[whole >> BITS * (limbs - 1), *((whole >> shift) % BASE for shift in shifts)] for whole in wholes]
        out = cls.zeros(len(values), limbs)
        arrays = np.array(places, np.int64), np.array(tops, np.int64)
        limb_kernels.from_places(small_work(limbs), len(out), *arrays, out.words)
        return out

    def with_limbs(self, limbs: int) -> "Vector":
        out = Vector.zeros(len(self), limbs)
        out.words[:, : self.limbs + 1] = self.words[:, : limbs + 1]
        return out

    def like(self, value: Any) -> "Vector":
        """Return a scalar, an array of doubles or a vector as a vector of this precision."""
        if isinstance(value, Vector):
            return value
        return Vector.of_doubles(value, self.limbs) if np.ndim(value) else _scalar(value, self.limbs)

    def rounded(self) -> F64:
        leading = np.empty(len(self))
        limb_kernels.significands(self.limbs, len(self), self.words, leading)
        return np.ldexp(leading, BITS * self.words[:, 0])

    def decimals(self) -> np.ndarray:
        """Return all digits, as an array of `Decimal`."""
        context = Context(math.ceil(BITS * self.limbs * math.log10(2)))
        power = cache(lambda top: context.power(BASE, top + 1 - self.limbs))
        wholes = np.zeros(len(self), object)
        for limb in self.words[:, 1:].T:
            wholes = wholes * BASE + limb.astype(object)
        zero, numbers = Decimal(0), zip(wholes, self.words[:, 0].tolist())
        return np.array([context.multiply(whole, power(top)) if whole else zero for whole, top in numbers], object)

    def __len__(self) -> int:
        return len(self.words)

    def __getitem__(self, index: Any) -> Any:
        if not isinstance(index, int):
            return Vector(
                self.words[index] if isinstance(index, slice) or index.dtype == bool else self.words.take(index, 0)
            )
        top, *limbs = self.words[index].tolist()
        whole = sum(limb << BITS * place for place, limb in enumerate(reversed(limbs)))
        shift = BITS * (top + 1 - self.limbs)
        return Fraction(whole << shift) if shift >= 0 else Fraction(whole, 1 << -shift)

    def __setitem__(self, index: Any, value: Any) -> None:
        self.words[index] = self.like(value).words

    def copy(self) -> "Vector":
        return Vector(self.words.copy())

    def signs(self) -> I32:
        return np.sign(self.words[:, 1])

    def min(self) -> float:
        return float(self.rounded().min())

    def max(self) -> float:
        return float(self.rounded().max())

    def largest(self) -> float:
        """Return the largest size of an element."""
        return float(np.abs(self.rounded()).max(initial=0.0))

    def norm(self) -> float:
        return root(_inner(self, self))

    def clip(self, low: float, high: float, out: None = None) -> Any:
        return np.minimum(np.maximum(self, low), high)

    def operand(self, value: Any) -> Operand:
        words = self.like(value).words
        return Operand(words, words.shape[1] * (len(words) > 1))

    def combined(self, a: Any, u: Any, b: Any = 0, v: Any = 0) -> "Vector":
        """Return a u + b v, with the length and the precision of this vector."""
        out = Vector(np.empty_like(self.words))
        a, u, b, v = map(self.operand, (a, u, b, v))
        limb_kernels.combine(small_work(self.limbs), 0, len(self), a, u, b, v, out.words)
        return out

    def reciprocal_root(self) -> "Vector":
        """Return 1 / √ of the positive elements, and zero for the others."""
        out = Vector.zeros(len(self), self.limbs)
        limb_kernels.reciprocal_roots(small_work(self.limbs), len(self), self.words, out.words)
        return out

    def sums(self, start: I64, index: I64 | None = None, weights: "Vector | None" = None) -> "Vector":
        """Return the sum of weights[k] self[index[k]] over each run of k. By default, add up runs of elements."""
        index = np.arange(len(self)) if index is None else index
        weights = self.like(1)[np.zeros(len(index), np.int64)] if weights is None else weights
        out, work = Vector.zeros(len(start) - 1, self.limbs), small_work(self.limbs)
        limb_kernels.sparse_product(work, 0, len(out), start, index, weights.words, self.words, out.words)
        return out

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, out: Any = None) -> Any:
        if (ufunc, method) == (np.add, "reduceat"):
            return self.sums(np.append(inputs[1], len(self)))
        if method != "__call__" or ufunc not in _UFUNCS:
            return NotImplemented
        result = _UFUNCS[ufunc](self, *inputs)
        if out is None:
            return result
        out[0][:] = result
        return out[0]


def _shifted(value: Fraction, bits: int) -> int:
    """Return the whole part of a fraction times 2^bits."""
    return (value.numerator << max(bits, 0)) // (value.denominator << max(-bits, 0))


@lru_cache(64)
def _scalar(value: Any, limbs: int) -> Vector:
    return Vector.of_fractions([Fraction(value)], limbs)


def _inner(u: Vector, v: Vector) -> Fraction:
    out = Vector.zeros(1, u.limbs)
    limb_kernels.inner(small_work(u.limbs), len(u), u.words, v.words, out.words)
    return Fraction(out[0])


def _quotient(like: Vector, u: Any, v: Any) -> Vector:
    v = like.like(v)
    return like.combined(u, v.combined(v.signs(), v.combined(v, v).reciprocal_root()))


def _exceeds(like: Vector, u: Any, v: Any) -> np.ndarray:
    return np.asarray(like.combined(1, u, -1, v).signs() > 0)


def _either(like: Vector, takes_first: np.ndarray, u: Any, v: Any) -> Vector:
    return Vector(np.where(takes_first[:, None], like.like(u).words, like.like(v).words))


_UFUNCS: dict[np.ufunc, Callable[..., Any]] = {
    np.add: lambda like, u, v: like.combined(1, u, 1, v),
    np.subtract: lambda like, u, v: like.combined(1, u, -1, v),
    np.negative: lambda like, u: like.combined(-1, u),
    np.multiply: Vector.combined,
    np.divide: _quotient,
    np.sqrt: lambda like, u: like.combined(u, u.reciprocal_root()),
    np.matmul: lambda like, u, v: _inner(like.like(u), like.like(v)),
    np.greater: _exceeds,
    np.maximum: lambda like, u, v: _either(like, _exceeds(like, u, v), u, v),
    np.minimum: lambda like, u, v: _either(like, _exceeds(like, v, u), u, v),
}
