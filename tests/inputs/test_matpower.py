import copy
import re
from pathlib import Path

import numpy as np
import pandapower as pp
import pytest
from scipy.io import savemat

import pp_resilience as ppr
from pp_resilience.errors import InputError, ResilienceWarning
from pp_resilience.inputs import read_net
from pp_resilience.inputs.matpower_files import case_from_script

SAMPLE = Path(__file__).parent / "samples" / "awkward.m"
TEXT = SAMPLE.read_text()
BUSES = [10, 20, 30, 45, 41]
# From, to, r, x, b, tap and shift of the branches in service, by row.
BRANCHES = {
    1: (10, 20, 0.01, 0.08, 0.04, 1, 0),
    2: (10, 30, 0.002, 0.10, 0.01, 1, 0),
    3: (45, 20, 0.003, 0.12, 0.02, 0.95, 4),
    4: (20, 41, 0.003, 0.15, 0, 1.04, 0),
    5: (30, 45, 0.02, 0.09, 0.02, 1, 0),
    6: (45, 41, 0.01, 0.07, 0, 1, -2),
    8: (41, 10, 0.002, 0.20, 0, 1, 0),
}
INJECTION_PU = np.array([0, 10 - 10j, -60 - 15j, -30 - 5j, -20 - 5j]) / 100


@pytest.fixture(scope="module", params=["m", "mat"])
def net(request, tmp_path_factory):
    if request.param == "m":
        return read_net(SAMPLE)
    case = case_from_script(TEXT, SAMPLE)
    case["bus_name"] = np.array(case["bus_name"], dtype=object)
    path = tmp_path_factory.mktemp("case") / "case.mat"
    savemat(path, {"my_case": case})
    return read_net(path)


def flow_mw(net, row, bus):
    """The power that enters a branch of the case at one of its buses."""
    for table, sides in (("line", "from to"), ("impedance", "from to"), ("trafo", "hv lv")):
        for label in net[table].index[net[table].name == f"branch {row}"]:
            side = next(side for side in sides.split() if net[table].at[label, f"{side}_bus"] == bus - 1)
            return net[f"res_{table}"].at[label, f"p_{side}_mw"]
    raise KeyError(row)


def test_dc_flows_are_those_of_the_case(net):
    start, end, _, x, _, tap, shift = np.array(list(BRANCHES.values())).T
    incidence = (start[:, None] == BUSES).astype(float) - (end[:, None] == BUSES)
    weighted, offset = incidence / (x * tap)[:, None], np.radians(shift) / (x * tap)
    angles = np.linalg.solve((incidence.T @ weighted)[1:, 1:], (INJECTION_PU.real + incidence.T @ offset)[1:])
    pp.rundcpp(net, numba=False)
    flows = [flow_mw(net, row, branch[0]) for row, branch in BRANCHES.items()]
    assert flows == pytest.approx(100 * (weighted[:, 1:] @ angles - offset), abs=1e-6)


def test_ac_solution_satisfies_the_equations_of_the_case(net):
    admittance = np.diag([0, 0, 0.08j, 0, 0])
    for start, end, r, x, b, tap, shift in BRANCHES.values():
        ends = [BUSES.index(start), BUSES.index(end)]
        series, ratio = 1 / (r + 1j * x), tap * np.exp(1j * np.radians(shift))
        own = series + 0.5j * b
        admittance[np.ix_(ends, ends)] += [[own / tap**2, -series / ratio.conj()], [-series / ratio, own]]
    pp.runpp(net, numba=False, calculate_voltage_angles=True)
    solved = net.res_bus.loc[np.array(BUSES) - 1]
    voltage = (solved.vm_pu * np.exp(1j * np.radians(solved.va_degree))).to_numpy()
    power = voltage * np.conj(admittance @ voltage)
    assert abs(voltage[:2]) == pytest.approx([1.02, 1.01])
    assert power[1].real == pytest.approx(INJECTION_PU[1].real, abs=1e-7)
    assert power[2:] == pytest.approx(INJECTION_PU[2:], abs=1e-7)


def test_ratings_names_and_costs(net):
    assert (net.impedance.sn_mva * net.impedance.max_loading_percent / 100).tolist() == [90, 80, 0]
    assert (net.trafo.sn_mva * net.trafo.max_loading_percent / 100).tolist() == [70, 0, 50]
    assert net.impedance.in_service.tolist() == [True, False, True]
    assert net.line.max_i_ka[1] >= 9999
    assert net.bus.name.tolist() == ["Plant", "St John's 100%", "Mill", "Ford", "Quay"]
    assert net.ext_grid[["name", "startup_cost", "shutdown_cost"]].values.tolist() == [["gen 2", 500, 40]]
    assert net.poly_cost[["et", "cp0_eur", "cp1_eur_per_mw"]].values.tolist() == [["ext_grid", 100, 25]]
    curves = dict(zip(net.pwl_cost.et, net.pwl_cost.points, strict=True))
    assert curves == {"gen": [[0, 80, 15]], "sgen": [[0, 20, 10], [20, 50, 20]]}


