"""States to check that no plan holds: a user's own dispatch, and N-1 contingencies."""

import copy
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from functools import cache
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from ..errors import InputError
from ..grid import Grid, Topology
from ..grid.arguments import demand_mw
from ..operation.contingency.factors import Factors
from ..operation.states import DAMAGED, INTACT, State
from ..operation.write import dead_branches
from .power_flow.checker import AcChecker
from .power_flow.equations import distribute

UnitOutputs: TypeAlias = Mapping[tuple[str, Any], float] | pd.Series | pd.DataFrame
"""MW by (element, index) of some units, or a table of hours by such pairs."""


def own_states(
    checker: AcChecker, output_mw: Any = None, load_scale: Any = 1.0, lines_out: Any = ()
) -> list[State]:
    """The net's own set points, or those given. Slacks balance the intact grid; outages are then taken as they come."""
    grid = checker.grid
    units = grid.units
    given = _given_outputs(grid, output_mw)
    demands = demand_mw(grid, load_scale, len(given) if len(given) > 1 else None)
    out = grid.branch_mask(() if lines_out is None else lines_out, "lines_out")
    own_mw, is_slack = _own_outputs(checker)
    states = []
    for hour, demand in enumerate(demands):
        row = given[min(hour, len(given) - 1)]
        output = np.where(np.isnan(row), own_mw, row)
        slack = is_slack & np.isnan(row)
        topology = Topology(grid)
        link_mw = grid.links.set_point_mw
        short_mw = -np.bincount(topology.island, grid.injection_mw(output, demand, link_mw))
        output = output + distribute(short_mw, topology.island[units.node], 0 * slack, 0 * slack, slack)[0]
        least_mw = np.where(slack | (output != 0), units.min_mw, units.floor_mw)  # a unit at 0 may be off
        state = State(
            scenario=DAMAGED if out.any() else INTACT,
            hour=hour,
            output_mw=output,
            demand_mw=demand,
            shed_mw=np.zeros(len(demand)),
            link_mw=link_mw,
            lower_mw=np.where(units.controllable, least_mw, np.minimum(output, 0)),
            upper_mw=units.max_mw,
            committed=np.ones(len(units), bool),
        )
        states.append(_with_outage(checker, state, out))
    return states


def _own_outputs(checker: AcChecker) -> tuple[np.ndarray, np.ndarray]:
    writer = checker.ac.writer
    units = checker.grid.units
    is_slack = (units.element == "ext_grid") | (writer.source_column("slack")[: len(units)] == 1)
    output = np.nan_to_num(units.set_point_mw)
    if is_slack.sum() > 1:  # their angles decide how they share the load
        import pandapower

        net = copy.deepcopy(writer.net)
        net.gen["vm_pu"] = net.ext_grid["vm_pu"] = 1.0
        pandapower.rundcpp(net, numba=False)
        output[is_slack] = [
            net[f"res_{element}"].at[label, "p_mw"] for element, label in units.index[is_slack]
        ]
    return np.nan_to_num(output), is_slack


def _given_outputs(grid: Grid, output_mw: Any) -> np.ndarray:
    """Hours by units, NaN where nothing is given."""
    if output_mw is None:
        return np.full((1, len(grid.units)), np.nan)
    if isinstance(output_mw, Mapping | pd.Series):
        output_mw = pd.DataFrame([dict(output_mw)])
    if not isinstance(output_mw, pd.DataFrame) or len(output_mw) == 0:
        raise InputError(
            'output_mw must be a dict such as {("gen", 3): 50.0}, or a table of hours by such pairs.'
        )
    outputs = np.full((len(output_mw), len(grid.units)), np.nan)
    names = list(grid.units.index)
    for name, column in output_mw.items():
        if name not in names:
            raise InputError(
                f'output_mw names {name!r}, which is no unit in service. Use pairs such as ("gen", 3).'
            )
        values = pd.to_numeric(column, errors="coerce").to_numpy(float)
        if not np.isfinite(values).all():
            row = np.isfinite(values).argmin()
            raise InputError(
                f"output_mw, row {column.index[row]}, column {name} is {column.iloc[row]}. Give a number."
            )
        outputs[:, names.index(name)] = values
    return outputs


def _with_outage(checker: AcChecker, state: State, out: np.ndarray, factors: Factors | None = None) -> State:
    """The post-contingency state, without redispatch: the units of each island only make up its balance."""
    grid = checker.ac_grid_of(state).grid
    state = replace(state, out=out if state.out is None else out | state.out)
    topology = Topology(grid, dead_branches(state, len(out)))
    served = state.demand_mw - state.shed_mw
    island = topology.island[grid.units.node]
    # A DC line trips when either end is left without a source.
    dark = topology.dark_nodes(state.committed)
    state = replace(state, link_mw=state.link_mw * ~(dark[grid.links.from_node] | dark[grid.links.to_node]))
    short_mw = -np.bincount(topology.island, grid.injection_mw(state.output_mw, served, state.link_mw))
    down, up = state.output_mw - state.lower_mw, state.upper_mw - state.output_mw
    # Units cut off from all load trip, and so do those that cannot run their island.
    loaded = np.isin(
        island, topology.island[np.r_[grid.loads.node[served != 0], grid.links.from_node, grid.links.to_node]]
    )
    loaded &= ~dark[grid.units.node]
    output = np.where(
        loaded | ((np.abs(short_mw[island]) < 1e-9) & ~dark[grid.units.node]),
        state.output_mw + distribute(short_mw, island, down, up, np.zeros(len(up)))[0],
        0.0,
    )
    flow_mw = (factors.without(~topology.live) if factors else topology).flows_mw(
        grid.injection_mw(output, served, state.link_mw)
    )
    lower_mw = np.minimum(np.asarray(state.lower_mw), np.where(loaded, np.inf, 0.0))
    return replace(state, output_mw=output, lower_mw=lower_mw, flow_mw=flow_mw)


def base_states(states: Sequence[State]) -> list[State]:
    """The hours of the undamaged scenario, or of the first if there is none."""
    names = [state.scenario for state in states]
    return [state for state in states if state.scenario == (INTACT if INTACT in names else names[0])]


def n_minus_1_states(checker: AcChecker, base: Sequence[State], lines: Any, hours: Any) -> list[State]:
    """Each line out in turn, in the given hours or else the one of highest demand."""
    if lines is not True and not isinstance(lines, Iterable):  # 1 could be a label, or stand for True
        raise InputError(f"n_minus_1 is {lines!r}. Give True, or a list of labels or names of lines.")
    by_hour = {state.hour: state for state in base}
    count = len(checker.grid.branches)
    if hours is None:
        hours = [max(base, key=lambda state: state.demand_mw.sum()).hour]
    if (
        isinstance(hours, str)
        or not isinstance(hours, Iterable)
        or not set(hours := list(hours)) <= set(by_hour)
    ):
        raise InputError(
            f"n_minus_1_hours is {hours!r}. Give a list of hours from {min(by_hour)} to {max(by_hour)}."
        )
    chosen = (
        np.arange(count) < len(checker.grid.lines)
        if lines is True
        else checker.grid.branch_mask(lines, "n_minus_1")
    )
    factors = cache(Factors)
    return [
        replace(
            _with_outage(checker, state, np.arange(count) == line, factors(checker.ac_grid_of(state).grid)),
            scenario=f"n-1 line {checker.grid.lines[line]}",
            weight=np.nan,
        )
        for line in np.flatnonzero(chosen)
        for state in (by_hour[hour] for hour in dict.fromkeys(hours))
        if not dead_branches(state, count)[line]
    ]
