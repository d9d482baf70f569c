import sys
from types import SimpleNamespace

import pandas as pd
import pytest

import pp_resilience as ppr
from pp_resilience.examples.demo import coastal_grid
from pp_resilience.operation.contingency import precompile
from pp_resilience.operation.contingency.choices import solve_choice


def test_what_is_compiled_aside_is_what_protection_calls():
    net = coastal_grid()
    storm = pd.DataFrame(0.3, range(2), net.line.index[:8])
    ppr.plan_protection(net, storm, 1000.0, samples=8, max_samples=8, budgets=[])
    assert precompile.signature() in solve_choice.signatures


@pytest.mark.parametrize(
    ("workers", "can_cache", "is_cached", "starts"),
    [(2, True, False, True), (1, True, False, False), (2, False, False, False), (2, True, True, False)],
)
def test_a_process_is_started_only_where_it_saves_time(
    workers, can_cache, is_cached, starts, tmp_path, monkeypatch
):
    kernel = SimpleNamespace(stats=SimpleNamespace(cache_path=can_cache and tmp_path), __qualname__="kernel")
    if is_cached:
        (tmp_path / "choices.kernel-82.py311.1.nbc").touch()
    done, start = tmp_path / "done", precompile.subprocess.Popen
    touching = [sys.executable, "-c", "import sys; open(sys.argv[1], 'w')", done]
    monkeypatch.setattr(precompile.subprocess, "Popen", lambda _, **options: start(touching, **options))
    monkeypatch.setattr(precompile, "solve_choice", kernel)
    monkeypatch.setenv("PP_RESILIENCE_WORKERS", str(workers))
    with precompile.compiling_aside() as started:
        assert started == starts
    assert done.exists() == starts
