"""Earlier plans, hardened nets, limits, bad input, and what `worth` makes of a schedule."""

import copy
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import cache
from itertools import count

import numpy as np
import pandas as pd
import pytest
from pandapower.toolbox import nets_equal

import pp_resilience as ppr
from pp_resilience.examples import hardening as example
from pp_resilience.planning.commitment import rounds
from pp_resilience.planning.commitment.estimates import Estimator
from tests.commitment.cases import FEW, likely_study, village
from tests.commitment.reference import expected_cost

DIESEL = "gen", 1


@cache
def planned():
    net, settings = likely_study(1, slow_units=True)
    return net, settings, ppr.plan_commitment(net, **settings, **FEW)


def forecast(hours_on=0):
    """The example typhoon, as issued so many hours after its first fix."""
    track = example.typhoon()
    return replace(track, cycle=track.table.index[0] + pd.Timedelta(hours=hours_on))


def test_the_net_is_not_changed_and_the_seed_decides():
    net, settings, plan = planned()
    before = copy.deepcopy(net)
    with ThreadPoolExecutor(2) as executor:
        again = ppr.plan_commitment(net, **plan.settings, executor=executor)
    assert nets_equal(net, before)
    assert again.objective == plan.objective
    assert ppr.plan_commitment(net, **settings, **FEW, seed=1).objective != plan.objective


def test_a_plan_is_saved_whole(tmp_path):
    plan = planned()[2]
    ppr.save(plan, tmp_path / "plan.ppr")
    loaded = ppr.load(tmp_path / "plan.ppr")
    assert loaded.summary() == plan.summary()
    for name, table in plan.tables().items():
        pd.testing.assert_frame_equal(loaded.tables()[name], table)


def test_the_gap_is_also_a_share_of_what_the_storm_adds():
    net, settings, plan = planned()
    calm = expected_cost(net, settings | {"failure_probability": 0 * settings["failure_probability"]})
    assert plan.storm_cost == pytest.approx(plan.objective - calm, abs=0.01 * calm)
    assert plan.storm_gap == pytest.approx((plan.objective - plan.lower_bound) / plan.storm_cost)
    assert plan.storm_gap > plan.gap > 0
    assert "95% confidence" in plan.verdict() and "of what the storm adds" in plan.verdict()


def test_the_next_advisory_keeps_the_hours_that_have_passed_and_says_what_changed():
    net = village()
    first = ppr.plan_commitment(net, {0: [0.0, 0.0, 0.0, 0.0]}, **FEW)
    plan = ppr.plan_commitment(net, {0: [0.5, 0.0, 0.0, 0.0, 0.0]}, previous=first, hours_passed=2, **FEW)
    assert plan.commitment[DIESEL].tolist() == [False, False, True, True, True]
    assert plan.output_mw[:2].to_numpy() == pytest.approx(first.output_mw[:2].to_numpy(), abs=1e-5)
    assert plan.changes.to_numpy().tolist() == [["gen", 1, 1, 2, 3, True]]
    assert plan.switches.to_numpy().tolist() == [[0, "gen", 1, 1, "stop"], [2, "gen", 1, 1, "start"]]
    assert "The first 2 h have passed" in plan.summary() and "gen 1 from hour 2" in plan.summary()
    assert ppr.plan_commitment(net, **plan.settings).commitment.equals(plan.commitment)


def test_minimum_times_reach_from_the_hours_that_have_passed():
    net = village()
    net.gen.loc[1, "min_down_h"] = 3
    first = ppr.plan_commitment(net, {0: [0.0] * 4}, **FEW)
    plan = ppr.plan_commitment(net, {0: [0.0] * 4}, previous=first, hours_passed=1, lines_out=["tie"], **FEW)
    assert plan.commitment[DIESEL].tolist() == [False, False, False, True]
    assert plan.hours.shed_mw.tolist() == pytest.approx([0, 10, 10, 0])


