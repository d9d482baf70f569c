import copy

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from scipy.optimize import brentq

import pp_resilience as ppr
from pp_resilience.examples.rts import rts79
from pp_resilience.validation import repair_ac
from tests.grid.nets import net_with_everything
from tests.validation.cases import KINDS, assert_holds, feeder, mesh, plan_of


def repaired(net, lines_out=(), **options):
    repair = repair_ac(net, ppr.dispatch(net, lines_out), **options)
    assert not repair.before.ok
    return repair, repair.plan.apply(net)


def test_a_set_point_comes_before_shedding_and_the_losses_are_priced():
    net = feeder(km=90.0)
    before = copy.deepcopy(net)
    repair, applied = repaired(net)
    assert pp.toolbox.nets_equal(net, before)
    assert_holds(applied)
    assert repair.ok
    assert applied.load.p_mw[0] == pytest.approx(80.0)
    assert repair.extra_cost == pytest.approx(10.0 * applied.res_line.pl_mw[0], rel=1e-4)
    assert (repair.plan.status, repair.plan.gap) == ("repaired", np.inf)


def test_a_dispatch_of_the_users_own_is_repaired():
    net = feeder(km=10.0, max_i_ka=0.3, circuits=2)
    pp.create_poly_cost(
        net, pp.create_gen(net, 3, 0.0, min_p_mw=0.0, max_p_mw=60.0, controllable=True), "gen", 50.0
    )
    repair = repair_ac(net, output_mw=pd.DataFrame({("gen", 1): [5.0, 40.0]}), lines_out=[0])
    assert repair.before.states.ok.tolist() == [False, True]
    assert repair.ok, repair
    assert repair.changes.raised_mw.iloc[0] > 15 > 1 > repair.changes.raised_mw.iloc[1]
    assert_holds(repair.plan.apply(net, 0))


def test_it_sheds_little_more_than_it_must():
    net = feeder(km=200.0)
    repair, applied = repaired(net)
    assert_holds(applied)

    def margin_pu(share):
        net.gen["vm_pu"], net.load["scaling"] = 1.05, share
        pp.runpp(net, numba=False)
        return net.res_bus.vm_pu[3] - 0.95

    least_mw = 80 * (1 - brentq(margin_pu, 0.3, 0.9, xtol=1e-4))
    assert least_mw <= repair.plan.shed_mw <= least_mw + 0.5


def test_a_state_that_diverges_is_mended():
    repair, applied = repaired(feeder(km=900.0))
    assert not repair.before.states.converged.any()
    assert repair.ok
    assert_holds(applied)


def test_a_tap_moves_within_its_range_where_the_grid_keeps_its_voltage():
    net = pp.create_empty_network()
    high, low = pp.create_bus(net, 110.0), pp.create_bus(net, 20.0, min_vm_pu=0.98, max_vm_pu=1.02)
    pp.create_ext_grid(net, high)
    pp.create_transformer(net, high, low, "40 MVA 110/20 kV")
    pp.create_load(net, low, 25.0, 15.0)
    repair, applied = repaired(net)
    assert_holds(applied)
    assert applied.ext_grid.vm_pu[0] == pytest.approx(1.0)
    assert -9 <= applied.trafo.tap_pos[0] < 0
    assert repair.plan.shed_mw == 0


def test_the_rts_reactor_is_switched_off_with_its_cable():
    repair, applied = repaired(rts79(), [8])
    assert repair.ok
    assert applied.shunt.step[0] == 0
    assert_holds(applied)


def test_every_element_and_voltage_dependent_loads_survive_saving(tmp_path):
    net = net_with_everything()
    net.load["const_z_p_percent"] = 40.0
    repair, _ = repaired(net)
    ppr.save(repair, tmp_path / "repair.zip")
    applied = pp.from_json_string(pp.to_json(ppr.load(tmp_path / "repair.zip").plan.apply(net)))
    assert_holds(applied)
    assert np.allclose(applied.res_bus.vm_pu.dropna(), repair.after.vm_pu.iloc[0], atol=1e-6)


def test_what_no_control_can_mend_remains_unless_a_line_may_be_opened():
    net = feeder(km=10.0, circuits=2)
    net.line.loc[1, ["c_nf_per_km", "max_i_ka", "x_ohm_per_km"]] = 2000.0, 0.1, 3.0
    repair, _ = repaired(net)
    assert not repair.ok
    assert repair.after.no_worse
    assert repair.after.violations[["kind", "index"]].to_numpy().tolist() == [["loading", 1]]
    repair, applied = repaired(net, switchable_lines=[1])
    assert repair.ok
    assert applied.line.in_service.tolist() == [True, False]
    net.line["name"] = ["Overhead", "Cable"]
    assert repaired(net, switchable_lines=["Cable"])[0].plan.states.lines_opened.equals(
        repair.plan.states.lines_opened
    )


