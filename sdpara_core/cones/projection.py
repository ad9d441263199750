"""The projection onto all of a rank's blocks, in packed vectors. The blocks must be in the order of CONES."""

import numpy as np

from ..data.arrays import F64, balanced_cuts, offsets
from ..data.layout import Kind
from ..runtime.parallel.pool import ByWorker, spans
from ..runtime.parallel.threads import Threads
from ..runtime.rates import FLOP
from . import projection_kernels, spectral_kernels
from .entropy.geometry import groups_of
from .entropy.projection import SpectralProjection
from .nonsymmetric.cone import Exponential, Power
from .packing import Packing
from .soc import SecondOrder
from .spectral_kernels import Blocks, Scratch, scratch_length

# Each vector cone's kernel, and its operations for an element.
_KERNELS = {
    SecondOrder.code: (projection_kernels.second_order, 50.0),
    Exponential.code: (projection_kernels.exponential, 1e4),
    Power.code: (projection_kernels.power, 3e4),
}
CHEAPER_DERIVATIVE = 10.0  # than a projection, in a PSD block


def projection_operations(packing: Packing) -> F64:
    """Return the work in each block, as operations of a matrix product that would take as long."""
    layout, n = packing.layout, packing.orders.astype(np.float64)
    operations = np.where(layout.widths > 0, packing.parts**1.6 * (6 * n**3 + 2000 * n**2), 35 * n)
    for code, (_, per_element) in _KERNELS.items():
        operations[layout.kinds == code] = per_element * n[layout.kinds == code]
    for function, _, blocks, _ in groups_of(layout):
        order = function.orders[-1]
        operations[blocks] = (1 + function.hermitian) ** 1.6 * (8 * order**3 + 3000 * order**2) + 1e5 * order
    return operations


class Projection:
    def __init__(self, packing: Packing, threads: Threads, weights: F64 | None = None) -> None:
        """The vectors hold each element times its weight. In a block those are 1, but for a spectral cone's scalars."""
        self.packing, self.threads = packing, threads
        layout, starts, weights = (
            packing.layout,
            packing.starts,
            np.ones(packing.length) if weights is None else weights,
        )
        self.spectral = [SpectralProjection(each.function, starts[each.blocks], weights) for each in groups_of(layout)]
        self.single = False
        self.seconds = FLOP * projection_operations(packing)
        count = int((layout.widths > 0).sum())
        n, parts = packing.orders[:count].copy(), packing.parts[:count].copy()
        first_value, first_vector = offsets(n), offsets(parts * n * n)
        values, vectors = np.zeros(first_value[-1]), np.empty(first_vector[-1], np.float32)
        self.blocks = Blocks(n, parts, starts, first_value, first_vector, values, vectors)
        self.matrices = slice(0, int(starts[count]))
        self.centre, self.projected = np.empty((2, starts[count]))
        # A block that is most of the work gets all threads, inside LAPACK.
        self.matrix_seconds = float(self.seconds[:count].sum())
        self.one_at_a_time = self.seconds[:count].max(initial=0.0) > 0.8 * self.matrix_seconds
        self.matrix_tasks = self._tasks(0, count, whole=self.one_at_a_time)
        length = max((scratch_length(*shape) for shape in set(zip(n.tolist(), parts.tolist()))), default=0)
        integers = 5 * int(n.max(initial=0)) + 3
        self.scratch = ByWorker([Scratch(np.empty(length), np.empty(integers, np.int64)) for _ in range(threads.count)])
        self.vector_cones = [
            (kernel, self._tasks(own[0], own[-1] + 1))
            for code, (kernel, _) in _KERNELS.items()
            if len(own := np.flatnonzero(layout.kinds == code))
        ]
        equalities, scalars = (int(layout.sizes[layout.kinds == kind].sum()) for kind in (Kind.ZERO, Kind.DIAGONAL))
        self.equalities = slice(packing.length - equalities, packing.length)
        self.scalars = slice(self.equalities.start - scalars, self.equalities.start)

    def _tasks(self, first: int, last: int, whole: bool = False) -> tuple[object, object]:
        seconds = self.seconds[first:last]
        count = 1 if whole else min(self.threads.parts(seconds.sum(), per_thread=4), max(len(seconds), 1))
        return spans((first + balanced_cuts(seconds, count)).tolist())

    def _project_vectors(self, z: F64, out: F64) -> None:
        for kernel, tasks in self.vector_cones:
            self.threads.run(kernel, *tasks, self.packing.starts, self.packing.layout.exponents, z, out)
        for project in self.spectral:
            project(z, out, self.single)
        np.maximum(z[self.scalars], 0.0, out=out[self.scalars])
        out[self.equalities] = 0.0

    def project(self, z: F64, out: F64, single: bool = False) -> None:
        """Write the point of the cone that is nearest to z, or NaN if LAPACK fails."""
        self.single = single
        with self.threads.in_blas(self.matrix_seconds * self.one_at_a_time):
            failures = self.threads.run(
                spectral_kernels.project, *self.matrix_tasks, self.blocks, z, out, single, self.scratch
            )
        if any(failures):
            out[self.matrices] = np.nan
        self.centre[:], self.projected[:] = z[self.matrices], out[self.matrices]
        self._project_vectors(z, out)

    def extrapolate(self, z: F64, out: F64) -> None:
        """Like `project`, but for the PSD blocks use the linearisation at the point that was last projected."""
        with self.threads.in_blas(self.matrix_seconds * self.one_at_a_time):
            known = (self.centre, self.projected)
            self.threads.run(
                spectral_kernels.extrapolate, *self.matrix_tasks, self.blocks, z, *known, out, self.scratch
            )
        self._project_vectors(z, out)
