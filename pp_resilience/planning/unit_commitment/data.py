"""The units, loads and prices of a unit commitment, checked and read into arrays. It needs no storm."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from ...errors import InputError
from ...grid import Grid
from ...grid.arguments import (
    cells,
    demand_mw,
    flag,
    number,
    shed_price,
    table_by_hour,
)
from ...grid.columns import numbers
from ...grid.model import Units
from ...operation.big_m import finite_limits_mw

if TYPE_CHECKING:
    from pandapower import pandapowerNet

# A unit without limits must be able to carry the whole load and hold reserve for any move from there.
_UNLIMITED_FACTOR = 3.0


@dataclass(frozen=True, kw_only=True)
class UnitLimits:
    """Finite limits and reserve prices by unit. `must_run` and `may_run` are hours by units."""

    lower_mw: np.ndarray
    upper_mw: np.ndarray
    must_run: np.ndarray
    may_run: np.ndarray
    ramp_mw: np.ndarray  # per hour
    startup_ramp_mw: np.ndarray
    shutdown_ramp_mw: np.ndarray
    reserve_limit_mw: np.ndarray  # what it reaches in 10 minutes
    regulation_limit_mw: np.ndarray  # and in 5
    regulation_up_cost: np.ndarray
    regulation_down_cost: np.ndarray

    @property
    def floor_mw(self) -> np.ndarray:
        """How far a running unit can be curtailed."""
        return np.minimum(self.lower_mw, 0.0)

    @property
    def ceiling_mw(self) -> np.ndarray:
        """The limit on output plus reserve."""
        return np.maximum(self.upper_mw, 0.0)

    @property
    def span_mw(self) -> np.ndarray:
        return self.ceiling_mw - self.lower_mw

    @property
    def ramp_limited(self) -> np.ndarray:
        """Whether any of the unit's ramps can bind."""
        slow_start = np.minimum(self.startup_ramp_mw, self.shutdown_ramp_mw) < self.ceiling_mw
        return slow_start | (self.ramp_mw < self.ceiling_mw - self.floor_mw)


@dataclass(frozen=True, kw_only=True)
class CommitmentData:
    """All that the first and second stage need."""

    grid: Grid
    limits: UnitLimits
    demand_mw: np.ndarray  # hours by loads, as scheduled for
    storm_factor: np.ndarray  # hours by loads: what the second stage multiplies the scheduled load by
    shed_price: np.ndarray
    curtailment_cost: float
    spinning_reserve: float
    regulation_up: float
    regulation_down: float
    hours_passed: int = 0  # the three requirements hold only after these

    @property
    def hours(self) -> int:
        return len(self.demand_mw)

    @property
    def price_scale(self) -> float:
        """The unit of second-stage cost inside the solvers, so that their tolerances mean MW."""
        return float(self.shed_price.max(initial=self.curtailment_cost)) or 1.0

    @property
    def reserve_is_free(self) -> np.ndarray:
        """Whether more of a unit's reserve never hurts. Above 1, the requirement grows faster than the reserve."""
        return (self.grid.units.reserve_cost == 0) & (self.spinning_reserve <= 1)


def read_commitment(
    net: pandapowerNet, grid: Grid, hours: int, settings: Mapping[str, Any]
) -> CommitmentData:
    demand = storm = demand_mw(grid, settings["load_scale"], hours)
    if settings["storm_load_scale"] is not None:
        storm = demand_mw(grid, settings["storm_load_scale"], hours, what="storm_load_scale")
    if (unscheduled := (demand == 0) & (storm != 0)).any():
        hour, load = np.argwhere(unscheduled)[0]
        raise InputError(
            f"storm_load_scale gives {grid.loads.name(load)} a demand in hour {hour}, where load_scale gives it "
            "none. Give it some in load_scale too."
        )
    peak = np.where(abs(storm) > abs(demand), storm, demand)
    limits = _read_unit_limits(net, grid, peak, commitment=flag(settings["commitment"], "commitment"))
    if settings.get("must_run") is not None:
        limits = replace(
            limits, must_run=limits.must_run | _read_must_run(grid.units, limits, settings["must_run"])
        )
    return CommitmentData(
        grid=grid,
        limits=limits,
        demand_mw=demand,
        storm_factor=np.divide(storm, demand, out=np.ones(demand.shape), where=demand != 0),
        shed_price=shed_price(grid, settings["voll"]),
        curtailment_cost=number(settings["curtailment_cost"], "curtailment_cost"),
        spinning_reserve=number(settings["spinning_reserve"], "spinning_reserve"),
        regulation_up=number(settings["regulation_up"], "regulation_up", at_most=1.0),
        regulation_down=number(settings["regulation_down"], "regulation_down", at_most=1.0),
    )


