"""Exposures, restoration, money, stopping early and bad input."""

import copy
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pandapower as pp
import pandas as pd
import pytest

import pp_resilience as ppr
from pp_resilience.planning.protection import rounds
from pp_resilience.planning.sampled_states import Histories, Intervals, keep_hours
from tests.protection.cases import LINE, evaluator_of, feeder, random_study
from tests.protection.oracle import Oracle

QUICK = {"samples": 1000, "max_samples": 8000, "budgets": []}
SECOND_FEED = pd.DataFrame([LINE | {"from_bus": 0, "to_bus": 3, "cost": 1000.0}], index=[7])


def ring():
    net = feeder([(0, 1), (1, 2), (2, 0), (2, 3)], {1: 40.0, 2: 40.0, 3: 30.0})
    net.line["type"] = "ol"
    return net


def storm(lon=114.1, pressure_drop_hpa=35.0):
    return ppr.batts_track(
        lon=lon, lat=22.4, heading_deg=340, speed_km_per_h=25, pressure_drop_hpa=pressure_drop_hpa, hours=10
    )


def storms():
    tracks = [storm(114.1, 45.0), storm(114.5, 30.0), storm(113.8, 25.0), storm(115.0, 20.0)]
    return ppr.Ensemble(tracks=tuple(tracks), weights=np.array([0.05, 0.15, 0.3, 0.5]))


@pytest.mark.parametrize("make", [storm, storms])
def test_the_whole_loss_equals_that_of_assess_on_the_planned_net(make):
    """`expose` gives hardened and new lines their curves by the net's own columns, and `assess` draws other storms."""
    net, source, day = ring(), make(), 1 + 0.2 * np.sin(np.arange(24) / 4)
    before, study = copy.deepcopy(net), {"load_scale": day, "restoration": True}
    plan = ppr.plan_protection(
        net,
        ppr.expose(net, source),
        {0: 1000.0, 1: 1e9, 3: 1000.0},
        candidates=SECOND_FEED,
        candidate_probability=ppr.expose(ppr.candidate_net(net, SECOND_FEED), source),
        **study,
        **QUICK,
    )
    assert (plan.hardened, plan.built) == ([0, 3], [7])
    assert pp.toolbox.nets_equal(net, before)
    for name, grid in (("plan", plan.planned_net(net)), ("nothing", net)):
        risk, row = (
            ppr.assess(grid, ppr.expose(grid, source), samples=1500, **study),
            plan.alternatives.loc[name],
        )
        error = np.hypot(risk.standard_error_mwh, row.standard_error / 10_000)
        assert row.energy_not_served_mwh == pytest.approx(risk.energy_not_served_mwh, abs=3.5 * error)
        assert error < 0.1 * risk.energy_not_served_mwh


def test_after_the_storm_only_what_outages_add_counts_as_in_assess():
    net = feeder([(0, 1), (0, 2)], {1: 120.0, 2: 10.0})  # the first line is always 25 MW short
    study = {"repair_hours": 5, "restoration": True}
    plan = ppr.plan_protection(net, {1: [1.0, 0.0]}, 1e9, voll=1.0, **study, **QUICK)
    expected_mwh = 2 * (120 - 0.5 * 110 * 3**0.5) + 5 * 10
    assert ppr.assess(net, {1: [1.0, 0.0]}, samples=2, **study).energy_not_served_mwh == pytest.approx(
        expected_mwh
    )
    assert plan.objective == pytest.approx(expected_mwh, rel=0.02)
    assert plan.gap < 0.03


