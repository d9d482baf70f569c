import math

import pytest

from pp_resilience.cli.alarm import run_within


@pytest.fixture(autouse=True)
def _no_alarm_by_default(monkeypatch):
    """The alarm runs in real time, and a slow machine could reach a command's default limit while it compiles."""
    monkeypatch.setattr(
        "pp_resilience.cli.session.run_within",
        lambda seconds, step: run_within(seconds if seconds < 1 else math.inf, step),
    )
