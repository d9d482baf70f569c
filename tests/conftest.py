import os
from pathlib import Path

import pytest
from hypothesis import settings

os.environ.setdefault("MPLBACKEND", "Agg")
settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=20)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def shared():
    """The folder of real tracks, grids and reference cases, which are read in place."""
    folder = os.environ.get("PP_RESILIENCE_SHARED")
    if folder and Path(folder, "data").is_dir():
        return Path(folder)
    reason = "PP_RESILIENCE_SHARED does not name the folder of real data"
    if os.environ.get("CI"):
        pytest.fail(reason)
    pytest.skip(reason)
