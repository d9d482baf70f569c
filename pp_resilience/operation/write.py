"""Write one state of a plan into a net."""

import copy
import json
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from ..grid import Grid, Topology, read_grid
from ..grid.checks import BUS_COLUMNS, SWITCHED_TABLES
from ..inputs.pandapower_private import clear_results
from .states import State, States, source_index

STEP_COLUMNS = {"trafo": "tap_pos", "trafo3w": "tap_pos", "shunt": "step"}
_POWER_COLUMNS = {
    "load": ("p_mw", "q_mvar"),
    "storage": ("p_mw", "q_mvar"),
    "gen": ("p_mw",),
    "sgen": ("p_mw",),
    "shunt": ("p_mw",),
    "motor": ("loading_percent",),
    "ward": ("ps_mw", "qs_mvar", "pz_mw", "qz_mvar"),
    "xward": ("ps_mw", "qs_mvar", "pz_mw", "qz_mvar"),
    "dcline": ("loss_mw",),
}
_BAR_OFFSET_DEG = 0.002  # enough to tell two busbar sections apart on a map
_NO_POWER_MW = 1e-7


def write_state(net: Any, states: States, key: tuple[str, int]) -> Any:
    """Put a net into the state at `key`. The net is changed, so it must be a copy."""
    writer = StateWriter(net)
    [state] = states.unpack(writer.grid, [key])
    writer = writer.split(state.second_bar)
    net.update(writer.write(state, writer.roles(state))[0])
    return net


@dataclass(frozen=True)
class SourceRoles:
    """What each source does in one state. The units come first among the sources."""

    running: np.ndarray  # committed, in an island that has a reference
    reference: np.ndarray
    vm_pu: np.ndarray  # equal at each node; NaN where nothing there has a set point


