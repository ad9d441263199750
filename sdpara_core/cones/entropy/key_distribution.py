"""The relative entropy that bounds a key rate in quantum key distribution.

    φ(X) = -S(G(X)) + S(Z(G(X))),     barrier -w log(t - φ) - log det X,

where S(M) = -tr M log M and G(X) = Σ K_r X K_rᴴ. The *pinching* Z gives each row of G(X) a label, and keeps the
elements between rows with one label. `differences` has the derivatives.
"""

from typing import Any

import numpy as np

from ...data.arrays import I64
from .differences import Difference, Kraus, Maps, Selections
from .matrices import Stack


class KeyDistribution(Difference):
    name = "key_distribution"

    def __init__(self, kraus: Stack | None, pinching: I64, hermitian: bool) -> None:
        """Without Kraus operators, G is the identity."""
        if kraus is not None and len(kraus) == 1 and np.array_equal(kraus[0], np.eye(len(pinching))):
            kraus = None
        self.kraus, self.pinching = kraus, np.unique(pinching, return_inverse=True)[1]
        parts = [np.flatnonzero(self.pinching == label) for label in range(self.pinching.max() + 1)]
        outer: list[Maps]
        if kraus is None:
            alike = [np.array([rows for rows in parts if len(rows) == p]) for p in sorted(set(map(len, parts)))]
            outer = [Selections(rows[:, None], len(pinching)) for rows in alike]
        else:
            outer = [Kraus(kraus[:, rows]) for rows in parts if kraus[:, rows].any()]
        n = len(pinching) if kraus is None else kraus.shape[2]
        super().__init__(n, hermitian, None if kraus is None else Kraus(kraus), outer)

    def parameters(self) -> dict[str, Any]:
        parameters = super().parameters() | {"pinching": self.pinching.tolist()}
        if self.kraus is not None:
            parameters["kraus"] = self.kraus.real.tolist()
        if self.kraus is not None and self.kraus.imag.any():
            parameters["imaginary_kraus"] = self.kraus.imag.tolist()
        return parameters
