"""A protection plan meets its storm with the curves that it was made for."""

from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
import pytest

import pp_resilience as ppr
from pp_resilience.planning.planned_storm import planned_storm
from tests.validation.cases import FEW, feeder

NET = ppr.place(feeder(max_i_ka=0.25, circuits=2), lon=114.0, lat=22.6, width_km=60)
PATH = {"lat": 22.0, "heading_deg": 340, "speed_km_per_h": 30, "hours": 6}


def track(lon=114.2, drop_hpa=22, day=1):
    return ppr.batts_track(lon, pressure_drop_hpa=drop_hpa, landfall_time=f"2030-08-{day:02}", **PATH)


@cache
def plan_for(kind):
    storms = track() if kind == "track" else [track(), track(113.8, 26, 9), track(114.4, 18, 20)]
    exposure, offered = ppr.expose(NET, storms), NET.line[:1].assign(cost=1.0).rename({0: 5})
    # Hours of their own, which begin earlier for one storm.
    window = {"start": exposure.start - pd.Timedelta(hours=2)} if kind == "track" else {}
    new = ppr.expose(ppr.candidate_net(NET, offered), storms, hours=30, **window)
    plan = ppr.plan_protection(
        NET, exposure, {0: 1.0}, None, offered, candidate_probability=new, restoration=True, **FEW
    )
    assert (plan.hardened, plan.built) == ([0], [5])
    return storms, exposure, plan


@pytest.mark.parametrize("kind", ["track", "storms of three dates"])
def test_the_planned_storm_is_that_of_exposing_the_planned_net(kind):
    storms, exposure, plan = plan_for(kind)
    planned = plan.planned_net(NET)
    window = {"start": exposure.start} if kind == "track" else {}
    expected = ppr.expose(planned, storms, hours=len(exposure.failure_probability), **window)
    found = planned_storm(plan, planned, exposure).failure_probability
    lines = planned.line.index
    np.testing.assert_allclose(found.outage_probability()[lines], expected.outage_probability(), atol=0.01)
    np.testing.assert_allclose(
        found.total_failure_probability[lines], expected.total_failure_probability, 0.02
    )
    np.testing.assert_allclose(found.collapse_share[lines], expected.collapse_share, atol=0.01)
    order = found.failure_probability.columns.get_indexer(lines)
    np.testing.assert_array_equal(found.calm_hour(14)[:, order], expected.calm_hour(14))
    assert found.total_failure_probability[0] < 0.9 * exposure.total_failure_probability[0]


def test_worth_agrees_with_the_planners_estimate_and_takes_crews():
    _, _, plan = plan_for("track")
    worth = ppr.worth(NET, plan, samples=400)
    with_plan = worth.table.loc["with"]
    error = np.hypot(with_plan.standard_error_mwh, plan.standard_error_mwh)
    assert 0 < error < 0.2 * plan.energy_not_served_mwh
    assert with_plan.energy_not_served_mwh == pytest.approx(plan.energy_not_served_mwh, abs=3 * error)
    assert (
        "until the last line is back. Hardened lines can still fail. New lines can fail too." in worth.basis
    )
    slow = ppr.worth(NET, plan, samples=400, restoration=ppr.Restoration(crews=1))
    assert (slow.table.energy_not_served_mwh > worth.table.energy_not_served_mwh).all()
    assert "chosen without the crews" in slow.basis


def test_in_another_storm_hardened_lines_follow_its_curves_and_new_lines_are_said_to_be_safe():
    _, _, plan = plan_for("track")
    other = ppr.expose(NET, track(drop_hpa=65))
    found, said = planned_storm(plan, plan.planned_net(NET), other)
    assert found.failure_probability[0].equals(other.hardened.failure_probability[0])
    assert said == ("Hardened lines can still fail.", "New lines never fail.")


def test_an_exposure_of_no_candidates_is_no_error():
    none = NET.line[:0].assign(cost=1.0)
    with pytest.warns(ppr.ResilienceWarning, match="no overhead line"):
        new = ppr.expose(ppr.candidate_net(NET, none), track())
    exposure = ppr.expose(NET, track())
    plan = ppr.plan_protection(
        NET, exposure, 1.0, None, none, candidate_probability=new, restoration=True, **FEW
    )
    assert plan.hardened and not plan.built


def test_worth_against_the_exact_loss():
    net, money = feeder(), {"lifetime_years": 10, "discount_rate": 0.0, "storms_per_year": 0.5}
    plan = ppr.plan_protection(net, {0: [0.5]}, 1e5, {0: [0.1]}, **money, **FEW)
    table = ppr.worth(net, plan, samples=2000).table
    assert (abs(table.energy_not_served_mwh - [40, 8]) < 3 * table.standard_error_mwh).all()
    assert table.cost.tolist() == pytest.approx(0.5 * 1e4 * table.energy_not_served_mwh + [0, 1e4])
    calm = ppr.worth(net, plan, {0: [0.001]}).summary()
    assert calm.startswith("Caution") and "other storms" in calm


def test_ac_samples_meet_the_hardened_probabilities():
    net = feeder(circuits=2, max_i_ka=0.25)
    plan = ppr.plan_protection(net, {0: [1.0], 1: [1.0]}, 1.0, {0: [0.5]}, **FEW)
    check = ppr.validate_ac(net, plan, failure_probability={0: [1.0], 1: [1.0]}, samples=20)
    sampled = check.states[check.states.index.get_level_values("scenario").str.startswith("sample")]
    assert 3 < len(sampled) < 17 and (sampled.lines_out == 1).all()


def test_a_repair_keeps_the_estimate_and_adds_what_its_states_shed_besides():
    _, _, plan = plan_for("track")
    repair = ppr.repair_ac(NET, plan)
    assert repair.plan.costs.drop("ac_shedding").sum() == pytest.approx(plan.objective)
    assert repair.extra_cost == pytest.approx(repair.plan.costs["ac_shedding"])
    assert repair.extra_cost > 0 and repair.changes.extra_shed_mw.sum() > 0 and not repair.replanned
    assert repair.after.broken_rules.empty


def test_a_saved_plan_loads_again(tmp_path):
    _, _, plan = plan_for("storms of three dates")
    ppr.save(plan, tmp_path / "plan.ppr")
    loaded = ppr.load(tmp_path / "plan.ppr", kind=ppr.ProtectionPlan)
    assert loaded.summary() == plan.summary() and ppr.check_rules(NET, loaded).empty
    for name, table in plan.tables().items():
        pd.testing.assert_frame_equal(loaded.tables()[name], table)
    assert ppr.worth(NET, loaded, samples=20).table.equals(ppr.worth(NET, plan, samples=20).table)


def test_the_chart_is_the_budget_curve():
    from matplotlib.figure import Figure

    curve = pd.DataFrame({"investment": [0.0, 2.0], "loss_cost": [9.0, 1.0], "total_cost": [9.0, 3.0]})
    plan = plan_for("track")[2]
    ax = replace(plan, budget_curve=plan.budget_curve.iloc[[0, -1]].assign(**curve.to_dict("list"))).plot(
        Figure().add_subplot()
    )
    assert [each[0].get_xydata().tolist() for each in ax.containers] == [[[0, 9], [2, 1]], [[0, 9], [2, 3]]]
