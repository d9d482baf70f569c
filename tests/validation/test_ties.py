"""Where every dispatch costs the same, the plan is the net's own, which holds in AC."""

import pandapower as pp
import pandas as pd
import pytest

import pp_resilience as ppr


def town_with_three_grids():
    """Two of the transformers can carry the town, but not if one of them is filled to its rating in DC."""
    net = pp.create_empty_network()
    town = pp.create_bus(net, 110.0)
    for km in (5.0, 10.0, 40.0):
        high, low = pp.create_bus(net, 220.0), pp.create_bus(net, 110.0)
        pp.create_ext_grid(net, high, 1.02)
        pp.create_transformer_from_parameters(net, high, low, 40, 220, 110, 0.3, 12, 0, 0)
        pp.create_line_from_parameters(net, low, town, km, 0.1, 0.4, 10, 0.8)
    pp.create_load(net, town, 60.0, 15.0)
    return net


def assert_shared_as_in_rundcpp(net, states):
    for key, out in states.lines_out.iterrows():
        net.line["in_service"] = ~out
        pp.rundcpp(net, numba=False)
        if states.total_shed_mw[key] == 0:
            assert states.output_mw.loc[key].tolist() == pytest.approx(
                net.res_ext_grid.p_mw.tolist(), abs=1e-6
            )


@pytest.mark.parametrize("method", ["generation", "extensive"])
def test_the_cheapest_secure_dispatch(method):
    net = town_with_three_grids()
    plan = ppr.plan_secure_dispatch(net, [[[0]], [[2]]], method=method)
    assert plan.moved_mw == pytest.approx(0, abs=1e-6)
    assert ppr.validate_ac(net, plan).ok
    assert_shared_as_in_rundcpp(net, plan.states)


def test_the_worst_history_of_a_hardening_plan():
    net = town_with_three_grids()
    storm = pd.DataFrame({0: [0.5, 0.0], 1: [0.0, 0.5]})
    plan = ppr.plan_hardening(net, storm, hardening=False)
    assert plan.worst_hours.lines_out.tolist() == [1, 2]
    assert ppr.validate_ac(net, plan).states.ok["worst", 0]
    assert_shared_as_in_rundcpp(net, plan.states)
