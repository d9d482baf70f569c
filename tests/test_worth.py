import copy

import numpy as np
import pandapower as pp
import pandas as pd
import pytest

import pp_resilience as ppr
from tests.operation.cases import ensemble, star


@pytest.fixture(scope="module")
def net():
    """A cheap unit feeds 40 MW over line 3, helped by a dear, slow 30 MW unit at the load."""
    net = pp.create_empty_network()
    pp.create_buses(net, 2, 110.0)
    pp.create_line_from_parameters(net, 0, 1, 10, 0.1, 0.4, 0, 1, index=3, name="Coast")
    pp.create_poly_cost(
        net, pp.create_gen(net, 0, 40.0, slack=True, min_p_mw=0, max_p_mw=90, controllable=True), "gen", 10
    )
    pp.create_poly_cost(
        net, pp.create_gen(net, 1, 0.0, min_p_mw=0, max_p_mw=30, controllable=True), "gen", 50
    )
    pp.create_load(net, 1, 40.0)
    net.gen["ramp_mw_per_min"] = [100, 0.1]
    return net


def figures(worth, table="table"):
    return getattr(worth, table)[["energy_not_served_mwh", "cost"]].to_numpy().ravel().tolist()


def test_the_saving_has_the_error_of_a_difference_on_the_same_storms(net):
    """The line fails in 30% of storms, hardened in 10%: so in 20% of them hardening saves 10 MWh at 1,000.

    The slow unit's reserve is 1 MW, so the schedule adds 29 MWh to that, measured on storms of its own.
    """
    plan = ppr.plan_hardening(net, {3: [0.3]}, hardening_cost=700, voll=1000)
    worth = ppr.worth(net, plan, planned_probability={3: [0.1]})
    expected = np.hypot(10_000, 29_000) * (0.2 * 0.8 / 1000) ** 0.5
    assert worth.saving_standard_error == pytest.approx(expected, rel=0.08)


def test_hardening(net):
    """An hour's fuel costs 400. With the line out, the schedule loses 39 MW, and free redispatch 10."""
    storm = pd.DataFrame({3: [1.0, 0.0]})
    plan = ppr.plan_hardening(net, storm, hardening_cost=700, voll=1000)
    worth = ppr.worth(net, plan)
    assert figures(worth) == pytest.approx([78, 78_800, 0, 1500])
    assert figures(worth, "free_redispatch") == pytest.approx([20, 20_000, 0, 700])
    late = ppr.worth(net, plan, planned_probability={3: [0.0, 1.0]})
    assert figures(late) == pytest.approx([78, 78_800, 39, 40_500])
    assert figures(late, "free_redispatch") == pytest.approx([20, 20_000, 10, 10_700])


def test_restoration_counts_the_whole_loss_on_both_sides(net):
    """After the schedule's two hours, the slow unit has all its 30 MW."""
    plan = ppr.plan_hardening(
        net, pd.DataFrame({3: [1.0, 0.0]}), hardening_cost=700, voll=1000, repair_hours=5
    )
    assert figures(ppr.worth(net, plan, restoration=True)) == pytest.approx([108, 108_800, 0, 1500])
    slow = ppr.worth(net, plan, restoration=ppr.Restoration(outage_repair_hours=9, spread=0))
    assert figures(slow, "free_redispatch") == pytest.approx(
        [100, 100_000, 0, 700]
    )  # work starts after hour 0
    assert slow.served_share["without"].tolist() == pytest.approx([1 / 40] * 2 + [30 / 40] * 8)
    assert slow.served_share["with"].tolist() == [1] * 10 and "last line is back" in slow.basis


def test_both_sides_meet_the_same_rare_storms_and_repairs():
    net = star([5.0, 1.0])
    storms = ensemble([[[0.9, 0.5]], *[[[0.0, 0.0]]] * 99], calm_hour=[4, 4], storms_per_year=1.0)
    plan = ppr.plan_hardening(net, pd.DataFrame({0: [0.5]}), hardening_cost=1)
    table = ppr.worth(net, plan, storms, restoration=ppr.Restoration(outage_repair_hours=6, spread=0)).table
    assert table.energy_not_served_mwh.tolist() == pytest.approx([0.5, 0.05], rel=0.1)
    assert table.standard_error_mwh["without"] < 0.01


