import os
import sys

from processes import ENVIRONMENT, run

PROGRAM = """
import numpy as np
from sdpara_core.operators.vector_kernels import inner
print(inner(0, 3, np.ones(3), np.arange(3.0)))
"""


def attempt(folder, *prefix):
    finished = run(*prefix, sys.executable, "-c", PROGRAM, env=ENVIRONMENT | {"SDPARA_CACHE": str(folder)})
    assert finished.stdout == "3.0\n"
    return finished.stderr.count("compiling")


def test_kernels_are_compiled_once_and_damage_is_mended(tmp_path):
    assert [attempt(tmp_path), attempt(tmp_path)] == [1, 0]
    (cached,) = tmp_path.glob("inner_*")
    cached.write_bytes(cached.read_bytes()[:-9])
    assert attempt(tmp_path) == 1


def test_a_cache_that_cannot_be_written_is_no_obstacle(tmp_path):
    (tmp_path / "file").touch()
    assert attempt(tmp_path / "file" / "cache") == 1


def test_a_read_only_cache_with_a_writable_lock(tmp_path):
    (tmp_path / "lock").touch()
    tmp_path.chmod(0o500)
    like_a_user = ["setpriv", "--bounding-set=-dac_override", "--inh-caps=-dac_override"] * (os.geteuid() == 0)
    assert attempt(tmp_path, *like_a_user) == 1
    assert os.listdir(tmp_path) == ["lock"]
