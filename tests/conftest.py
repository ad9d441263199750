import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, max_examples=40, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def public():
    """Return the path of a public problem, named as folder/stem."""
    folder = os.environ.get("SDPARA_PROBLEMS")
    if not folder:
        pytest.skip("SDPARA_PROBLEMS is not set")
    return lambda name: next(Path(folder).glob(f"{name}.[cdgm]*"))
