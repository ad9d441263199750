"""Checkpoints: the state of a solve, in the user's own variables, so that it suits any presolve and any team.

Version 1 is MAGIC, one line of JSON, x, X and Y as little-endian doubles, and the SHA-256 of all that precedes it.
Version 2 is for split blocks. Its point is the converted program's, and is followed by the clique of each line.
Version 3 is for extended precision. It is version 1 with the same point again, as the 32-bit words of `precise`.
Version 4 is for the low-rank method. It has x, and then the rows of the factor R. Its κ is the penalty.
"""

import hashlib
import json
import os
from typing import Any, NamedTuple

import numpy as np

from ..data.arrays import I32, I64
from ..data.program import Point, Program
from ..errors import InputError
from ..runtime.atomic import replacing

MAGIC, VERSION = b"cvxpy-sdpara checkpoint\n", 4
# The choices of an attempt on which it depends whether a saved point is inside the cone, and how it goes on.
SAVED_CHOICES = {
    "embedded": bool,
    "balanced": bool,
    "facial": int,
    "far_bounds": bool,
    "other_form": bool,
    "other_units": bool,
    "unattained": bool,
    "objective": bool,
    "admm": bool,
    "lowrank": bool,
}
MOST_FACIAL = 100


class Checkpoint(NamedTuple):
    point: Point
    kappa: float
    recipe: dict[str, Any]
    iterations: int
    groups: I64 | None = None
    words: I32 | None = None

    @property
    def is_factored(self) -> bool:
        return bool(self.recipe.get("lowrank"))


def checked_recipe(given: dict[str, Any]) -> dict[str, Any]:
    recipe = {name: SAVED_CHOICES[name](value) for name, value in dict(given).items()}
    if not 0 <= recipe.get("facial", 0) <= MOST_FACIAL:
        raise ValueError
    return recipe


def checked_words(words: np.ndarray, count: int) -> I32:
    """Return `count` numbers in extended precision, unless their words are impossible."""
    numbers = words.reshape(count, -1) if count else np.zeros((0, 6), np.int32)
    if numbers.shape[1] < 6 or np.abs(numbers.astype(np.int64)).max(initial=0) > 2**21:
        raise ValueError
    return numbers.astype(np.int32)


def _numbered_recipe(attempt: int) -> dict[str, Any]:
    """Return the recipe for the number that release 0.1.0 saved, an index into its list of thirteen attempts."""
    facial = {0: 1, 4: MOST_FACIAL}.get(attempt, 0)
    return {"embedded": attempt < 2, "balanced": attempt in (0, 1, 2, 5, 8, 9, 11), "facial": facial}


def fingerprint(program: Program) -> str:
    """Identify a problem, whatever the order in which its entries were given."""
    digest = hashlib.sha256()
    entries = program.entries
    layout = program.layout
    entries = entries.take(np.lexsort((entries.col, entries.row, entries.block, entries.matrix)))
    for integers in (np.array([program.m, layout.count]), layout.kinds, layout.sizes, *entries[:4]):
        digest.update(integers.astype("<i8").tobytes())
    for reals in (program.c + 0.0, entries.value, layout.exponents[layout.exponents > 0]):
        digest.update(reals.astype("<f8").tobytes())
    for part in program.quadratic:
        digest.update(part[np.lexsort(program.quadratic[:2])].astype("<f8").tobytes())
    for function in layout.every_function()[layout.is_entropy]:
        digest.update(function.key.encode())
    for term in program.low_rank:
        digest.update(b"".join(np.asarray(part, "<f8").tobytes() for part in term))
    return digest.hexdigest()


class CheckpointFile:
    def __init__(self, path: str, program: Program) -> None:
        self.path = path
        self.program = program
        self.fingerprint = fingerprint(program)

    def save(self, checkpoint: Checkpoint) -> None:
        point, kappa, recipe, iterations, groups, words = checkpoint
        header: dict[str, Any] = {
            "version": 1,
            "problem": self.fingerprint,
            "kappa": kappa,
            "recipe": recipe,
            "iterations": iterations,
        }
        digest = hashlib.sha256()
        arrays = [np.ascontiguousarray(part, "<f8").data for part in point]
        if groups is not None:
            header |= {"version": 2, "m": len(point.x)}
            arrays.append(np.ascontiguousarray(groups, "<i8").data)
        if words is not None:
            header |= {"version": 3, "limbs": words.shape[1] - 1}
            arrays.append(np.ascontiguousarray(words, "<i4").data)
        if checkpoint.is_factored:
            header |= {"version": 4, "m": len(point.x)}
        parts: list[bytes | memoryview] = [MAGIC, json.dumps(header).encode() + b"\n", *arrays]
        with replacing(self.path) as stream:
            for part in parts:
                digest.update(part)
                stream.write(part)
            stream.write(digest.digest())

    def _refusal(self, cause: str) -> InputError:
        return InputError(f"{self.path} {cause}; it is left as it is. Remove it, or name another checkpoint file")

    def load(self) -> Checkpoint | None:
        """Return what is saved, or None if the file is absent or empty."""
        if not os.path.exists(self.path) or not os.path.getsize(self.path):
            return None
        try:
            with open(self.path, "rb") as stream:
                if stream.read(len(MAGIC)) != MAGIC:
                    raise self._refusal("is not a checkpoint")
                line = stream.readline(4096)
                body = memoryview(stream.read())
        except OSError as error:
            raise InputError(f"cannot read {self.path}: {error.strerror}") from None
        try:
            return self._decode(line, body)
        except InputError:
            raise
        except (ValueError, KeyError, TypeError):
            raise self._refusal("is damaged") from None

    def _decode(self, line: bytes, body: memoryview) -> Checkpoint:
        header = json.loads(line)
        digest = hashlib.sha256(MAGIC + line)
        if header["version"] > VERSION:
            raise self._refusal(f"has format version {int(header['version'])}, which needs a newer release")
        digest.update(body[:-32])
        if digest.digest() != body[-32:]:
            raise self._refusal("is damaged")
        if header["problem"] != self.fingerprint:
            raise self._refusal("belongs to another problem")
        m, length, groups, body = self.program.m, self.program.layout.length, None, body[:-32]
        if header["version"] == 2:
            end = len(body) - 8 * self.program.layout.rows
            m, length, groups, body = (
                int(header["m"]),
                -1,
                np.frombuffer(body[end:], "<i8").astype(np.int64),
                body[:end],
            )
        words = None
        if header["version"] == 3:
            count = m + 2 * length
            words, body = checked_words(np.frombuffer(body[8 * count :], "<i4"), count), body[: 8 * count]
        numbers = np.frombuffer(body, "<f8").astype(np.float64)
        m = int(header["m"]) if header["version"] == 4 else m
        X, Y = (numbers[:0], numbers[m:]) if header["version"] == 4 else numbers[m:].reshape(2, length)
        recipe = checked_recipe(header["recipe"]) if "recipe" in header else _numbered_recipe(int(header["attempt"]))
        return Checkpoint(
            Point(numbers[:m], X, Y), float(header["kappa"]), recipe, int(header["iterations"]), groups, words
        )
