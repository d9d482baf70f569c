"""Operation with outages, splits and opened lines as choices of the model.

The network keeps its nodes. A split shifts the angle of the branch ends on the second bar, and lets nothing
pass between the bars. Such a shift, like the opening of a line, acts as a lossless DC line beside the branch:
the branch's true flow is the sum of the two. Every block may have leading axes, such as hours.
"""

from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from ...grid import Grid
from ...grid.model import Links
from ...solver import Expression, Model, Solution, Variables, solve
from ..big_m import flow_bounds_mw, transfer_bound_mw
from ..network import Operation, add_operation
from ..states import State
from .angles import bar_angle_bounds_rad, line_angle_bounds_rad
from .rules import Layout, Substations, Terminals


@dataclass(frozen=True)
class Outages:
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
        values = {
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
    outages: Outages | None = None,
    working: Any = 1.0,
) -> SwitchedOperation:
    """`add_operation` with a layout to choose. `out` marks the branches that are out for certain.

    `working` is an array or expression over the leading axes: at least 1 where work is going on, and else 0.
    """
    grid, leading = stations.grid, demand_mw.shape[:-1]
    count = len(grid.branches)
    outages = outages or Outages(np.empty(0, int), Expression.of(np.empty((*leading, 0))), 0)
    fixed = np.broadcast_to(out, (*leading, count)).astype(bool)
    lower = np.broadcast_to(
        grid.units.floor_mw if lower_mw is None else lower_mw, (*leading, len(grid.units))
    )
    upper = np.broadcast_to(grid.units.max_mw if upper_mw is None else upper_mw, lower.shape)
    openable = np.union1d(outages.branches, stations.switchable)
    bypassed = np.union1d(openable, stations.ends.position)
    operation = add_operation(
        model, _with_bypasses(grid, bypassed), demand_mw, lower_mw=lower, upper_mw=upper, out=fixed
    )
    bypass = operation.network.link[..., len(grid.links) :]
    # Ratings and outages bind the sum of branch and bypass, not each alone.
    for block in (bypass, operation.network.flow[..., bypassed]):
        model.set_bounds(block, -np.inf, np.inf)
    switched = SwitchedOperation(
        stations,
        operation,
        flow=operation.network.flow + bypass.sum_by(bypassed, count),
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
    susceptance = grid.branches.susceptance_mw_per_rad
    leeway = np.zeros(count)
    leeway[openable] = line_angle_bounds_rad(stations, openable, flow_bound, removable, most_out)
    shift = _add_bar_angles(model, switched, bar_angle_bounds_rad(stations, flow_bound, removable, most_out))
    unexplained = bypass - (shift * susceptance)[..., bypassed]
    for sign in (1, -1):
        model.add("rating", sign * switched.flow[..., bypassed] <= (live * flow_bound)[..., bypassed])
        model.add(
            "bypass", sign * unexplained <= ((1 - live) * (leeway * np.abs(susceptance)))[..., bypassed]
        )
    _add_second_balance(model, switched, flow_bound, (lower, upper), demand_mw)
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


def _with_bypasses(grid: Grid, branches: np.ndarray) -> Grid:
    beside, zeros = grid.branches.take(branches), np.zeros(len(branches))
    columns = {"max_mw": zeros, "set_point_mw": zeros, "price": zeros, "efficiency": zeros + 1}
    columns |= {name: getattr(beside, name) for name in ("element", "label", "from_node", "to_node")}
    joined = {item.name: np.r_[getattr(grid.links, item.name), columns[item.name]] for item in fields(Links)}
    return replace(grid, links=Links(**joined))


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


def _on_second_bar(
    model: Model, whole: Expression, moved: Expression, limits: Any, room: Any = 1
) -> Variables:
    """`whole` where `moved` is 1, and else 0. `whole` lies within `room` times the limits."""
    part = model.variables("on second bar", moved.shape, lower=-np.inf)
    lower, upper = limits
    for share, weight in ((part, moved), (whole - part, room - moved)):
        model.add("on its bar", share >= weight * lower)
        model.add("on its bar", share <= weight * upper)
    return part


def _add_bar_angles(model: Model, switched: SwitchedOperation, bound_rad: np.ndarray) -> Expression:
    """What the second bars add to the angle difference of each branch."""
    stations, split = switched.stations, switched.split
    station = stations.ends.station
    # In units of the angle that drives 1 MW through the stiffest branch, so that tolerances mean MW.
    scale = np.abs(stations.grid.branches.susceptance_mw_per_rad[stations.ends.position]).max(initial=1.0)
    angle, bound = model.variables("bar angle", split.shape, lower=-np.inf), bound_rad[station] * scale
    offset = _on_second_bar(model, angle[..., station], switched.ends, (-bound, bound), split[..., station])
    return (offset * stations.end_sign / scale).sum_by(stations.ends.position, len(stations.grid.branches))


def _add_second_balance(
    model: Model,
    switched: SwitchedOperation,
    flow_bound_mw: np.ndarray,
    unit_limits: Any,
    demand_mw: np.ndarray,
) -> None:
    stations, operation = switched.stations, switched.operation
    ends, grid = stations.ends, stations.grid
    lower, upper = unit_limits
    # A unit without limits exchanges no more than all else at its node can.
    finite = np.maximum(*(np.where(np.isinf(limit), 0, np.abs(limit)) for limit in unit_limits))
    others = grid.at_nodes(finite, grid.units.node) + grid.at_nodes(np.abs(demand_mw), grid.loads.node)
    reach = (others + flow_bound_mw @ abs(grid.incidence) + grid.links.max_mw.sum())[..., grid.units.node]

    def total(
        whole: Expression, moved: Variables, at: Terminals, *limits: np.ndarray, sign: Any = 1
    ) -> Expression:
        part = _on_second_bar(model, whole[..., at.position], moved, [v[..., at.position] for v in limits])
        return (part * sign).sum_by(at.station, len(stations.nodes))

    fed = total(
        operation.output, switched.units, stations.units, np.fmax(lower, -reach), np.fmin(upper, reach)
    )
    served = total(
        operation.served, switched.loads, stations.loads, np.minimum(demand_mw, 0), np.maximum(demand_mw, 0)
    )
    sent = total(switched.flow, switched.ends, ends, -flow_bound_mw, flow_bound_mw, sign=stations.end_sign)
    model.add("second bar balance", fed - served - sent == 0)
