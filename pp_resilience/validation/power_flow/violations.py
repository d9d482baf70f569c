"""The result tables of a power flow as arrays, and the limits that they violate."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ...operation.states import State
from ...operation.write import SourceRoles, table_of
from .ac_grid import AcGrid
from .newton import NewtonSolution

VOLTAGE_TOLERANCE_PU = 1e-5
LOADING_TOLERANCE_PERCENT = 1e-3


class Violation(NamedTuple):
    kind: str
    element: str
    label: Any
    value: float
    limit: float
    unit: str
    dc_value: float = np.nan

    @property
    def place(self) -> tuple:
        """Equal for violations of one limit."""
        return self.kind, self.element, self.label, self.limit

    def tolerance(self, tolerance_mw: float) -> float:
        """In this violation's unit."""
        return {"pu": VOLTAGE_TOLERANCE_PU, "%": LOADING_TOLERANCE_PERCENT}.get(self.unit, tolerance_mw)

    def is_no_worse_than(self, old: "Violation", tolerance_mw: float) -> bool:
        """A missing result is never excused."""
        tolerance = self.tolerance(tolerance_mw)
        return (
            self.place == old.place and abs(self.value - self.limit) <= abs(old.value - old.limit) + tolerance
        )


@dataclass(frozen=True)
class PowerFlowResults:
    """By the grid's buses, branches and units. `mvar` is by source."""

    vm_pu: np.ndarray
    loading_percent: np.ndarray
    flow_mw: np.ndarray
    output_mw: np.ndarray
    mvar: np.ndarray


def newton_results(ac: AcGrid, newton: NewtonSolution) -> PowerFlowResults:
    """What `runpp` would leave at the set points of this solution, if `ac` is exact."""
    percent = newton.loading_pu.max(axis=0)[ac.branch] * np.where(ac.rated, ac.max_loading_percent, 0.0)
    return PowerFlowResults(
        vm_pu=np.where(newton.energised, np.abs(newton.voltage), np.nan)[ac.bus_node.to_numpy()],
        loading_percent=np.where(newton.energised[ac.ends[:, ac.branch]].all(axis=0), percent, np.nan),
        flow_mw=newton.flow_mw,
        output_mw=newton.state.output_mw,
        mvar=np.nan_to_num(np.asarray(newton.state.q_mvar)),
    )


def read_results(ac: AcGrid, net: Any, stand_ins: dict[int, Any]) -> PowerFlowResults:
    branches = ac.grid.branches
    sources = ac.writer.sources
    loading, flow = np.zeros(len(branches)), np.zeros(len(branches))
    for element in np.unique(branches.element):
        at = branches.element == element
        loading[at], flow[at] = _branch_results(net, element, branches.label[at])
    for k, limit in ac.switch_limits.items():
        current = f"i_{limit.side}_ka" if limit.side else "i_ka"
        ka = _column(net[f"res_{table_of(branches.element[k])}"], current, [branches.label[k]])[0]
        own = loading[k] / (ac.own_max_loading_percent[k] or np.inf)
        loading[k] = 100 * np.maximum(ka / limit.in_ka, np.nan_to_num(own, posinf=0.0))
    output, mvar = np.zeros(len(sources)), np.zeros(len(sources))
    for element in np.unique(ac.writer.source_element):
        at = ac.writer.source_element == element
        table = table_of(element)
        labels = sources.get_level_values(1)[at]
        if table == "dcline":
            mvar[at] = -_column(net.res_dcline, f"q_{element.removeprefix('dcline_')}_mvar", labels)
        else:
            output[at], mvar[at] = (_column(net[f"res_{table}"], name, labels) for name in ("p_mw", "q_mvar"))
    for unit, gen in stand_ins.items():
        output[unit], mvar[unit] = (_column(net.res_gen, name, [gen])[0] for name in ("p_mw", "q_mvar"))
    return PowerFlowResults(
        _column(net.res_bus, "vm_pu", ac.bus_node.index), loading, flow, output[: len(ac.grid.units)], mvar
    )


def _column(table: pd.DataFrame, name: str, labels: Any) -> np.ndarray:
    """NaN wherever the power flow left no result."""
    rows = table.index.get_indexer(labels)
    return (
        np.append(table[name].to_numpy(float), np.nan)[rows] if name in table else np.full(len(rows), np.nan)
    )