@pytest.mark.parametrize("kind", KINDS[1:])
def test_each_kind_of_plan_holds_and_keeps_its_rules(kind):
    net, plan = mesh(), plan_of(kind)
    repair = repair_ac(net, plan, replan=False)
    assert repair.ok, repair
    assert type(repair.plan) is type(plan)
    assert repair.plan.summary()
    scenario, hour = repair.plan.states.lines_out.sum(axis=1).idxmax()
    applied = repair.plan.apply(net, hour, scenario)
    assert_holds(applied)
    outputs = repair.plan.states.output_mw.loc[scenario, hour]["gen"]
    assert np.allclose(applied.res_gen.p_mw[outputs.index], outputs, atol=1e-3)


def test_a_unit_is_started_for_the_losses_and_stays_on_for_its_minimum_time():
    net = feeder(km=10.0, max_p_mw=80.0)
    spare = pp.create_gen(net, 3, 0.0, min_p_mw=5.0, max_p_mw=20.0, controllable=True)
    pp.create_poly_cost(net, spare, "gen", 50.0)
    net.gen[["initially_on", "min_up_h", "startup_cost"]] = [[True, 1, 0.0], [False, 2, 100.0]]
    plan = ppr.plan_hardening(net, pd.DataFrame({0: [0.0] * 4}), [0.5, 1.0, 0.5, 0.5])
    repair = repair_ac(net, plan, replan=False)
    assert not plan.commitment["gen", spare].any()
    assert repair.ok, repair
    assert repair.plan.commitment["gen", spare].tolist() == [False, True, True, False]
    assert repair.plan.costs["startup"] == 100.0
    assert repair.plan.states.total_shed_mw.max() == 0


def test_planning_again_moves_a_job_out_of_an_hour_that_sheds_in_ac():
    net = feeder(load_mvar=40.0, km=10.0, max_i_ka=0.43, circuits=2)
    jobs = pd.DataFrame({"line": [0], "hours": [1], "cost_per_hour": [[0.0, 100.0]]})
    plan = ppr.plan_maintenance(net, jobs, [1.0, 0.5])
    repair = repair_ac(net, plan)
    assert (plan.schedule.start.iloc[0], repair.plan.schedule.start.iloc[0]) == (0, 1)
    assert repair.ok, repair
    assert repair.replanned
    assert 100 < repair.extra_cost < 110


def test_planning_again_before_a_storm():
    net = feeder(load_mvar=40.0, km=10.0, max_i_ka=0.43, circuits=2)
    jobs = pd.DataFrame({"line": [0], "hours": [1], "cost_per_hour": [[0.0, 100.0]]})
    # One line cannot carry the storm's peak, so the job pays.
    plan = ppr.plan_storm_maintenance(net, jobs, [1.0, 0.5], [0.5, 1.1], 1)
    assert plan.schedule.start.tolist() == [0]
    repair = repair_ac(net, plan)
    assert repair.ok, repair
    assert repair.replanned
    assert repair.plan.schedule.start.tolist() == [1]


def test_planning_again_raises_a_slow_unit_before_the_outage():
    net = feeder(load_mvar=40.0, km=10.0, max_i_ka=0.43, circuits=2)
    slow = pp.create_gen(net, 3, 0.0, max_p_mw=60.0, min_q_mvar=0.0, max_q_mvar=0.0, controllable=True)
    pp.create_poly_cost(net, slow, "gen", 50.0)
    net.gen["ramp_mw_per_min"] = [10.0, 0.02]
    repair = repair_ac(net, ppr.security_region(net, [[[0]]]).recommend())
    assert repair.ok, repair
    assert repair.replanned
    assert repair.plan.secure
    assert_holds(repair.plan.apply(net, 1))


def test_a_repaired_plan_is_judged_by_the_set_points_that_apply_writes():
    net = feeder(km=10.0, max_q_mvar=40.0)
    pp.create_gen(net, 3, 0.0, max_p_mw=0.0, min_q_mvar=0.0, max_q_mvar=10.0, controllable=True)
    plan = repair_ac(net, ppr.dispatch(net)).plan
    assert ppr.validate_ac(net, plan, n_minus_1=[]).ok
    plan.states.vm_pu["gen", 1] -= 0.02
    assert set(ppr.validate_ac(net, plan).violations.kind) == {"reactive_power"}


def test_replan_is_true_or_false():
    with pytest.raises(ppr.InputError, match="replan is 'no'"):
        repair_ac(feeder(), replan="no")


def test_a_tie_line_that_is_open_at_a_dead_bus_does_not_mislead_the_check():
    net = pp.create_empty_network()
    high, (near, far, cut_off) = pp.create_bus(net, 110.0), pp.create_buses(net, 3, 20.0)
    pp.create_ext_grid(net, high)
    pp.create_transformer(net, high, near, "25 MVA 110/20 kV")
    for ends in ((near, far), (near, cut_off), (far, cut_off)):
        tie = pp.create_line(net, *ends, 2.0, "NA2XS2Y 1x95 RM/25 12/20 kV")
    pp.create_switch(net, cut_off, tie, "l", closed=False)
    pp.create_loads(net, [far, cut_off], 1.0)
    assert ppr.validate_ac(net, ppr.dispatch(net, [1])).states.min_vm_pu.iloc[0] > 0.99
