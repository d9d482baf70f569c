"""Grid-forming storage. It stands by until an outage would shed load, and then gives as little as will do."""

from __future__ import annotations

from dataclasses import fields, replace
from typing import Any, NamedTuple

import numpy as np

from ...grid import Grid
from ...grid.columns import flags, in_service, numbers, refuse
from .operating import GridState, StateSolver
from .spells import Spells

# Of the price of shedding: far above what breaks ties, so that all other units go first.
DISCHARGE_PRICE = 1e-4
_EMPTY_MWH = 1e-6


class Stores(NamedTuple):
    energy_mwh: np.ndarray  # that can be drawn when the storm begins
    power_mw: np.ndarray


def with_stores(net: Any, grid: Grid) -> tuple[Grid, Stores]:
    """The grid with its grid-forming storage as its last units, idle, and no longer as loads."""
    table = in_service(net, "storage")
    table = table[flags(table, "storage", "grid_forming", False)]

    def column(name: str, default: Any = None, at_least: float = 0.0) -> np.ndarray:
        return numbers(table, "storage", name, default, at_least=at_least)

    charge = column("soc_percent", 100.0)
    refuse(table, "storage", charge > 100, "soc_percent", "Give at most 100.")
    energy_mwh = np.maximum(column("max_e_mwh") * charge / 100 - column("min_e_mwh", 0.0), 0)
    ratings = [-column("min_p_mw", 0.0, -np.inf), column("sn_mva", 0.0), column("max_p_mw", 0.0, -np.inf)]
    stores = Stores(energy_mwh, np.select([rating > 0 for rating in ratings], ratings, np.inf))
    if table.empty:
        return grid, stores
    own = {"element": "storage", "label": table.index, "bus": table.bus, "grid_forming": True}
    own["node"] = grid.bus_node.loc[table.bus]
    units = {}
    for item in fields(grid.units):
        values = getattr(grid.units, item.name)
        added = np.full((len(table), *values.shape[1:]), own.get(item.name, 0), values.dtype)
        units[item.name] = np.concatenate([values, added])
    idle = (grid.loads.element == "storage") & np.isin(grid.loads.label, table.index)
    return replace(grid, units=replace(grid.units, **units), loads=grid.loads.take(~idle)), stores


def discharge(spells: Spells, stores: Stores, solver: StateSolver) -> Spells:
    """The spells with what the stores can give in each, cut where one runs low. They are not charged again."""
    states = list(spells.states)
    short = [solver.operated.sheds_more(state.demand, solver.total_mw(state)) for state in states]
    known: dict[tuple, tuple[int, np.ndarray]] = {}

    def with_storage(state: GridState) -> tuple[int, np.ndarray]:
        if state.key not in known:
            known[state.key] = len(states), solver.solve(state).storage_mw
            states.append(state)
        return known[state.key]

    rows, last_sample = [], -1
    for sample, start, hours, state in zip(*(column.tolist() for column in spells[:4]), strict=True):
        if sample != last_sample:
            left_mwh, last_sample = stores.energy_mwh, sample
        while hours and short[state] and (left_mwh > _EMPTY_MWH).any():
            limit_mw = np.where(left_mwh > _EMPTY_MWH, np.minimum(stores.power_mw, left_mwh), 0.0)
            helped, given_mw = with_storage(states[state]._replace(storage_mw=tuple(limit_mw.tolist())))
            giving = given_mw > _EMPTY_MWH / hours
            lasts = int(np.clip((left_mwh[giving] / given_mw[giving]).min(initial=hours), 1, hours))
            rows.append((sample, start, lasts, helped))
            left_mwh, start, hours = left_mwh - lasts * given_mw, start + lasts, hours - lasts
        if hours:
            rows.append((sample, start, hours, state))
    sample_of, start_of, hours_of, state_of = np.array(rows).T
    met, state_of = np.unique(state_of, return_inverse=True)
    return Spells(sample_of, start_of, hours_of, state_of, [states[state] for state in met])
