import pandapower as pp
import pandas as pd
import pytest

import pp_resilience as ppr


@pytest.fixture(scope="module")
def net():
    """A cheap unit feeds 40 MW over line 3, helped by a dear, slow 30 MW unit at the load."""
    net = pp.create_empty_network()
    pp.create_buses(net, 2, 110.0)
    pp.create_line_from_parameters(net, 0, 1, 10, 0.1, 0.4, 0, 1, index=3)
    pp.create_poly_cost(
        net, pp.create_gen(net, 0, 40.0, slack=True, min_p_mw=0, max_p_mw=90, controllable=True), "gen", 10
    )
    pp.create_poly_cost(
        net, pp.create_gen(net, 1, 0.0, min_p_mw=0, max_p_mw=30, controllable=True), "gen", 50
    )
    pp.create_load(net, 1, 40.0)
    net.gen["ramp_mw_per_min"] = [100, 0.1]
    return net


def figures(worth):
    return worth.table[["energy_not_served_mwh", "cost"]].to_numpy().ravel().tolist()


def test_hardening(net):
    storm = pd.DataFrame({3: [1.0, 0.0]})
    plan = ppr.plan_hardening(net, storm, hardening_cost=700, voll=1000)
    assert figures(ppr.worth(net, plan)) == pytest.approx([20, 20_000, 0, 700])
    assert figures(ppr.worth(net, plan, planned_probability={3: [0.0, 1.0]})) == pytest.approx(
        [20, 20_000, 10, 10_700]
    )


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