class StateWriter:
    """Writes many states into light copies of one net, which it takes over. `grid` spares reading it again."""

    def __init__(self, net: Any, grid: Grid | None = None):
        clear_results(net)
        net.converged = net.OPF_converged = False
        self.net = net
        self.grid = grid or read_grid(net)
        self.sources = source_index(self.grid)
        self._source_rows = _rows(net, self.sources)
        self._unit_rows = _rows(net, self.grid.units.index)
        self._load_rows = _rows(net, self.grid.loads.index)
        self.source_element = self.sources.get_level_values(0).to_numpy(object)
        self.source_bus = self.source_column("{side}bus", dtype=object)
        self.source_node = self.grid.bus_node.loc[self.source_bus].to_numpy()
        self._own_vm_pu = np.where(self.source_element == "sgen", np.nan, self.source_column("vm_{side}pu"))
        slack = (self.source_element == "gen") & (self.source_column("slack") == 1)
        # An ext_grid is the first choice for a reference, then a slack gen, any gen, and an sgen.
        self._rank = np.select(
            [self.source_element == "ext_grid", slack, self.source_element == "gen"], [0, 1, 2], 3
        )

    def source_column(self, name: str, dtype: type = float) -> np.ndarray:
        """A column of the sources' tables, NaN where missing. `{side}` stands for the end of a DC line."""
        values: np.ndarray = np.full(len(self.sources), np.nan, dtype)
        for element, (places, rows) in self._source_rows.items():
            table = self.net[table_of(element)]
            column = _sided(name, element)
            if column in table:
                cells = table[column].iloc[rows]
                values[places] = (
                    cells if dtype is object else pd.to_numeric(cells, errors="coerce").astype(float)
                )
        return values

    def split(self, second_bar: Sequence[tuple[Any, str, Any]]) -> "StateWriter":
        """A writer for the net with these buses split. Its grid keeps the order of all elements."""
        if not second_bar:
            return self
        net = _light_copy(self.net)
        node = self.grid.bus_node
        for bus in dict.fromkeys(row[0] for row in second_bar):
            fused = node.index[node == node[bus]]
            _split_bus(net, bus, fused, [row[1:] for row in second_bar if row[0] == bus])
        return StateWriter(net)

    def roles(self, state: State) -> SourceRoles:
        """Choose a grid-forming reference in each island that carries power. The others are left dead."""
        grid = self.grid
        units = len(self.grid.units)
        topology = Topology(grid, dead_branches(state, len(grid.branches)))
        island = topology.island[self.source_node]
        committed = np.ones(len(island), bool)
        committed[:units] = True if state.committed is None else state.committed
        upper_mw = grid.units.max_mw if state.upper_mw is None else state.upper_mw
        # A condenser cannot take up losses, so it is the last choice.
        idle = (upper_mw <= 0) & (self._rank[:units] > 0)
        order = np.lexsort((-upper_mw, self._rank[:units], idle))
        order = order[committed[order] & grid.units.grid_forming[order]]
        power_mw = np.r_[state.output_mw, state.demand_mw - state.shed_mw, state.link_mw, state.link_mw]
        nodes = np.r_[grid.units.node, grid.loads.node, grid.links.from_node, grid.links.to_node]
        powered = order[np.isin(island[order], topology.island[nodes[np.abs(power_mw) > _NO_POWER_MW]])]
        candidates = powered if len(powered) else order[:1]  # a power flow needs one reference
        reference = np.zeros(len(island), bool)
        reference[candidates[np.unique(island[candidates], return_index=True)[1]]] = True
        running = committed & np.isin(island, island[reference])
        return SourceRoles(running, reference, self._set_points(state, running, reference))

    def with_set_points(self, roles: SourceRoles, state: State) -> SourceRoles:
        """The same roles with this state's voltages."""
        return replace(roles, vm_pu=self._set_points(state, roles.running, roles.reference))

    def _set_points(self, state: State, running: np.ndarray, reference: np.ndarray) -> np.ndarray:
        """pandapower refuses different voltages at one node, so the source of highest rank sets it."""
        vm_pu = self._own_vm_pu
        if state.vm_pu is not None:
            regulated = np.isin(self.source_node, self.source_node[np.isfinite(vm_pu) | reference])
            vm_pu = np.where(regulated & np.isfinite(state.vm_pu), state.vm_pu, vm_pu)
        order = np.lexsort((self._rank, ~running, np.isnan(vm_pu)))
        nodes, first = np.unique(self.source_node[order], return_index=True)
        at_node = np.full(self.grid.node_count, np.nan)
        at_node[nodes] = vm_pu[order[first]]
        at_node[self.source_node[reference]] = np.nan_to_num(at_node[self.source_node[reference]], nan=1.0)
        return at_node[self.source_node]

    def write(self, state: State, roles: SourceRoles) -> tuple[Any, dict[int, Any]]:
        """The net in this state, and the label of each new `gen` by the position of the unit it stands for."""
        net = _light_copy(self.net)
        self._write_loads(net, state.demand_mw - state.shed_mw)
        self._write_units(net, state, roles)
        self._write_controls(net, state, roles)
        dead = dead_branches(state, len(self.grid.branches))[: len(self.grid.lines)]
        _put(net.line, "in_service", net.line.index.get_indexer(self.grid.lines[dead]), False, bool)
        # pandapower makes a reference of every ext_grid, and of no sgen.
        is_ext_grid = self.source_element == "ext_grid"
        is_sgen = self.source_element == "sgen"
        replaced = np.flatnonzero(np.where(roles.reference, is_sgen, is_ext_grid & roles.running)).tolist()
        return net, {
            unit: _replace_with_gen(
                net, self.sources[unit], state.output_mw[unit], roles.vm_pu[unit], roles.reference[unit]
            )
            for unit in replaced
        }

    def _write_loads(self, net: Any, served_mw: np.ndarray) -> None:
        """Scale reactive power with active power, so that shedding keeps the power factor."""
        factor = load_factors(self.grid.loads.mw, served_mw)
        for element, (places, rows) in self._load_rows.items():
            for column in _POWER_COLUMNS[element]:
                _put(net[element], column, rows, net[element][column].to_numpy(float)[rows] * factor[places])

    def _write_units(self, net: Any, state: State, roles: SourceRoles) -> None:
        committed = np.ones(len(self.grid.units), bool) if state.committed is None else state.committed
        net.gen["slack"] = False
        for element, (places, rows) in self._unit_rows.items():
            table = net[element]
            on = roles.running if element == "ext_grid" else committed
            _put(table, "in_service", rows, on[places], bool)
            if element == "gen":
                _put(table, "slack", rows, roles.reference[places], bool)
            if element == "sgen":
                _put(table, "q_mvar", rows, (table.q_mvar * table.scaling).to_numpy(float)[rows])
            if element != "ext_grid":
                _put(table, "p_mw", rows, state.output_mw[places])
                _put(table, "scaling", rows, 1.0)
        if len(self.grid.links):
            rows = net.dcline.index.get_indexer(self.grid.links.label)
            # The sign is the direction, so a forward line must stay above 0.
            forward = net.dcline.p_mw.to_numpy()[rows] > 0
            _put(net.dcline, "p_mw", rows, np.where(forward, np.maximum(state.link_mw, 1e-9), -state.link_mw))

    def _write_controls(self, net: Any, state: State, roles: SourceRoles) -> None:
        for element, (places, rows) in self._source_rows.items():
            if element != "sgen":
                _put(net[table_of(element)], _sided("vm_{side}pu", element), rows, roles.vm_pu[places])
            elif state.q_mvar is not None:
                given = np.isfinite(state.q_mvar[places]) & (places < len(self.grid.units))
                _put(net.sgen, "q_mvar", rows[given], state.q_mvar[places[given]])
        for element, label, position in state.steps:
            net[element].at[label, STEP_COLUMNS[element]] = position


