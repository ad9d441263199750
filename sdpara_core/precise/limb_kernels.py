"""Floating-point numbers of any length, and their sums of products.

A number is an exponent e followed by L *limbs* d_0, ..., d_(L-1), and stands for Σ d_i B^(e-i), with B = 2^22. The
limbs lie in [-B/2, B/2), so a number has no separate sign. d_0 is zero only if the number is.

A product of two limbs has 42 bits. So a million of them add up exactly in a 64-bit integer, and 2,048 in a double. A
sum of products is collected in one integer for each power of B, and is rounded once. Powers more than L below the
largest are left out. That costs each term at most 4 L B^(2-L) times the largest term.
"""

import math
from typing import NamedTuple

from ..data.arrays import F64, I32, I64
from ..runtime.native import device, kernel
from ..runtime.native.routines import LANES, load_lanes, multiply_add, splat, store_lanes

BATCH = "extended"
BITS = 22
BASE = 1 << BITS
HEAD = 3  # places of a sum above its largest product, for the carries
LOWEST = -(1 << 40)  # the exponent of an empty sum
CARRY_EVERY = 2048  # terms


class Work(NamedTuple):
    """One thread's scratch space."""

    limbs: int
    depth: int  # the powers of B that a sum of products keeps; fewer than `limbs` give a rough result sooner
    total: I64  # the sum that is being collected, and LANES more places that do not count
    padded: F64  # LANES of scratch, LANES zeros, a number's limbs, and LANES zeros
    spare: I32  # a few numbers
    slices: F64  # for matrix products
    places: I64


@device
def begin(work: Work) -> None:
    for t in range(HEAD + work.limbs):
        work.total[t] = 0


@device
def exponent(a: I32) -> int:
    return a[0] if a[1] != 0 else LOWEST


@device
def copy_number(work: Work, source: I32, target: I32) -> None:
    for t in range(work.limbs + 1):
        target[t] = source[t]


@device
def add_number(work: Work, top: int, a: I32) -> None:
    """Add a number to a sum whose first place has the exponent `top`."""
    shift = top - exponent(a)
    for t in range(work.limbs - shift if a[1] != 0 else 0):
        work.total[HEAD + shift + t] += a[1 + t]


@device
def add_product(work: Work, top: int, sign: int, a: I32, b: I32) -> None:
    """Add ±ab to a sum. That is quicker if a is short, as most data are."""
    if a[1] != 0 and b[1] != 0:
        shift = top - a[0] - b[0]
        length = work.depth
        while a[length] == 0:
            length -= 1
        if length == 1:
            for t in range(work.depth - shift):
                work.total[HEAD + shift + t] += sign * a[1] * b[1 + t]
            return
        # Each lane collects one power of B. The zeros around b's limbs stand in for the ends of the sums.
        padded = work.padded[2 * LANES :]
        for t in range(work.limbs):
            padded[t] = sign * b[1 + t]
        for first in range(0, work.depth - shift, LANES):
            powers = splat(0.0)
            for i in range(min(first + LANES, length)):
                powers = multiply_add(splat(1.0 * a[1 + i]), load_lanes(padded[first - i :]), powers)
            store_lanes(work.padded, powers)
            total = work.total[HEAD + shift + first :]
            for t in range(LANES):
                total[t] += int(work.padded[t])


