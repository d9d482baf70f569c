"""The repair costs little more than it must, and says what it costs."""

import numpy as np
import pandapower as pp
import pandapower.networks as networks
import pandas as pd
import pytest

import pp_resilience as ppr
from tests.validation.cases import FEW, assert_holds, feeder


def fuel_cost(net):
    costs = net.poly_cost
    mw = np.array([net[f"res_{row.et}"].p_mw[row.element] for row in costs.itertuples()])
    return (costs.cp1_eur_per_mw * mw + costs.cp2_eur_per_mw2 * mw**2).sum()


@pytest.mark.parametrize(("case", "lines_out"), [(networks.case9, [1]), (networks.case39, [])])
def test_it_costs_what_runopp_does(case, lines_out):
    net = case()
    net.ext_grid["controllable"] = True
    applied = ppr.repair_ac(net, ppr.dispatch(net, lines_out)).plan.apply(net)
    assert_holds(applied)
    net.line.loc[lines_out, "in_service"] = False
    pp.runopp(net, numba=False, init="pf")
    assert fuel_cost(applied) == pytest.approx(fuel_cost(net), rel=1e-3)


def test_a_solution_beyond_the_nose_of_the_pv_curve_is_not_taken():
    net = networks.create_cigre_network_hv()
    repair = ppr.repair_ac(net, ppr.dispatch(net, [4, 6, 7]))
    assert repair.ok, repair
    assert_holds(repair.plan.apply(net))
    assert repair.plan.shed_mw < 1.1 * 310.9  # Ipopt's least, which no power flow finds


def test_output_is_given_up_for_reactive_power_along_a_capability_curve():
    net = feeder(load_mvar=40.0, km=1.0)
    pp.create_poly_cost(
        net, pp.create_sgen(net, 3, 0.0, min_p_mw=0.0, max_p_mw=80.0, controllable=True), "sgen", 50.0
    )
    net["q_capability_curve_table"] = pd.DataFrame(
        {
            "id_q_capability_curve": 0,
            "p_mw": [0.0, 40.0, 100.0],
            "q_min_mvar": -10.0,
            "q_max_mvar": [60.0, 60.0, 0.0],
        }
    )
    net.gen[["id_q_capability_characteristic", "reactive_capability_curve"]] = 0, True
    repair = ppr.repair_ac(net, ppr.dispatch(net))
    applied = repair.plan.apply(net)
    pp.runpp(applied, numba=False)
    assert repair.ok, repair
    assert repair.plan.shed_mw == 0
    assert applied.res_gen.p_mw[0] + applied.res_gen.q_mvar[0] == pytest.approx(100.0, abs=0.01)


def test_a_state_that_cannot_be_mended_keeps_only_the_violation_that_it_must():
    net = feeder(km=10.0, max_i_ka=0.4)
    far = pp.create_bus(net, 110.0, min_vm_pu=0.9, max_vm_pu=0.96)
    pp.create_line_from_parameters(net, 7, far, 100.0, 0.03, 0.4, 30.0, 1.0)
    pp.create_load(net, far, 1.0, 20.0)  # without it, the line's charging lifts its end too high
    repair = ppr.repair_ac(net, load_scale=pd.DataFrame({0: [1.0], 1: [0.0]}))
    assert set(repair.before.violations.kind) == {"voltage", "loading"}
    assert repair.after.violations[["kind", "index"]].to_numpy().tolist() == [["voltage", far]]
    assert repair.plan.shed_mw < 10  # what the rating asks, and nothing for the voltage


def test_a_unit_runs_a_little_lower_so_that_the_storm_does_not_curtail_it():
    net = feeder(81.5, 40.0, km=10.0, max_i_ka=0.43, circuits=2, max_p_mw=84.0)
    pp.create_load(net, 3, 1.0)  # cheap to shed, so that the worst history has a line out
    dear = pp.create_gen(net, 3, 0.0, max_p_mw=60.0, min_q_mvar=0.0, max_q_mvar=0.0, controllable=True)
    pp.create_poly_cost(net, dear, "gen", 50.0)
    net.gen["reserve_cost"] = [0.0, 30.0]
    plan = ppr.plan_hardening(
        net, pd.DataFrame({0: [0.5]}), voll=[1e4, 15.0], hardening=False, commitment=False
    )
    repair = ppr.repair_ac(net, plan, replan=False)
    assert repair.ok, repair
    assert repair.plan.states.output_mw.loc["worst"].iloc[0, 0] < 79.9
    assert repair.plan.costs["curtailment"] == pytest.approx(0.0, abs=1.0)


def test_a_unit_that_is_held_out_of_merit_order_stays_so():
    net = feeder(km=10.0, max_i_ka=0.3, circuits=2)
    slow = pp.create_gen(net, 3, 0.0, max_p_mw=60.0, min_q_mvar=-50.0, max_q_mvar=50.0, controllable=True)
    pp.create_poly_cost(net, slow, "gen", 50.0)
    net.gen["ramp_mw_per_min"] = [10.0, 0.02]
    plan = ppr.security_region(net, [[[0]]]).recommend()
    repair = ppr.repair_ac(net, plan, replan=False)
    assert plan.dispatch_mw["gen", slow] > 20
    assert repair.plan.dispatch_mw["gen", slow] == pytest.approx(plan.dispatch_mw["gen", slow], abs=0.1)
    assert repair.plan.secure


def test_a_protection_plan_pays_for_what_its_storms_shed_in_ac():
    """One circuit is sure to be out for three hours, twice a year. The other carries the load only in DC."""
    net = feeder(load_mvar=40.0, km=10.0, max_i_ka=0.43, circuits=2)
    storm = pd.DataFrame({0: [0.0, 1.0, 0.0, 0.0]})
    plan = ppr.plan_protection(net, storm, 1e9, storms_per_year=2, voll=1000.0, **FEW)
    repair = ppr.repair_ac(net, plan)
    shed_mw = ppr.repair_ac(net, ppr.dispatch(net, [0])).plan.shed_mw
    assert repair.ok, repair
    assert plan.objective == 0 < shed_mw
    assert repair.extra_cost == pytest.approx(2 * 3 * shed_mw * 1000.0, rel=1e-3)
    assert repair.plan.energy_not_served_mwh == pytest.approx(2 * 3 * shed_mw, rel=1e-3)
    assert ppr.repair_ac(net, repair.plan).plan.objective == pytest.approx(repair.plan.objective)
