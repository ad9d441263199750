import inspect
import os
import re
import sys
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, max_examples=40, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")
STARTS_RANKS = re.compile(r"""mpiexec|ranks["']?[=:,] ?(ranks|[2-9])""")


def pytest_collection_modifyitems(items):
    for item in items if sys.platform == "win32" else ():
        parameters = str(item.callspec.params) if hasattr(item, "callspec") else ""
        if STARTS_RANKS.search(inspect.getsource(item.function) + parameters):
            item.add_marker("posix")


@pytest.fixture(scope="session")
def public():
    """Return the path of a public problem, named as folder/stem."""
    folder = os.environ.get("SDPARA_PROBLEMS")
    if not folder:
        pytest.skip("SDPARA_PROBLEMS is not set")
    return lambda name: next(Path(folder).glob(f"{name}.[cdgm]*"))
