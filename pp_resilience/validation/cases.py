"""States to check that no plan holds: a user's own dispatch, single outages, and fresh storm samples."""

import copy
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ..errors import InputError
from ..grid import Grid, Topology
from ..grid.arguments import DEFAULT_VOLL, demand_mw, repair_durations, shed_price
from ..inputs.labels import resolve_labels
from ..operation.dispatch import Dispatcher, check_dispatched
from ..operation.sampling import out_by_hour, read_failures
from ..operation.states import INTACT, State
from ..operation.write import dead_branches
from .equations import share
from .study import Study


def own_states(
    study: Study, output_mw: Any = None, load_scale: Any = 1.0, lines_out: Any = ()
) -> list[State]:
    """The net's own set points, or those given. Slacks balance the intact grid; outages are then taken as they come."""
    grid, units = study.grid, study.grid.units
    given = _given_outputs(grid, output_mw)
    demands = demand_mw(grid, load_scale, len(given) if len(given) > 1 else None)
    out = _line_mask(study, () if lines_out is None else lines_out, "lines_out")
    own_mw, is_slack = _own_outputs(study)
    states = []
    for hour, demand in enumerate(demands):
        row = given[min(hour, len(given) - 1)]
        output, slack = np.where(np.isnan(row), own_mw, row), is_slack & np.isnan(row)
        topology, link_mw = Topology(grid), grid.links.set_point_mw
        short_mw = -np.bincount(topology.island, grid.injection_mw(output, demand, link_mw))
        output = output + share(short_mw, topology.island[units.node], 0 * slack, 0 * slack, slack)[0]
        least_mw = np.where(slack | (output != 0), units.min_mw, units.floor_mw)  # a unit at 0 may be off
        state = State(
            scenario="damaged" if out.any() else INTACT,
            hour=hour,
            output_mw=output,
            demand_mw=demand,
            shed_mw=np.zeros(len(demand)),
            link_mw=link_mw,
            lower_mw=np.where(units.controllable, least_mw, np.minimum(output, 0)),
            upper_mw=units.max_mw,
            committed=np.ones(len(units), bool),
        )
        states.append(_with_outage(study, state, out))
    return states


def _own_outputs(study: Study) -> tuple[np.ndarray, np.ndarray]:
    writer, units = study.whole.writer, study.grid.units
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
    outputs, names = np.full((len(output_mw), len(grid.units)), np.nan), list(grid.units.index)
    for name, column in output_mw.items():
        if name not in names:
            raise InputError(
                f'output_mw names {name!r}, which is no unit in service. Use pairs such as ("gen", 3).'
            )
        values = pd.to_numeric(column, errors="coerce").to_numpy(float)
        for row in np.flatnonzero(~np.isfinite(values))[:1]:
            raise InputError(
                f"output_mw, row {column.index[row]}, column {name} is {column.iloc[row]}. Give a number."
            )
        outputs[:, names.index(name)] = values
    return outputs


def line_labels(study: Study, lines: Iterable[Any], what: str) -> list[Any]:
    if isinstance(lines, str) or not isinstance(lines, Iterable):
        raise InputError(f"{what} is {lines!r}. Give a list of labels or names of lines.")
    return resolve_labels(study.whole.net, "line", list(lines), what=what)


def _line_mask(study: Study, lines: Iterable[Any], what: str) -> np.ndarray:
    return study.grid.branch_mask(line_labels(study, lines, what), what)


