"""The projection onto spectral cones: an eigendecomposition, and a projection of the eigenvalues."""

import numpy as np

from ...data.arrays import F64, I64
from . import projection_kernels
from .function import Function
from .matrices import Eigen
from .spectral import LogDet


class SpectralProjection:
    """Some blocks of one function. Their vectors hold t and v times the `weights`."""

    def __init__(self, function: Function, starts: I64, weights: F64) -> None:
        self.function, self.places = function, starts[:, None] + np.arange(function.size)
        self.weights, self.logs = weights[self.places[:, :2]], np.zeros((len(starts), 2))

    def __call__(self, z: F64, out: F64, single: bool) -> None:
        blocks, packed = z[self.places], self.function.triangles[1]
        if not np.isfinite(blocks).all():
            out[self.places] = np.nan
            return
        size = np.abs(blocks).max(axis=1, keepdims=True).clip(1e-300)
        blocks /= size
        matrices = packed.unpacked(blocks[:, 2:])
        eigen = Eigen(matrices.astype("F" if packed.hermitian else "f") if single else matrices)
        points = np.hstack([blocks[:, :2] / self.weights, eigen.values])
        new, state = np.empty_like(points), np.zeros(2 * projection_kernels.STATE)
        is_log_det = isinstance(self.function, LogDet)
        projection_kernels.project(len(points), packed.n, is_log_det, points, self.weights, self.logs, new, state)
        matrices = eigen.with_values(new[:, 2:].astype(eigen.values.dtype))
        out[self.places] = size * np.hstack([new[:, :2] * self.weights, packed.packed(matrices)])
