"""Bounds on the second moment of the weight exp(-t²/2 - t⁴/4), from a recursion and the positivity of its moments.

Integration by parts gives m_(k+3) = k m_(k-1) - m_(k+1). So each moment is a + b m_2 with whole numbers a and b, and
their Hankel matrix must be PSD. Its entries have up to 27 digits, which double precision cannot hold.
"""

import numpy as np
from scipy.special import kv

import sdpara_core

ORDER = 24
moments = np.zeros((2 * ORDER - 1, 2), object)  # the a and the b of each
moments[0], moments[2] = (1, 0), (0, 1)
for k in range(1, 2 * ORDER - 4, 2):
    moments[k + 3] = k * moments[k - 1] - moments[k + 1]
hankel = moments[np.add.outer(range(ORDER), range(ORDER))]

bounds = []
for sign in (1, -1):
    result = sdpara_core.solve(sdpara_core.Problem([sign], [[-hankel[..., 0]], [hankel[..., 1]]]), eps=1e-30)
    assert result.status == "optimal"
    bounds.append(result.precise.x[0])
print(f"{bounds[0]:.25f} <= m_2 <= {bounds[1]:.25f}, in {result.precision} bits")

exact = (kv(3 / 4, 1 / 8) / kv(1 / 4, 1 / 8) - 1) / 2
assert bounds[0] < exact < bounds[1] < float(bounds[0]) + 1e-8
