"""Operation with outages, splits and opened lines as integer choices. Blocks may have leading axes."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ...grid import Grid
from ...solver import Expression, Model, Solution, Variables, solve
from ..big_m import flow_bounds_mw, transfer_bound_mw
from ..network import Operation
from ..states import State
from .angles import bar_angle_bounds_rad, line_angle_bounds_rad
from .bars import Share, add_bars
from .rules import Layout, Substations


@dataclass(frozen=True)
class ChosenOutages:
    """Branches that the model takes out: `out` is 1 or 0 for each, and at most `most` are out at once."""

    branches: np.ndarray
    out: Expression
    most: int


@dataclass(frozen=True)
class SwitchedOperation:
    """`operation` serves for outputs, shedding and `add_operating_cost`, but only `flow` has true flows."""

    stations: Substations
    operation: Operation
    flow: Expression
    out: Expression  # by branch, without those that are opened
    split: Variables
    ends: Variables  # these three are 1 on the second bar
    units: Variables
    loads: Variables
    opened: Variables

    def layout(self, solution: Solution, at: Any = ()) -> Layout:
        """The layout at an index of the leading axes."""
        ends, units, loads, opened = (
            np.flatnonzero(solution[block[at]] > 0.5)
            for block in (self.ends, self.units, self.loads, self.opened)
        )
        rows = (ends, units, loads, self.stations.switchable[opened])
        return Layout(*(tuple(part.tolist()) for part in rows))

    def states(self, solution: Solution, scenario: str, first_hour: int = 0) -> list[State]:
        """A state for each hour of a model whose only leading axis, if any, is hours."""
        operation, stations = self.operation, self.stations
        values: dict[str, Any] = {
            "output_mw": solution[operation.output],
            "demand_mw": solution[operation.demand],
            "shed_mw": solution[operation.shed],
            "link_mw": solution[operation.network.link][..., : len(stations.grid.links)],
            "flow_mw": solution[self.flow],
            "out": solution[self.out] > 0.5,
        }
        states = []
        for hour, at in enumerate(np.ndindex(self.flow.shape[:-1]), first_hour):
            layout = self.layout(solution, at)
            state = State(
                scenario=scenario,
                hour=hour,
                opened=stations.opened_mask(layout),
                second_bar=stations.second_bar(layout),
                **{name: value[at] for name, value in values.items()},
            )
            states.append(state)
        return states


def add_switched_operation(
    model: Model,
    stations: Substations,
    demand_mw: np.ndarray,
    *,
    lower_mw: Any = None,
    upper_mw: Any = None,
    out: Any = False,
    outages: ChosenOutages | None = None,
    working: Any = 1.0,
) -> SwitchedOperation:
    """`add_operation` with a layout to choose. `out` marks the branches that are out for certain.

    `working` is an array or expression over the leading axes: at least 1 where work is going on, and else 0.
    """
    grid, leading = stations.grid, demand_mw.shape[:-1]
    count = len(grid.branches)
    outages = outages or ChosenOutages(np.empty(0, int), Expression.of(np.empty((*leading, 0))), 0)
    fixed = np.broadcast_to(out, (*leading, count)).astype(bool)
    lower = np.broadcast_to(
        grid.units.floor_mw if lower_mw is None else lower_mw, (*leading, len(grid.units))
    )
    upper = np.broadcast_to(grid.units.max_mw if upper_mw is None else upper_mw, lower.shape)
    openable = np.union1d(outages.branches, stations.switchable)
    bypassed = np.union1d(openable, stations.ends.position)
    bars = add_bars(model, stations, demand_mw, bypassed, lower_mw=lower, upper_mw=upper, out=fixed)
    switched = SwitchedOperation(
        stations,
        bars.operation,
        flow=bars.flow,
        out=outages.out.sum_by(outages.branches, count) * ~fixed + fixed,
        split=model.binaries("split", (*leading, len(stations.nodes))),
        ends=model.binaries("branch end on second bar", (*leading, len(stations.ends))),
        units=model.binaries("unit on second bar", (*leading, len(stations.units))),
        loads=model.binaries("load on second bar", (*leading, len(stations.loads))),
        opened=model.binaries("opened", (*leading, len(stations.switchable))),
    )
    if bypassed.size == 0:
        return switched

    live = 1 - switched.out - switched.opened.sum_by(stations.switchable, count)
    _add_rules(model, switched, live, Expression.of(1.0 if stations.always else working))
    cases = int(np.prod(leading))
    transfer = transfer_bound_mw(grid, demand_mw.reshape(cases, -1), upper.reshape(cases, -1))
    flow_bound = flow_bounds_mw(grid, transfer)
    removable = fixed.reshape(cases, count).any(axis=0) | np.isin(np.arange(count), openable)
    most_out = int(fixed.sum(axis=-1).max()) + outages.most + stations.max_switched
    most_slip = np.zeros(count)
    most_slip[openable] = line_angle_bounds_rad(stations, openable, flow_bound, removable, most_out)
    most_slip *= np.abs(grid.branches.susceptance_mw_per_rad)
    for sign in (1, -1):
        model.add("rating", sign * bars.flow[..., bypassed] <= (live * flow_bound)[..., bypassed])
        model.add("slip only if open", sign * bars.slip <= ((1 - live) * most_slip)[..., bypassed])

    ends, units, demand = stations.ends, stations.units.position, demand_mw[..., stations.loads.position]
    angle = bar_angle_bounds_rad(stations, flow_bound, removable, most_out)[ends.station] * bars.angle_scale
    lower, upper = _finite_limits_mw(grid, lower, upper, demand_mw, flow_bound)
    _tie(model, bars.angles, switched.ends, -angle, angle, room=switched.split[..., ends.station])
    _tie(model, bars.flows, switched.ends, -flow_bound[ends.position], flow_bound[ends.position])
    _tie(model, bars.units, switched.units, lower[..., units], upper[..., units])
    _tie(model, bars.loads, switched.loads, np.minimum(demand, 0), np.maximum(demand, 0))
    return switched


def with_choices_fixed(model: Model, solution: Solution) -> Solution:
    """Solve again as an LP with the integers at their values, since a big-M magnifies their tolerance."""
    choices = Variables(np.flatnonzero(model.integer))
    before = model.lower[choices.index], model.upper[choices.index]
    model.set_bounds(choices, solution[choices], solution[choices])
    try:
        return solve(model, relax=True)
    finally:
        model.set_bounds(choices, *before)


def _add_rules(model: Model, switched: SwitchedOperation, live: Expression, working: Expression) -> None:
    stations, split = switched.stations, switched.split
    ends, count = stations.ends, len(stations.nodes)
    for choices, most in ((split, stations.max_splits), (switched.opened, stations.max_switched)):
        model.add("most at once", choices.sum(axis=-1) <= most)
        model.add("only during work", choices.sum(axis=-1) <= working * most)
    model.add("open only what is in", live[..., stations.switchable] >= 0)
    for moved, at in (
        (switched.ends, ends),
        (switched.units, stations.units),
        (switched.loads, stations.loads),
    ):
        model.add("second bar only if split", moved <= split[..., at.station])
    on_first = live[..., ends.position] - switched.ends
    model.add("only live ends move", on_first >= 0)
    for on_bar in (on_first, switched.ends):
        model.add("live lines per bar", on_bar.sum_by(ends.station, count) >= split * stations.min_lines)
    # Of two mirror images, keep the one with the first live branch on the first bar.
    earlier = np.triu(ends.station[:, None] == ends.station, 1).astype(float)
    model.add("no mirror image", switched.ends <= on_first @ earlier + stations.anchored[ends.station])


def _tie(model: Model, share: Share, moved: Expression, lower: Any, upper: Any, *, room: Any = 1) -> None:
    """The part is the whole where `moved` is 1, and else 0. The whole lies within `room` times the limits."""
    for value, weight in ((share.part, moved), (share.whole - share.part, room - moved)):
        model.add("on its bar", value >= weight * lower)
        model.add("on its bar", value <= weight * upper)


def _finite_limits_mw(
    grid: Grid, lower: np.ndarray, upper: np.ndarray, demand_mw: np.ndarray, flow_bound_mw: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """A unit without limits exchanges no more than all else at its node can."""
    finite = np.maximum(*(np.where(np.isinf(limit), 0, np.abs(limit)) for limit in (lower, upper)))
    others = grid.at_nodes(finite, grid.units.node) + grid.at_nodes(np.abs(demand_mw), grid.loads.node)
    reach = (others + flow_bound_mw @ abs(grid.incidence) + grid.links.max_mw.sum())[..., grid.units.node]
    return np.maximum(lower, -reach), np.minimum(upper, reach)
