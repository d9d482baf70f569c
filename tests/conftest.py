import os
from pathlib import Path

import pytest
from hypothesis import settings

os.environ.setdefault("MPLBACKEND", "Agg")
settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=20)
settings.load_profile("seeded")
SLOW = set(Path(__file__).with_name("slow.txt").read_text(encoding="utf-8").split())


def pytest_collection_modifyitems(items):
    """`make test` leaves out the tests listed in slow.txt, and `make test-all` adds them."""
    for item in items:
        if item.nodeid.partition("[")[0] in SLOW:
            item.add_marker(pytest.mark.slow)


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