def test_a_repaired_plan_keeps_its_units_in_the_hours_that_have_passed():
    net = village()
    repaired = ppr.repair_ac(net, ppr.plan_commitment(net, {0: [0.5, 0.0, 0.0]}, **FEW)).plan
    plan = ppr.plan_commitment(net, {0: [0.0] * 3}, previous=repaired, hours_passed=2, **FEW)
    assert plan.commitment[DIESEL].tolist() == [True, True, False]
    assert ppr.check_rules(net, plan).empty
    assert any("worked out anew" in note for note in plan.notes)


def test_forecasts_say_how_many_hours_have_passed():
    net = example.coastal_rts79()
    start = forecast().table.index[0] + pd.Timedelta(hours=8)
    options = {"samples": 20, "max_samples": 20, "gap": 0.5, "load_scale": 0.6}

    def exposure(hours_on, later=0):
        return ppr.expose(
            net, forecast(hours_on), start=start + pd.Timedelta(hours=later), hours=3, land=False
        )

    with pytest.warns(ppr.ResilienceWarning):  # of the storm's hours that are left out
        storms = exposure(0), exposure(10), exposure(10, later=1), exposure(2, later=1)
    first = ppr.plan_commitment(net, storms[0], **options)
    assert ppr.plan_commitment(net, storms[1], previous=first, **options).hours_passed == 2
    with pytest.raises(ppr.InputError, match="start=previous.start"):
        ppr.plan_commitment(net, storms[2], previous=first, **options)
    early = ppr.plan_commitment(net, storms[3], previous=first, **options)
    assert early.hours_passed == 0
    assert early.previous_commitment.to_numpy().tolist() == first.commitment[1:].to_numpy().tolist()
    assert early.tables()["hours"].time[0] == start + pd.Timedelta(hours=1)


def test_hardened_lines_lower_the_expected_cost():
    net = example.coastal_rts79()
    hardened = copy.deepcopy(net)
    hardened.line["hardened"] = True
    options = {"samples": 60, "max_samples": 60, "gap": 0.5, "load_scale": 0.6, "commitment": True}
    soft, hard = (
        ppr.plan_commitment(each, example.typhoon_exposure(each), **options) for each in (net, hardened)
    )
    assert hard.hours.lines_out.max() < soft.hours.lines_out.max() / 2
    assert hard.objective < soft.objective


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"hours_passed": 1}, "only with previous"),
        ({"previous": "plan.ppr"}, "previous is a str"),
        ({"previous": pd.DataFrame({("gen", 0): [True]}), "hours_passed": 1}, "other units"),
        ({"restoration": ppr.Restoration(crews=2)}, "crews"),
        ({"samples": 10, "max_samples": 5}, "max_samples"),
        ({"lines_out": [7]}, "lines_out"),
        ({"method": "cuts"}, "method"),
    ],
)
def test_bad_input_is_refused(arguments, message):
    with pytest.raises(ppr.InputError, match=message):
        ppr.plan_commitment(village(), {0: [0.1, 0.1]}, **arguments)


def test_an_earlier_plan_needs_hours_to_come_and_a_count_of_those_passed():
    net, settings, plan = planned()
    with pytest.raises(ppr.InputError, match="give hours_passed"):
        ppr.plan_commitment(net, **settings, previous=plan)
    with pytest.raises(ppr.InputError, match="4 hours have passed"):
        ppr.plan_commitment(net, **settings, previous=plan, hours_passed=4)


