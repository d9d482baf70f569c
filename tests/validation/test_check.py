import copy
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandapower as pp
import pandapower.networks as pn
import pandas as pd
import pytest

import pp_resilience as ppr
from pp_resilience.errors import InputError
from tests.grid.nets import net_with_everything
from tests.validation.cases import feeder, mesh, plan_of


def kinds(check):
    return set(check.violations.kind)


def recorded(nets):
    def power_flow(net, **options):
        pp.runpp(net, numba=False, **options)
        nets.append(net)

    return power_flow


def test_reactive_limits_agree_with_pandapower():
    net = pn.case_ieee30()
    net.gen["max_q_mvar"] *= 0.7
    net.gen["controllable"] = False
    net.ext_grid[["min_q_mvar", "max_q_mvar", "max_p_mw"]] = np.nan
    before = copy.deepcopy(net)
    check = ppr.validate_ac(net)
    assert pp.toolbox.nets_equal(net, before)
    pp.runpp(net, enforce_q_lims=True, numba=False)
    assert np.isclose(net.res_gen.q_mvar, net.gen.max_q_mvar).sum() >= 2
    assert np.allclose(check.vm_pu.iloc[0], net.res_bus.vm_pu, atol=1e-6)
    assert check.states.losses_mw.iloc[0] == pytest.approx(-net.res_bus.p_mw.sum(), abs=1e-4)


def test_own_equations_match_every_element_at_the_first_run():
    nets = []
    check = ppr.validate_ac(net_with_everything(), load_scale=0.8, power_flow=recorded(nets))
    assert len(nets) == 2  # the state, and the net as given
    assert check.states.max_flow_difference_mw.iloc[0] < 1.0


def test_losses_are_shared_by_headroom_and_beyond_it_fail():
    net, nets = feeder(load_mvar=0.0, max_p_mw=50.0), []
    for top in (21.0, 23.0):
        pp.create_gen(net, 7, 20.0, min_p_mw=0.0, max_p_mw=top, controllable=True)
    net.gen.loc[0, ["p_mw", "max_p_mw"]] = 40.0
    check = ppr.validate_ac(net, power_flow=recorded(nets))
    losses = nets[0].res_line.pl_mw.sum()
    assert check.ok
    assert nets[0].res_gen.p_mw.tolist() == pytest.approx(
        [40, 20 + losses / 4, 20 + 3 * losses / 4], abs=1e-5
    )
    net.gen["max_p_mw"] = net.gen.p_mw
    [found] = ppr.validate_ac(net).violations.itertuples()
    assert (found.kind, found.limit, found.value) == (
        "active_power",
        40.0,
        pytest.approx(40 + losses, abs=1e-5),
    )


def test_the_slack_has_reactive_limits_and_pools_them_with_sgens():
    net = feeder(km=20.0, max_q_mvar=10.0)
    assert kinds(ppr.validate_ac(net)) == {"reactive_power"}
    pp.create_sgen(net, 7, 0.0, min_q_mvar=0.0, max_q_mvar=30.0, max_p_mw=0.0, controllable=True)
    assert ppr.validate_ac(net).ok
    net.sgen["controllable"] = False
    assert kinds(ppr.validate_ac(net)) == {"reactive_power"}


def test_an_overload_that_dc_cannot_see_is_found():
    net = feeder(km=10.0, max_i_ka=0.43)
    check = ppr.validate_ac(net, ppr.dispatch(net), flow_tolerance_mw=0.1)
    pp.runpp(net, numba=False)
    found = check.violations.set_index("kind")
    assert found.value.tolist() == pytest.approx([net.res_line.loading_percent[0], net.res_line.pl_mw[0]])
    assert found.dc_value["loading"] == pytest.approx(100 * 80 / (0.43 * 110 * 3**0.5))
    assert found.index.tolist() == ["loading", "flow_difference"]
    assert "FAILED" in check.summary()


def test_old_violations_fail_the_check_but_only_worse_ones_count_against_the_plan():
    net = feeder(km=100.0)
    check = ppr.validate_ac(net, load_scale=[0.3, 0.9, 1.1])
    assert check.states.ok.tolist() == [True, False, False]
    assert check.states.no_worse.tolist() == [True, True, False]
    assert check.violations.preexisting.all()
    assert check.violations.worsened.tolist() == [False, True]


def test_divergence_nan_and_a_cut_off_slack_fail():
    diverged = ppr.validate_ac(feeder(km=900.0))
    assert kinds(diverged) == {"diverged"}
    assert not diverged.no_worse
    cut_off = ppr.validate_ac(feeder(km=10.0), lines_out=[0])
    assert kinds(cut_off) == {"unsupplied"}
    assert cut_off.states.unsupplied_mw.iloc[0] == 80.0

    def blank_loading(net):
        pp.runpp(net, numba=False)
        net.res_line["loading_percent"] = np.nan

    assert kinds(ppr.validate_ac(feeder(km=10.0), power_flow=blank_loading)) == {"no_result"}
    assert not ppr.validate_ac(feeder(km=10.0), power_flow=lambda net: None).ok


