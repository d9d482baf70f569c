"""The two systems of Wang et al. (doi:10.1016/j.rser.2021.111533), with 1 p.u. as 100 MW.

`python -m pp_resilience.examples.security` prints our results beside the paper's.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, get_args

import numpy as np
import pandas as pd

from ..grid import Topology, read_grid
from ..grid.arguments import choice
from ..planning.security import security_region
from ..planning.security.data import Recourse

if TYPE_CHECKING:
    from pandapower.auxiliary import pandapowerNet

POINTS_MW = {"A": (62.0, 70.0, 68.0), "B": (62.0, 90.0, 48.0), "C": (62.0, 90.0, 48.0)}
POINT_RAMP_MW = {"A": 15.0, "B": 15.0, "C": 35.0}
# Table 3, in p.u. by line number: scenario 5 in its two hours. Line 2 is the one out in the second.
TABLE_3 = pd.DataFrame(
    {
        1: [np.nan, 0.2050, 0.1950, 0.6050, 0.0900, 0.8000, 0.0100, 0.7850, 0.1150],
        2: [0.5238, np.nan, 0.1238, 0.2312, 0.0345, 0.5255, 0.0745, 0.5507, 0.1343],
    },
    pd.RangeIndex(1, 10, name="line"),
).rename_axis(columns="hour")

_KV = 230.0
_LINE_ENDS = ((1, 2), (1, 4), (1, 6), (2, 3), (3, 5), (4, 5), (4, 6), (6, 7), (3, 7))
_LINE_MW = (65.0, 65.0, 65.0, 90.0, 90.0, 80.0, 80.0, 90.0, 90.0)
_LOAD_MW = {1: 40.0, 3: 40.0, 4: 60.0, 6: 60.0}

# Our own path over the 118 buses, by hour and from west to east. The grid stays whole with all of it out.
_STORM_PATH = (
    ((5, 6), (4, 11), (3, 12), (12, 16), (13, 15), (15, 17), (17, 18), (17, 31)),
    ((15, 19), (23, 32), (23, 24), (33, 37), (34, 36), (37, 39), (40, 42), (44, 45)),
    ((46, 48), (47, 49), (49, 51), (54, 56), (56, 58), (59, 61), (62, 66), (49, 69)),
    ((69, 70), (70, 74), (69, 75), (75, 77), (77, 82), (80, 96), (80, 98), (94, 96)),
)
_FAILURE_PROBABILITY = 0.05
_RAMP_118_MW = 25.0


def seven_bus(ramp_mw: float = 15.0, point: str = "A", line_4_5_mw: float = 80.0) -> pandapowerNet:
    """Table 1, with equal reactances. Buses, lines and gens have the paper's numbers; ramps are per hour.

    The paper has no costs. Ours are 20, 10 and 30 per MWh.
    """
    import pandapower as pp

    outputs_mw = POINTS_MW[choice(point, "point", tuple(POINTS_MW))]
    net = pp.create_empty_network()
    pp.create_buses(net, 7, _KV, index=range(1, 8))
    rating_mw = np.array(_LINE_MW)
    rating_mw[_LINE_ENDS.index((4, 5))] = line_4_5_mw
    start, end = np.transpose(_LINE_ENDS)
    max_i_ka = rating_mw / (_KV * 3**0.5)
    pp.create_lines_from_parameters(net, start, end, 50.0, 0.05, 0.5, 0.0, max_i_ka, index=range(1, 10))
    pp.create_loads(net, list(_LOAD_MW), list(_LOAD_MW.values()))
    for gen, (bus, p_mw, price) in enumerate(zip((2, 5, 7), outputs_mw, (20, 10, 30), strict=True), 1):
        limits = {"min_p_mw": 20.0, "max_p_mw": 250.0, "controllable": True}
        pp.create_gen(net, bus, p_mw, name=f"G{gen}", index=gen, slack=gen == 1, **limits)
        pp.create_poly_cost(net, gen, "gen", price)
    net.gen["ramp_mw_per_min"] = ramp_mw / 60
    return net


def seven_bus_scenarios() -> dict[str, list[list[int]]]:
    """Table 2, by its numbers: the lines out in hours 1 and 2."""
    later = {(): ([], [2], [3], [2, 3]), (1,): ([], [2], [3], [2, 3]), (2,): ([], [3]), (1, 2): ([], [3])}
    histories = [[list(first), list(second)] for first, seconds in later.items() for second in seconds]
    return {str(number): history for number, history in enumerate(histories, 1)}


def ieee118() -> pandapowerNet:
    """`case118` with the paper's ramps of 25 MW an hour, and ratings of our own, since it has none.

    Each branch is rated at 1.5 times its DC flow at the case's dispatch, and at no less than 100 MW.
    """
    import pandapower.networks

    net = pandapower.networks.case118()
    grid = read_grid(net)
    output_mw = np.nan_to_num(grid.units.set_point_mw)
    output_mw[grid.units.element == "ext_grid"] = grid.loads.mw.sum() - output_mw.sum()
    flow_mw = Topology(grid).flows_mw(grid.injection_mw(output_mw, grid.loads.mw, grid.links.set_point_mw))
    share = pd.Series(np.maximum(1.5 * np.abs(flow_mw), 100.0) / grid.branches.rating_mw, grid.branches.index)
    net.line["max_i_ka"] *= share["line"]
    # A transformer's rated power also sets its impedance, so its limit goes into the permitted loading.
    net.trafo["max_loading_percent"] *= share["trafo"]
    net.gen["ramp_mw_per_min"] = net.ext_grid["ramp_mw_per_min"] = _RAMP_118_MW / 60
    return net


def ieee118_failure_probability(net: pandapowerNet) -> pd.DataFrame:
    """Four hours by lines: the paper's probability of 0.05, on eight lines an hour."""
    line_of = dict(
        zip(zip(net.line.from_bus + 1, net.line.to_bus + 1, strict=True), net.line.index, strict=True)
    )
    table = pd.DataFrame(0.0, pd.RangeIndex(len(_STORM_PATH), name="hour"), net.line.index.rename("line"))
    for hour, ends in enumerate(_STORM_PATH):
        table.loc[hour, [line_of[pair] for pair in ends]] = _FAILURE_PROBABILITY
    return table


