"""Plans made again with allowances for AC."""

from dataclasses import replace

import numpy as np
import pandapower as pp
import pandas as pd
import pytest

import pp_resilience as ppr
from tests.validation.cases import KINDS, feeder, mesh, plan_of

CALM = pd.DataFrame({0: [0.0, 0.0]})


def with_local_unit(net, price=50.0, **limits):
    limits = {"min_p_mw": 0.0, "max_p_mw": 60.0, "min_q_mvar": 0.0, "max_q_mvar": 0.0} | limits
    pp.create_poly_cost(net, pp.create_gen(net, 3, 0.0, controllable=True, **limits), "gen", price)
    return net


@pytest.mark.parametrize("kind", KINDS)
def test_each_kind_keeps_its_rules_and_the_true_demand(kind):
    plan = plan_of(kind)
    new = ppr.plan_for_ac(mesh(), plan)
    states = new.states
    assert type(new) is type(plan)
    assert ppr.check_rules(mesh(), new).empty
    assert states.loss_mw.sum(axis=1).iloc[0] > 0
    assert np.allclose(
        states.output_mw.sum(axis=1), (states.demand_mw - states.shed_mw + states.loss_mw).sum(axis=1)
    )
    own = [name for name in plan.states.rating_mw.index if name[1] in mesh().line.index]
    assert states.rating_mw[own].equals(plan.states.rating_mw[own])


def test_losses_keep_a_full_slack_within_its_limit(tmp_path):
    net = with_local_unit(feeder(load_mvar=0.0, max_p_mw=80.0))
    plan = ppr.dispatch(net)
    new = ppr.plan_for_ac(net, plan)
    applied = ppr.repair_ac(net, plan).plan.apply(net)
    pp.runpp(applied, numba=False)
    losses_mw = applied.res_line.pl_mw.sum()
    assert new.states.output_mw.iloc[0].tolist() == pytest.approx([80.0, losses_mw], abs=1e-3)
    assert new.objective == pytest.approx(800 + 50 * losses_mw, abs=0.1)
    ppr.save(new, tmp_path / "plan.ppr")
    assert ppr.check_rules(net, ppr.load(tmp_path / "plan.ppr")).empty
    forgotten = replace(new, states=replace(new.states, loss_mw=None))
    assert "balance" in set(ppr.check_rules(net, forgotten).rule)


def test_headroom_is_what_reactive_power_takes_of_the_rating():
    net = with_local_unit(feeder(km=1.0, max_i_ka=0.43))
    net.bus["max_vm_pu"] = 1.0
    plan = ppr.dispatch(net)
    assert set(ppr.validate_ac(net, plan).violations.kind) == {"loading"}
    new = ppr.plan_for_ac(net, plan)
    assert new.states.flow_mw.iloc[0, 0] == pytest.approx(np.sqrt(3 * (110 * 0.43) ** 2 - 30**2), rel=0.005)
    assert ppr.validate_ac(net, new).ok


def test_a_unit_that_voltage_needs_must_run():
    net = with_local_unit(feeder(km=200.0), min_p_mw=5.0, max_q_mvar=60.0)
    net.gen["initially_on"] = [True, False]
    plan = ppr.plan_hardening(net, CALM, [0.2, 1.0])
    assert not plan.commitment["gen", 1].any()
    new = ppr.plan_for_ac(net, plan)
    assert new.commitment["gen", 1].tolist() == [False, True]
    repair = ppr.repair_ac(net, new, replan=False)
    assert repair.ok
    assert not repair.changes.units_started.any()


def test_shedding_keeps_its_price():
    net = feeder(load_mvar=0.0, max_p_mw=40.0)
    new = ppr.plan_for_ac(net, ppr.dispatch(net, voll=[700.0]))
    assert new.status == "optimal"
    assert new.lower_bound == pytest.approx(400 + 700 * new.shed_mw)
    assert new.shed_mw > 40


def test_must_run_is_kept_checked_and_read_with_care():
    net = with_local_unit(feeder(km=10.0), min_p_mw=5.0)
    must_run = {("gen", 1): [True, False]}
    free, plan = (ppr.plan_hardening(net, CALM, must_run=given) for given in (None, must_run))
    assert plan.objective - free.objective == pytest.approx(5 * (50 - 10))
    assert ppr.plan_for_ac(net, plan).commitment["gen", 1].tolist() == [True, False]
    assert ppr.check_rules(net, replace(free, settings=plan.settings)).rule.tolist() == ["must run"]
    net.gen["initially_on"] = [True, False]
    for arguments, message in (
        ({"must_run": {("gen", 9): [True, True]}}, "no unit in service"),
        ({"must_run": {("gen", 1): [True]}}, "covers 1 hours"),
        ({"must_run": {("gen", 1): [0.5, 1.0]}}, "True or False"),
        ({"must_run": must_run, "commitment": False}, "gen 1 on in hour 0"),
    ):
        with pytest.raises(ppr.InputError, match=message):
            ppr.plan_hardening(net, CALM, **arguments)


def test_a_repaired_plan_is_refused():
    net = feeder(km=10.0)
    with pytest.raises(ppr.InputError, match="repaired already"):
        ppr.plan_for_ac(net, ppr.repair_ac(net, ppr.dispatch(net)).plan)
