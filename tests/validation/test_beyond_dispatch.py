"""A violation is called beyond dispatch only with a true bound."""

import re

import numpy as np
import pandapower as pp
import pandapower.networks as pn
import pytest

import pp_resilience as ppr
from pp_resilience.examples.maintenance import maintenance_net
from pp_resilience.validation.cases import own_states
from pp_resilience.validation.power_flow.beyond import Prover
from pp_resilience.validation.power_flow.checker import AcChecker
from tests.grid.nets import net_with_everything
from tests.validation.cases import feeder


def proven(check):
    found = check.violations[check.violations.beyond_dispatch]
    return {(row.kind, row.element, row["index"]): row.reason for _, row in found.iterrows()}


def bound_in(reason):
    return float(re.search(r"([\d.]+) ?(%|pu|Mvar)", reason)[1])


def test_the_cable_of_the_maintenance_example():
    net = maintenance_net()
    check = ppr.validate_ac(net)
    [((_, _, line), reason)] = proven(check).items()
    assert (net.line.type[line], "charging current" in reason) == ("cs", True)
    assert f"No dispatch can mend the loading of line {line}." in check.summary()
    # Alone between two sources at the least voltage, it carries nothing but its charging current.
    ends = net.line.loc[line, ["from_bus", "to_bus"]].tolist()
    alone = pp.toolbox.select_subnet(net, ends)
    for bus in ends:
        pp.create_ext_grid(alone, bus, net.bus.min_vm_pu[bus])
    pp.runpp(alone, numba=False)
    assert bound_in(reason) == pytest.approx(alone.res_line.loading_percent[line], rel=1e-3)


def test_an_overload_that_shedding_mends_is_not_beyond_dispatch():
    check = ppr.validate_ac(feeder(km=100.0, max_i_ka=0.3))
    assert set(check.violations.kind) == {"voltage", "loading"}
    assert not proven(check)
    assert not check.states.beyond_dispatch.any()


def test_a_stiff_grid_outside_its_limits():
    net = feeder(km=1.0)
    pp.create_ext_grid(net, 7, 1.0501)
    check = ppr.validate_ac(net)
    assert proven(check) == {
        ("voltage", "bus", 7): "ext_grid 0 holds it at 1.05 pu, and is not controllable."
    }
    assert check.states.beyond_dispatch.all()
    net.ext_grid["controllable"] = True
    assert not proven(ppr.validate_ac(net))


def test_limits_that_contradict_each_other():
    net = feeder(km=1.0)
    pp.create_switch(net, 3, pp.create_bus(net, 110.0, index=9, min_vm_pu=1.06, max_vm_pu=1.1), "b")
    assert "bus 9 needs at least 1.06 pu, and bus 3" in proven(ppr.validate_ac(net))["voltage", "bus", 9]


def with_capacitor(mvar, **trafo):
    net = pp.create_empty_network()
    high, low = (pp.create_bus(net, kv, min_vm_pu=0.9, max_vm_pu=1.1) for kv in (110.0, 20.0))
    pp.create_ext_grid(net, high)
    pp.create_transformer_from_parameters(net, high, low, 10.0, 110.0, 20.0, 0.3, 4.0, 0.0, 0.0, **trafo)
    pp.create_load(net, low, 2.0, 1.0)
    pp.create_sgen(net, low, 0.0, mvar, controllable=False)
    return net


def test_what_a_repair_leaves_is_traced_to_the_element_that_is_not_controllable():
    taps = {"tap_side": "hv", "tap_neutral": 0, "tap_min": -2, "tap_max": 2, "tap_step_percent": 1.0}
    net = with_capacitor(14.0, tap_changer_type="Ratio", **taps)
    reason = proven(ppr.repair_ac(net).after)["loading", "trafo", 0]
    assert "sgen 0" in reason
    loadings = []
    for net.trafo["tap_pos"] in range(-2, 3):
        for net.load["scaling"] in np.linspace(0, 1, 3):
            pp.runpp(net, numba=False)
            loadings.append(net.res_trafo.loading_percent[0])
    assert 0.99 * min(loadings) < bound_in(reason) <= min(loadings) + 0.05


@pytest.mark.parametrize("make", [net_with_everything, pn.case14, lambda: with_capacitor(5.0)])
def test_no_bound_excludes_a_state_that_exists(make):
    """Limits are drawn just around a solved state, and another state breaks them. Nothing may then be proven."""
    net = make()
    for table in (net.gen, net.ext_grid):
        table[["min_q_mvar", "max_q_mvar", "max_p_mw"]] = -500.0, 500.0, 1000.0
    good = ppr.validate_ac(net, load_scale=0.7)
    net.bus["min_vm_pu"], net.bus["max_vm_pu"] = good.vm_pu.iloc[0] - 1e-4, good.vm_pu.iloc[0] + 1e-4
    for element in ("line", "trafo"):
        if len(net[element]):
            net[element]["max_loading_percent"] = good.loading_percent[element].iloc[0] + 1e-2
    checker = AcChecker(net, None, None, (0.9, 1.1))
    for state in own_states(checker, load_scale=1.1):
        violations = checker.check(state).violations
        assert violations
        for some in (violations, violations[::-1]):
            assert not any(Prover(checker.ac).reasons(state, some, relax=True))
