import copy

import numpy as np
import pandapower as pp
import pandapower.networks as pn
import pandas as pd
import pytest

from pp_resilience.grid import Topology, read_grid
from pp_resilience.operation.dispatch import dispatch
from tests.grid.nets import net_with_everything

OPF_NETS = (
    "case5 case6ww case9 case14 case24_ieee_rts case30 case_ieee30 case39 case57 case118 case_illinois200"
)
FLOW_NETS = "case89pegase case300 GBreducednetwork example_multivoltage example_simple mv_oberrhein"
RESULTS = {"line": "p_from_mw", "impedance": "p_from_mw", "trafo": "p_hv_mw"}


@pytest.fixture
def net(request):
    if request.param.startswith("texas"):
        return pp.from_json(str(request.getfixturevalue("shared") / f"data/grids/{request.param}.json"))
    return net_with_everything() if request.param == "everything" else getattr(pn, request.param)()


def assert_flows_equal(flow_mw, solved):
    for (element, label), value in flow_mw.items():
        if element.startswith("trafo3w"):
            side = element[-2:]
            expected = solved.res_trafo3w.at[label, f"p_{side}_mw"] * (1 if side == "hv" else -1)
        else:
            expected = solved[f"res_{element}"].at[label, RESULTS.get(element, "p_from_mw")]
        assert value == pytest.approx(expected, abs=1e-5), (element, label)


@pytest.mark.parametrize(
    "net", f"{OPF_NETS} {FLOW_NETS} everything texas123 texas2000".split(), indirect=True
)
def test_flows_equal_rundcpp(net):
    grid = read_grid(net)
    pp.rundcpp(net)
    output = grid.units.set_point_mw.copy()
    output[grid.units.element == "ext_grid"] = net.res_ext_grid.p_mw[net.ext_grid.in_service]
    injection = grid.injection_mw(output, grid.loads.mw, grid.links.set_point_mw)
    assert injection.sum() == pytest.approx(0, abs=1e-5)
    assert_flows_equal(pd.Series(Topology(grid).flows_mw(injection), grid.branches.index), net)
    assert np.allclose(net.res_line.p_from_mw.drop(grid.lines).fillna(0), 0)


@pytest.mark.parametrize("net", f"{OPF_NETS} everything texas123 texas2000".split(), indirect=True)
def test_dispatch_equals_rundcopp(net):
    before = copy.deepcopy(net)
    result = dispatch(net, unit_minimums=True)
    assert pp.toolbox.nets_equal(net, before)
    applied = result.apply(net)
    pp.rundcpp(applied)
    assert_flows_equal(result.states.flow_mw.iloc[0], applied)
    if len(net.dcline):
        net.sn_mva = 1.0  # rundcopp reads loss_mw as per unit
    pp.rundcopp(net, switch_rx_ratio=2)  # the default of rundcpp and runpp
    excess, noise = result.cost + result.no_load_cost - net.res_cost, 1e-6 * net.res_cost
    assert result.shed_mw == 0
    assert -noise <= excess <= result.cost_error + noise
    assert result.cost_error < 1e-2 * net.res_cost
