"""What the repair says holds does so under plain runpp, and what it says cannot be mended cannot."""

import numpy as np
import pandapower as pp
import pandas as pd
import pytest

import pp_resilience as ppr
from tests.validation.cases import assert_holds, feeder


def assert_true_verdicts(net, repair):
    for (scenario, hour), ok in repair.after.states.ok.items():
        if ok:
            assert_holds(repair.plan.apply(net, hour, scenario))


def substation(loads_mw, limits=(0.95, 1.05), **tap):
    net = pp.create_empty_network()
    pp.create_ext_grid(net, pp.create_bus(net, 110.0))
    for mw in loads_mw:
        bus = pp.create_bus(net, 20.0, min_vm_pu=limits[0], max_vm_pu=limits[1])
        pp.create_load(net, bus, mw, mw / 2)
        pp.create_transformer_from_parameters(net, 0, bus, 40, 110, 20, 0.3, 16, 0, 0, **tap)
    return net


def changer(prefix, position, kind="Ratio"):
    values = {"side": "hv", "neutral": 0, "min": -9, "max": 9, "step_percent": 1.5}
    return {
        f"{prefix}_{name}": value
        for name, value in (values | {"pos": position, "changer_type": kind}).items()
    }


def test_a_stopped_repair_writes_the_set_points_of_the_states_that_pass():
    net = feeder(80.0, 10.0, km=30.0, max_p_mw=60.0)
    limits = {"min_p_mw": 0.0, "max_p_mw": 50.0, "min_q_mvar": -50.0, "max_q_mvar": 50.0}
    pp.create_poly_cost(net, pp.create_gen(net, 7, 0.0, controllable=True, **limits), "gen", 30.0)
    repair = ppr.repair_ac(net, ppr.dispatch(net), time_limit_s=0)
    assert repair.ok and repair.extra_cost > 0
    assert_true_verdicts(net, repair)


def test_transformers_that_share_a_tap_table():
    tap = changer("tap", 0, "Tabular") | {"tap_dependency_table": True, "id_characteristic_table": 0}
    net, steps = substation([32.0, 2.0], (0.98, 1.02), **tap), np.arange(-9, 10)
    rows = {"step": steps, "voltage_ratio": 1 + 0.015 * steps, "angle_deg": 0.0, "vk_percent": 16.0}
    net["trafo_characteristic_table"] = pd.DataFrame(rows).assign(id_characteristic=0, vkr_percent=0.3)
    repair = ppr.repair_ac(net, ppr.dispatch(net, load_scale=[0.05, 1.0]))
    assert repair.after.states.ok.any()
    assert_true_verdicts(net, repair)


def test_a_lossy_shunt_that_is_both_stepped_and_shed():
    net = feeder(150.0, 0.0, km=120.0, max_p_mw=120.0, min_q_mvar=-2.0, max_q_mvar=60.0)
    pp.create_shunt(net, 3, q_mvar=-20.0, p_mw=0.2, step=5, max_step=5)
    repair = ppr.repair_ac(net, ppr.dispatch(net, load_scale=[0.1, 1.0]))
    assert repair.after.states.ok.any()
    assert_true_verdicts(net, repair)


def test_a_state_that_passes_is_never_made_to_shed():
    net = pp.create_empty_network()
    pp.create_buses(net, 3, 110.0, min_vm_pu=[0.9, 0.9, 1.04], max_vm_pu=1.1)
    pp.create_ext_grid(net, 0)
    pp.create_line_from_parameters(net, 0, 1, 30, 0.05, 0.4, 0, 1)
    pp.create_load(net, 2, 50, 10)
    tap = changer("tap", -5) | {"tap_step_percent": 1.25}
    pp.create_transformer_from_parameters(net, 1, 2, 100, 110, 110, 0, 0.02, 0, 0, **tap)
    repair = ppr.repair_ac(net, ppr.dispatch(net))
    assert repair.before.ok and not repair.changes.extra_shed_mw.any()


@pytest.mark.parametrize("tap", [changer("tap2", -6), changer("tap", -5.5)], ids=["second", "between steps"])
def test_a_tap_that_the_repair_leaves_alone_proves_nothing(tap):
    violations = ppr.repair_ac(substation([1.0], **tap)).after.violations
    assert len(violations) and not violations.beyond_dispatch.any()