def dead_branches(state: State, count: int) -> np.ndarray:
    marks = [np.asarray(mark, bool) for mark in (state.out, state.opened) if mark is not None]
    return np.logical_or.reduce([np.zeros(count, bool), *marks])


def load_factors(base_mw: np.ndarray, served_mw: np.ndarray) -> np.ndarray:
    """The factor on each load's set points. One that draws only reactive power stays as it is."""
    return np.divide(served_mw, base_mw, out=np.ones(len(base_mw)), where=base_mw != 0)


def table_of(element: str) -> str:
    """The table of a winding such as "trafo3w_hv", or of an end such as "dcline_to"."""
    return element.split("_")[0] if element.startswith(("trafo3w", "dcline")) else element


def _sided(column: str, element: str) -> str:
    return column.format(side=element.removeprefix("dcline_") + "_" if element.startswith("dcline_") else "")


def _rows(net: Any, index: pd.MultiIndex) -> dict[str, tuple[np.ndarray, np.ndarray]]:
    """By element: its places in the index, and its rows in its table."""
    elements, labels = index.get_level_values(0), index.get_level_values(1)
    places = {element: np.flatnonzero(elements == element) for element in elements.unique()}
    return {name: (at, net[table_of(name)].index.get_indexer(labels[at])) for name, at in places.items()}


def _put(table: pd.DataFrame, column: str, rows: np.ndarray, values: Any, dtype: type = float) -> None:
    cells = table[column].to_numpy(dtype, copy=True)
    cells[rows] = values
    table[column] = cells


def _light_copy(net: Any) -> Any:
    """A net with element tables of its own. It shares the rest, such as standard types, with the original."""
    light = copy.copy(net)
    for name in ("bus", "poly_cost", "pwl_cost", *BUS_COLUMNS):
        light[name] = net[name].copy()
    return light


def _split_bus(net: Any, bus: Any, fused: pd.Index, moved: list[tuple]) -> None:
    """What moves may stand at any of the buses `fused` to this one by closed switches."""
    import pandapower

    busbar = net.bus.index.max() + 1
    types = net.bus.dtypes
    net.bus = pd.concat([net.bus, net.bus.loc[[bus]].set_axis([busbar])]).astype(
        types.to_dict() | {"name": object}
    )
    name = net.bus.at[bus, "name"]
    net.bus.at[busbar, "name"] = f"{bus if pd.isna(name) else name} (second bar)"
    geo = net.bus.at[bus, "geo"] if "geo" in net.bus else None
    if isinstance(geo, str) and (point := json.loads(geo)) and point.get("type") == "Point":
        point["coordinates"][0] += _BAR_OFFSET_DEG
        net.bus.at[busbar, "geo"] = json.dumps(point)
    switch = net.switch
    for element, label in moved:
        table = table_of(element)
        columns = (f"{element[-2:]}_bus",) if table != element else BUS_COLUMNS[table]
        for column in ("bus", "element") if table == "switch" else columns:
            if net[table].at[label, column] in fused:
                net[table].at[label, column] = busbar
        own = (switch.et.map(SWITCHED_TABLES) == table) & (switch.element == label) & switch.bus.isin(fused)
        switch.loc[own, "bus"] = busbar
    pandapower.create_switch(net, bus, busbar, et="b", closed=False, type="CB", name=f"coupler of bus {bus}")


def _replace_with_gen(net: Any, name: tuple[str, Any], output_mw: float, vm_pu: float, slack: bool) -> Any:
    import pandapower

    element, label = name
    unit = net[element].loc[label]
    columns = ("min_p_mw", "max_p_mw", "min_q_mvar", "max_q_mvar")
    limits = {column: float(unit[column]) for column in columns if pd.notna(unit.get(column))}
    gen = pandapower.create_gen(
        net, unit.bus, output_mw, vm_pu=vm_pu, slack=bool(slack), name=f"{element} {label}", **limits
    )
    net[element].at[label, "in_service"] = False
    for costs in (net.poly_cost, net.pwl_cost):
        costs.loc[(costs.et == element) & (costs.element == label), ["et", "element"]] = "gen", gen
    return gen
