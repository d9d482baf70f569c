"""The two stages of a unit commitment with reserves. Equation numbers: Yang et al., doi:10.1109/TPWRS.2024.3406712.

The first stage (14-27) schedules the intact grid. The second (28-34) answers line failures in one hour.

Assumptions:
- Flows are DC, and hours are the time step.
- A line that is out constrains nothing, where eq. 30-31 tie the angles across it.
- Spinning reserve is one number for both directions. Calling on it is free; shedding and curtailment are priced.
- The second stage has no ramps, so it separates by hour.

Rows and columns that cannot bind are left out, which is most of them on a real grid.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Generic, NamedTuple, Protocol, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from ...grid import Grid
from ...operation.network import Switchable, add_network, node_injection
from ...solver import Expression, Model, Variables, concatenate
from .data import CommitmentData


class HasLinks(Protocol):
    @property
    def link(self) -> Variables: ...


PowerFlow = TypeVar("PowerFlow", bound=HasLinks)


class OperatingRange(NamedTuple):
    """What the first stage leaves to the second: units move freely from `lower_mw` to `upper_mw`, and can be
    curtailed down to `floor_mw`."""

    lower_mw: Expression
    upper_mw: Expression
    floor_mw: Expression
    demand_mw: Expression

    def hour(self, hour: int) -> "OperatingRange":
        return OperatingRange(*(block[hour] for block in self))


@dataclass(frozen=True, kw_only=True)
class CommitmentStage(Generic[PowerFlow]):
    """The first stage, in blocks of hours by units or loads."""

    on: Variables  # u
    output: Variables  # P
    reserve: Expression  # R
    regulation_up: Expression  # r+
    regulation_down: Expression  # r-
    shed: Expression
    network: PowerFlow
    range: OperatingRange
    cost: Expression


class RecourseStage(NamedTuple):
    """The second stage of one hour."""

    output_mw: Expression  # net of curtailment
    served_mw: Expression
    link_mw: Expression
    cost: Expression  # eq. 3, in units of `price_scale`


def add_first_stage(
    model: Model,
    data: CommitmentData,
    add_power_flow: Callable[[Model, Grid, Expression], PowerFlow],
    *,
    shedding: bool,
) -> CommitmentStage[PowerFlow]:
    """Eq. 14-27, with the DC network in either form. `shedding` is for grids on which no schedule serves all load."""
    grid, limits, units = data.grid, data.limits, data.grid.units
    on, output = _add_status_and_output(model, data)  # eq. 15
    energy_cost = _add_output_limits(model, data, on, output)  # eq. 20, 21 without reserves
    transitions = _add_transitions(model, data, on)  # eq. 14; its alpha + beta <= 1 follows from 16, 17
    _add_minimum_times(model, data, transitions)  # eq. 16, 17
    _add_ramps(model, data, transitions, output)  # eq. 18, 19
    up, down = _add_regulation(model, data, on, output)  # eq. 20, 22, 24
    reserve = _add_spinning_reserve(model, data, on, output, up)  # eq. 20, 21
    _add_reserve_requirement(model, data, output, reserve)  # eq. 23
    lowest = _add_lowest_output(model, data, on, output - reserve)  # eq. 28 with 34
    shed = _add_scheduled_shedding(model, data) if shedding else Expression.of(0 * data.demand_mw)
    served = data.demand_mw - shed
    network = add_power_flow(model, grid, node_injection(grid, output, served))  # eq. 25-27

    at = transitions.units
    costs = (  # eq. 2
        transitions.start * units.startup_cost[at] + transitions.stop * units.shutdown_cost[at],
        on * units.no_load_cost,
        energy_cost,
        reserve * units.reserve_cost + up * limits.regulation_up_cost + down * limits.regulation_down_cost,
        # The paper has no DC lines, no units that cannot be controlled, and no shedding in this stage.
        network.link * grid.links.price,
        (on * limits.upper_mw - output) * (~units.controllable * data.curtailment_cost),
        shed * data.storm_factor * data.shed_price,
    )
    return CommitmentStage(
        on=on,
        output=output,
        reserve=reserve,
        regulation_up=up,
        regulation_down=down,
        shed=shed,
        network=network,
        range=OperatingRange(lowest, output + reserve, on * limits.floor_mw, served * data.storm_factor),
        cost=sum((part.sum() for part in costs), Expression.of(0.0)),
    )


def add_second_stage(
    model: Model,
    data: CommitmentData,
    allowed: OperatingRange,
    *,
    out: ArrayLike = False,
    switchable: Switchable | None = None,
) -> RecourseStage:
    """Eq. 28-34 for one hour."""
    grid, sign = data.grid, np.sign(data.grid.loads.mw)
    output = model.variables("output after failures", len(grid.units), lower=data.limits.floor_mw)
    curtailed = model.variables("curtailed", len(grid.units))
    shed = model.variables("shed", len(grid.loads))
    served = allowed.demand_mw - shed * sign
    model.add("within reserve above", output <= allowed.upper_mw)  # eq. 28
    model.add("within reserve below", output + curtailed >= allowed.lower_mw)  # eq. 28
    injection = node_injection(grid, output, served)
    network = add_network(model, grid, injection, out=out, switchable=switchable)  # eq. 29-32
    model.add("shedding limit", served * sign >= 0)  # eq. 33
    model.add("curtailment limit", output >= allowed.floor_mw)  # eq. 34
    cost = (shed @ data.shed_price + curtailed.sum() * data.curtailment_cost) / data.price_scale
    return RecourseStage(output, served, network.link, cost)


def couples_hours(data: CommitmentData) -> bool:
    """Whether one hour's schedule limits the next, or changes its cost."""
    return bool(_has_transitions(data).any() or data.limits.ramp_limited.any())