def test_kept_hours_stand_for_all_hours_without_bias():
    count = 4000
    history = np.repeat(np.arange(count), 3)
    out = Intervals(
        history, np.tile([0, 1, 2], count), np.tile([2, 4, 4], count), np.tile([30, 9, 12], count)
    )
    histories = Histories(out, out, np.full(count, 33), np.ones(count))
    kept = keep_hours(histories, 0.1, np.random.default_rng(0))
    assert np.bincount(kept.hour, kept.stands_for) / count == pytest.approx(np.ones(33), abs=0.2)
    assert kept.hour.size / count == pytest.approx(0.1 * (33 + 5 + 8), rel=0.01)
    every = keep_hours(histories, np.inf, np.random.default_rng(0))
    assert (every.hour == np.tile(np.arange(33), count)).all() and (every.stands_for == 1).all()


def test_capital_is_paid_off_yearly_and_the_budget_counts_it_whole():
    net, study = feeder([(0, 1), (0, 2)], {1: 10.0, 2: 20.0}), {"voll": 100.0} | QUICK
    fails, money = {0: [0.5], 1: [0.5]}, {"lifetime_years": 40, "discount_rate": 0.06}
    assert ppr.plan_protection(net, fails, 5000.0, **study).hardened == []
    plan = ppr.plan_protection(net, fails, 5000.0, **money, **study)
    assert (plan.hardened, plan.investment) == ([0, 1], 10_000)
    yearly = plan.costs.hardening
    assert sum(yearly / 1.06**year for year in range(1, 41)) == pytest.approx(10_000)
    assert ppr.plan_protection(net, fails, 5000.0, budget=6000.0, **money, **study).hardened == [1]


def test_lines_hardened_before_or_without_a_cost_are_left_and_named():
    net = feeder([(0, 1), (0, 2), (0, 3)], {1: 10.0, 2: 10.0, 3: 10.0})
    net.line["hardened"] = [True, False, False]
    plan = ppr.plan_protection(net, {line: [0.5] for line in range(3)}, {0: 1.0, 1: 1.0}, **QUICK)
    assert plan.hardened == [1]
    assert any("2 lines at risk" in note for note in plan.notes)
    assert plan.planned_net(net).line.hardened.tolist() == [True, True, False]


@pytest.mark.parametrize(
    "repairs",
    [
        {"repair_hours": {0: 3}},
        {"repair_hours": [3]},
        {"restoration": ppr.Restoration(outage_repair_hours=[3], spread=0, wind_limit_m_per_s=None)},
    ],
)
def test_repair_times_by_line_need_not_name_the_candidates(repairs):
    net, candidates = feeder([(0, 1)], {1: 10.0}), [LINE | {"from_bus": 0, "to_bus": 1, "cost": 1e9}]
    plan = ppr.plan_protection(net, {0: [1.0, 0, 0, 0]}, candidates=candidates, **repairs, **QUICK)
    assert plan.energy_not_served_mwh == pytest.approx(30, rel=0.02)


def test_a_storm_that_does_nothing_costs_nothing():
    plan = ppr.plan_protection(ring(), {0: [0.0]}, 10.0)
    assert (plan.hardened, plan.objective, plan.status) == ([], 0.0, "optimal")
    assert plan.summary().startswith("No line")


def test_one_seed_gives_one_plan_on_any_executor():
    net, arguments = random_study(8, hardened_fail=True, candidates=1)
    here = ppr.plan_protection(net, **arguments, **QUICK, seed=None)
    with ThreadPoolExecutor(2) as executor:
        there = ppr.plan_protection(net, **here.settings, executor=executor)
    assert (here.objective, here.lower_bound) == (there.objective, there.lower_bound)
    pd.testing.assert_frame_equal(here.investments, there.investments)


