"""Small studies in which reserve, commitment and lost load compete."""

import numpy as np
import pandapower as pp
import pandas as pd

from tests.hardening.cases import study

FEW = {"samples": 200, "max_samples": 800, "gap": 0.1}


def likely_study(seed, *, slow_units=False):
    net, settings = study(seed, slow_units=slow_units)
    table = settings["failure_probability"]
    chances = np.random.default_rng(seed).uniform(0.02, 0.3, table.shape)
    kept = {name: settings[name] for name in ("load_scale", "voll", "curtailment_cost")}
    return net, kept | {"failure_probability": pd.DataFrame(chances, columns=table.columns)}


def with_followers(net, seed):
    """Solar, a negative load and a DC line, none of which can hold an island."""
    rng = np.random.default_rng(seed)
    buses = rng.permutation(net.bus.index)
    pp.create_sgen(net, net.gen.bus.iloc[1], 25.0, controllable=False)
    pp.create_sgen(net, buses[0], 15.0, controllable=True, min_p_mw=0.0, max_p_mw=15.0, type="PV")
    pp.create_load(net, buses[1], -6.0)
    pp.create_dcline(net, buses[2], net.gen.bus.iloc[2], 0.0, 2.0, 0.0, 1.0, 1.0, max_p_mw=20.0)
    return net


def village(no_load_cost=50.0):
    """A cheap plant, one line, and 10 MW of load beside 9 MW of solar and a diesel set of 2 MW."""
    net = pp.create_empty_network()
    pp.create_buses(net, 2, 110.0)
    pp.create_line_from_parameters(net, 0, 1, 10.0, 0.03, 0.2, 0.0, 1.0, name="tie")
    limits = {"controllable": True, "min_q_mvar": -50.0, "max_q_mvar": 50.0}
    pp.create_gen(net, 0, 1.0, slack=True, min_p_mw=0.0, max_p_mw=100.0, **limits)
    pp.create_gen(net, 1, 0.0, min_p_mw=0.5, max_p_mw=2.0, **limits)
    pp.create_sgen(net, 1, 9.0, controllable=False)
    pp.create_load(net, 1, 10.0)
    pp.create_poly_cost(net, 0, "gen", 10.0)
    pp.create_poly_cost(net, 1, "gen", 10.0, cp0_eur=no_load_cost)
    return net


def radial(lines, units, loads):
    """`units` are (bus, maximum, no-load cost), the first a slack. `loads` are the buses that draw 10 MW."""
    net = pp.create_empty_network()
    pp.create_buses(net, np.max(lines) + 1, 110.0)
    for ends in lines:
        pp.create_line_from_parameters(net, *ends, 10.0, 0.03, 0.2, 0.0, 1.0)
    for bus, most, no_load_cost in units:
        gen = pp.create_gen(
            net, bus, 0.0, slack=net.gen.empty, controllable=True, min_p_mw=0.0, max_p_mw=most
        )
        pp.create_poly_cost(net, gen, "gen", 10.0, cp0_eur=no_load_cost)
    pp.create_loads(net, loads, 10.0)
    return net
