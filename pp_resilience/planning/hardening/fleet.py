"""The rules that bind each unit in the schedule."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ...grid import Grid
from ...grid.columns import numbers
from ...grid.model import Units
from ...operation.big_m import finite_limits_mw

# A unit without limits must be able to carry the whole load and hold reserve for any move from there.
_UNLIMITED_FACTOR = 3.0


@dataclass(frozen=True, kw_only=True)
class Fleet:
    """Finite limits by unit. `must_run` and `may_run` are hours by units."""

    lower_mw: np.ndarray
    upper_mw: np.ndarray
    must_run: np.ndarray
    may_run: np.ndarray
    ramp_mw: np.ndarray  # per hour
    startup_ramp_mw: np.ndarray
    shutdown_ramp_mw: np.ndarray
    reserve_limit_mw: np.ndarray
    regulation_limit_mw: np.ndarray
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
    def ramped(self) -> np.ndarray:
        """Whether any of its ramps can bind."""
        slow_start = np.minimum(self.startup_ramp_mw, self.shutdown_ramp_mw) < self.ceiling_mw
        return slow_start | (self.ramp_mw < self.ceiling_mw - self.floor_mw)


def read_fleet(net: Any, grid: Grid, demand_mw: np.ndarray, *, commitment: bool) -> Fleet:
    """Without `commitment`, every unit keeps its initial state."""
    units = grid.units
    lower, upper = finite_limits_mw(grid, demand_mw)
    lower = np.where(np.isinf(units.min_mw), _UNLIMITED_FACTOR * lower, lower)
    upper = np.where(np.isinf(units.max_mw), _UNLIMITED_FACTOR * upper, upper)
    ceiling = np.maximum(upper, 0)
    span = ceiling - lower
    per_minute = np.where(units.controllable, units.ramp_mw_per_min, np.inf)
    ramp = np.minimum(60 * per_minute, ceiling - np.minimum(lower, 0))
    start, stop = (
        np.where(
            units.controllable,
            np.minimum(_column(net, units, name, np.maximum(lower, ramp)), ceiling),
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
        _column(net, units, "remaining_up_h", 0.0),
        _column(net, units, "remaining_down_h", 0.0),
    )
    held = np.arange(len(demand_mw))[:, None] < (remaining_h if commitment else np.full(len(units), np.inf))
    return Fleet(
        lower_mw=lower,
        upper_mw=upper,
        must_run=np.where(held, units.initially_on, always_on),
        may_run=~held | units.initially_on,
        ramp_mw=ramp,
        startup_ramp_mw=start,
        shutdown_ramp_mw=stop,
        reserve_limit_mw=np.minimum(np.maximum(10 * per_minute, -upper), span) * units.controllable,
        regulation_limit_mw=np.minimum(5 * per_minute, span) * units.controllable,
        regulation_up_cost=_column(net, units, "regulation_up_cost", units.reserve_cost),
        regulation_down_cost=_column(net, units, "regulation_down_cost", units.reserve_cost),
    )


def _column(net: Any, units: Units, name: str, default: np.ndarray | float) -> np.ndarray:
    values = np.broadcast_to(default, len(units)).astype(float)
    for element in set(units.element):
        own = units.element == element
        table = net[element].loc[units.label[own].tolist()]
        values[own] = numbers(table, element, name, values[own], at_least=0, infinite="cost" not in name)
    return values