@pytest.mark.parametrize("stop", ["time_limit", "interrupted"])
def test_a_search_that_is_stopped_is_no_worse_than_nothing_or_the_greedy_start(stop, monkeypatch):
    def interrupt(*arguments):
        raise KeyboardInterrupt

    net, arguments = random_study(8, hardened_fail=True)
    if stop == "interrupted":
        monkeypatch.setattr(rounds, "_solve_round", interrupt)
    plan = ppr.plan_protection(net, **arguments, **QUICK, time_limit_s=0 if stop == "time_limit" else None)
    oracle = Oracle(net, **arguments)
    assert (plan.status, plan.lower_bound) == (stop, 0)
    assert (plan.alternatives.extra_cost >= 0).all()
    assert oracle.cost(plan.hardened) < oracle.cost(())
    assert "greedy start" in plan.notes[0]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"hardening_cost": None}, "nothing to choose"),
        ({"hardening_cost": {9: 1.0}}, "9"),
        ({"hardening_cost": -1.0}, "hardening_cost"),
        ({"hardened_probability": {0: [0.1]}}, "covers 1 hours"),
        ({"failure_probability": {4: [0.1]}, "candidates": SECOND_FEED}, "4"),
        ({"candidate_probability": {7: [0.1, 0.1]}}, "without candidates"),
        ({"candidates": SECOND_FEED, "candidate_probability": {8: [0.1, 0.1]}}, "8"),
        ({"discount_rate": 0.05}, "without lifetime_years"),
        ({"lifetime_years": 40}, "needs a discount_rate"),
        ({"lifetime_years": 40, "discount_rate": 6}, "discount_rate is 6"),
        ({"voll": 0}, "voll is 0"),
        ({"budget": -1}, "budget"),
        ({"budgets": 5.0}, "list of numbers"),
        ({"tail_weight": 1.5}, "tail_weight"),
        ({"samples": 100, "max_samples": 50}, "no more than max_samples"),
        ({"samples": 10**9}, "Too many samples"),
        ({"restoration": ppr.Restoration(crews=2)}, "cannot plan for crews"),
        ({"method": "greedy"}, "benders, extensive"),
    ],
)
def test_bad_input_is_refused(change, message):
    with pytest.raises(ppr.InputError, match=message):
        ppr.plan_protection(
            ring(), **{"failure_probability": {0: [0.1, 0.1]}, "hardening_cost": 1.0} | change
        )


def test_exposures_to_other_storms_are_refused():
    net = ring()
    one, other, many = (ppr.expose(net, each) for each in (storm(114.1, 45.0), storm(114.3, 35.0), storms()))
    for as_is, hardened in ((one, many), (many, one), (one, other.hardened)):
        with pytest.raises(ppr.InputError, match="other storms"):
            ppr.plan_protection(net, as_is, 1.0, hardened)
    with pytest.raises(ppr.InputError, match="storm by storm"):
        ppr.plan_protection(net, many, 1.0, many.failure_probability)
    with pytest.warns(ppr.ResilienceWarning, match="no hardened curves"):
        ppr.plan_protection(net, replace(one, hardened=None), 1.0, samples=50, max_samples=50, budgets=[])


def test_a_new_line_stays_out_beyond_the_hours_of_its_own_exposure():
    net, track = ring(), storm(114.1, 45.0)
    exposure = ppr.expose(net, track, hours=24)
    new = ppr.expose(ppr.candidate_net(net, SECOND_FEED), track, start=exposure.start, hours=6)
    study = evaluator_of(net, failure_probability=exposure, candidates=SECOND_FEED, candidate_probability=new)
    out = study.data.storms.pilot.protected
    assert set(out.end[study.data.is_candidate[out.line]]) == {24}


def test_load_that_is_free_to_shed_still_counts_as_energy():
    net = feeder([(0, 1), (0, 2)], {1: 10.0, 2: 20.0})
    plan = ppr.plan_protection(net, {1: [1.0]}, 1e6, voll={0: 1000.0, 1: 0.0}, **QUICK)
    assert plan.energy_not_served_mwh == pytest.approx(20) and plan.objective < 1


def test_a_candidate_may_bear_the_name_of_a_line():
    net = feeder([(0, 1)], {1: 10.0})
    net.line["name"] = "coast"
    candidates = [LINE | {"from_bus": 0, "to_bus": 1, "cost": 1.0, "name": "coast"}]
    assert ppr.plan_protection(net, {"coast": [0.5]}, candidates=candidates, **QUICK).built == [0]
