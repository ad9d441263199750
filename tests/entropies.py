"""The entropies by their definitions, and random states."""

import numpy as np
from scipy.linalg import logm

from sdpara_core.cones.entropy.conditional import ConditionalEntropy
from sdpara_core.cones.entropy.key_distribution import KeyDistribution
from sdpara_core.cones.entropy.relative import CrossEntropy, RelativeEntropy
from sdpara_core.cones.entropy.spectral import LogDet, QuantumEntropy


def gaussian(rng, shape, hermitian):
    return rng.normal(size=shape) + (1j * rng.normal(size=shape) if hermitian else 0)


def state(rng, n, hermitian=False, rank=None):
    G = gaussian(rng, (n, rank or 2 * n), hermitian)
    M = G @ G.conj().T
    return (M + M.conj().T) / (2 * np.trace(M).real)


def entropy(M):
    values = np.linalg.eigvalsh(M)
    return -float(values[values > 1e-13] @ np.log(values[values > 1e-13]))


def relative_entropy(X, Y):
    return -entropy(X) - np.trace(X @ logm(Y)).real


def pinched(M, labels):
    return M * np.equal.outer(labels, labels)


def _key(kraus, labels):
    def value(X):
        image = X if kraus is None else sum(K @ X @ K.conj().T for K in kraus)
        return entropy(pinched(image, labels)) - entropy(image)

    return value


def functions(hermitian):
    """Return each function by name, with its definition."""
    rng, labels = np.random.default_rng(0), np.array([0, 1, 0, 2, 1])
    rho, kraus = state(rng, 3, hermitian, rank=2), gaussian(rng, (2, 5, 2), hermitian)
    return {
        "relative": (RelativeEntropy(3, hermitian), relative_entropy),
        "cross": (CrossEntropy(rho, hermitian), lambda v, Y: relative_entropy(v[0, 0].real * rho, Y)),
        "entropy": (QuantumEntropy(4, hermitian), lambda v, X: relative_entropy(X, v[0, 0].real * np.eye(4))),
        "log_det": (LogDet(4, hermitian), lambda v, X: -v[0, 0].real * np.linalg.slogdet(X / v[0, 0])[1]),
        "conditional": (
            ConditionalEntropy([2, 3], [1], hermitian),
            lambda X: entropy(np.einsum("iaja->ij", X.reshape(2, 3, 2, 3))) - entropy(X),
        ),
        "pinching": (KeyDistribution(None, labels, hermitian), _key(None, labels)),
        "kraus": (KeyDistribution(kraus, labels, hermitian), _key(kraus, labels)),
    }
