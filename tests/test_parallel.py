import itertools
import multiprocessing
import os
import signal
from concurrent.futures import Executor, ProcessPoolExecutor, ThreadPoolExecutor
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from numba.core import event

import pp_resilience as ppr
from pp_resilience import parallel
from pp_resilience.operation import assessment
from tests.tasks import Counted, loads_here, simulate_or_die


def study():
    from tests.grid.nets import random_net

    net = random_net(2)
    return net, pd.DataFrame(0.02, range(40), net.line.index), np.linspace(0.8, 1.4, 40), 6, 1500, 3


def assert_same(result, expected):
    assert expected.energy_not_served_mwh > 0
    assert (result.sample_energy_not_served_mwh == expected.sample_energy_not_served_mwh).all()
    for name, table in expected.tables().items():
        pd.testing.assert_frame_equal(result.tables()[name], table, check_exact=True)


@pytest.fixture(scope="module")
def alone():
    return ppr.assess(*study())


def test_threads_give_the_same_result(alone):
    with ThreadPoolExecutor(3) as executor:
        assert_same(ppr.assess(*study(), executor=executor), alone)


def test_spawned_processes_give_the_same_result_and_load_the_context_once(alone, monkeypatch):
    monkeypatch.setenv("PYTHONPATH", str(Path(__file__).parents[1]))
    with ProcessPoolExecutor(2, mp_context=multiprocessing.get_context("spawn")) as executor:
        assert_same(ppr.assess(*study(), executor=executor), alone)
        answers = list(parallel.run_tasks(loads_here, Counted(), range(20), executor=executor))
    assert [task for task, *_ in answers] == list(range(20))
    assert {loads for *_, loads in answers} == {1}


def test_every_study_gives_the_same_on_a_dask_cluster():
    from tests.grid.nets import random_net

    distributed = pytest.importorskip("distributed")
    net = random_net(3, extra_lines=6)
    net.gen["ramp_mw_per_min"] = 0.5
    path = {
        "lon": 114.2,
        "lat": 22.0,
        "heading_deg": 330,
        "speed_km_per_h": 30,
        "pressure_drop_hpa": 70,
        "hours": 5,
    }
    spread = {"heading_std_deg": 10, "speed_std_km_per_h": 3, "pressure_drop_std_hpa": 5}
    storms, jobs = (
        ppr.batts_ensemble(**path, **spread, members=3),
        {"line": net.line.index[:2], "hours": [2, 1]},
    )
    splits = {"splittable_buses": net.bus.index[:2], "min_lines_per_bar": 1}

    def figures(executor):
        on = {"executor": executor}
        exposure = ppr.expose(net, storms, hours=3, **on)
        candidates, risk = (
            ppr.double_corridors(net, cost_per_ohm=10.0),
            0.1 * exposure.outage_probability()[-1:],
        )
        plans = [
            ppr.plan_hardening(net, exposure, 1.4, **on),
            ppr.plan_maintenance(net, pd.DataFrame(jobs), [1.5, 1.4, 1.5], **splits, **on),
            ppr.plan_storm_maintenance(net, pd.DataFrame(jobs), [1.4] * 3, [1.3], **splits, **on),
            ppr.plan_expansion(net, candidates, risk, 1.6, 2, **on),
            ppr.plan_protection(net, exposure, 2e4, None, candidates, samples=20, max_samples=60, **on),
            ppr.plan_secure_dispatch(net, exposure.failure_probability[:1], **on),
        ]
        repair = ppr.repair_ac(net, plans[1], replan=False, **on)
        voltages = repair.before.vm_pu.to_numpy().ravel().tolist()
        return [exposure.expected_failures, *(plan.objective for plan in plans), repair.extra_cost, *voltages]

    options = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with distributed.LocalCluster(**options) as cluster, distributed.Client(cluster) as client:
        assert figures(client) == pytest.approx(figures(None), rel=1e-3)
        assert sum(client.run(lambda dask_worker: dask_worker.state.executed_count).values()) > 10


