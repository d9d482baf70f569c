import itertools
import os
import time
from pathlib import Path
from types import SimpleNamespace

import pytest
from hypothesis import HealthCheck, settings

os.environ.setdefault("MPLBACKEND", "Agg")
settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    max_examples=20,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("seeded")
SLOW = set(Path(__file__).with_name("slow.txt").read_text(encoding="utf-8").split())


def pytest_collection_modifyitems(items):
    """`make test` leaves out the tests listed in slow.txt, and `make test-all` adds them."""
    for item in items:
        if item.nodeid.partition("[")[0] in SLOW:
            item.add_marker(pytest.mark.slow)


@pytest.fixture(scope="session", autouse=True)
def _no_time_passes():
    """A limit of 0 is over at once and any other is never reached, so that no test depends on the machine's speed.

    That covers the limits that the package sets itself, and its move to local processes when tasks are slow. Each
    look at the clock takes a microsecond, since paces are worked out from it. The solvers have clocks of their own,
    and so are given no limit.
    """
    now = itertools.count(step=1e-6).__next__
    clock = SimpleNamespace(monotonic=now, perf_counter=now, time=time.time)
    with pytest.MonkeyPatch.context() as patch:
        for module in ("deadline", "parallel"):
            patch.setattr(f"pp_resilience.{module}.time", clock)
        for module in ("cold", "warm"):
            patch.setattr(f"pp_resilience.solver.{module}.NO_LIMIT_S", 0.0)
        yield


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