def _add_status_and_output(model: Model, data: CommitmentData) -> tuple[Variables, Variables]:
    limits = data.limits
    on = model.variables(
        "on", limits.may_run.shape, lower=limits.must_run, upper=limits.may_run, integer=True
    )
    output = model.variables(
        "output",
        on.shape,
        lower=np.where(limits.must_run, limits.lower_mw, limits.floor_mw),
        upper=np.where(limits.must_run, limits.upper_mw, limits.ceiling_mw),
    )
    return on, Variables(np.where(_has_constant_output(data), output.index[0], output.index))


def _has_constant_output(data: CommitmentData) -> np.ndarray:
    """Units that are always on and cannot ramp. One variable serves for all their hours."""
    return (data.limits.ramp_mw == 0) & data.limits.must_run.all(axis=0) & data.grid.units.initially_on


def _add_output_limits(model: Model, data: CommitmentData, on: Variables, output: Variables) -> Expression:
    """Returns the piecewise linear energy cost.

    The output is a mix of the cost curve's corners, with weights that add up to `on`. This is the convex hull:
    a unit that is partly on gets no discount, so the LP relaxation leaves few units that way.
    """
    limits, units = data.limits, data.grid.units
    lower, upper, count = limits.lower_mw, limits.upper_mw, len(units)
    at_lower, at_upper = units.energy_cost(lower), units.energy_cost(upper)
    chord = np.divide(at_upper - at_lower, upper - lower, out=np.zeros(count), where=upper > lower)
    corners = np.clip(units.break_mw.T, lower, upper)
    savings = at_lower + chord * (corners - lower) - units.energy_cost(corners)
    piece, owner = np.nonzero((corners > lower) & (corners < upper))
    corner = corners[piece, owner]
    weight = model.variables("weight of a corner", (data.hours, owner.size), upper=1.0)
    above = output - on * lower - (weight * (corner - lower[owner])).sum_by(owner, count)
    below = on * upper - output - (weight * (upper[owner] - corner)).sum_by(owner, count)
    needed = ~limits.must_run | np.isin(np.arange(count), owner)
    model.add("minimum output", above[needed] >= 0)
    model.add("maximum output", below[needed] >= 0)
    return (on * (at_lower - chord * lower) + output * chord).sum() - (weight * savings[piece, owner]).sum()


class _Transitions(NamedTuple):
    """Hours by `units`, which are those that have a cost, a minimum time or a ramp between hours."""

    units: np.ndarray
    can_switch: np.ndarray
    on: Expression
    was_on: Expression
    start: Variables  # alpha
    stop: Variables  # beta


def _can_switch(data: CommitmentData) -> np.ndarray:
    return ~(data.limits.must_run & data.grid.units.initially_on).all(axis=0)


def _has_transitions(data: CommitmentData) -> np.ndarray:
    """Units whose starts and stops have a cost or a minimum time."""
    units = data.grid.units
    has_cost = units.startup_cost + units.shutdown_cost > 0
    return (has_cost | (np.maximum(units.min_up_h, units.min_down_h) > 1)) & _can_switch(data)


def _add_transitions(model: Model, data: CommitmentData, on: Variables) -> _Transitions:
    limits, units = data.limits, data.grid.units
    can_switch = _can_switch(data)
    at = np.flatnonzero(_has_transitions(data) | limits.ramp_limited & ~_has_constant_output(data))
    now, before = on[:, at], concatenate([units.initially_on[None, at], on[:-1, at]])
    start, stop = (model.variables(name, now.shape, upper=can_switch[at]) for name in ("start", "stop"))
    model.add("start or stop", (start - stop - now + before)[:, can_switch[at]] == 0)
    return _Transitions(at, can_switch[at], now, before, start, stop)


