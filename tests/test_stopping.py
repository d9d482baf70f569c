"""Steps that are cut short, by a time limit or by Ctrl-C, return what a smaller run would."""

import itertools

import numpy as np
import pandas as pd
import pytest

import pp_resilience as ppr
from pp_resilience.hazard import exposing, study_hours
from pp_resilience.operation import assessment, monte_carlo
from tests.grid.nets import random_net

PATH = {
    "lon": 114.2,
    "lat": 22.0,
    "heading_deg": 330,
    "speed_km_per_h": 30,
    "pressure_drop_hpa": 70,
    "hours": 5,
}


@pytest.fixture(scope="module")
def net():
    net = random_net(2)
    net.load["p_mw"] *= 1.2
    return net


@pytest.fixture
def risk(net, monkeypatch):
    monkeypatch.setattr(monte_carlo, "_MOST_SAMPLES_PER_BLOCK", 32)
    return pd.DataFrame(0.2, range(4), net.line.index)


def press_ctrl_c(monkeypatch, module, name, *, after):
    function, calls = getattr(module, name), itertools.count()

    def interrupted(*arguments):
        if next(calls) == after:
            raise KeyboardInterrupt
        return function(*arguments)

    monkeypatch.setattr(module, name, interrupted)


@pytest.mark.parametrize("options", [{}, {"relative_error": 0.001}])
def test_assess_at_its_time_limit(net, risk, options):
    stopped = ppr.assess(net, risk, time_limit_s=0, **options)
    assert stopped.energy_not_served_mwh == ppr.assess(net, risk, samples=32).energy_not_served_mwh > 0
    assert "Stopped by the time limit after 32 " in stopped.summary()


def test_work_that_is_finished_late_was_not_stopped(net, risk):
    assert "Stopped" not in ppr.assess(net, risk, samples=32, time_limit_s=0).summary()


def test_assess_on_ctrl_c(net, risk, monkeypatch):
    expected = ppr.assess(net, risk, samples=96)
    press_ctrl_c(monkeypatch, assessment, "simulate", after=3)
    stopped = ppr.assess(net, risk)
    pd.testing.assert_frame_equal(stopped.lines, expected.lines)
    assert "Stopped by Ctrl-C after 96 of 1,000 samples." in stopped.summary()


def test_ctrl_c_before_any_answer_is_passed_on(net, risk, monkeypatch):
    press_ctrl_c(monkeypatch, assessment, "simulate", after=0)
    with pytest.raises(KeyboardInterrupt):
        ppr.assess(net, risk)


def test_both_sides_of_a_stopped_comparison_met_the_same_storms(net, risk, monkeypatch):
    plan = ppr.plan_protection(net, risk, 100, risk / 2, samples=20, max_samples=64, gap=0.5)
    expected = ppr.worth(net, plan, samples=64)
    assert expected.table.energy_not_served_mwh.diff()["with"] < 0
    assert "after 32 of 1,000" in ppr.worth(net, plan, time_limit_s=0).summary()
    press_ctrl_c(monkeypatch, assessment, "simulate", after=5)  # between the two sides of the third block
    stopped = ppr.worth(net, plan)
    pd.testing.assert_frame_equal(stopped.table, expected.table)
    assert "Stopped by Ctrl-C after 64 of 1,000 samples." in stopped.summary()


def test_a_secure_dispatch_meets_the_storms_that_there_is_time_for(net, risk):
    risk = risk[:1]
    plan = ppr.security_region(net, risk, samples=5).recommend()
    for limit_s, samples in ((0, 20), (1e6, 30)):
        found = ppr.worth(net, plan, risk, samples=30, time_limit_s=limit_s)
        pd.testing.assert_frame_equal(found.table, ppr.worth(net, plan, risk, samples=samples).table)
        assert ("after 20 of 30 samples" in found.summary()) == (samples == 20)


@pytest.mark.parametrize(
    ("module", "name"), [(study_hours, "member_timeline"), (exposing, "member_failures")]
)
def test_the_storms_done_stand_for_a_catalogue(net, monkeypatch, module, name):
    spread = {"heading_std_deg": 10, "speed_std_km_per_h": 3, "pressure_drop_std_hpa": 8}
    tracks = ppr.batts_ensemble(**PATH, **spread, members=10).tracks
    frequency = np.arange(1, 11) / 100
    storms = ppr.hazard.catalogue(tracks, frequency_per_year=frequency)
    press_ctrl_c(monkeypatch, module, name, after=4)
    stopped = ppr.expose(net, storms, hours=3)
    done = [[track is other for other in tracks].index(True) for track in stopped.tracks]
    assert len(done) == 4 and done != [0, 1, 2, 3]
    expected = ppr.expose(
        net, ppr.hazard.catalogue(stopped.tracks, frequency_per_year=frequency[done]), hours=3
    )
    for ours, theirs in ((stopped, expected), (stopped.hardened, expected.hardened)):
        np.testing.assert_array_equal(ours.member_failure_probability, theirs.member_failure_probability)
        for table in ("failure_probability", "collapse_share", "peak_wind_m_per_s", "member_weights"):
            np.testing.assert_allclose(getattr(ours, table), getattr(theirs, table), rtol=1e-6)
    assert stopped.member_starts == expected.member_starts
    assert stopped.storms_per_year == pytest.approx(0.55)
    assert "Stopped by Ctrl-C after a random 40% of the 10 storms" in stopped.summary()
    assert "random 40%" in ppr.assess(net, stopped, samples=5).summary()


def test_one_storm_is_exposed_whatever_the_limit(net):
    track = ppr.batts_track(**PATH)
    assert ppr.expose(net, track, time_limit_s=0).summary() == ppr.expose(net, track).summary()


def test_a_bad_time_limit_is_refused(net, risk):
    with pytest.raises(ppr.InputError, match="time_limit_s is -1"):
        ppr.assess(net, risk, time_limit_s=-1)