def table_3_flows() -> pd.DataFrame:
    """Our flows in p.u. for the dispatches behind Table 3, which follow from its flows at the units' buses."""
    grid = read_grid(seven_bus())
    columns = {}
    for hour, line_out, output_mw, shed_at_bus_4_mw in (
        (1, 1, (60.5, 71.0, 67.0), 1.5),
        (2, 2, (75.5, 56.0, 68.5), 0),
    ):
        served_mw = grid.loads.mw - shed_at_bus_4_mw * (grid.loads.bus == 4)
        injection = grid.injection_mw(np.array(output_mw), served_mw, grid.links.set_point_mw)
        columns[hour] = np.abs(Topology(grid, grid.branch_mask([line_out], "line")).flows_mw(injection)) / 100
    return pd.DataFrame(columns, grid.lines).rename_axis(columns="hour")


def seven_bus_points() -> pd.DataFrame:
    """The worst shedding in MWh from points A, B and C, with each kind of recourse."""
    return pd.DataFrame(
        {
            recourse: {
                point: security_region(
                    seven_bus(ramp, point), seven_bus_scenarios(), recourse
                ).worst_shed_mwh()
                for point, ramp in POINT_RAMP_MW.items()
            }
            for recourse in get_args(Recourse)
        }
    )


def seven_bus_areas() -> pd.DataFrame:
    """Figures 6 and 9: the area in MW² of the projection on G1 and G2, by ramp and by the rating of line 4-5."""
    rows = []
    for ramp_mw, rating_mw in ((15, 70), (15, 80), (15, 90), (35, 80)):
        net = seven_bus(ramp_mw, line_4_5_mw=rating_mw)
        row: dict[str, float] = {"ramp_mw": ramp_mw, "line_4_5_mw": rating_mw}
        for recourse in get_args(Recourse):
            row[recourse] = security_region(net, seven_bus_scenarios(), recourse).project(1, 2).polygon.area
        rows.append(row)
    return pd.DataFrame(rows)


def ieee118_study(samples: tuple[int, ...] = (200, 600, 1000, 1400)) -> pd.DataFrame:
    """Figure 11: the cheapest secure dispatch as scenarios are added, and its distance from the last one."""
    net = ieee118()
    rows, dispatches = [], []
    for count in samples:
        region = security_region(net, ieee118_failure_probability(net), samples=count, seed=0)
        plan = region.recommend(gap=1e-6)
        dispatches.append(plan.dispatch_mw)
        rows.append(
            {
                "samples": count,
                "distinct": len(region.scenarios.table),
                "covered_probability": region.covered_probability,
                "own_dispatch_shed_mwh": region.check().worst_shed_mwh,
                "secure": plan.secure,
                "cost": plan.energy_cost,
            }
        )
    return pd.DataFrame(rows).assign(mw_from_last=[(one - dispatches[-1]).abs().sum() for one in dispatches])


if __name__ == "__main__":
    print(pd.concat({"paper": TABLE_3, "ours": table_3_flows()}, axis=1).round(4), end="\n\n")
    for study in (seven_bus_points, seven_bus_areas, ieee118_study):
        print(study().round(4).to_string(), end="\n\n")