def _read_must_run(units: Units, limits: UnitLimits, given: Any) -> np.ndarray:
    table = table_by_hour(given, "must_run", "unit")
    must_run = np.zeros(limits.may_run.shape, bool)
    if len(table) != len(must_run):
        raise InputError(
            f"must_run covers {len(table)} hours, but the study has {len(must_run)}. Make them equal."
        )
    names = list(units.index)
    for name, column in zip(table.columns, cells(table, "must_run", at_most=1.0).T, strict=True):
        if name not in names:
            raise InputError(
                f'must_run names {name!r}, which is no unit in service. Use pairs such as ("gen", 3).'
            )
        if (column % 1).any():
            raise InputError(
                f"must_run, column {name} has {column[column % 1 > 0][0]:g}. Give True or False."
            )
        must_run[:, names.index(name)] = column
    if (barred := must_run & ~limits.may_run).any():
        hour, unit = np.argwhere(barred)[0]
        raise InputError(
            f"must_run has {units.name(unit)} on in hour {hour}, when commitment=False or its remaining_down_h keeps "
            "it off. Change one of them."
        )
    return must_run


def _read_unit_limits(net: pandapowerNet, grid: Grid, peak_mw: np.ndarray, *, commitment: bool) -> UnitLimits:
    """Without `commitment`, every unit keeps its initial state."""
    units = grid.units
    lower, upper = finite_limits_mw(grid, peak_mw)
    lower = np.where(np.isinf(units.min_mw), _UNLIMITED_FACTOR * lower, lower)
    upper = np.where(np.isinf(units.max_mw), _UNLIMITED_FACTOR * upper, upper)
    ceiling = np.maximum(upper, 0)
    span = ceiling - lower
    per_minute = np.where(units.controllable, units.ramp_mw_per_min, np.inf)
    ramp = np.minimum(60 * per_minute, ceiling - np.minimum(lower, 0))
    start, stop = (
        np.where(
            units.controllable,
            np.minimum(_unit_column(net, units, name, np.maximum(lower, ramp)), ceiling),
            ceiling,
        )
        for name in ("startup_ramp_mw", "shutdown_ramp_mw")
    )
    # Such a unit gains nothing by being off, and the AC flow needs its reactive power.
    free_to_run = (
        (lower <= 0)
        & (upper >= 0)
        & (units.no_load_cost <= 0)
        & (units.initially_on | (units.startup_cost == 0))
        & (np.maximum(start, stop) <= ramp)
    )
    always_on = free_to_run | ~units.controllable | np.isinf(units.max_mw - units.min_mw)
    remaining_h = np.where(
        units.initially_on,
        _unit_column(net, units, "remaining_up_h", 0.0),
        _unit_column(net, units, "remaining_down_h", 0.0),
    )
    held = np.arange(len(peak_mw))[:, None] < (remaining_h if commitment else np.full(len(units), np.inf))
    return UnitLimits(
        lower_mw=lower,
        upper_mw=upper,
        must_run=np.where(held, units.initially_on, always_on),
        may_run=~held | units.initially_on,
        ramp_mw=ramp,
        startup_ramp_mw=start,
        shutdown_ramp_mw=stop,
        reserve_limit_mw=np.minimum(np.maximum(10 * per_minute, -upper), span) * units.controllable,
        regulation_limit_mw=np.minimum(5 * per_minute, span) * units.controllable,
        regulation_up_cost=_unit_column(net, units, "regulation_up_cost", units.reserve_cost),
        regulation_down_cost=_unit_column(net, units, "regulation_down_cost", units.reserve_cost),
    )


def _unit_column(net: pandapowerNet, units: Units, name: str, default: np.ndarray | float) -> np.ndarray:
    values = np.broadcast_to(default, len(units)).astype(float)
    for element in set(units.element):
        own = units.element == element
        table = net[element].loc[units.label[own].tolist()]
        values[own] = numbers(table, element, name, values[own], at_least=0, infinite="cost" not in name)
    return values
