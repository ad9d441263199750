"""Kernels that are built with bounds checks stop at an access outside an array."""

import os
import subprocess
import sys

import pytest

SUM = """
import sys, numpy as np
from sdpara_core.operators.vector_kernels import inner
print(inner(int(sys.argv[1]), int(sys.argv[2]), np.ones(20)[5:15], np.ones((5, 4))))
"""


@pytest.mark.parametrize(("first", "last", "printed"), [(0, 10, "10.0"), (0, 11, ""), (-1, 5, "")])
def test_an_access_outside_an_array_stops_the_process(first, last, printed):
    environment = os.environ | {"SDPARA_CHECK_BOUNDS": "1"}
    command = [sys.executable, "-c", SUM, str(first), str(last)]
    finished = subprocess.run(command, env=environment, capture_output=True, text=True, timeout=600)
    assert finished.stdout.strip() == printed and (finished.returncode < 0) == (not printed), finished.stderr
