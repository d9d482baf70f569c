"""A net as arrays for the AC equations. Admittances come from pandapower's own conversion.

Powers are in MVA and voltages in per unit, so an admittance is the MVA that it draws at 1 pu.
"""

import copy
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ...errors import InputError
from ...grid.branches import WINDINGS
from ...grid.columns import flags, in_service, numbers
from ...grid.injections import NO_LIMIT
from ...grid.switches import switch_limits
from ...inputs.pandapower_private import branch_admittances, internal_case
from ...operation.states import State
from ...operation.write import STEP_COLUMNS, SourceRoles, StateWriter, dead_branches, load_factors, table_of
from .block_lu import BlockPattern
from .capability import read_curves

_CONVERSION = {
    **{"mode": "pf", "trafo_model": "t", "switch_rx_ratio": 2, "calculate_voltage_angles": True},
    **{"init_vm_pu": "flat", "init_va_degree": "flat", "check_connectivity": False, "recycle": None},
    **{"enforce_q_lims": False, "enforce_p_lims": False},
}


@dataclass(frozen=True)
class DiscreteControls:
    """The taps and switched shunts that can be moved: their positions in the net, and their ranges."""

    names: list[tuple[str, Any]]
    own: np.ndarray
    lowest: np.ndarray
    highest: np.ndarray

    def positions(self, state: State) -> np.ndarray:
        moved = {(element, label): position for element, label, position in state.steps}
        return np.array([moved.get(name, own) for name, own in zip(self.names, self.own, strict=True)], float)

    def moved(self, positions: np.ndarray) -> tuple[tuple[str, Any, int], ...]:
        return tuple((*self.names[k], int(positions[k])) for k in np.flatnonzero(positions != self.own))


