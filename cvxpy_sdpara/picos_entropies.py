"""PICOS's bounds on quantum entropies, as entropy blocks."""

from typing import Any, NamedTuple

import numpy as np
from picos import constraints
from scipy import sparse

from sdpara_core.cones.entropy.linear_maps import unpacking
from sdpara_core.cones.entropy.matrices import triangle
from sdpara_core.data.arrays import F64

CONSTRAINTS = tuple(
    getattr(constraints, f"{field}Quant{name}Constraint")
    for field in ("", "Complex")
    for name in ("RelEntropy", "CondEntropy", "KeyDistribution")
)


class Block(NamedTuple):
    kind: str
    parameters: dict[str, Any]
    expressions: list[Any]  # real ones
    into_cone: sparse.csr_array  # from their stacked elements


def _is_complex(constraint: Any) -> bool:
    return type(constraint).__name__.startswith("Complex")


def block_of(constraint: Any) -> Block:
    hermitian, matrices = _is_complex(constraint), [constraint.X]
    sign, parameters = 1.0, {}
    if isinstance(constraint, constraints.QuantRelEntropyConstraint):
        kind, bound, matrices = "quantum_relative_entropy", constraint.upperBound, [constraint.X, constraint.Y]
    elif isinstance(constraint, constraints.QuantCondEntropyConstraint):
        kind, bound, sign = "conditional_entropy", constraint.lowerBound, -1.0
        parameters = {"dimensions": [rows for rows, _ in constraint.dimensions], "traced": list(constraint.subsystems)}
    else:
        kind, bound = "key_distribution", constraint.upperBound
        pinching = np.argmax([np.diagonal(each) for each in constraint.Z_list], axis=0)
        parameters = {"pinching": pinching, "kraus": constraint.K_list}
    # PICOS lists a matrix column by column, and those are the rows of its conjugate.
    packing = unpacking(triangle(constraint.X.shape[0], hermitian)).T
    packing = sparse.hstack([packing.real, -packing.imag]) if hermitian else packing
    parts = [part for each in matrices for part in ((each.real, each.imag) if hermitian else (each,))]
    into_cone = sparse.block_diag([np.array([[sign]]), *[packing] * len(matrices)], "csr")
    return Block(kind, parameters | {"hermitian": hermitian}, [bound, *parts], into_cone)


def dual_of(constraint: Any, stacked: F64) -> np.ndarray:
    """Return the bound's multiplier, and then each matrix column by column."""
    if not _is_complex(constraint):
        return stacked
    real, imaginary = stacked[1:].reshape(-1, 2, len(constraint.X)).swapaxes(0, 1)
    return np.append(stacked[0], real + 1j * imaginary)
