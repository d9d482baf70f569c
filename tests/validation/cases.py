"""Small nets and plans for the tests, and a check of applied nets that uses pandapower alone."""

from functools import cache

import numpy as np
import pandapower as pp
import pandas as pd

import pp_resilience as ppr
from pp_resilience.planning.expansion import double_corridors
from tests.grid.nets import random_net

FEW = {"samples": 30, "max_samples": 200, "gap": 0.2, "budgets": [50.0]}


def feeder(load_mw=80.0, load_mvar=30.0, km=60.0, max_i_ka=1.0, circuits=1, **gen):
    """One plant, lines, and one load."""
    net = pp.create_empty_network()
    pp.create_buses(net, 2, 110.0, index=[7, 3], min_vm_pu=0.95, max_vm_pu=1.05)
    for _ in range(circuits):
        pp.create_line_from_parameters(net, 7, 3, km, 0.03, 0.2, 0.0, max_i_ka)
    limits = {"min_p_mw": 0.0, "max_p_mw": 200.0, "min_q_mvar": -100.0, "max_q_mvar": 100.0} | gen
    pp.create_poly_cost(
        net, pp.create_gen(net, 7, load_mw, slack=True, controllable=True, **limits), "gen", 10.0
    )
    pp.create_load(net, 3, load_mw, load_mvar)
    return net


@cache
def mesh():
    net = random_net(1, extra_lines=6)
    net.gen[["ramp_mw_per_min", "min_up_h", "min_down_h", "min_p_mw", "startup_cost"]] = 0.5, 2, 2, 8.0, 50.0
    net.gen["reserve_cost"] = 1.0
    net.poly_cost["cp0_eur"] = 300.0
    pp.create_sgen(net, net.bus.index[2], 10.0, controllable=False, index=4)
    return net


@cache
def plan_of(kind):
    net, scale = mesh(), [0.7, 1.0, 0.9]
    lines = net.line.index.tolist()
    risk = pd.DataFrame(0.1, range(3), lines)
    jobs = pd.DataFrame(
        {"name": ["a", "b"], "line": lines[:2], "hours": 1, "latest": [1, 2], "after": [None, "a"]}
    )
    if kind == "dispatch":
        return ppr.dispatch(net, lines[:1], scale)
    if kind == "hardening":
        return ppr.plan_hardening(
            net, risk, scale, 5, hardening_cost=500.0, budget=500.0, spinning_reserve=0.1
        )
    if kind == "commitment":
        ran = pd.DataFrame(True, range(1), plan_of("hardening").commitment.columns)
        earlier = {"previous": ran, "hours_passed": 1, "lines_out": lines[-1:]}
        return ppr.plan_commitment(net, risk, scale, samples=30, max_samples=200, gap=0.2, **earlier)
    if kind == "maintenance":
        wind = [{4: [20.0, 5.0, 0.0]}, {4: [0.0, 10.0, 30.0]}]
        return ppr.plan_maintenance(
            net, jobs, scale, wind, splittable_buses=net.bus.index, curtailment_cost=3.0
        )
    if kind == "storm":
        return ppr.plan_storm_maintenance(net, jobs, scale, scale[:2], 6)
    if kind == "expansion":
        return ppr.plan_expansion(net, double_corridors(net, cost_per_ohm=1.0), risk.iloc[:1, :3], 2.0)
    if kind == "protection":
        offered = double_corridors(net, lines[1::2], cost_per_km=1.0)
        money = {"budget": 1e6, "lifetime_years": 20, "discount_rate": 0.05}
        return ppr.plan_protection(
            net, risk, dict.fromkeys(lines[::2], 20.0), risk / 10, offered, load_scale=scale, **money, **FEW
        )
    if kind == "tree":  # two scenarios that cannot be told apart in hour 1
        scenarios = [[lines[:1], lines[:2]], [lines[:1], [lines[0], lines[2]]]]
        return ppr.security_region(net, scenarios, "tree", load_scale=scale).recommend()
    return ppr.security_region(net, [[lines[:1], lines[:2]], [[], lines[2:3]]], load_scale=scale).recommend()


KINDS = ("dispatch", "hardening", "maintenance", "storm", "expansion", "security", "protection", "commitment")


def assert_holds(net):
    """Plain runpp converges, supplies every load, and keeps every limit in the net's tables."""
    pp.runpp(net, numba=False)
    lit = net.res_bus.vm_pu.dropna()
    served = net.load[
        net.load.in_service & (net.load.p_mw > 1e-6) & net.bus.in_service[net.load.bus].to_numpy()
    ]
    assert served.bus.isin(lit.index).all()
    limits = net.bus.reindex(index=lit.index, columns=["min_vm_pu", "max_vm_pu"])
    assert lit.between(limits.min_vm_pu.fillna(0.9) - 1e-5, limits.max_vm_pu.fillna(1.1) + 1e-5).all()
    for name in ("line", "trafo", "trafo3w"):
        most = net[name].get("max_loading_percent", 100.0)
        assert not (net[f"res_{name}"].loading_percent > most + 1e-3).any()
    columns = ["bus", "min_p_mw", "max_p_mw", "min_q_mvar", "max_q_mvar"]
    tables = [
        net[name].reindex(columns=columns).join(net[f"res_{name}"])[net[name].in_service]
        for name in ("ext_grid", "gen", "sgen")
        if len(net[name])
    ]
    units = pd.concat(tables)
    units = units[units.bus.isin(lit.index)]
    assert not (units.p_mw > units.max_p_mw + 1e-2).any()
    pooled = units.groupby("bus").agg(lambda column: np.sum(column.to_numpy(float)))
    assert not ((pooled.q_mvar > pooled.max_q_mvar + 1e-2) | (pooled.q_mvar < pooled.min_q_mvar - 1e-2)).any()