class AcGrid:
    """Nodes and branches are pandapower's internal ones, with star points and the open ends of lines.

    `branch` gives the AC branch of each branch of the DC grid; sources and loads keep their order.
    """

    def __init__(self, writer: StateWriter, voltage_range_pu: tuple[float, float]):
        self.writer = writer
        self.grid = writer.grid
        self.net = writer.net
        self._read_network(*_converted(self.net))
        self._read_loads()
        self._read_sources()
        self._read_voltage_limits(voltage_range_pu)
        self._read_ratings()
        self._read_steps()
        self.size_mw = max(np.abs(self.grid.loads.mw).sum(), 1.0)
        self.tolerance_mw = 1e-6 * self.size_mw

    @cached_property
    def pattern(self) -> BlockPattern:
        return BlockPattern(self.node_count, self.ends)

    @cached_property
    def is_exact(self) -> bool:
        """Whether these arrays hold all that `runpp` takes from the net."""
        net = self.net
        shunts = net.shunt.loc[self.grid.loads.label[self.grid.loads.element == "shunt"]]
        return not (
            net.load.filter(regex="^const_").to_numpy(float, na_value=0.0).any()
            or flags(shunts, "shunt", "step_dependency_table", False).any()
            or any(map(_share_a_tap_table, (net.trafo, net.trafo3w)))
            # Such a switch limits one side of its transformer, where the arrays have one rating for both.
            or any(limit.side for limit in self.switch_limits.values())
        )

    @cached_property
    def has_other_steps(self) -> bool:
        """Whether a user could move a tap or shunt that the repair leaves alone, such as a second tap changer."""
        net = self.net
        second = [numbers(net.trafo, "trafo", f"tap2_{end}", np.nan) for end in ("min", "max")]
        ranges = (_step_limits(in_service(net, element, ()), element) for element in STEP_COLUMNS)
        has_range = sum(np.count_nonzero(low < high) for _, low, high in ranges)
        return bool(has_range > len(self.steps.names) or np.less(*second).any())

    @cached_property
    def branch_by_name(self) -> dict[tuple[str, Any], int]:
        """The AC branch of each (element, label) that can be overloaded, which may be a switch in it."""
        own = dict(zip(self.grid.branches.index, self.branch.tolist(), strict=True))
        return own | {
            ("switch", limit.switch): int(self.branch[k]) for k, limit in self.switch_limits.items()
        }

    def _read_network(self, case: dict[str, Any], lookups: dict[str, Any]) -> None:
        from pandapower.pypower import idx_brch, idx_bus, idx_gen

        bus = case["bus"]
        branch = case["branch"].real
        self.node_count = len(bus)
        self._spans = lookups["branch"]
        self.bus_node = pd.Series(lookups["bus"][self.grid.bus_node.index], self.grid.bus_node.index)
        self.ends = branch[:, [idx_brch.F_BUS, idx_brch.T_BUS]].T.astype(int)
        in_use = bus[:, idx_bus.BUS_TYPE] != idx_bus.NONE
        self.live = (branch[:, idx_brch.BR_STATUS] > 0) & in_use[self.ends].all(axis=0)
        self.shift_rad = np.deg2rad(branch[:, idx_brch.SHIFT])
        self._node_kv = bus[:, idx_bus.BASE_KV]
        self._two_ports = _two_ports(case)
        self._shunt = bus[:, idx_bus.GS] + 1j * bus[:, idx_bus.BS]
        self._own_demand = bus[:, idx_bus.PD] + 1j * bus[:, idx_bus.QD]
        inner = case["gen"][1:]  # the sources inside extended wards
        self.held_node = inner[:, idx_gen.GEN_BUS].astype(int)
        self.held_vm_pu = inner[:, idx_gen.VG]
        branches = self.grid.branches
        self.branch = np.zeros(len(branches), int)
        for element in dict.fromkeys(branches.element):
            at = branches.element == element
            self.branch[at] = self._branch_rows(element, branches.label[at])
        self.from_star_point = np.isin(branches.element, ("trafo3w_mv", "trafo3w_lv"))

    def _branch_rows(self, element: str, labels: Any) -> np.ndarray:
        first = self._spans[table_of(element)][0]
        if element == "switch":  # only those with an impedance are branches
            return first + np.arange(len(labels))
        table = self.net[table_of(element)]
        winding = WINDINGS.index(element[-2:]) if element.startswith("trafo3w") else 0
        return first + winding * len(table) + table.index.get_indexer(labels)

    def _read_loads(self) -> None:
        loads = self.grid.loads
        self.load_node = self.bus_node.loc[loads.bus].to_numpy()
        own = loads.mw.astype(complex)
        for element in ("load", "storage", "ward", "xward", "motor"):
            at = loads.element == element
            own[at] += 1j * _reactive_mvar(self.net[element].loc[loads.label[at]], element, loads.mw[at])
        self._load_mva = own
        self.load_mva_per_mw = np.divide(own, loads.mw, out=np.ones(len(own), complex), where=loads.mw != 0)
        self.load_bus = self.bus_node.index.get_indexer(loads.bus)
        self.load_admittance = np.where(loads.element == "shunt", loads.mw, 0j)
        for element in ("ward", "xward"):
            at = loads.element == element
            wards = self.net[element].loc[loads.label[at]]
            self.load_admittance[at] = numbers(wards, element, "pz_mw") - 1j * numbers(
                wards, element, "qz_mvar"
            )
        self._converted_load = ~np.isin(loads.element, ("gen", "sgen", "dcline"))
        links = self.grid.links
        node = self.grid.bus_node
        ac_node = pd.Series(self.bus_node.to_numpy(), node.to_numpy()).groupby(level=0).first()
        self.link_ends = np.array([ac_node[links.from_node], ac_node[links.to_node]], int)

    def _read_sources(self) -> None:
        writer = self.writer
        units = len(self.grid.units)
        self.source_node = self.bus_node.loc[writer.source_bus].to_numpy()
        self.unit_node = self.source_node[:units]
        low, high = (writer.source_column(f"{end}_q_{{side}}mvar") for end in ("min", "max"))
        self._min_mvar = np.where(np.isnan(low) | (low <= -NO_LIMIT), -np.inf, low)
        self._max_mvar = np.where(np.isnan(high) | (high >= NO_LIMIT), np.inf, high)
        if (inverted := self._min_mvar > self._max_mvar).any():
            element, label = writer.sources[inverted.argmax()]
            raise InputError(
                f"net.{table_of(element)}, row {label}: min_q_mvar exceeds max_q_mvar. Mend one."
            )
        self._is_sgen = writer.source_element == "sgen"
        self.curves = read_curves(self.net, writer.sources)
        self._drawn_mw = (writer.source_column("p_mw") * writer.source_column("scaling"))[units:]
        limited = np.isfinite(low + high)
        limited[list(self.curves)] = True
        controllable = writer.source_column("controllable")
        self._flexible = ~self._is_sgen | ((controllable == 1) & limited & (np.arange(len(low)) < units))
        own_mvar = writer.source_column("q_mvar") * writer.source_column("scaling")
        self._own_mvar = np.where(self._is_sgen, np.nan_to_num(own_mvar), 0.0)
        # With reactive limits, a source gives up its set point anyway: it is a plant, not a stiff grid.
        is_ext_grid = writer.source_element == "ext_grid"
        self.keeps_voltage = (
            ~self._is_sgen & ~limited & np.where(is_ext_grid, controllable != 1, controllable == 0)
        )

    def _read_voltage_limits(self, default_pu: tuple[float, float]) -> None:
        bus = self.net.bus.loc[self.bus_node.index]
        low, high = (numbers(bus, "bus", name, np.nan, infinite=True) for name in ("min_vm_pu", "max_vm_pu"))
        # pandapower fills in 0 and 2 for a bus that is created without limits.
        self.min_vm_pu = np.where(low > 0, low, default_pu[0])
        self.max_vm_pu = np.where(high < 2, high, default_pu[1])
        self.buses_without_limits = int((~(low > 0) | ~(high < 2)).sum())

    def _read_ratings(self) -> None:
        """`loading_pu_per_mva` turns the current at each end of a branch into per unit of its limit."""
        branches = self.grid.branches
        kv = self._node_kv[self.ends[:, self.branch]]
        rated_kv = kv.copy()
        self.max_loading_percent = np.full(len(branches), 100.0)
        self.switch_limits: dict[int, Any] = {}  # by branch, where a switch in it is what sets its rating
        for element in dict.fromkeys(branches.element):
            at = branches.element == element
            limits = {row.Index: row for row in switch_limits(self.net, element).itertuples()}
            for k in np.flatnonzero(at) if limits and element != "switch" else ():
                if (limit := limits.get(branches.label[k])) and limit.mw <= branches.rating_mw[k]:
                    self.switch_limits[int(k)] = limit
            table = self.net[table_of(element)].loc[branches.label[at]]
            self.max_loading_percent[at] = numbers(
                table, element, "max_loading_percent", 100.0, infinite=True
            )
            if element == "line":
                rated_kv[:, at] = kv[0, at]
            elif element == "trafo":
                rated_kv[:, at] = table[["vn_hv_kv", "vn_lv_kv"]].to_numpy(float).T
            elif element.startswith("trafo3w"):
                rated_kv[:, at] = 0.0  # nothing is measured at the star point
                rated_kv[int(element[-2:] != "hv"), at] = table[f"vn_{element[-2:]}_kv"]
        self.own_max_loading_percent = self.max_loading_percent.copy()
        self.max_loading_percent[list(self.switch_limits)] = 100.0
        self.rated = np.isfinite(branches.rating_mw)
        self.max_loading_percent[~self.rated] = np.inf
        self.loading_pu_per_mva = np.zeros(self.ends.shape)
        self.loading_pu_per_mva[:, self.branch] = rated_kv / kv / branches.rating_mw

    def _read_steps(self) -> None:
        parts = {
            element: _step_ranges(in_service(self.net, element, ()), element) for element in STEP_COLUMNS
        }
        parts["shunt"] = parts["shunt"][self.net.shunt.bus[parts["shunt"].index].isin(self.bus_node.index)]
        names = [(element, label) for element, part in parts.items() for label in part.index]
        self.steps = DiscreteControls(
            names, *np.concatenate([part.to_numpy(float) for part in parts.values()]).T
        )
        tapped = [
            (step, self._branch_rows(name, [label])[0])
            for step, (element, label) in enumerate(names)
            for name in {"trafo": ["trafo"], "trafo3w": [f"trafo3w_{w}" for w in WINDINGS]}.get(element, [])
        ]
        self.tap_step, self.tap_branch = np.array(tapped, int).reshape(-1, 2).T
        shunts = self.net.shunt.loc[parts["shunt"].index]
        self.shunt_step = np.arange(len(names) - len(shunts), len(names))
        self.shunt_node = self.bus_node.loc[shunts.bus].to_numpy()
        bus_kv = self._node_kv[self.shunt_node]
        ratio = (bus_kv / numbers(shunts, "shunt", "vn_kv", bus_kv)) ** 2
        self.shunt_per_step = (shunts.p_mw - 1j * shunts.q_mvar).to_numpy(complex) * ratio
        self._shunt_load = self.grid.loads.index.get_indexer([("shunt", label) for label in shunts.index])
        self._at_position: dict[float, np.ndarray] = {}

    def two_ports(self, positions: np.ndarray) -> np.ndarray:
        """Ends by ends by branches: each branch's 2 x 2 admittance matrix at these tap positions."""
        ports = self._two_ports.copy()
        wanted = positions[self.tap_step]
        for position in np.unique(wanted[wanted != self.steps.own[self.tap_step]]):
            if position not in self._at_position:
                taps = np.clip(position, self.steps.lowest, self.steps.highest)
                self._at_position[position] = _two_ports(_converted(self.net, self.steps.moved(taps))[0])
            rows = self.tap_branch[wanted == position]
            ports[..., rows] = self._at_position[position][..., rows]
        return ports

    def shunts(self, positions: np.ndarray) -> np.ndarray:
        moved = (positions - self.steps.own)[self.shunt_step]
        return self._shunt + self.at_nodes(moved * self.shunt_per_step, self.shunt_node)

    def shunt_range(self) -> np.ndarray:
        """Two admittances by node. At any steps and shedding, the real and the imaginary part lie between theirs."""
        moves = np.array([self.steps.lowest, self.steps.highest]) - self.steps.own
        changes = np.c_[moves[:, self.shunt_step] * self.shunt_per_step, [[0], [-1]] * self.load_admittance]
        ordered = np.sort(changes.real, axis=0) + 1j * np.sort(changes.imag, axis=0)
        return self._shunt + [self.at_nodes(end, np.r_[self.shunt_node, self.load_node]) for end in ordered]

    def tap_settings(self, branch: int) -> Iterator[np.ndarray]:
        """The net's own positions, then those with this branch's tap, if it has one, at each other position."""
        steps = self.steps
        yield steps.own
        for step in self.tap_step[self.tap_branch == branch]:
            for position in np.arange(steps.lowest[step], steps.highest[step] + 1):
                if position != steps.own[step]:
                    yield np.where(np.arange(len(steps.own)) == step, position, steps.own)

    def admittance_shed(self, served_mw: np.ndarray, positions: np.ndarray) -> np.ndarray:
        """By node: the change in admittance where shunts and wards are shed. `demand_mva` has it at 1 pu."""
        admittance = self.load_admittance.copy()
        lossy = self._shunt_load >= 0
        admittance[self._shunt_load[lossy]] = (positions[self.shunt_step] * self.shunt_per_step.real)[lossy]
        return self.at_nodes(admittance * (load_factors(self.grid.loads.mw, served_mw) - 1), self.load_node)

    def live_branches(self, state: State) -> np.ndarray:
        live = self.live.copy()
        live[self.branch[dead_branches(state, len(self.branch))]] = False
        return live

    def at_nodes(self, values: np.ndarray, nodes: np.ndarray) -> np.ndarray:
        totals = np.bincount(nodes, values.real, self.node_count).astype(float, copy=False)
        return totals + 1j * self.at_nodes(values.imag, nodes) if np.iscomplexobj(values) else totals

    def demand_mva(self, served_mw: np.ndarray, link_mw: np.ndarray) -> np.ndarray:
        """What each node gives to loads and DC lines."""
        change = self._load_mva * (load_factors(self.grid.loads.mw, served_mw) - self._converted_load)
        sent = self.at_nodes(link_mw, self.link_ends[0])
        received = self.at_nodes(link_mw * self.grid.links.efficiency, self.link_ends[1])
        return self._own_demand + self.at_nodes(change, self.load_node) + sent - received

    def reactive_range(self, state: State, roles: SourceRoles) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Each source's least, set and greatest reactive output. An sgen that is not controllable has no choice."""
        free = self._flexible | roles.reference
        low, high = (np.where(free, limit, self._own_mvar) for limit in self._capability(state.output_mw))
        given = (
            self._own_mvar
            if state.q_mvar is None
            else np.where(np.isnan(state.q_mvar), self._own_mvar, state.q_mvar)
        )
        low, given, high = (
            np.where(roles.running, mvar, 0.0) for mvar in (low, np.clip(given, low, high), high)
        )
        return low, given, high

    def _capability(self, output_mw: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """As in pandapower, a curve takes the place of `min_q_mvar` and `max_q_mvar`, and is level past its ends."""
        low, high = self._min_mvar.copy(), self._max_mvar.copy()
        mw = np.r_[output_mw, self._drawn_mw]
        for source, (at_mw, least, most) in self.curves.items():
            low[source], high[source] = (
                np.interp(mw[source], at_mw, least),
                np.interp(mw[source], at_mw, most),
            )
        return low, high

    def reactive_limits(self, reference: np.ndarray | bool = False) -> tuple[np.ndarray, np.ndarray]:
        """By source, while it runs: the widest at any output. Any `reference` is free within its limits."""
        low, high = self._min_mvar.copy(), self._max_mvar.copy()
        for source, (_, least, most) in self.curves.items():
            low[source], high[source] = least.min(), most.max()
        low, high = (np.where(self._flexible | reference, limit, self._own_mvar) for limit in (low, high))
        return low, high

    def regulating(self, roles: SourceRoles) -> np.ndarray:
        """The sources that make their node a PV bus: a controllable sgen joins in where there is a set point."""
        return roles.running & (self._flexible | roles.reference) & np.isfinite(roles.vm_pu)


def _converted(
    net: Any, steps: tuple[tuple[str, Any, int], ...] = ()
) -> tuple[dict[str, Any], dict[str, Any]]:
    """pandapower's internal case of the net without its sources, and its lookups."""
    probe = copy.copy(net)
    for element in ("gen", "sgen", "dcline"):
        probe[element] = net[element].iloc[:0]
    for element in STEP_COLUMNS:
        probe[element] = net[element].copy()
    for element, label, position in steps:
        probe[element].at[label, STEP_COLUMNS[element]] = position
    bus = net.bus.index[net.bus.in_service][0]
    probe.ext_grid = pd.DataFrame(
        {"bus": [bus], "vm_pu": 1.0, "va_degree": 0.0, "slack_weight": 1.0, "in_service": True}
    )
    return internal_case(probe, **_CONVERSION)


def _two_ports(case: dict[str, Any]) -> np.ndarray:
    try:
        return branch_admittances(case) * case["baseMVA"]
    except FloatingPointError as error:
        raise InputError(
            "A branch has no impedance, or one that is not a number. Run pandapower's diagnostic."
        ) from error


def _reactive_mvar(table: pd.DataFrame, element: str, mw: np.ndarray) -> np.ndarray:
    if element == "motor":
        return mw * np.tan(np.arccos(numbers(table, element, "cos_phi")))
    if element.endswith("ward"):
        return numbers(table, element, "qs_mvar") + numbers(table, element, "qz_mvar")
    return numbers(table, element, "q_mvar") * numbers(table, element, "scaling", 1.0)


def _step_ranges(table: pd.DataFrame, element: str) -> pd.DataFrame:
    """Own, lowest and highest position. What has no stated range stays where it is."""
    own, low, high = _step_limits(table, element)
    movable = (low <= own) & (own <= high) & (low < high) & (own % 1 == 0)
    movable &= ~flags(table, element, "step_dependency_table", False)
    return pd.DataFrame({"own": own, "lowest": low, "highest": high}, table.index)[movable]


def _step_limits(table: pd.DataFrame, element: str) -> list[np.ndarray]:
    names = ("step", "min_step", "max_step") if element == "shunt" else ("tap_pos", "tap_min", "tap_max")
    return [numbers(table, element, name, 0.0 if name == "min_step" else np.nan) for name in names]


def _share_a_tap_table(table: pd.DataFrame) -> bool:
    """pandapower then gives all of them the step of the last."""
    tabulated = table[flags(table, "trafo", "tap_dependency_table", False)]
    return len(tabulated) > 1 and bool(tabulated.id_characteristic_table.duplicated().any())