def _with_outage(study: Study, state: State, out: np.ndarray) -> State:
    """The state after more lines fail. Nobody redispatches: the units of each island only make up its balance."""
    grid = study.layout(state).grid
    state = replace(state, out=out if state.out is None else out | state.out)
    topology = Topology(grid, dead_branches(state, len(out)))
    served, island = state.demand_mw - state.shed_mw, topology.island[grid.units.node]
    # A DC line trips when either end is left without a unit.
    ends = topology.island[np.array([grid.links.from_node, grid.links.to_node], int)]
    state = replace(state, link_mw=state.link_mw * np.isin(ends, island[state.committed]).all(axis=0))
    short_mw = -np.bincount(topology.island, grid.injection_mw(state.output_mw, served, state.link_mw))
    down, up = state.output_mw - state.lower_mw, state.upper_mw - state.output_mw
    # Units cut off from all load trip.
    loaded = np.isin(
        island, topology.island[np.r_[grid.loads.node[served != 0], grid.links.from_node, grid.links.to_node]]
    )
    output = np.where(
        loaded | (np.abs(short_mw[island]) < 1e-9),
        state.output_mw + share(short_mw, island, down, up, np.zeros(len(up)))[0],
        0.0,
    )
    flow_mw = topology.flows_mw(grid.injection_mw(output, served, state.link_mw))
    lower_mw = np.minimum(np.asarray(state.lower_mw), np.where(loaded, np.inf, 0.0))
    return replace(state, output_mw=output, lower_mw=lower_mw, flow_mw=flow_mw)


def base_states(states: Sequence[State]) -> list[State]:
    """The hours of the undamaged scenario, or of the first if there is none."""
    names = [state.scenario for state in states]
    return [state for state in states if state.scenario == (INTACT if INTACT in names else names[0])]


def single_outages(study: Study, base: Sequence[State], lines: Any, hours: Any) -> list[State]:
    """Each line out in turn, in the given hours or else the one of highest demand."""
    by_hour, count = {state.hour: state for state in base}, len(study.grid.branches)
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
        np.arange(count) < len(study.grid.lines) if lines is True else _line_mask(study, lines, "n_minus_1")
    )
    return [
        replace(
            _with_outage(study, state, np.arange(count) == line),
            scenario=f"n-1 line {study.grid.lines[line]}",
            weight=np.nan,
        )
        for line in np.flatnonzero(chosen)
        for state in (by_hour[hour] for hour in dict.fromkeys(hours))
        if not dead_branches(state, count)[line]
    ]


def storm_samples(
    grid: Grid,
    base: Sequence[State],
    failure_probability: Any,
    *,
    immune: Any,
    repair_hours: Any,
    samples: int,
    seed: int,
) -> list[State]:
    """The damaged hours of sampled storms, each dispatched in DC at least cost within its hour's unit ranges.

    An hour that `base` lacks takes the one before it. Lines marked `immune` do not fail.
    """
    failures = read_failures(grid, failure_probability)
    durations = repair_durations(grid, repair_hours, failures.hours)[failures.lines]
    histories = out_by_hour(failures.draw(samples, np.random.default_rng(seed)), durations, failures.hours)
    histories &= ~np.asarray(immune)[failures.lines]
    dispatcher, states = Dispatcher(grid, shed_price(grid, DEFAULT_VOLL)), []
    found: dict[tuple[int, bytes], State] = {}
    for sample, hour in np.argwhere(histories.any(axis=2)).tolist():
        state = max(
            (state for state in base if state.hour <= hour), key=lambda state: state.hour, default=base[0]
        )
        out = np.array(state.out, bool)
        out[failures.lines[histories[sample, hour]]] = True
        key = state.hour, out.tobytes()
        if key not in found:
            found[key] = _dispatched(dispatcher, state, out)
        states.append(replace(found[key], scenario=f"sample {sample}", hour=hour, weight=1 / samples))
    return states


def _dispatched(dispatcher: Dispatcher, state: State, out: np.ndarray) -> State:
    operation, lower_mw = dispatcher.operation, np.asarray(state.lower_mw)
    solution = dispatcher.solve(state.demand_mw, out, lower_mw=lower_mw, upper_mw=state.upper_mw)
    if not solution.found:  # minimum outputs have nowhere to go, so they are curtailed
        lower_mw = np.minimum(lower_mw, 0)
        solution = dispatcher.solve(state.demand_mw, out, lower_mw=lower_mw, upper_mw=state.upper_mw)
    check_dispatched(solution, f"hour {state.hour} of a sampled storm")
    return replace(
        state,
        output_mw=solution[operation.output],
        shed_mw=solution[operation.shed],
        link_mw=solution[operation.network.link],
        flow_mw=solution[operation.network.flow],
        lower_mw=lower_mw,
        out=out,
        opened=None,
        second_bar=(),
    )
