"""The units' part of the first stage: commitment, minimum times, ramps and reserves (the paper's eq. 14 to 24)."""

from dataclasses import dataclass

import numpy as np

from ...solver import Expression, Model, Variables, concatenate
from .problem import Problem
from .schedule import reserve_is_free


@dataclass(frozen=True, kw_only=True)
class Commitment:
    """Blocks of hours by units."""

    on: Variables
    output: Variables
    reserve: Expression
    regulation_up: Expression
    regulation_down: Expression
    lowest: Expression  # at least the lowest output that the reserve reaches
    cost: Expression


def add_commitment(model: Model, problem: Problem) -> Commitment:
    fleet, units = problem.fleet, problem.grid.units
    on = model.variables("on", fleet.may_run.shape, lower=fleet.must_run, upper=fleet.may_run, integer=True)
    output = model.variables(
        "output",
        on.shape,
        lower=np.where(fleet.must_run, fleet.lower_mw, fleet.floor_mw),
        upper=np.where(fleet.must_run, fleet.upper_mw, fleet.ceiling_mw),
    )
    output = Variables(np.where(_frozen(problem), output.index[0], output.index))
    energy = _add_output_limits(model, problem, on, output)
    switching = _add_switching(model, problem, on, output)
    up = _add_regulation(model, problem, on, problem.regulation_up)
    down = _add_regulation(model, problem, on, problem.regulation_down)
    if problem.regulation_down:
        model.add("room for regulation down", output - down >= on * fleet.lower_mw)
    reserve = _add_spinning_reserve(model, problem, on, output, up)
    unused = (on * fleet.upper_mw - output) * (~units.controllable * problem.curtailment_cost)
    reserves = (
        reserve * units.reserve_cost + up * fleet.regulation_up_cost + down * fleet.regulation_down_cost
    )
    return Commitment(
        on=on,
        output=output,
        reserve=reserve,
        regulation_up=up,
        regulation_down=down,
        lowest=_add_lowest_output(model, problem, on, output - reserve),
        cost=energy + switching + (on * units.no_load_cost + reserves + unused).sum(),
    )


def _frozen(problem: Problem) -> np.ndarray:
    """Units that are always on and cannot ramp. One variable serves for all their hours."""
    fleet = problem.fleet
    return (fleet.ramp_mw == 0) & fleet.must_run.all(axis=0) & problem.grid.units.initially_on


def _add_output_limits(model: Model, problem: Problem, on: Variables, output: Variables) -> Expression:
    """Keep each unit within its limits while it is on, and return the energy cost.

    The output mixes the corners of the cost curve in shares that add up to `on`. Unlike plain pieces, this
    gives a unit that is partly on no discount, so the relaxation leaves few units that way.
    """
    fleet, units = problem.fleet, problem.grid.units
    lower, upper, count = fleet.lower_mw, fleet.upper_mw, len(units)
    at_lower, at_upper = units.energy_cost(lower), units.energy_cost(upper)
    chord = np.divide(at_upper - at_lower, upper - lower, out=np.zeros(count), where=upper > lower)
    corners = np.clip(units.break_mw.T, lower, upper)
    savings = at_lower + chord * (corners - lower) - units.energy_cost(corners)
    piece, owner = np.nonzero((corners > lower) & (corners < upper))
    corner = corners[piece, owner]
    share = model.variables("share of a corner", (problem.hours, owner.size), upper=1.0)
    above = output - on * lower - (share * (corner - lower[owner])).sum_by(owner, count)
    below = on * upper - output - (share * (upper[owner] - corner)).sum_by(owner, count)
    needed = ~fleet.must_run | np.isin(np.arange(count), owner)
    model.add("least output", above[needed] >= 0)
    model.add("most output", below[needed] >= 0)
    return (on * (at_lower - chord * lower) + output * chord).sum() - (share * savings[piece, owner]).sum()


