import copy

import numpy as np
import pandapower as pp
import pandas as pd
import pytest

import pp_resilience as ppr
from pp_resilience.grid import read_grid
from pp_resilience.grid.fingerprint import fingerprint
from tests.grid.nets import net_with_everything


@pytest.fixture(scope="module")
def original():
    return net_with_everything()


@pytest.fixture
def net(original):
    return copy.deepcopy(original)


@pytest.mark.parametrize(
    ("element", "row", "column", "value", "message"),
    [
        ("line", 81, "x_ohm_per_km", 0.0, "needs a reactance"),
        ("line", 81, "length_km", np.nan, "Give a number"),
        ("line", 81, "max_i_ka", -1.0, "at least 0"),
        ("line", 81, "to_bus", 999, "no such bus"),
        ("trafo", 7, "vk_percent", np.nan, "Give a number"),
        ("load", 18, "p_mw", np.inf, "finite"),
        ("gen", 11, "min_p_mw", 70.0, "must not exceed"),
        ("gen", 11, "ramp_mw_per_min", "fast", "Give a number"),
        ("gen", 11, "initially_on", "perhaps", "True or False"),
        ("poly_cost", 0, "cp2_eur_per_mw2", -1.0, "convex"),
        ("switch", 3, "element", 1234, "no such row"),
    ],
)
def test_a_bad_cell_is_named(net, element, row, column, value, message):
    if isinstance(value, str):
        net[element][column] = None
    net[element].at[row, column] = value
    with pytest.raises(ppr.InputError, match=f"net.{element}, row {row}, column {column} is .*{message}"):
        read_grid(net)


def test_an_element_that_is_not_modelled_is_refused_by_name(net):
    pp.create_svc(net, 3, 1.0, -10.0, 1.0, 140.0, index=4)
    with pytest.raises(ppr.InputError, match="net.svc, row 4"):
        read_grid(net)
    net.svc.in_service = False
    assert read_grid(net).node_count == 10


def test_costs_that_are_not_convex_matter_only_where_energy_is_priced(net):
    net.pwl_cost.at[0, "points"] = [[0, 10, 40.0], [10, 60, 15.0]]
    with pytest.raises(ppr.InputError, match="convex"):
        ppr.dispatch(net)
    assert ppr.assess(net, {81: [0.0]}, samples=2).energy_not_served_mwh == 0


def test_ratings(net):
    net.line = net.line.drop(columns="max_loading_percent")
    net.line.loc[[81, 72, 63], "max_i_ka"] = [np.nan, 99999, 0]
    grid = read_grid(net)
    rating = pd.Series(grid.branches.rating_mw, grid.branches.index)["line"]
    assert rating[90] == pytest.approx(3**0.5 * 110 * 0.4 * 2 * 0.8)
    assert np.isinf(rating[[81, 72, 63]]).all()


def test_fingerprint_survives_files_and_power_flows_but_not_edits(net):
    before = fingerprint(net)
    pp.runpp(net)
    net.line["name"] = "renamed"
    assert fingerprint(pp.from_json_string(pp.to_json(net))) == before
    plan = ppr.dispatch(net)
    net.line.at[81, "length_km"] += 0.01
    with pytest.raises(ppr.InputError, match="different net"):
        plan.apply(net)


def test_empty_optional_cells_and_untyped_columns_are_read(net):
    net.line["parallel"], net.trafo["shift_degree"] = 1, 0.0
    expected = read_grid(net).branches
    net.line["parallel"], net.trafo[["parallel", "shift_degree"]] = np.nan, np.nan
    for element in ("line", "trafo", "trafo3w", "impedance", "switch"):
        net[element] = net[element].astype(object)
    branches = read_grid(net).branches
    for name in ("susceptance_mw_per_rad", "shift_rad", "rating_mw"):
        np.testing.assert_allclose(getattr(branches, name), getattr(expected, name))
