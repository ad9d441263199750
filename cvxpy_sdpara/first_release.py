"""States a model as release 0.1.0 did, because a checkpoint belongs to one statement."""

import os
from typing import Any

import cvxpy
import numpy as np
from cvxpy import settings
from scipy import sparse

from sdpara_core.cones.catalogue import names_of
from sdpara_core.presolve.dual_form.conic import Conic

from .solver import SDPARA
from .statement import cones_of, finite_conic


class FirstRelease(SDPARA):
    """A quadratic objective becomes a cone, and the bounds on variables come last, as one more block."""

    BOUNDED_VARIABLES = hasattr(cvxpy.constraints, "SvecPSD")  # older versions pass no bounds to a conic solver

    def name(self) -> str:
        return "SDPARA_0_1_0"

    def supports_quad_obj(self) -> bool:
        return False

    def conic(self, data: dict[str, Any]) -> Conic:
        conic = super().conic(data)
        m, layout = len(conic.c), conic.cones.layout
        sides = ((-1, data.get(settings.LOWER_BOUNDS)), (1, data.get(settings.UPPER_BOUNDS)))
        limits = np.concatenate([np.full(m, np.inf) if side is None else sign * side for sign, side in sides])
        real = np.flatnonzero(limits != np.inf)
        rows = sparse.vstack([-sparse.eye_array(m), sparse.eye_array(m)], format="csr")[real]
        cones = cones_of(
            [*names_of(layout.kinds), "diagonal"], [*layout.sizes, len(real)], layout.exponents[layout.exponents > 0]
        )
        A, b = sparse.vstack([conic.A, rows]), np.concatenate([conic.b, limits[real]])
        return finite_conic(conic.c, A, b, cones, constant=conic.constant)


def resume_from_0_1(problem: cvxpy.Problem, checkpoint: str | os.PathLike[str], **options: Any) -> Any:
    """Finish a solve whose checkpoint release 0.1.0 wrote. Return the model's value, as `problem.solve` does."""
    return problem.solve(solver=FirstRelease(), checkpoint=checkpoint, **options)
