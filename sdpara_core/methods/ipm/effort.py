"""How much work each factorization of the SCM is worth, from the ratio of its predicted time to that of a direction.

The times are predicted and never measured, so that a solve is repeatable. Only their ratios are used.
"""

from typing import NamedTuple

import numpy as np

from ...data.arrays import F64
from ...partition.sizes import product_seconds
from ...runtime.parallel.team import Team
from ...runtime.rates import FLOP, WORD
from ..settings import IpmSettings
from .distribution import Subproblem

# What one direction takes: the interpreter's time, products with each block, and passes over the factor and the data.
INTERPRETER, PRODUCTS, FACTOR_PASSES, DATA_PASSES = 2e5 * WORD, 5, 2, 10


class Effort(NamedTuple):
    correctors: int
    single: bool  # whether to factor in single precision while that is enough
    solve_share: float  # of an iteration's time, that one more solve with the factor takes


def effort_for(part: Subproblem, column_seconds: F64, settings: IpmSettings, team: Team) -> Effort:
    """Decide the effort for a problem. `column_seconds` are the predicted times of this rank's columns of the SCM."""
    own_blocks = product_seconds(part.program.layout)
    blocks, entries, elements = team.sum(np.array([own_blocks, len(part.program.entries.value), column_seconds.sum()]))
    without_factor = float(INTERPRETER + PRODUCTS * blocks + WORD * DATA_PASSES * entries)
    direction = without_factor + WORD * FACTOR_PASSES * part.factor_nonzeros
    factorization = FLOP * part.factor_flops
    scm_in_directions = float(factorization + elements) / direction
    return Effort(
        correctors=int(np.clip(1.7 + scm_in_directions / 2, 1, settings.most_correctors)),
        single=part.m >= settings.single_from and factorization > settings.single_pays * direction,
        solve_share=1 / (2 * (2 + scm_in_directions)),
    )