@device
def carry(work: Work) -> None:
    excess = 0
    for t in range(HEAD + work.limbs - 1, -1, -1):
        value = work.total[t] + excess
        excess = (value + BASE // 2) >> BITS
        work.total[t] = value - (excess << BITS)


@device
def store(work: Work, top: int, out: I32) -> None:
    """Round a sum to a number."""
    carry(work)
    first, end = 0, HEAD + work.limbs
    while first < end and work.total[first] == 0:
        first += 1
    out[0] = top + HEAD - first if first < end else 0
    for t in range(work.limbs):
        out[1 + t] = work.total[first + t] if first + t < end else 0


@device
def dot(work: Work, out: I32, adds: bool, sign: int, a: I32, a_step: int, b: I32, b_step: int, count: int) -> None:
    """Set `out` to ±Σ a_k b_k, or add that to it. The steps are in words."""
    top = exponent(out) if adds else LOWEST
    for k in range(count):
        top = max(top, exponent(a[k * a_step :]) + exponent(b[k * b_step :]))
    begin(work)
    if adds:
        add_number(work, top, out)
    for k in range(count):
        add_product(work, top, sign, a[k * a_step :], b[k * b_step :])
        if k % CARRY_EVERY == CARRY_EVERY - 1:
            carry(work)
    store(work, top, out)


@device
def sparse_dot(work: Work, out: I32, adds: bool, a: I32, b: I32, index: I64, b_step: int, count: int) -> None:
    """Set `out` to Σ a_k b_index[k], or add that to it."""
    width = work.limbs + 1
    top = exponent(out) if adds else LOWEST
    for k in range(count):
        top = max(top, exponent(a[k * width :]) + exponent(b[index[k] * b_step :]))
    begin(work)
    if adds:
        add_number(work, top, out)
    for k in range(count):
        add_product(work, top, 1, a[k * width :], b[index[k] * b_step :])
        if k % CARRY_EVERY == CARRY_EVERY - 1:
            carry(work)
    store(work, top, out)


@device
def add(work: Work, out: I32, a: I32, b: I32) -> None:
    top = max(exponent(a), exponent(b))
    begin(work)
    add_number(work, top, a)
    add_number(work, top, b)
    store(work, top, out)


@device
def multiply(work: Work, out: I32, a: I32, b: I32) -> None:
    dot(work, out, False, 1, a, 0, b, 0, 1)


@device
def reciprocal_root(work: Work, out: I32, a: I32) -> None:
    """Set `out` to 1 / √a for a positive a, by Newton's iteration y ← y + y (1 - a y²) / 2."""
    odd = a[0] & 1
    leading = (a[1] + (a[2] + a[3] / BASE) / BASE) * (BASE if odd else 1)
    begin(work)
    work.total[HEAD + 2] = int(BASE * BASE * (1 << 16) / math.sqrt(leading)) >> 16
    work.total[HEAD + 3] = (int(BASE * BASE * (1 << 16) / math.sqrt(leading)) & 0xFFFF) << (BITS - 16)
    store(work, -((a[0] - odd) // 2), out)
    miss = work.spare
    bits = 30
    while bits < BITS * work.limbs:
        multiply(work, miss, a, out)
        multiply(work, miss, miss, out)

        # Halve 1 - a y², as a multiple of B/2 in the next place. The places above the units hold nothing.
        begin(work)
        add_number(work, 0, miss)
        work.total[HEAD] -= 1
        for t in range(work.limbs):
            work.total[HEAD + t] *= -(BASE // 2)
        store(work, -1, miss)
        dot(work, out, True, 1, miss, 0, out, 0, 1)
        bits = 2 * bits - 2


@kernel
def from_places(work: Work, count: int, values: I64, tops: I64, out: I32) -> None:
    """Make numbers from rows of integers, which may be larger than limbs."""
    for i in range(count):
        begin(work)
        for t in range(work.limbs):
            work.total[HEAD + t] = values[i * work.limbs + t]
        store(work, tops[i], out[i * (work.limbs + 1) :])


@kernel
def from_doubles(work: Work, count: int, fractions: F64, powers: I32, out: I32) -> None:
    """Make numbers from doubles, as `frexp` splits them. `out` must be zero."""
    for i in range(count):
        if fractions[i] != 0:
            whole, lowest, shift = int(fractions[i] * 2.0**53), (powers[i] - 53) // BITS, (powers[i] - 53) % BITS
            begin(work)
            work.total[HEAD] = (whole >> 2 * BITS) << shift
            work.total[HEAD + 1] = ((whole >> BITS) & (BASE - 1)) << shift
            work.total[HEAD + 2] = (whole & (BASE - 1)) << shift
            store(work, lowest + 2, out[i * (work.limbs + 1) :])


@kernel
def significands(limbs: int, count: int, a: I32, out: F64) -> None:
    """Round each number, without its exponent, to a double."""
    for i in range(count):
        leading = 0.0
        for limb in range(min(limbs, 5), 0, -1):
            leading = leading / BASE + a[i * (limbs + 1) + limb]
        out[i] = leading


class Operand(NamedTuple):
    words: I32
    step: int  # zero repeats one number


@kernel
def combine(work: Work, first: int, last: int, a: Operand, u: Operand, b: Operand, v: Operand, out: I32) -> None:
    """Set out = a u + b v, element by element."""
    for i in range(first, last):
        a_i, u_i, b_i, v_i = a.words[i * a.step :], u.words[i * u.step :], b.words[i * b.step :], v.words[i * v.step :]
        top = max(exponent(a_i) + exponent(u_i), exponent(b_i) + exponent(v_i))
        begin(work)
        add_product(work, top, 1, a_i, u_i)
        add_product(work, top, 1, b_i, v_i)
        store(work, top, out[i * (work.limbs + 1) :])


@kernel
def reciprocal_roots(work: Work, count: int, a: I32, out: I32) -> None:
    """Set out = 1 / √a where a is positive."""
    width = work.limbs + 1
    for i in range(count):
        if a[i * width + 1] > 0:
            reciprocal_root(work, out[i * width :], a[i * width :])


@kernel
def sparse_product(work: Work, first: int, last: int, start: I64, index: I64, values: I32, v: I32, out: I32) -> None:
    """Multiply v by some rows of a sparse matrix."""
    width = work.limbs + 1
    for row in range(first, last):
        at = start[row]
        sparse_dot(work, out[row * width :], False, values[at * width :], v, index[at:], width, start[row + 1] - at)


@kernel
def inner(work: Work, count: int, u: I32, v: I32, out: I32) -> None:
    dot(work, out, False, 1, u, work.limbs + 1, v, work.limbs + 1, count)
