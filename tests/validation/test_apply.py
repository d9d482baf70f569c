from dataclasses import replace

import numpy as np
import pandapower as pp
import pytest

import pp_resilience as ppr
from pp_resilience.errors import InputError
from tests.grid.nets import net_with_everything, random_net
from tests.validation.cases import feeder, mesh, plan_of


def assert_dc_flows(net, plan, key):
    applied = pp.from_json_string(pp.to_json(plan.apply(net, key[1], key[0])))
    pp.rundcpp(applied, numba=False)
    planned = plan.states.flow_mw.loc[key]["line"]
    assert np.allclose(applied.res_line.p_from_mw[planned.index].fillna(0), planned, atol=1e-5)
    pp.runpp(applied, numba=False)
    return applied


def test_every_island_keeps_its_flows_through_json():
    net = random_net(3, buses=8, extra_lines=0, units=4)
    plan = ppr.dispatch(net, net.line.index[[0, 3, 5]])
    applied = assert_dc_flows(net, plan, plan.states.index[0])
    assert applied.gen.slack.sum() > 1


def test_an_sgen_stands_in_for_a_slack_that_is_cut_off():
    net = net_with_everything()
    net.dcline["in_service"] = False
    plan = ppr.dispatch(net, net.line.index[(net.line.from_bus == 70) | (net.line.to_bus == 70)])
    assert_dc_flows(net, plan, plan.states.index[0])
    net = feeder()
    pp.create_poly_cost(net, pp.create_sgen(net, 3, 0.0, max_p_mw=50.0, controllable=True), "sgen", 30.0)
    applied = ppr.dispatch(net, [0]).apply(net)
    pp.runpp(applied, numba=False)
    assert applied.res_gen.p_mw[applied.gen.name == "sgen 0"].tolist() == pytest.approx([50.0])
    assert applied.load.q_mvar[0] == pytest.approx(30.0 * 50 / 80)


def test_a_split_moves_elements_from_fused_buses_and_keeps_the_net():
    net = feeder(circuits=2)
    other = pp.create_bus(net, 110.0)
    pp.create_switch(net, 3, other, "b")
    net.line.loc[1, "to_bus"] = other
    pp.create_switch(net, other, 1, "l")
    pp.create_load(net, other, 10.0)
    plan = ppr.dispatch(net)
    moved = plan.states.second_bar.copy()
    moved.loc[0], moved.loc[1] = ("intact", 0, 3, "line", 1), ("intact", 0, 3, "load", 1)
    applied = replace(plan, states=replace(plan.states, second_bar=moved)).apply(net)
    pp.rundcpp(applied, numba=False)
    assert applied.res_line.p_from_mw.tolist() == pytest.approx([80.0, 10.0])
    assert len(net.bus) == 3


def test_fused_gens_with_different_set_points_still_run():
    net = feeder()
    pp.create_gen(net, 7, 10.0, vm_pu=1.03, max_p_mw=20.0)
    assert_dc_flows(net, ppr.dispatch(net), ("intact", 0))


@pytest.mark.parametrize("kind", ["maintenance", "expansion"])
def test_plans_reproduce_their_flows(kind):
    plan = plan_of(kind)
    assert_dc_flows(mesh(), plan, plan.states.lines_out.sum(axis=1).idxmax())


def test_another_net_is_refused():
    with pytest.raises(InputError, match="different net"):
        ppr.validate_ac(feeder(load_mw=70.0), ppr.dispatch(feeder()))