def _add_minimum_times(model: Model, data: CommitmentData, transitions: _Transitions) -> None:
    """They hold from hour 0. Together they forbid a start and a stop at once, which could gain nothing but ramp."""
    units, at = data.grid.units, transitions.units
    lag = np.arange(data.hours) - np.arange(data.hours)[:, None]
    for name, switch, state, least_h in (
        ("minimum up time", transitions.start, transitions.on, units.min_up_h[at]),
        ("minimum down time", transitions.stop, 1 - transitions.on, units.min_down_h[at]),
    ):
        needed = transitions.can_switch & ((least_h > 1) | data.limits.ramp_limited[at])
        for hours in np.unique(least_h[needed]):
            same = needed & (least_h == hours)
            model.add(name, switch[:, same].T @ ((lag >= 0) & (lag < hours)) <= state[:, same].T)


def _add_ramps(model: Model, data: CommitmentData, transitions: _Transitions, output: Variables) -> None:
    limits, at = data.limits, transitions.units
    rise = output[:, at] - concatenate([np.zeros((1, at.size)), output[:-1, at]])
    limited = np.tile(limits.ramp_limited[at], (data.hours, 1))
    limited[0] &= ~data.grid.units.initially_on[at]  # nothing is known of the output before hour 0
    most_rise = transitions.was_on * limits.ramp_mw[at] + transitions.start * limits.startup_ramp_mw[at]
    most_fall = transitions.on * limits.ramp_mw[at] + transitions.stop * limits.shutdown_ramp_mw[at]
    model.add("ramp up", (most_rise - rise)[limited] >= 0)
    model.add("ramp down", (most_fall + rise)[limited] >= 0)


def _add_regulation(
    model: Model, data: CommitmentData, on: Variables, output: Variables
) -> tuple[Expression, Expression]:
    def add_one_way(share_of_load: float) -> Expression:
        if share_of_load == 0:
            return Expression.of(np.zeros(on.shape))
        regulation = model.variables("regulation", on.shape)
        model.add("regulation within 5 minutes", regulation <= on * data.limits.regulation_limit_mw)
        load = np.maximum(data.demand_mw, 0).sum(axis=1)
        model.add(
            "regulation required", (regulation.sum(axis=1) - share_of_load * load)[data.hours_passed :] >= 0
        )
        return regulation

    up, down = add_one_way(data.regulation_up), add_one_way(data.regulation_down)
    if data.regulation_down:
        model.add("room for regulation down", output - down >= on * data.limits.lower_mw)
    return up, down


def _add_spinning_reserve(
    model: Model, data: CommitmentData, on: Variables, output: Variables, regulation_up: Expression
) -> Expression:
    limits = data.limits
    limit, headroom = limits.reserve_limit_mw, on * limits.ceiling_mw - output - regulation_up
    # Where reserve is free and quick enough, it is all the headroom and needs no variable.
    free = data.reserve_is_free & (limit >= limits.span_mw)
    at = np.flatnonzero(~free & (limit > 0))
    bought = model.variables("reserve", (data.hours, at.size), upper=limit[at])
    reserve = headroom[:, free].sum_by(np.flatnonzero(free), limit.size) + bought.sum_by(at, limit.size)
    model.add("room for reserve", bought <= headroom[:, at])
    if data.regulation_up:
        model.add("room for regulation up", headroom >= 0)
    slow = (limit < limits.span_mw)[at] & ~limits.must_run[:, at]
    model.add("reserve within 10 minutes", (on[:, at] * limit[at] - bought)[slow] >= 0)
    # Without this row, which the paper does not need, a unit cut off while it absorbs has no recourse.
    model.add("able to stop absorbing", (output + reserve)[:, limits.lower_mw < 0] >= 0)
    return reserve


def _add_reserve_requirement(
    model: Model, data: CommitmentData, output: Variables, reserve: Expression
) -> None:
    if data.spinning_reserve:
        largest = model.variables("largest unit", (data.hours, 1))
        model.add("largest unit", largest >= output + reserve)
        spare = reserve.sum(axis=1) - data.spinning_reserve * largest[:, 0]
        model.add("reserve required", spare[data.hours_passed :] >= 0)


def _add_lowest_output(model: Model, data: CommitmentData, on: Variables, reached: Expression) -> Expression:
    """At least the larger of P - R and the unit's floor. The second stage presses it down to that."""
    limits = data.limits
    dips = limits.lower_mw - limits.reserve_limit_mw < limits.floor_mw
    at = np.flatnonzero(dips)
    lowest = model.variables("lowest output", (data.hours, at.size), lower=limits.floor_mw[at])
    model.add("lowest by reserve", lowest >= reached[:, at])
    model.add("lowest by floor", (lowest - on[:, at] * limits.floor_mw[at])[:, limits.floor_mw[at] < 0] >= 0)
    return lowest.sum_by(at, dips.size) + reached[:, ~dips].sum_by(np.flatnonzero(~dips), dips.size)


def _add_scheduled_shedding(model: Model, data: CommitmentData) -> Variables:
    demand = data.demand_mw
    return model.variables(
        "scheduled shedding", demand.shape, lower=demand.clip(max=0), upper=demand.clip(min=0)
    )