def _branch_results(net: Any, element: str, labels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    table = table_of(element)

    def result(name: str) -> np.ndarray:
        return _column(net[f"res_{table}"], name, labels)

    def given(name: str) -> np.ndarray:
        return _column(net[table], name, labels)

    if table == "trafo3w":
        side = element[-2:]
        mva = np.sqrt(3) * result(f"i_{side}_ka") * given(f"vn_{side}_kv")
        return 100 * mva / given(f"sn_{side}_mva"), result(f"p_{side}_mw") * (1 if side == "hv" else -1)
    if table == "impedance":
        kv = {side: _column(net.bus, "vn_kv", given(f"{side}_bus")) for side in ("from", "to")}
        mva = np.sqrt(3) * np.maximum(*(result(f"i_{side}_ka") * kv[side] for side in kv))
        return 100 * mva / given("sn_mva"), result("p_from_mw")
    return result("loading_percent"), result("p_hv_mw" if table == "trafo" else "p_from_mw")


def find_violations(
    ac: AcGrid, state: State, roles: SourceRoles, energised: np.ndarray, results: PowerFlowResults
) -> list[Violation]:
    """`state` is the one planned, and `energised` marks the nodes that must have a result."""
    live = ac.live_branches(state)[ac.branch] & energised[ac.ends[0, ac.branch]]
    return [
        *_missing_results(ac, roles, energised, live, results),
        *unsupplied(ac, state, np.isnan(results.vm_pu)),
        *_voltages(ac, results.vm_pu),
        *_loadings(ac, state, np.where(live, results.loading_percent, 0.0)),
        *_outputs(ac, state, roles, results.output_mw),
        *_reactive_outputs(ac, replace(state, output_mw=results.output_mw), roles, results.mvar),
    ]


def _missing_results(
    ac: AcGrid, roles: SourceRoles, energised: np.ndarray, live: np.ndarray, results: PowerFlowResults
) -> list[Violation]:
    """NaN passes every comparison with a limit, so it is looked for first."""
    buses = ac.bus_node.index[energised[ac.bus_node.to_numpy()] & ~np.isfinite(results.vm_pu)]
    blank = ~np.isfinite(results.flow_mw) | (ac.rated & ~np.isfinite(results.loading_percent))
    silent = ~np.isfinite(results.mvar)
    silent[: len(results.output_mw)] |= ~np.isfinite(results.output_mw)
    names = [("bus", bus) for bus in buses] or [
        *ac.grid.branches.index[live & blank],
        *ac.writer.sources[roles.running & silent],
    ]
    return [Violation("no_result", *name, np.nan, np.nan, "") for name in names]


def unsupplied(ac: AcGrid, state: State, dark_bus: np.ndarray) -> list[Violation]:
    """A DC line counts as a load where it sends, since pandapower lets it deliver even from a dead bus."""
    buses = ac.bus_node.index
    senders = (ac.bus_node.to_numpy() == ac.link_ends[0][:, None]).argmax(axis=1)
    drawn_mw = np.r_[np.maximum(state.demand_mw - state.shed_mw, 0), state.link_mw]
    lost = np.bincount(np.r_[ac.load_bus, senders], drawn_mw, len(buses)) * dark_bus
    return [
        Violation("unsupplied", "bus", buses[k], lost[k], 0.0, "MW")
        for k in np.flatnonzero(lost > ac.tolerance_mw)
    ]


def _outside(
    value: np.ndarray, low: np.ndarray, high: np.ndarray, tolerance: float
) -> list[tuple[int, float, float]]:
    """Position, value and the limit broken."""
    broken = np.flatnonzero((value < low - tolerance) | (value > high + tolerance)).tolist()
    return [(k, value[k], low[k] if value[k] < low[k] else high[k]) for k in broken]


def _voltages(ac: AcGrid, vm_pu: np.ndarray) -> list[Violation]:
    broken = _outside(vm_pu, ac.min_vm_pu, ac.max_vm_pu, VOLTAGE_TOLERANCE_PU)
    buses = ac.bus_node.index.to_numpy(object)
    return [Violation("voltage", "bus", buses[k], value, limit, "pu") for k, value, limit in broken]


def _loadings(ac: AcGrid, state: State, percent: np.ndarray) -> list[Violation]:
    branches = ac.grid.branches
    limit = ac.max_loading_percent
    flow_mw = np.asarray(state.flow_mw)
    return [
        Violation(
            "loading",
            "switch" if k in ac.switch_limits else branches.element[k],
            ac.switch_limits[k].switch if k in ac.switch_limits else branches.label[k],
            percent[k],
            limit[k],
            "%",
            abs(flow_mw[k]) / branches.rating_mw[k] * limit[k],
        )
        for k in np.flatnonzero(percent > limit + LOADING_TOLERANCE_PERCENT).tolist()
    ]


def _outputs(ac: AcGrid, state: State, roles: SourceRoles, output_mw: np.ndarray) -> list[Violation]:
    running = roles.running[: len(output_mw)]
    units = ac.grid.units
    low, high = np.asarray(state.lower_mw), np.asarray(state.upper_mw)
    low, high = np.where(running, low, -np.inf), np.where(running, high, np.inf)
    return [
        Violation("active_power", units.element[k], units.label[k], value, limit, "MW", state.output_mw[k])
        for k, value, limit in _outside(output_mw, low, high, ac.tolerance_mw)
    ]


def _reactive_outputs(ac: AcGrid, state: State, roles: SourceRoles, mvar: np.ndarray) -> list[Violation]:
    low, _, high = ac.reactive_range(state, roles)
    pooled = (ac.at_nodes(np.where(roles.running, part, 0.0), ac.source_node) for part in (mvar, low, high))
    value, least, most = pooled
    return [
        Violation(
            "reactive_power",
            "bus",
            ac.writer.source_bus[np.argmax(ac.source_node == node)],
            found,
            limit,
            "Mvar",
        )
        for node, found, limit in _outside(value, least, most, ac.tolerance_mw)
    ]
