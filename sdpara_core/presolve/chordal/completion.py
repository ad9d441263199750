"""Positive semidefinite completion (Grone, Johnson, Sá and Wolkowicz 1984) of a matrix that is known on its cliques.

Going down the clique tree, each clique extends a factor V with Y = VV' by its new rows. So the rank stays near that of
the largest clique.
"""

import numpy as np

from ...data.arrays import F64
from ...data.hermitian import complex_form
from .cliques import Cliques


def completed(cliques: Cliques, flat: F64, block: int) -> F64:
    """Return a block that agrees with `flat` on its cliques, and is PSD if they all are.

    Off the cliques it is VV', where V has as many columns as the largest clique has rows. Each clique's own factor is
    rotated to agree with the rows of V that are already known. If a clique is slightly indefinite, all are shifted by
    that much before they are factored.
    """
    layout, hermitian = cliques.layout, cliques.pattern.hermitian[block]
    own = range(*np.searchsorted(cliques.source, [block, block + 1]))
    parts = [flat[layout.starts[c] : layout.starts[c + 1]].reshape(-1, layout.sizes[c]) for c in own]
    parts = list(map(complex_form, parts)) if hermitian else parts
    rows = [cliques.rows[layout.first_row[c] :][: cliques.sizes[c]] for c in own]
    n = cliques.pattern.vertices[block]
    diagonal = np.zeros(n)
    diagonal[np.concatenate(rows)] = np.concatenate([part.diagonal().real for part in parts])
    if not all(np.isfinite(part).all() for part in parts):
        return np.full((n * (1 + hermitian),) * 2, np.nan)

    # Factor each clique, scaled to a unit diagonal.
    unit = np.sqrt(np.where(diagonal > 0, diagonal, 1.0))  # small rows must not drown in the rounding of large ones
    spectra = [np.linalg.eigh(part / np.outer(unit[index], unit[index])) for part, index in zip(parts, rows)]
    shift = max(0.0, -min(values[0] for values, _ in spectra))

    # From the root down, rotate each factor onto the known rows of V (the orthogonal Procrustes problem).
    V = np.zeros((n, max(map(len, rows))), parts[0].dtype)
    for c, index, (values, vectors) in reversed(list(zip(own, rows, spectra))):
        W, new = (vectors * np.sqrt(values + shift))[:, ::-1], cliques.own[c]
        if new < len(index):
            left, _, right = np.linalg.svd(W[new:].conj().T @ V[index[new:]], full_matrices=False)
            W = W @ (left @ right)
        V[index[:new], : W.shape[1]] = W[:new]
    V *= unit[:, None]
    whole = V @ V.conj().T
    for part, index in zip(parts, rows):
        whole[np.ix_(index, index)] = part
    return np.block([[whole.real, -whole.imag], [whole.imag, whole.real]]) if hermitian else whole