def test_load_that_the_plan_sheds_is_no_violation():
    net = feeder(km=10.0)
    check = ppr.validate_ac(net, ppr.dispatch(net, [0]))
    assert check.ok
    assert check.states.shed_mw.iloc[0] == 80.0


def test_options_reach_the_power_flow_and_its_losses_are_shared():
    net = feeder(load_mvar=0.0, max_p_mw=40.0)
    pp.create_gen(net, 7, 40.0, min_p_mw=0.0, max_p_mw=60.0, controllable=True)
    net.line[["temperature_degree_celsius", "alpha"]] = 120.0, 0.004
    cold, hot = (
        ppr.validate_ac(net, power_flow_options={"consider_line_temperature": on}) for on in (False, True)
    )
    assert hot.ok
    assert hot.states.losses_mw.iloc[0] == pytest.approx(1.4 * cold.states.losses_mw.iloc[0], rel=0.02)


def test_given_outputs_and_single_outages():
    net = feeder(km=10.0, max_i_ka=0.3, circuits=2)
    pp.create_gen(net, 3, 0.0, min_p_mw=0.0, max_p_mw=60.0, min_q_mvar=0.0, max_q_mvar=0.0, controllable=True)
    check = ppr.validate_ac(net, load_scale=[0.5, 1.0], n_minus_1=True)
    assert check.states.index[~check.states.ok].tolist() == [("n-1 line 0", 1), ("n-1 line 1", 1)]
    assert ppr.validate_ac(
        net, output_mw={("gen", 1): 50.0}, n_minus_1=[0], executor=ThreadPoolExecutor(2)
    ).ok


def test_storm_samples_follow_the_seed_and_spare_hardened_lines():
    net, plan = mesh(), plan_of("hardening")
    spared, other = plan.hardened[0], net.line.index[-1]
    certain = pd.DataFrame({spared: [1.0, 1.0], other: [0.0, 1.0]})
    check = ppr.validate_ac(net, plan, failure_probability=certain, samples=2, seed=5)
    assert check.states.lines_out.filter(like="sample").to_dict() == {("sample 0", 1): 1, ("sample 1", 1): 1}
    assert check.provenance.seed == 5


def test_storm_samples_of_a_schedule_have_the_storms_load_and_the_lines_known_to_be_down():
    net, storm = feeder(km=10.0, circuits=3), pd.DataFrame({0: [1.0]})
    plan = ppr.plan_commitment(net, storm, storm_load_scale=0.5, lines_out=[1], samples=30, max_samples=200)
    check = ppr.validate_ac(net, plan, failure_probability=storm, samples=1)
    net.line["in_service"], net.load["scaling"] = [False, False, True], 0.5
    pp.runpp(net, numba=False)
    assert check.states.lines_out["sample 0", 0] == 2
    assert check.loading_percent.iloc[-1, 2] == pytest.approx(net.res_line.loading_percent[2])


def test_lines_are_given_by_name():
    net = feeder(km=10.0, max_i_ka=0.3, circuits=3)
    net.line["name"] = ["North", "Middle", "South"]

    def check(first, second, third):
        storm = {"failure_probability": {third: [1.0, 0.0]}, "repair_hours": {first: 2, second: 2, third: 1}}
        plan = ppr.dispatch(net, first)
        own = ppr.validate_ac(net, lines_out=first, n_minus_1=[second], samples=1, **storm)
        return pd.concat([own.loading_percent, ppr.validate_ac(net, plan).loading_percent]).fillna(0) > 0

    named = check("North", "Middle", "South")
    assert named.to_numpy().tolist() == [[0, 1, 1], [0, 0, 1], [0, 1, 0], [0, 1, 1]]
    assert named.equals(check(0, 1, 2))