def test_case_without_base_voltages(tmp_path):
    (tmp_path / "case.m").write_text(re.sub(r"\b(230|115)\b", "0", TEXT))
    with pytest.warns(ResilienceWarning, match="base voltage"):
        test_dc_flows_are_those_of_the_case(read_net(tmp_path / "case.m"))


def test_lines_between_voltage_levels_keep_the_equations_of_the_case():
    net = read_net(SAMPLE, between_levels="lines")
    assert net.impedance.empty
    assert net.line.case_number.tolist() == [1, 5, 2, 7, 8]
    test_dc_flows_are_those_of_the_case(net)
    test_ac_solution_satisfies_the_equations_of_the_case(net)
    test_rating_of_an_impedance_limits_the_dispatch(net)


def test_fields_that_are_left_out_are_named(tmp_path):
    (tmp_path / "case.m").write_text(
        TEXT + "mpc.reserves.req = 5;\nmpc.gen_name = {'one'};\nmpc.dcline = [10 30 1 10 9];\n"
    )
    with pytest.warns(ResilienceWarning) as seen:
        notes = ppr.dispatch(read_net(tmp_path / "case.m")).notes
    for said in (" ".join(notes), " ".join(str(warning.message) for warning in seen)):
        assert "mpc.reserves" in said
        assert "DC lines" in said
        assert "mpc.gen_name is left out" in said


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (TEXT[: TEXT.index("% unrated")], "cut short.*mpc.branch"),
        (TEXT[: TEXT.index("mpc.branch")], "no mpc.branch"),
        (TEXT + "mpc.bus(:, [PD, QD]) = mpc.bus(:, [PD, QD]) / 1e3;\n", "line 42: mpc.bus is computed"),
        (TEXT.replace("0.9;\n];", "0.9;\n] / 2;"), "mpc.bus is computed"),
        (TEXT + "mpc = scale_load(2, mpc);\n", "line 42: mpc is computed"),
        (TEXT + "[mpc.bus, mpc.gen] = scale_load(2, mpc.bus, mpc.gen);\n", "line 42: mpc is computed"),
        (TEXT + "mpc.bus(:, 3) *= 2;\n", "line 42: mpc.bus is computed"),
        (TEXT + "for k = 1:2, mpc.branch(k, 11) = 0; end\n", "line 42: mpc.branch is computed"),
        (TEXT + "if small\n  mpc.baseMVA = 10;\nend\n", "line 43: mpc.baseMVA is computed"),
        (TEXT.replace("\t60\t15", "\t60/3\t15"), "line 12 holds something other"),
        (TEXT.replace("\t60\t15", "\t60"), "line 12 has 12 numbers"),
        (TEXT.replace("\t60\t15", "\tNaN\t15"), "row 3, column 3 is NaN"),
        (
            TEXT.replace("0\t50\t0;", "0\tNaN\t0;").replace("100\t1\t80", "100\tNaN\t80"),
            "row 3, column 8 is NaN",
        ),
        (TEXT.replace("\t20\t41", "\t20\t99"), "row 4: mpc.bus has no bus 99"),
        (TEXT.replace("45, 1", "30, 1"), "bus 30 more than once"),
        (TEXT.replace("40\t2\t25", "40\t4\t25"), "cubic"),
    ],
    ids=lambda value: value[:24],
)
def test_faulty_scripts(text, message, tmp_path):
    (tmp_path / "case.m").write_text(text)
    with pytest.raises(InputError, match=message):
        read_net(tmp_path / "case.m")


def test_code_that_changes_no_data_is_passed_over():
    names = "mpc = struct();\nif nargin < 1, n = 1; end\nmpc.gen_name = {'A, for sale'; 'B'; 'C'};\n"
    text = TEXT.replace("mpc.version", names + "mpc.version") + "mpc = toggle_dcline(mpc, 'on');\n"
    assert np.array_equal(case_from_script(text, SAMPLE)["bus"], case_from_script(TEXT, SAMPLE)["bus"])


def test_truncated_mat_file(tmp_path):
    path = tmp_path / "case.mat"
    savemat(path, {"mpc": case_from_script(TEXT, SAMPLE)})
    path.write_bytes(path.read_bytes()[:600])
    with pytest.raises(InputError, match="cut short"):
        read_net(path)


def test_rating_of_an_impedance_limits_the_dispatch(net):
    """With its line out, bus 30 hangs on the 90 MVA transformer of row 2 alone."""
    heavy = copy.deepcopy(net)
    heavy.load.loc[heavy.load.bus == 29, "p_mw"] = 100
    assert np.sum(ppr.dispatch(heavy, lines_out=[1]).shed_mw) == pytest.approx(10)
