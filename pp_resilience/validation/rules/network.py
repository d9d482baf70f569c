"""The rules of every state: limits, the balance of each island, and flows that follow from the injections."""

from collections import defaultdict
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import splu

from ...grid import Grid
from ...grid.arguments import demand_mw
from .audit import Audit


def check_states(audit: Audit) -> None:
    states = audit.states
    grid = audit.grid
    audit.at_least("unit range", states.output_mw, states.lower_mw)
    audit.at_most("unit range", states.output_mw, states.upper_mw)
    audit.equal("unit that is off", states.output_mw.mask(states.committed, 0.0), 0.0)
    audit.at_least("unit minimum", states.output_mw, np.minimum(grid.units.min_mw, 0))
    audit.at_least("shedding", states.shed_mw, states.demand_mw.clip(upper=0))
    audit.at_most("shedding", states.shed_mw, states.demand_mw.clip(lower=0))
    audit.at_least("DC line", states.link_mw, 0.0)
    audit.at_most("DC line", states.link_mw, grid.links.max_mw)
    if not audit.repaired:  # its flows are AC flows, with losses, which the AC check tests
        audit.at_most("rating", states.flow_mw.abs(), grid.branches.rating_mw)
        _check_flows(audit)


def _check_flows(audit: Audit) -> None:
    states = audit.states
    grid = audit.grid
    dead = np.zeros(states.flow_mw.shape, bool)
    dead[:, : len(grid.lines)] = states.lines_out | states.lines_opened
    moved = defaultdict(list)
    alike = defaultdict(list)
    for scenario, hour, *row in states.second_bar.itertuples(index=False):
        moved[scenario, hour].append(tuple(row))
    for row, key in enumerate(states.index):
        alike[dead[row].tobytes(), tuple(moved.get(key, ()))].append(row)
    power = np.c_[
        states.output_mw,
        states.shed_mw - states.demand_mw - (0.0 if states.loss_mw is None else states.loss_mw),
        -states.link_mw,
        states.link_mw * grid.links.efficiency,
    ]
    flow_mw = np.zeros(dead.shape)
    imbalance_mw = np.zeros(len(dead))
    for (_, split), rows in alike.items():
        flow_mw[rows], imbalance_mw[rows] = _dc_flow(grid, dead[rows[0]], split, np.nan_to_num(power[rows]))
    audit.equal("balance", pd.Series(imbalance_mw, states.index), 0.0)
    audit.equal("flow", states.flow_mw, flow_mw)


def nodes_after_splits(grid: Grid, second_bar: Any) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The nodes of branch ends, units and loads. The second busbar section of node n is `node_count` + n."""
    ends = np.array([grid.branches.from_node, grid.branches.to_node])
    unit = grid.units.node.copy()
    load = grid.loads.node.copy()
    for bus, element, label in second_bar:
        for elements, nodes in ((grid.branches, ends), (grid.units, unit), (grid.loads, load)):
            named = (elements.element == element) & (elements.label == label)
            nodes[named & (nodes == grid.bus_node[bus])] += grid.node_count
    return ends, unit, load


def _dc_flow(
    grid: Grid, dead: np.ndarray, second_bar: Any, power_mw: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """For each row of powers (units, loads, both ends of DC lines): the flows, and the worst island's imbalance."""
    ends, unit, load = nodes_after_splits(grid, second_bar)
    count = grid.node_count * (2 if second_bar else 1)
    branches = np.arange(len(dead))
    injection = np.zeros((count, len(power_mw)))
    np.add.at(injection, np.r_[unit, load, grid.links.from_node, grid.links.to_node], power_mw.T)
    sides = sparse.csr_array(
        (np.repeat([1.0, -1.0], len(dead)), (np.tile(branches, 2), ends.ravel())), shape=(len(dead), count)
    )
    links = sparse.coo_array((np.ones((~dead).sum()), tuple(ends[:, ~dead])), shape=(count, count))
    island = connected_components(links, directed=False)[1]
    totals = np.zeros((island.max() + 1, len(power_mw)))
    np.add.at(totals, island, injection)
    weight = (grid.branches.susceptance_mw_per_rad * ~dead)[:, None]
    shifted = weight * grid.branches.shift_rad[:, None]
    free = np.setdiff1d(np.arange(count), np.unique(island, return_index=True)[1])
    angle = np.zeros(injection.shape)
    if free.size:
        laplacian = sparse.csc_array(sides.T @ (sides * weight))[free][:, free]
        angle[free] = splu(sparse.csc_array(laplacian)).solve((injection + sides.T @ shifted)[free])
    return (weight * (sides @ angle) - shifted).T, np.abs(totals).max(axis=0)


def without_source(grid: Grid, dead: np.ndarray, running: np.ndarray | bool = True) -> np.ndarray:
    """Marks the nodes that no live branches join to a grid-forming unit that is running."""
    ends = grid.branches.from_node[~dead], grid.branches.to_node[~dead]
    links = sparse.coo_array((np.ones((~dead).sum()), ends), shape=(grid.node_count, grid.node_count))
    island = connected_components(links, directed=False)[1]
    return ~np.isin(island, island[grid.units.node[grid.units.grid_forming & running]])


def check_sources(audit: Audit) -> None:
    states, grid = audit.states, audit.grid
    dead = np.zeros(states.flow_mw.shape, bool)
    dead[:, : len(grid.lines)] = states.lines_out | states.lines_opened
    dark = np.array(
        [without_source(grid, *row) for row in zip(dead, states.committed.to_numpy(), strict=True)]
    )
    served = states.demand_mw - states.shed_mw
    for power, node in ((states.output_mw, grid.units.node), (served, grid.loads.node)):
        audit.equal("island without a source", power * dark[:, node], 0.0)


def check_demand(audit: Audit, scenario: str, load_scale: Any) -> None:
    demand = audit.states.demand_mw.loc[[scenario]]
    hours = len(demand) if np.ndim(load_scale) == 0 else None
    audit.equal("demand", demand, demand_mw(audit.grid, load_scale, hours))


def check_capacity(audit: Audit) -> None:
    audit.at_most("unit maximum", audit.states.output_mw, np.maximum(audit.units.max_mw, 0))


def check_no_switching(audit: Audit) -> None:
    audit.same_lines("lines opened", audit.lines_opened, np.array(False))
    audit.require(
        "splits", audit.states.second_bar.empty, "plan", "splits a bus, which its model does not allow"
    )


def check_dispatch(audit: Audit) -> None:
    states = audit.states
    check_capacity(audit)
    check_no_switching(audit)
    check_demand(audit, states.index[0][0], audit.settings["load_scale"])
    audit.same_lines("outages", states.lines_out, audit.grid.lines.isin(audit.settings["lines_out"]))
    if audit.settings["unit_minimums"]:
        out = audit.grid.branch_mask(audit.settings["lines_out"], "lines_out")
        stopped = without_source(audit.grid, out)[audit.units.node]
        audit.at_least("unit minimum", states.output_mw, np.where(stopped, 0.0, audit.units.min_mw))


def dispatch_costs(audit: Audit) -> dict[str, float]:
    return {
        "energy": audit.energy_cost().sum(),
        "shedding": (audit.states.shed_mw @ audit.shed_price()).sum(),
    }