@pytest.mark.parametrize("stop", ["time_limit", "interrupted"])
def test_a_stopped_search_returns_a_measured_plan_with_a_true_bound(stop, monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    net, settings, _ = planned()
    if stop == "interrupted":
        monkeypatch.setitem(rounds.METHODS, "benders", interrupt)
    plan = ppr.plan_commitment(
        net, **settings, time_limit_s=0 if stop == "time_limit" else None, max_samples=500
    )
    assert plan.status == stop
    assert abs(plan.objective - expected_cost(net, settings, plan)) < 4 * plan.standard_error
    assert plan.lower_bound <= expected_cost(net, settings)
    assert ppr.check_rules(net, plan).empty


def test_worth_holds_a_hardening_plan_to_its_own_schedule():
    """With the line below the threshold, the plan leaves the diesel off. Free redispatch would start it."""
    net, storm = village(), {0: [0.3, 0.0]}
    plan = ppr.plan_hardening(net, storm, threshold=0.5)
    compared = ppr.worth(net, plan, samples=3000)
    assert compared.table.energy_not_served_mwh.tolist() == pytest.approx([6, 6], abs=0.7)
    assert compared.free_redispatch.energy_not_served_mwh.tolist() == [0, 0]
    assert compared.served_share["with"].tolist() == pytest.approx([0.7, 0.7], abs=0.04)
    assert "storm-blind" in compared.baseline and "With free redispatch" in compared.summary()


@pytest.mark.parametrize("seed", [0, 2])
def test_the_cost_of_a_hardening_plans_schedule_is_its_true_expectation(seed):
    net, settings = likely_study(seed, slow_units=True)
    plan = ppr.plan_hardening(net, **settings, max_outages=1, hardening=False)
    compared = ppr.worth(net, plan, samples=6000)
    spread = 4 * settings["voll"] * compared.table.standard_error_mwh["with"]
    assert compared.table.cost["with"] == pytest.approx(expected_cost(net, settings, plan), abs=1.3 * spread)


def test_worth_takes_a_repaired_plan_without_its_losses():
    net = village()
    plan = ppr.plan_commitment(net, {0: [0.5, 0.0]}, **FEW)
    compared = ppr.worth(net, ppr.repair_ac(net, plan).plan)
    assert compared.table.cost["with"] == pytest.approx(plan.objective, rel=0.02)
    assert np.isclose(compared.table.energy_not_served_mwh["without"], 10, rtol=0.15)


def test_a_cost_from_too_few_storms_is_never_called_optimal():
    plan = ppr.plan_commitment(village(), {0: [0.005]}, time_limit_s=0)
    assert plan.status == "time_limit"
    assert "too few to trust" in plan.summary() and plan.summary().startswith("Caution: no sample was solved")


def test_a_new_reserve_requirement_spares_the_hours_that_have_passed():
    net = village()
    net.gen["reserve_cost"] = 1.0
    first = ppr.plan_commitment(net, {0: [0.0, 0.0]}, **FEW)
    required = {"spinning_reserve": 0.2, "regulation_up": 0.1}
    plan = ppr.plan_commitment(net, {0: [0.0, 0.0]}, previous=first, hours_passed=1, **required, **FEW)
    assert plan.reserve_mw.sum(axis=1).tolist() == pytest.approx([0, 1.8], abs=1e-4)
    assert ppr.check_rules(net, plan).empty


def test_worth_refuses_crews_for_a_commitment_plan():
    net, _, plan = planned()
    with pytest.raises(ppr.InputError, match="crews"):
        ppr.worth(net, plan, restoration=ppr.Restoration(crews=1))


def test_ctrl_c_in_worth_keeps_the_storms_that_both_sides_have_met(monkeypatch):
    net, _, plan = planned()
    estimate, calls = Estimator.estimate, count()

    def interrupted(*arguments):
        if next(calls) == 3:
            raise KeyboardInterrupt
        return estimate(*arguments)

    monkeypatch.setattr(Estimator, "histories_per_draw", lambda *_: 40)
    monkeypatch.setattr(Estimator, "estimate", interrupted)
    assert "Ctrl-C after 40 of 1,000 samples" in ppr.worth(net, plan).summary()


def test_a_repair_that_uses_up_reserve_is_charged_for_the_loss_that_follows():
    """The plant covers the losses from its reserve. Cut off, half the time, it is curtailed by that much more."""
    net = village()
    net.sgen["in_service"] = net.gen.loc[1, "in_service"] = False
    net.line["r_ohm_per_km"], net.gen["max_p_mw"] = 1.0, 12.0
    plan = ppr.plan_commitment(net, {0: [0.5]}, **FEW)
    repair = ppr.repair_ac(net, plan, replan=False)
    assert repair.ok and ppr.check_rules(net, repair.plan).empty
    losses_mw = repair.plan.output_mw.iat[0, 0] - 10
    assert losses_mw > 0.05
    assert repair.extra_cost == pytest.approx((10 + 0.5 * 1000) * losses_mw, rel=0.2)
