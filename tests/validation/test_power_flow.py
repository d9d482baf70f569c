"""The check's own power flow against pandapower's, on whole and damaged grids."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pandapower as pp
import pandapower.networks as pn
import pandas as pd
import pytest
from pandapower.control import ConstControl, ContinuousTapControl, DiscreteTapControl
from pandapower.control.basic_controller import Controller
from pandapower.control.util.auxiliary import create_q_capability_characteristics_object
from scipy import sparse

import pp_resilience as ppr
from pp_resilience.validation.power_flow import checker
from pp_resilience.validation.power_flow.block_lu import BlockLu, BlockPattern
from tests.grid.nets import net_with_everything
from tests.validation.cases import feeder


def runpp(net):
    pp.runpp(net, numba=False, max_iteration=30)


@pytest.fixture
def runs(monkeypatch):
    """The nets that the check gives to runpp."""
    nets, real = [], pp.runpp
    monkeypatch.setattr(pp, "runpp", lambda net, **options: (nets.append(net), real(net, **options)))
    return nets


def assert_as_runpp(runs, net, plan=None, **arguments):
    """Returns the check, which must have called runpp only to confirm one state."""
    runs.clear()
    own = ppr.validate_ac(net, plan, **arguments)
    assert len(runs) == 1
    theirs = ppr.validate_ac(net, plan, power_flow=runpp, **arguments)
    for name in ("states", "violations", "vm_pu", "loading_percent", "flow_difference_mw"):
        atol = 1e-6 if name == "vm_pu" else 1e-3
        pd.testing.assert_frame_equal(getattr(own, name), getattr(theirs, name), rtol=0, atol=atol, obj=name)
    return own


def storm(net, share, hours=3):
    return pd.DataFrame(share, range(hours), net.line.index)


def test_block_factors_solve_as_a_dense_matrix_does():
    rng = np.random.default_rng(0)
    pattern = BlockPattern(40, rng.integers(40, size=(2, 70)))
    first, second = rng.normal(size=(2, len(pattern.rows), 2)) @ [1, 1j]
    first[-40:] += 20
    second[-40:] += 20j
    free = rng.random((2, 40)) < 0.8
    right = rng.normal(size=(40, 2)) @ [1, 1j]
    dense = np.hstack(
        [sparse.coo_array((part, (pattern.rows, pattern.columns))).toarray() for part in (first, second)]
    )
    kept = free.ravel()
    expected = np.zeros(80)
    matrix = np.vstack([dense.real, dense.imag])[np.ix_(kept, kept)]
    expected[kept] = np.linalg.solve(matrix, np.r_[right.real, right.imag][kept])
    assert np.ravel(BlockLu(pattern, first, second, *free).solve(right)) == pytest.approx(expected)


def test_every_element_with_outages_islands_and_shedding(runs):
    net = net_with_everything()
    check = assert_as_runpp(runs, net, n_minus_1=True, failure_probability=storm(net, 0.3), samples=4)
    assert check.states.islands.max() > 1
    assert check.states.shed_mw.max() > 0


def test_wards_and_lossy_shunts_that_are_shed_in_part(runs):
    net = feeder(load_mw=0.0, load_mvar=0.0, max_i_ka=0.1)
    pp.create_ward(net, 3, 5.0, 2.0, 20.0, 8.0)
    pp.create_shunt(net, 3, -3.0, p_mw=10.0)
    assert 0 < assert_as_runpp(runs, net, ppr.dispatch(net)).states.shed_mw.iloc[0] < 20


@pytest.mark.parametrize("name", ["case24_ieee_rts", "example_multivoltage"])
def test_published_nets_in_a_storm(runs, name):
    net = getattr(pn, name)()
    check = assert_as_runpp(runs, net, failure_probability=storm(net, 0.2, 1), samples=3)
    assert check.states.lines_out.max() > 3


def test_split_buses(runs):
    net = feeder(circuits=2)
    pp.create_load(net, 3, 10.0)
    plan = ppr.dispatch(net, load_scale=[0.3, 0.4, 0.5])
    moved = [("intact", hour, 3, element, 1) for hour in (0, 2) for element in ("line", "load")]
    states = replace(plan.states, second_bar=pd.DataFrame(moved, columns=plan.states.second_bar.columns))
    loading = assert_as_runpp(runs, net, replace(plan, states=states)).loading_percent["line"]
    assert (loading[0] > 5 * loading[1]).tolist() == [True, False, True]


def test_no_verdict_depends_on_the_neighbour_or_the_executor():
    net = pn.case_ieee30()
    net.gen["max_q_mvar"] *= 0.7
    lines = net.line.index.tolist()
    together = ppr.validate_ac(net, n_minus_1=True)
    assert together.vm_pu.equals(ppr.validate_ac(net, n_minus_1=True, executor=ThreadPoolExecutor(2)).vm_pu)
    other_neighbours = ppr.validate_ac(net, n_minus_1=lines[::3]).vm_pu
    assert np.allclose(
        other_neighbours, together.vm_pu.loc[other_neighbours.index], atol=1e-6, equal_nan=True
    )


def test_a_short_branch_with_a_tap_needs_another_start():
    net = feeder(load_mw=0.0, load_mvar=0.0)
    near, far = pp.create_buses(net, 2, 110.0)
    pp.create_transformer_from_parameters(net, 3, near, 100.0, 110.0, 121.0, 0.005, 0.05, 0.0, 0.0)
    pp.create_line_from_parameters(net, near, far, 50.0, 0.03, 0.3, 0.0, 1.0)
    pp.create_load(net, far, 40.0, 10.0)
    check = ppr.validate_ac(net)
    with pytest.raises(pp.LoadflowNotConverged):
        runpp(net)
    pp.runpp(net, init_vm_pu=[1.0, 1.0, 1.1, 1.1], numba=False)
    assert check.vm_pu.iloc[0].tolist() == pytest.approx(net.res_bus.vm_pu.tolist(), abs=1e-7)


def test_a_state_without_a_solution_names_the_bus_that_collapses():
    net = feeder(km=10.0)
    far = pp.create_bus(net, 110.0)
    pp.create_line_from_parameters(net, 3, far, 900.0, 0.03, 0.2, 0.0, 1.0)
    pp.create_load(net, far, 60.0, 20.0)
    assert f"Diverged in 1 state; first in intact, hour 0, at bus {far}." in ppr.validate_ac(net).summary()
    with pytest.raises(pp.LoadflowNotConverged):
        runpp(net)


def test_units_that_push_against_each_other_settle_within_their_limits():
    net = feeder(km=10.0, max_q_mvar=20.0, vm_pu=1.04)
    pp.create_gen(net, 3, 0.0, vm_pu=0.96, max_p_mw=0.0, min_q_mvar=-5.0, max_q_mvar=40.0)
    check = ppr.validate_ac(net)
    assert check.ok
    assert check.vm_pu[3].iloc[0] == pytest.approx(0.96)


def test_states_left_at_the_time_limit_never_pass():
    check = ppr.validate_ac(feeder(km=10.0), load_scale=np.linspace(0.1, 1, 30), time_limit_s=0)
    assert check.states.ok.tolist() == [True] * 24 + [False] * 6
    assert "Not checked in 6 states" in check.summary()
    assert "24 of 30 states" in check.notes[0]


def test_loads_that_follow_the_voltage_go_to_runpp(runs):
    net = feeder()
    net.load[["const_z_p_percent", "const_z_q_percent"]] = 100.0
    check = ppr.validate_ac(net)
    runpp(net)
    assert check.vm_pu.iloc[0].tolist() == pytest.approx(net.res_bus.vm_pu.tolist(), abs=1e-7)


def test_what_only_runpp_knows_is_noticed(monkeypatch):
    """As if a later pandapower had a column that the arrays lack."""
    net = feeder()
    net.load[["const_z_p_percent", "const_z_q_percent"]] = 100.0
    expected = ppr.validate_ac(net).vm_pu
    monkeypatch.setattr(checker.AcGrid, "is_exact", True)
    assert ppr.validate_ac(net).vm_pu.equals(expected)


def with_curve(net, gen, points):
    columns = ["p_mw", "q_min_mvar", "q_max_mvar"]
    net["q_capability_curve_table"] = pd.DataFrame(points, columns=columns).assign(id_q_capability_curve=0)
    net.gen.loc[gen, ["id_q_capability_characteristic", "curve_style"]] = 0, "straightLineYValues"
    create_q_capability_characteristics_object(net)
    return net


def test_a_capability_curve_limits_as_in_pandapower():
    net = feeder()
    gen = pp.create_gen(net, 3, 30.0, min_p_mw=30.0, max_p_mw=30.0, min_q_mvar=-99.0, max_q_mvar=99.0)
    check = ppr.validate_ac(with_curve(net, gen, [(0.0, -20.0, 20.0), (40.0, -5.0, 4.0)]))
    pp.runpp(net, enforce_q_lims=True, numba=False)
    assert net.res_gen.q_mvar[gen] == pytest.approx(8.0)
    assert check.vm_pu.iloc[0].tolist() == pytest.approx(net.res_bus.vm_pu.tolist(), abs=1e-7)


def test_a_capability_curve_is_read_at_the_output_with_losses():
    net = with_curve(feeder(), 0, [(0.0, -50.0, 100.0), (100.0, -50.0, 0.0)])
    found = ppr.validate_ac(net).violations.set_index("kind").loc["reactive_power"]
    runpp(net)
    assert (found.value, found.limit) == pytest.approx((net.res_gen.q_mvar[0], 100 - net.res_gen.p_mw[0]))
    net.gen["id_q_capability_characteristic"] = 7
    with pytest.raises(ppr.InputError, match="net.gen, row 0 has reactive_capability_curve, but"):
        ppr.validate_ac(net)


def substation():
    net = pp.create_empty_network()
    high, low = (pp.create_bus(net, kv, min_vm_pu=0.97, max_vm_pu=1.05) for kv in (110.0, 20.0))
    pp.create_ext_grid(net, high)
    pp.create_transformer(net, high, low, "40 MVA 110/20 kV")
    pp.create_load(net, low, 25.0, 15.0)
    return net


@pytest.mark.parametrize(
    "control",
    [lambda net: DiscreteTapControl(net, 0, 0.99, 1.01), lambda net: ContinuousTapControl(net, 0, 1.0)],
)
def test_tap_controllers_act_on_request(control):
    net = substation()
    control(net)
    idle = ppr.validate_ac(net)
    assert not idle.ok
    assert "run_control" in idle.notes[-1]
    check = ppr.validate_ac(net, load_scale=[1.0, 0.2], run_control=True)
    assert check.ok
    assert net.trafo.tap_pos[0] == 0
    for hour, scale in enumerate([1.0, 0.2]):
        net.load["scaling"], net.trafo["tap_pos"] = scale, 0.0
        pp.runpp(net, run_control=True, numba=False)
        assert check.vm_pu.iloc[hour].tolist() == pytest.approx(net.res_bus.vm_pu.tolist(), abs=1e-6)


class Setter(Controller):
    """Sets one cell to what a function of the net gives."""

    def __init__(self, net, element, column, target):
        super().__init__(net)
        self.element, self.column, self.target = element, column, target

    def is_converged(self, net):
        return abs(net[self.element].at[0, self.column] - self.target(net)) < 1e-6

    def control_step(self, net):
        net[self.element].at[0, self.column] = self.target(net)


def test_a_controller_of_reactive_power_is_followed():
    net = substation()
    pp.create_sgen(net, 1, 5.0)
    ConstControl(net, "load", "p_mw", 0)
    Setter(net, "sgen", "q_mvar", lambda net: 100 * (1.1 - net.res_bus.vm_pu[1]))
    check = ppr.validate_ac(net, run_control=True)
    pp.runpp(net, run_control=True, numba=False)
    assert check.ok
    assert check.vm_pu.iloc[0].tolist() == pytest.approx(net.res_bus.vm_pu.tolist(), abs=1e-6)


def test_controllers_that_hunt_fail_and_those_that_cannot_be_followed_are_refused():
    net = substation()
    with pytest.raises(ppr.InputError, match="run_control applies only"):
        ppr.validate_ac(net, run_control=True)
    DiscreteTapControl(net, 0, 1.0, 1.0001)
    assert "controllers" in set(ppr.validate_ac(net, run_control=True).violations.kind)
    net = substation()
    Setter(net, "load", "p_mw", lambda net: 3.0)
    with pytest.raises(ppr.InputError, match="A controller sets p_mw of load 0"):
        ppr.validate_ac(net, run_control=True)