def test_expansion(net):
    storm, line = pd.DataFrame({3: [1.0]}), net.line.assign(cost=700.0)
    plan = ppr.plan_expansion(net, line, storm, voll=1000, storms_per_year=2)
    assert figures(ppr.worth(net, plan, storm)) == pytest.approx([10, 20_000, 0, 700])


def test_secure_dispatch(net):
    plan = ppr.security_region(net, [[[3]]]).recommend()
    expected = [34, 400 + 340_000, 10, 16 * 10 + 24 * 50 + 100_000]
    assert figures(ppr.worth(net, plan)) == pytest.approx(expected, rel=1e-3)
    assert figures(ppr.worth(net, plan, pd.DataFrame({3: [1.0]}))) == pytest.approx(expected, rel=1e-3)


def test_maintenance(net):
    plan = ppr.plan_maintenance(net, [{"line": 3, "hours": 1}], [1.0, 0.5], voll=1000)
    assert figures(ppr.worth(net, plan)) == pytest.approx([10, 1500 + 10_000 + 200, 0, 400 + 1000])


def test_storm_maintenance(net):
    plan = ppr.plan_storm_maintenance(
        net, [{"line": 3, "hours": 1}], [0.5], [1.0], attack_budget=1, voll=1000
    )
    assert figures(ppr.worth(net, plan)) == pytest.approx([10, 200 + 1500 + 10_000, 0, 1000 + 400])


def test_a_plain_dispatch_has_no_alternative(net):
    with pytest.raises(ppr.InputError, match="no alternative"):
        ppr.worth(net, ppr.dispatch(net))


def test_a_storm_by_line_name_spares_hardened_and_new_lines(net):
    by_label, by_name = pd.DataFrame({3: [1.0]}), pd.DataFrame({"Coast": [1.0]})
    for plan in (
        ppr.plan_hardening(net, by_label, hardening_cost=700, voll=1000),
        ppr.plan_expansion(net, net.line.assign(cost=700.0), by_label, voll=1000),
    ):
        table = "free_redispatch" if isinstance(plan, ppr.HardeningPlan) else "table"
        assert figures(ppr.worth(net, plan, by_name, samples=2), table) == pytest.approx([10, 10_000, 0, 700])


STORM_ARGUMENTS = {
    "failure_probability": pd.DataFrame({3: [1.0]}),
    "planned_probability": pd.DataFrame({3: [1.0]}),
    "load_scale": 0.5,
    "repair_hours": 2,
    "restoration": True,
    "samples": 5,
    "seed": 7,
}


def assert_refused(net, plan, names):
    for name in names:
        with pytest.raises(ppr.InputError, match=f"{name} does not apply"):
            ppr.worth(net, plan, **{name: STORM_ARGUMENTS[name]})


def test_maintenance_plans_take_no_storm(net):
    jobs = [{"line": 3, "hours": 1}]
    assert_refused(net, ppr.plan_maintenance(net, jobs, [1.0, 0.5]), STORM_ARGUMENTS)
    assert_refused(net, ppr.plan_storm_maintenance(net, jobs, [0.5], [1.0], 1), STORM_ARGUMENTS)


def test_a_secure_dispatch_is_sampled_only_from_a_storm(net):
    plan = ppr.security_region(net, [[[3]]]).recommend()
    assert_refused(net, plan, ["planned_probability", "restoration", "repair_hours", "samples", "seed"])
    assert ppr.worth(net, plan, {"Coast": [1.0]}, samples=3).basis.startswith("Means of 3 fresh")
    with pytest.raises(ppr.InputError, match="failure_probability must be a table"):
        ppr.worth(net, plan, [[[3]]])


def test_repair_hours_are_read_by_name_and_unknown_lines_are_refused(net):
    net = copy.deepcopy(net)
    pp.create_line_from_parameters(net, 0, pp.create_bus(net, 110.0), 10, 0.1, 0.4, 0, 1, name="Spur")
    plan = ppr.plan_hardening(net, pd.DataFrame({3: [1.0, 0.0, 0.0]}), hardening_cost=700, voll=1000)
    assert figures(ppr.worth(net, plan, repair_hours={"Coast": 1, "Spur": 3})) == pytest.approx(
        [39, 40_200, 0, 1900]
    )
    with pytest.raises(ppr.InputError, match="'Hill', which is not in the net"):
        ppr.worth(net, plan, repair_hours={"Hill": 1})