def _add_switching(model: Model, problem: Problem, on: Variables, output: Variables) -> Expression:
    """Starts, stops, minimum times and ramps, for the units to which they matter. Returns their cost."""
    fleet, units = problem.fleet, problem.grid.units
    bound = (units.startup_cost + units.shutdown_cost > 0) | (
        np.maximum(units.min_up_h, units.min_down_h) > 1
    )
    switches = ~(fleet.must_run & units.initially_on).all(axis=0)
    at = np.flatnonzero(bound & switches | fleet.ramped & ~_frozen(problem))
    now, before = on[:, at], concatenate([units.initially_on[None, at], on[:-1, at]])
    start, stop = (model.variables(name, now.shape, upper=switches[at]) for name in ("start", "stop"))
    model.add("start or stop", (start - stop - now + before)[:, switches[at]] == 0)
    lag = np.arange(problem.hours) - np.arange(problem.hours)[:, None]
    for name, switch, state, least_h in (
        ("least time up", start, now, units.min_up_h[at]),
        ("least time down", stop, 1 - now, units.min_down_h[at]),
    ):
        # For one hour the row only forbids a start and a stop at once, which could gain nothing but ramp.
        needed = switches[at] & ((least_h > 1) | fleet.ramped[at])
        for hours in np.unique(least_h[needed]):
            same = needed & (least_h == hours)
            model.add(name, switch[:, same].T @ ((lag >= 0) & (lag < hours)) <= state[:, same].T)
    rise = output[:, at] - concatenate([np.zeros((1, at.size)), output[:-1, at]])
    limited = np.tile(fleet.ramped[at], (problem.hours, 1))
    limited[0] &= ~units.initially_on[at]  # nothing is known of the output before hour 0
    ramp = fleet.ramp_mw[at]
    model.add("ramp up", (before * ramp + start * fleet.startup_ramp_mw[at] - rise)[limited] >= 0)
    model.add("ramp down", (now * ramp + stop * fleet.shutdown_ramp_mw[at] + rise)[limited] >= 0)
    return (start * units.startup_cost[at] + stop * units.shutdown_cost[at]).sum()


def _add_regulation(model: Model, problem: Problem, on: Variables, share_of_load: float) -> Expression:
    if share_of_load == 0:
        return Expression.of(np.zeros(on.shape))
    regulation = model.variables("regulation", on.shape)
    model.add("regulation within 5 minutes", regulation <= on * problem.fleet.regulation_limit_mw)
    load = np.maximum(problem.demand_mw, 0).sum(axis=1)
    model.add("regulation required", regulation.sum(axis=1) >= share_of_load * load)
    return regulation


def _add_spinning_reserve(
    model: Model, problem: Problem, on: Variables, output: Variables, regulation_up: Expression
) -> Expression:
    fleet = problem.fleet
    limit, headroom = fleet.reserve_limit_mw, on * fleet.ceiling_mw - output - regulation_up
    # Where reserve is free and quick enough, it is all the headroom and needs no variable.
    whole = reserve_is_free(problem) & (limit >= fleet.span_mw)
    at = np.flatnonzero(~whole & (limit > 0))
    bought = model.variables("reserve", (problem.hours, at.size), upper=limit[at])
    reserve = (headroom[:, whole]).sum_by(np.flatnonzero(whole), limit.size) + bought.sum_by(at, limit.size)
    model.add("room for reserve", bought <= headroom[:, at])
    if problem.regulation_up:
        model.add("room for regulation up", headroom >= 0)
    slow = (limit < fleet.span_mw)[at] & ~fleet.must_run[:, at]
    model.add("reserve within 10 minutes", (on[:, at] * limit[at] - bought)[slow] >= 0)
    model.add("able to stop absorbing", (output + reserve)[:, fleet.lower_mw < 0] >= 0)
    if problem.spinning_reserve:
        largest = model.variables("largest unit", (problem.hours, 1))
        model.add("largest unit", largest >= output + reserve)
        model.add("reserve required", reserve.sum(axis=1) >= problem.spinning_reserve * largest[:, 0])
    return reserve


def _add_lowest_output(model: Model, problem: Problem, on: Variables, reached: Expression) -> Expression:
    """Output less reserve, but no less than the unit's floor."""
    fleet = problem.fleet
    dips = fleet.lower_mw - fleet.reserve_limit_mw < fleet.floor_mw
    at = np.flatnonzero(dips)
    lowest = model.variables("lowest output", (problem.hours, at.size), lower=fleet.floor_mw[at])
    model.add("lowest by reserve", lowest >= reached[:, at])
    model.add("lowest by floor", (lowest - on[:, at] * fleet.floor_mw[at])[:, fleet.floor_mw[at] < 0] >= 0)
    return lowest.sum_by(at, dips.size) + reached[:, ~dips].sum_by(np.flatnonzero(~dips), dips.size)
