"""Write one state of a plan into a net."""

import json
from typing import Any

import numpy as np
import pandas as pd

from ..grid.branches import read_branches, read_nodes
from ..grid.checks import BUS_COLUMNS
from ..grid.flow import islands
from ..grid.injections import UNIT_TABLES, read_loads
from .states import States

_POWER_COLUMNS = {
    "load": ("p_mw", "q_mvar"),
    "storage": ("p_mw", "q_mvar"),
    "gen": ("p_mw",),
    "sgen": ("p_mw", "q_mvar"),
    "shunt": ("p_mw",),
    "motor": ("loading_percent",),
    "ward": ("ps_mw", "qs_mvar", "pz_mw", "qz_mvar"),
    "xward": ("ps_mw", "qs_mvar", "pz_mw", "qz_mvar"),
    "dcline": ("loss_mw",),
}
_SWITCH_KINDS = {"line": "l", "trafo": "t", "trafo3w": "t3"}
_BAR_OFFSET_DEG = 0.002  # enough to tell two bars apart on a map


def write_state(net: Any, states: States, key: tuple[str, int]) -> Any:
    """Put a net into the state at `key`. The net is changed, so it must be a copy."""
    from pandapower.results import reset_results

    row = states.index.get_loc(key)
    _write_loads(net, states.demand_mw.iloc[row] - states.shed_mw.iloc[row])
    _write_units(net, states.output_mw.iloc[row], states.committed.iloc[row], states.link_mw.iloc[row])
    dead = states.lines_out.iloc[row] | states.lines_opened.iloc[row]
    net.line.loc[dead.index[dead], "in_service"] = False
    moved = states.second_bar
    for bus, rows in moved[(moved.scenario == key[0]) & (moved.hour == key[1])].groupby("bus"):
        _split_bus(net, bus, rows)
    running = pd.DataFrame({"mw": states.output_mw.iloc[row], "max_mw": states.upper_mw.iloc[row]})
    _give_islands_a_slack(net, running[states.committed.iloc[row]])
    reset_results(net)
    return net


def _by_element(values: pd.Series) -> list[tuple[str, pd.Series]]:
    return [(element, part.droplevel(0)) for element, part in values.groupby(level=0)]


def _write_loads(net: Any, served_mw: pd.Series) -> None:
    """Scale reactive power with active power, so that shedding keeps the power factor."""
    loads = read_loads(net, read_nodes(net))
    base = pd.Series(loads.mw, loads.index)
    for element, factor in _by_element((served_mw / base.where(base != 0)).fillna(1.0)):
        for column in _POWER_COLUMNS[element]:
            values = net[element][column].astype(float)
            net[element][column] = values * factor.reindex(values.index, fill_value=1.0)


def _write_units(net: Any, output_mw: pd.Series, committed: pd.Series, link_mw: pd.Series) -> None:
    for element, output in _by_element(output_mw):
        table = net[element]
        table.loc[output.index[~committed[element].to_numpy()], "in_service"] = False
        if element == "sgen":
            table["q_mvar"] = table.q_mvar * table.scaling.where(table.index.isin(output.index), 1.0)
        if element != "ext_grid":
            table["p_mw"] = table.p_mw.astype(float)
            table.loc[output.index, "p_mw"], table.loc[output.index, "scaling"] = output, 1.0
    for (_, label), sent in link_mw.items():
        # The sign is the direction, so a forward line must stay above 0.
        net.dcline.at[label, "p_mw"] = max(sent, 1e-9) if net.dcline.at[label, "p_mw"] > 0 else -sent


def _split_bus(net: Any, bus: Any, moved: pd.DataFrame) -> None:
    import pandapower

    bar = pandapower.create_bus(net, net.bus.at[bus, "vn_kv"])
    for column in net.bus.columns:
        net.bus.at[bar, column] = net.bus.at[bus, column]
    name = net.bus.at[bus, "name"]
    net.bus["name"] = net.bus["name"].astype(object)
    net.bus.at[bar, "name"] = f"{bus if pd.isna(name) else name} (second bar)"
    if "geo" in net.bus and isinstance(geo := net.bus.at[bus, "geo"], str) and (point := json.loads(geo)):
        point["coordinates"][0] += _BAR_OFFSET_DEG
        net.bus.at[bar, "geo"] = json.dumps(point)
    for element, label in zip(moved.element, moved["index"], strict=True):
        table = "trafo3w" if element.startswith("trafo3w") else element
        for column in ("bus", "element") if table == "switch" else BUS_COLUMNS[table]:
            if net[table].at[label, column] == bus:
                net[table].at[label, column] = bar
        if table in _SWITCH_KINDS:
            own = (
                (net.switch.et == _SWITCH_KINDS[table])
                & (net.switch.element == label)
                & (net.switch.bus == bus)
            )
            net.switch.loc[own, "bus"] = bar
    pandapower.create_switch(net, bus, bar, et="b", closed=False, type="CB", name=f"coupler of bus {bus}")


def _give_islands_a_slack(net: Any, running: pd.DataFrame) -> None:
    """Leave one slack in each island with a running unit, so that a power flow keeps the plan's dispatch."""
    bus_node = read_nodes(net)
    branches, node_count = read_branches(net, bus_node)
    island = islands(node_count, branches.from_node, branches.to_node)[1]
    units = running.assign(
        island=[island[bus_node[net[element].at[label, "bus"]]] for element, label in running.index],
        rank=[
            0 if element == "gen" and net.gen.at[label, "slack"] else UNIT_TABLES.index(element)
            for element, label in running.index
        ],
    )
    # A unit that is producing has room to move either way.
    units = units.assign(idle=(units["rank"] > 0) & (units.max_mw <= 0)).sort_values(
        ["idle", "rank", "max_mw"], ascending=[True, True, False], kind="stable"
    )
    is_slack = ~units.island.duplicated()
    net.gen["slack"] = False
    for (element, label), output_mw, slack in zip(units.index, units.mw, is_slack, strict=True):
        if element == "gen":
            net.gen.at[label, "slack"] = slack
        elif slack != (element == "ext_grid"):
            _replace_with_gen(net, element, label, output_mw, slack, bus_node)


def _replace_with_gen(
    net: Any, element: str, label: Any, output_mw: float, slack: bool, bus_node: pd.Series
) -> None:
    import pandapower

    unit = net[element].loc[label]
    neighbours = net.gen[net.gen.in_service & (net.gen.bus.map(bus_node) == bus_node[unit.bus])]
    vm_pu = neighbours.vm_pu.iloc[0] if len(neighbours) else unit.get("vm_pu", 1.0)
    limits = {
        name: float(unit.get(name, np.nan)) for name in ("min_p_mw", "max_p_mw", "min_q_mvar", "max_q_mvar")
    }
    pandapower.create_gen(
        net, unit.bus, output_mw, vm_pu=vm_pu, slack=slack, name=f"{element} {label}", **limits
    )
    net[element].at[label, "in_service"] = False