def test_storm_samples_shed_by_the_plans_own_voll():
    """One of two circuits is lost, and the other cannot carry both loads. The dearer one is kept."""
    net = feeder(load_mw=30.0, load_mvar=0.0, km=10.0, max_i_ka=0.2, circuits=2)
    pp.create_load(net, 3, 30.0)
    storm = pd.DataFrame({0: [1.0]})

    def served_mw(plan):
        nets = []
        ppr.validate_ac(net, plan, failure_probability=storm, samples=1, power_flow=recorded(nets))
        return nets[-2].load.p_mw.tolist()  # the last is the net as given

    rest_mw = 0.2 * 110 * 3**0.5 - 30
    assert served_mw(ppr.dispatch(net, voll=[900.0, 100.0])) == pytest.approx([30, rest_mw])
    assert served_mw(ppr.dispatch(net, voll=[100.0, 900.0])) == pytest.approx([rest_mw, 30])
    jobs = [{"line": 1, "hours": 1}]
    before_storm = ppr.plan_storm_maintenance(
        net, jobs, [1.0], [1.0], 0, voll=[900.0, 100.0], storm_voll=[100.0, 900.0]
    )
    assert served_mw(before_storm) == pytest.approx([rest_mw, 30])
    # Expansion does not price energy, so a voll below the unit's price of 10 must not shed everything.
    unpriced = ppr.plan_expansion(net, net.line.assign(cost=1e9), 0.1 * storm, voll=[1.0, 2.0])
    assert served_mw(unpriced) == pytest.approx([rest_mw, 30])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"plan": "plan.zip"}, "plan is a str"),
        ({"lines_out": [9]}, "no line with index label 9"),
        ({"output_mw": {("gen", 4): 1.0}}, "no unit in service"),
        ({"output_mw": {("gen", 0): np.nan}}, "Give a number"),
        ({"n_minus_1": True, "n_minus_1_hours": [3]}, "from 0 to 0"),
        ({"voltage_range_pu": (1.1, 0.9)}, "voltage_range_pu"),
        ({"power_flow": "nr"}, "Give a function"),
        ({"n_minus_1_hours": [0]}, "n_minus_1_hours applies only with n_minus_1"),
        ({"n_minus_1": 1}, "Give True, or a list"),
        ({"samples": 5}, "samples applies only with failure_probability"),
        ({"samples": -5}, "samples is -5"),
        ({"seed": 3}, "seed applies only with failure_probability"),
        ({"repair_hours": 2}, "repair_hours applies only with failure_probability"),
        ({"failure_probability": {0: [0.5]}, "samples": 10**10}, "Too many samples"),
        ({"progress": "no"}, "progress is 'no'"),
    ],
)
def test_bad_arguments_are_named(arguments, message):
    with pytest.raises(InputError, match=message):
        ppr.validate_ac(feeder(), **arguments)


@pytest.mark.parametrize("function", [ppr.validate_ac, ppr.repair_ac])
@pytest.mark.parametrize(
    "arguments", [{"output_mw": {("gen", 0): 1.0}}, {"lines_out": [0]}, {"load_scale": 0.5}]
)
def test_a_plan_takes_no_dispatch_beside_it(function, arguments):
    net = feeder()
    with pytest.raises(InputError, match=f"Leave out {next(iter(arguments))}"):
        function(net, ppr.dispatch(net), **arguments)


def test_texas_needs_its_reactive_limits_pooled(shared):
    net = ppr.read_net(shared / "data/grids/texas123.json")
    assert ppr.validate_ac(net).ok


def test_a_dc_line_cannot_deliver_from_a_dead_bus():
    net = feeder(km=10.0, load_mvar=0.0, max_p_mw=60.0)
    sender = pp.create_bus(net, 110.0)
    pp.create_dcline(net, sender, 3, 30.0, 0.0, 0.0, 1.0, 1.0, max_p_mw=30.0)
    pp.create_load(net, sender, -30.0)
    assert kinds(ppr.validate_ac(net)) == {"active_power"}
    assert not ppr.dispatch(net).states.link_mw.to_numpy().any()


def test_a_running_unit_is_held_to_its_minimum():
    net = feeder(km=10.0)
    pp.create_gen(net, 7, 0.0, min_p_mw=30.0, max_p_mw=50.0, controllable=True)
    check = ppr.validate_ac(net, output_mw=pd.DataFrame({("gen", 1): [0.0, 10.0, 30.0]}))
    assert check.states.ok.tolist() == [True, False, True]
    assert kinds(ppr.validate_ac(feeder(km=10.0, min_p_mw=120.0))) == {"active_power"}


def test_set_points_may_cover_the_losses_but_a_surplus_is_not_dispatched_away():
    net = feeder(load_mvar=0.0)
    pp.create_gen(net, 7, 0.0, min_p_mw=0.0, max_p_mw=150.0, controllable=True)
    check = ppr.validate_ac(net, output_mw=pd.DataFrame({("gen", 1): [80.5, 120.0]}))
    assert check.states.ok.tolist() == [True, False]
    assert check.violations.value.tolist() == pytest.approx([check.states.losses_mw.iloc[1] - 40])


def test_a_power_flow_never_finds_the_results_of_another_state():
    calls = []

    def forgetful(net):
        solved = copy.deepcopy(net)
        pp.runpp(solved, numba=False)
        for table in ("res_bus", "res_gen", "res_line")[: 2 if calls else 3]:
            for column, values in solved[table].items():
                net[table][column] = values
        net.converged = True
        calls.append(net)

    check = ppr.validate_ac(feeder(km=10.0, max_i_ka=0.3), load_scale=[0.3, 1.0], power_flow=forgetful)
    assert check.states.ok.tolist() == [True, False]


def test_a_plan_that_lets_a_unit_run_below_its_minimum_is_noted():
    net = feeder(km=10.0, min_p_mw=60.0)
    check = ppr.validate_ac(net, ppr.dispatch(net, load_scale=[0.5, 1.0]))
    assert check.ok
    assert "In 1 state a unit runs below its min_p_mw" in check.notes[0]
