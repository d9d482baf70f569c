"""The seven-bus and 118-bus systems of Wang et al."""

import numpy as np
import pandapower as pp
import pytest
import shapely

from pp_resilience import security_region
from pp_resilience.examples import security as paper

SCENARIOS = paper.seven_bus_scenarios()


@pytest.fixture(scope="module")
def at_b():
    return security_region(paper.seven_bus(15, "B"), SCENARIOS)


def test_both_columns_of_table_3():
    np.testing.assert_allclose(paper.table_3_flows(), paper.TABLE_3.fillna(0), atol=5e-5)


@pytest.mark.parametrize(
    ("hour", "line_out", "dispatch", "shed_mw"), [(1, 1, (60.5, 71, 67), 1.5), (2, 2, (75.5, 56, 68.5), 0)]
)
@pytest.mark.filterwarnings("ignore:The ramp is 0")
def test_a_check_reports_the_flows_of_table_3(hour, line_out, dispatch, shed_mw):
    net = paper.seven_bus(ramp_mw=0)
    net.load.loc[net.load.bus == 4, "p_mw"] -= shed_mw
    flows = security_region(net, [[[line_out]]]).check(dispatch).flow_mw("0").loc[1, "line"]
    np.testing.assert_allclose(flows.abs() / 100, paper.TABLE_3[hour].fillna(0), atol=5e-5)


def test_a_and_c_are_inside(at_b):
    assert at_b.contains(paper.POINTS_MW["A"])
    assert security_region(paper.seven_bus(35, "C"), SCENARIOS).check().inside


def test_b_sheds_at_bus_4_in_scenario_5_because_of_line_4_5(at_b):
    check = at_b.check()
    assert (check.inside, check.worst_scenario) == (False, "5")
    assert check.shed_by_bus_mw.loc["5"].stack().to_dict() == pytest.approx({(1, 4): 4.5})
    assert set(map(tuple, check.binding[["hour", "element", "index", "limit"]].values)) >= {
        (1, "line", 6, "rating"),
        (1, "gen", 2, "ramp down"),
    }
    assert "4.50 MWh" in repr(check)


def test_the_region_grows_with_ramps_and_ratings(at_b):
    def polygon(ramp_mw, rating_mw):
        return security_region(paper.seven_bus(ramp_mw, "A", rating_mw), SCENARIOS).project(1, 2).polygon

    usual = at_b.project(1, 2).polygon
    for smaller, larger in ((usual, polygon(35, 80)), (polygon(15, 70), usual), (usual, polygon(15, 90))):
        assert larger.buffer(1e-4).contains(smaller)
        assert larger.area > 1.05 * smaller.area > 0


def test_random_points_agree_with_the_polygon(at_b):
    projection = at_b.project("G1", ("gen", 2))
    assert projection.today_mw == (62, 90)
    near_corners = projection.vertices.to_numpy().repeat(5, axis=0)
    rng = np.random.default_rng(0)
    points = np.r_[rng.uniform(15, 115, (30, 2)), near_corners + rng.normal(0, 0.3, near_corners.shape)]
    inside = shapely.contains_xy(projection.polygon, *points.T)
    assert 10 < inside.sum() < len(points) - 10
    assert [at_b.contains((g1, g2, 200 - g1 - g2)) for g1, g2 in points] == inside.tolist()


def test_ranges_are_the_extent_of_the_polygon(at_b):
    table = at_b.unit_ranges([1, 2]).table
    extent = [*table.secure_min_mw, *table.secure_max_mw]
    assert extent == pytest.approx(at_b.project(1, 2).polygon.bounds, abs=1e-4)


def test_a_group_against_the_rest_is_a_line(at_b):
    line, (low, high) = at_b.project([1, 2], 3).polygon, at_b.unit_ranges(3).table.iloc[0, :2]
    assert line.geom_type == "LineString"
    assert line.bounds == pytest.approx((200 - high, low, 200 - low, high), abs=1e-4)


def test_the_deepest_dispatch_keeps_its_margin(at_b):
    plan = at_b.recommend("deepest")
    margin = plan.margin_mw.min()
    assert margin >= 15 - 1e-6
    for up, down in ((0, 1), (0, 2), (1, 0), (1, 2), (2, 0), (2, 1)):
        assert at_b.contains(plan.dispatch_mw + margin * (np.eye(3)[up] - np.eye(3)[down]))


def test_the_118_bus_plan_holds_in_pandapower():
    net = paper.ieee118()
    region = security_region(net, paper.ieee118_failure_probability(net), samples=300)
    plan = region.recommend()
    assert plan.secure and plan.status == "optimal"
    assert region.contains(plan)
    assert len(plan.states.index) < plan.state_row.size / 2
    for name in plan.state_row.index:
        assert plan.output_mw(name).diff().abs().max().max() <= 25 + 1e-5
    assert plan.states.loading_percent.max().max() <= 100 + 1e-5
    name = region.scenarios.table.lines.idxmax()
    damaged = plan.apply(net, hour=4, scenario=name)
    assert damaged.line.index[~damaged.line.in_service].tolist() == region.scenarios.lines_out[name][3]
    pp.rundcpp(damaged)
    np.testing.assert_allclose(damaged.res_line.p_from_mw, plan.flow_mw(name).loc[4, "line"], atol=1e-4)
