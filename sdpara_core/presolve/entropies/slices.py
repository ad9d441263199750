"""Recognises entropy blocks whose data lie in a slice of their cone, which is a cheaper cone.

Each test looks at generic combinations of the F_k, the `samples`. It proposes a slice, which counts only if all
samples lie in it.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator

from ...cones.entropy.conditional import ConditionalEntropy, rows_by_state
from ...cones.entropy.differences import Difference
from ...cones.entropy.function import Function
from ...cones.entropy.key_distribution import KeyDistribution
from ...cones.entropy.linear_maps import between, real_form
from ...cones.entropy.matrices import Eigen, Stack, adjoint
from ...cones.entropy.relative import CrossEntropy, RelativeEntropy
from ...cones.entropy.spectral import LogDet, QuantumEntropy
from ...data.arrays import F64

AGREEMENT = 1e-13  # of a sample's size


class Slice(NamedTuple):
    """`embed` maps the cheaper cone into the block's, and `pick` maps back. Its adjoint keeps matrices PSD."""

    function: Function
    pick: Any
    embed: Any
    null_space: F64 | float = 0.0  # the packed projectors on which the arguments vanish


def _hermitian(function: Function, samples: F64) -> Iterator[Slice]:
    """The real form has each eigenvalue twice, and so twice the entropy."""
    n = function.orders[-1] // 2
    if (
        type(function) in (RelativeEntropy, QuantumEntropy, LogDet)
        and 2 * n == function.orders[-1]
        and not function.hermitian
    ):
        scalars = sparse.diags_array([2.0, 1.0][: 1 + (function.orders[0] == 1)])
        embed = sparse.block_diag([scalars, *(real_form(n) for order in function.orders if order > 1)], "csr")
        hermitian = type(function)(n, True)  # type: ignore[arg-type]
        yield Slice(hermitian, sparse.diags_array(1 / embed.power(2).sum(axis=0)) @ embed.T, embed)


def _direction(function: Function, samples: F64, argument: int) -> tuple[F64, Eigen] | None:
    """Return the largest sample of an argument at the trace 1, if that is PSD."""
    packed, own = function.triangles[argument], samples[:, 1:][:, function.spans[argument]]
    traces = own[:, packed.diagonal].sum(axis=1)
    if not traces.any() or np.linalg.matrix_rank(own, rtol=AGREEMENT) > 1:
        return None
    direction = own[np.abs(traces).argmax()] / traces[np.abs(traces).argmax()]
    eigen = Eigen(packed.unpacked(direction))
    return (direction, eigen) if eigen.values[0] > -AGREEMENT else None


def _constant_arguments(function: Function, samples: F64) -> Iterator[Slice]:
    """An argument may also be a variable multiple of a constant."""
    if type(function) is not RelativeEntropy or (packed := function.triangles[0]).n == 1:
        return
    same, one = sparse.eye_array(packed.length), np.ones((1, 1))
    trace = sparse.csr_array(packed.packed(np.eye(packed.n))[None])
    if found := _direction(function, samples, 0):
        rho, eigen = found
        null_space = np.append(packed.packed(eigen.with_values((eigen.values < AGREEMENT).astype(np.float64))), 0 * rho)
        pick, embed = (sparse.block_diag([one, each, same], "csr") for each in (trace, rho[:, None]))
        yield Slice(CrossEntropy(packed.unpacked(rho), packed.hermitian), pick, embed, null_space)
    if (found := _direction(function, samples, 1)) and found[1].values[0] > AGREEMENT:
        # S(X ‖ vσ) = tr X log(X / v) - X•log σ
        logarithm = sparse.csr_array(packed.packed(found[1].with_values(found[1].logs))[None])
        pick = sparse.block_array([[one, logarithm, None], [None, None, trace], [None, same, None]], format="csr")
        embed = sparse.block_array(
            [[one, None, -logarithm], [None, None, same], [None, found[0][:, None], None]], format="csr"
        )
        yield Slice(QuantumEntropy(packed.n, packed.hermitian), pick, embed)


