from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from dataclasses import replace
from multiprocessing import get_context

import numpy as np
import pytest

from pp_resilience.errors import InputError
from pp_resilience.hazard import batts_ensemble, catalogue, ensemble, expose
from tests.hazard.nets import STORM, chain, storm
from tests.hazard.reference import distance_and_bearing

NET = chain()
SPREAD = {"heading_std_deg": 15, "speed_std_km_per_h": 8, "pressure_drop_std_hpa": 12}
MISS = storm(lon=150)


def test_sampled_storms_have_the_moments_asked_for():
    tables = [track.table for track in batts_ensemble(**STORM, **SPREAD, members=600).tracks]
    speed, heading = np.transpose([distance_and_bearing(120, 22, *table.iloc[1, :2]) for table in tables])
    drop = np.array([1010 - table.pressure_hpa.iloc[0] for table in tables])
    for values, mean, std in ((speed, 25, 8), (np.degrees(heading), -30, 15), (drop, 55, 12)):
        assert values.mean() == pytest.approx(mean, abs=3.5 * std / 600**0.5)
        assert values.std() == pytest.approx(std, rel=0.12)
    assert np.median(speed) < speed.mean()
    assert batts_ensemble(**STORM, **SPREAD, members=2).tracks[1].table.equals(tables[1])
    assert not batts_ensemble(**STORM, **SPREAD, members=2, seed=1).tracks[1].table.equals(tables[1])


@pytest.mark.parametrize("repair_hours", [None, 3])
def test_outages_are_the_weighted_mean_of_the_members(repair_hours):
    tracks = [storm(pressure_drop_hpa=90), storm(speed_km_per_h=10, landfall_time="2000-01-01 02:30")]
    exposure = expose(NET, ensemble([*tracks, MISS], weights=[1, 3, 4]))
    window = {"start": exposure.start, "hours": len(exposure.failure_probability)}
    strong, slow = (
        expose(NET, track, **window).outage_probability(repair_hours).to_numpy() for track in tracks
    )
    assert exposure.member_weights.tolist() == [0.125, 0.375, 0.5]
    assert exposure.storms_per_year is None
    assert not exposure.member_failure_probability[2].any()
    assert exposure.outage_probability(repair_hours).to_numpy() == pytest.approx(
        strong / 8 + 3 * slow / 8, abs=1e-3
    )
    lower, upper = exposure.outage_band(repair_hours, coverage=1)
    assert not lower.any(axis=None)
    assert upper.to_numpy() == pytest.approx(np.maximum(strong, slow), abs=3e-3)


def test_band_leaves_out_the_tails_and_holds_the_mean():
    exposure = expose(NET, [storm(pressure_drop_hpa=drop) for drop in range(40, 60, 2)])
    members = 1 - np.prod(1 - exposure.member_failure_probability.astype(float), axis=1)
    lower, upper = exposure.outage_band(coverage=0.8)
    assert lower.iloc[-1].tolist() == pytest.approx(members[1], rel=1e-4)
    assert upper.iloc[-1].tolist() == pytest.approx(members[8], rel=1e-4)
    lower, upper = exposure.outage_band(coverage=0)
    assert ((lower <= exposure.outage_probability()) & (exposure.outage_probability() <= upper)).all(
        axis=None
    )


def test_a_catalogue_aligns_its_storms_and_keeps_the_yearly_expectation():
    tracks = [
        storm(landfall_time="1990-08-01"),
        MISS,
        storm(pressure_drop_hpa=65, landfall_time="2011-09-05"),
    ]
    exposure = expose(NET, catalogue(tracks, frequency_per_year=[0.2, 5, 0.05]))
    assert exposure.storms_per_year == pytest.approx(0.25)
    assert [start.year for start in exposure.member_starts] == [1990, 2011]
    yearly = 0.2 * expose(NET, tracks[0]).expected_failures + 0.05 * expose(NET, tracks[2]).expected_failures
    assert exposure.expected_failures * exposure.storms_per_year == pytest.approx(yearly, rel=0.005)
    assert catalogue(tracks, years=30).storms_per_year == pytest.approx(0.1)


@pytest.mark.parametrize("pool", [ThreadPoolExecutor, lambda n: ProcessPoolExecutor(1, get_context("spawn"))])
def test_executors_give_the_same_members(pool):
    storms = batts_ensemble(**STORM, **SPREAD, members=4)
    with pool(2) as executor:
        elsewhere = expose(NET, storms, executor=executor).member_failure_probability
    assert np.array_equal(elsewhere, expose(NET, storms).member_failure_probability)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: expose(NET, [MISS, storm(lon=160)]), "nearest of the 2 storms"),
        (lambda: expose(NET, "harvey.txt"), "read_track"),
        (lambda: expose(NET, catalogue([storm()], years=1), start="2000-01-01"), "different dates"),
        (lambda: expose(NET, storm()).outage_band(), "One storm has no band"),
        (lambda: ensemble([MISS], weights=[-1]), "not negative"),
        (lambda: catalogue([MISS]), "either years="),
    ],
)
def test_bad_ensembles(call, message):
    with pytest.raises(InputError, match=message):
        call()


def test_members_of_one_cycle_share_a_clock_though_they_do_not_overlap():
    early, late = storm(), storm(landfall_time="2000-01-02")
    members = [replace(track, cycle=early.table.index[0]) for track in (early, late)]
    exposure = expose(NET, members)
    assert exposure.member_starts == (exposure.start,) * 2
    first, second = expose(NET, members, start=members[0].cycle, hours=48).member_failure_probability
    assert first.any()
    assert second == pytest.approx(np.roll(first, 24, axis=0), abs=1e-5)
