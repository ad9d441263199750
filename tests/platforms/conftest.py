import os
from pathlib import Path

import pytest


@pytest.fixture(scope="session")
def environments():
    """Return the folder of an environment that `make test-platforms` has made."""
    prefix = os.environ.get("SDPARA_ENVIRONMENTS") or pytest.skip("`make test-platforms` sets up the environments")
    return lambda name: Path(f"{prefix}-{name}")