def _second_from_first(function: Function, samples: F64) -> Iterator[Slice]:
    """Y may be a positive multiple of a pinching of X, or of a partial trace of X with the identity in its place."""
    if type(function) is not RelativeEntropy:
        return
    packed, (X, Y) = function.triangles[0], function.unpacked(samples[0, 1:])
    n, is_used = packed.n, np.abs(Y) > AGREEMENT * np.abs(Y).max()

    def with_map(cheaper: Function, targets: np.ndarray, sources: np.ndarray) -> Iterator[Slice]:
        image = np.zeros(n * n, X.dtype)
        np.add.at(image, targets.ravel(), X.ravel()[sources.ravel()])
        factor = np.vdot(image, Y).real / (np.vdot(image, image).real or 1.0)
        if factor > 0 and np.abs(factor * image - Y.ravel()).max() <= AGREEMENT * np.abs(Y).max():
            factor = 1.0 if abs(factor - 1) < AGREEMENT else factor
            shear = sparse.csr_array(np.log(factor) * packed.packed(np.eye(n))[None])
            same, one, G = sparse.eye_array(packed.length), np.ones((1, 1)), between(packed, targets, sources, packed)
            pick = sparse.block_array([[one, shear, None], [None, same, 0 * same]], format="csr")
            yield Slice(
                cheaper, pick, sparse.block_array([[one, -shear], [None, same], [None, factor * G]], format="csr")
            )

    for size in (d for d in range(2, n + 1) if n % d == 0):
        for before in (d for d in range(1, n // size + 1) if n // size % d == 0):
            rows = rows_by_state(dimensions := (before, size, n // size // before), [1])
            if np.allclose(Y.diagonal()[rows], Y.diagonal()[rows[0]], 1e-9, 0):
                places = rows[:, :, None] * n + rows[:, None, :]
                yield from with_map(
                    ConditionalEntropy(dimensions, [1], packed.hermitian), *np.broadcast_arrays(places[:, None], places)
                )
    labels = sparse.csgraph.connected_components(is_used)[1]
    places = np.flatnonzero(labels[:, None] == labels)
    if labels.any():
        yield from with_map(KeyDistribution(None, labels, packed.hermitian), places, places)


def _congruence(old: Function, new: Function, U: Stack) -> Any:
    """Return the map that takes each matrix M of a block to U M Uᴴ. It leaves the scalars."""

    def mapped(source: Function, target: Function, V: Stack) -> Any:
        def product(columns: F64) -> F64:
            blocks = np.ascontiguousarray(columns.reshape(source.size, -1).T)
            matrices = [
                M if n == order else V @ M @ adjoint(V)
                for M, n, order in zip(source.unpacked(blocks[:, 1:]), source.orders, target.orders)
            ]
            return np.hstack([blocks[:, :1], target.packed(matrices)]).T

        return product

    there, back = mapped(old, new, U), mapped(new, old, adjoint(U))
    return LinearOperator((new.size, old.size), there, back, there, float, back)


def _support(function: Function, samples: F64) -> Iterator[Slice]:
    """The logarithm does not exist on a null space that all matrices share."""
    n = function.orders[-1]
    matrices = [M for M in function.unpacked(samples[:, 1:]) if M.shape[-1] == n]
    matrices += [function.rho[None]] if isinstance(function, CrossEntropy) else []
    if n == 1 or isinstance(function, LogDet) or np.linalg.matrix_rank(matrices[0][0], hermitian=True) == n:
        return
    U, values, _ = np.linalg.svd(
        np.hstack([M for stack in matrices for M in stack / (np.abs(stack).max() or 1.0)]), False
    )
    if not 0 < (U := U[:, values > AGREEMENT * values[0]]).shape[1] < n:
        return
    cheaper: Function
    if isinstance(function, Difference):
        cheaper = function.on_support(U)
    elif isinstance(function, CrossEntropy):
        cheaper = CrossEntropy(adjoint(U) @ function.rho @ U, function.hermitian)
    else:
        cheaper = type(function)(U.shape[1], function.hermitian)  # type: ignore[arg-type]
    null_space = function.packed(
        [np.eye(n) - U @ adjoint(U) if order == n else np.zeros((1, 1)) for order in function.orders]
    )
    yield Slice(cheaper, _congruence(function, cheaper, adjoint(U)), _congruence(cheaper, function, U), null_space)


def slice_of(function: Function, samples: F64) -> Slice | None:
    sizes = np.abs(samples).max(axis=1)
    for test in (_hermitian, _constant_arguments, _second_from_first, _support):
        for found in test(function, samples):
            if (np.abs(found.embed @ (found.pick @ samples.T) - samples.T) <= 10 * AGREEMENT * sizes).all():
                return found
    return None