def test_long_work_moves_to_local_processes(monkeypatch):
    monkeypatch.setenv("PP_RESILIENCE_WORKERS", "2")
    monkeypatch.setattr(parallel, "_START_S", 0.0)
    answers = list(parallel.run_tasks(loads_here, Counted(), range(6)))
    assert [process == os.getpid() for _, process, _ in answers] == [True] * 2 + [False] * 4


@pytest.mark.parametrize(
    ("task_s", "tasks", "workers", "moves"),
    [(1, 12, 2, False), (1, 20, 2, True), (1, 12, 8, True), (100, 3, 8, False), (100, 20, 1, False)],
)
def test_work_moves_only_where_that_saves_more_than_the_start_costs(
    monkeypatch, task_s, tasks, workers, moves
):
    clock = itertools.count(step=task_s)
    monkeypatch.setenv("PP_RESILIENCE_WORKERS", str(workers))
    monkeypatch.setattr(parallel, "time", SimpleNamespace(perf_counter=lambda: next(clock)))
    pools = []
    monkeypatch.setattr(
        parallel, "_local_pool", lambda workers: pools.append(workers) or ThreadPoolExecutor(1)
    )
    assert list(parallel.run_tasks(pow, 1, range(tasks))) == [1] * tasks
    assert bool(pools) == moves


def test_compiling_is_not_taken_for_the_pace_of_the_work(monkeypatch):
    now = [0.0]

    def compile_once(_, task):
        if task == 1:
            with event.trigger_event("numba:compiler_lock"):
                now[0] += 100

    clock = SimpleNamespace(perf_counter=lambda: now[0])
    monkeypatch.setenv("PP_RESILIENCE_WORKERS", "2")
    monkeypatch.setattr(parallel, "time", clock)
    monkeypatch.setattr(event, "timer", clock.perf_counter)
    monkeypatch.setattr(parallel, "_local_pool", lambda workers: pytest.fail("processes were started"))
    assert len(list(parallel.run_tasks(compile_once, None, range(50)))) == 50


def test_a_daemonic_worker_starts_no_processes(monkeypatch):
    monkeypatch.setenv("PP_RESILIENCE_WORKERS", "2")
    monkeypatch.setattr(parallel, "_START_S", 0.0)
    monkeypatch.setattr(multiprocessing.current_process(), "daemon", True)
    answers = list(parallel.run_tasks(loads_here, Counted(), range(6)))
    assert {process for _, process, _ in answers} == {os.getpid()}


def test_a_worker_that_cannot_see_the_file_is_sent_the_context():
    class Elsewhere(Executor):
        def submit(self, function, *arguments):
            moved = [Path("not here") if isinstance(value, Path) else value for value in arguments]
            with ThreadPoolExecutor(1) as executor:
                return executor.submit(function, *moved)

    assert list(parallel.run_tasks(pow, 2, range(4), executor=Elsewhere())) == [1, 2, 4, 8]


def test_an_error_in_a_task_is_raised():
    with ThreadPoolExecutor(1) as executor, pytest.raises(ZeroDivisionError):
        list(parallel.run_tasks(divmod, 1, [1, 0, 1], executor=executor))


@pytest.mark.skipif(not hasattr(signal, "SIGKILL"), reason="needs SIGKILL")
def test_a_dask_cluster_survives_a_killed_worker(alone, monkeypatch, tmp_path):
    distributed = pytest.importorskip("distributed")
    monkeypatch.setenv("KILLED_WORKER_FILE", str(tmp_path / "killed"))
    monkeypatch.setattr(assessment, "_simulate_each", simulate_or_die)
    options = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with distributed.LocalCluster(**options) as cluster, distributed.Client(cluster) as client:
        workers = set(client.run(os.getpid).values())
        assert_same(ppr.assess(*study(), executor=client), alone)
    assert int((tmp_path / "killed").read_text()) in workers
