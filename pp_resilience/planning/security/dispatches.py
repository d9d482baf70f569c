"""A dispatch at hour 0: the net's own or a given one, balanced by the slack, and the limits it breaks."""

from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from ...errors import InputError
from ...grid import Grid
from ...grid.arguments import number
from ...grid.columns import flags
from ...inputs import resolve_labels
from ...operation.plan import Plan
from ...operation.states import without_noise
from .block import Hour
from .study import SECURE_MWH, Study

BREACH_COLUMNS = ["element", "index", "limit", "limit_mw", "value_mw"]
_TABLES = ("gen", "sgen", "ext_grid", "dcline")


class Dispatches:
    """Units and DC lines by the names that users give them. Positions count the units, then the DC lines."""

    def __init__(self, net: Any, study: Study):
        grid = study.grid
        self._study, self.index = study, dispatch_index(grid)
        self._names = {table: net[table].reindex(columns=["name"]).copy() for table in _TABLES}
        slack_gens = net.gen.index[flags(net.gen, "gen", "slack", False)]
        units = grid.units
        self._is_slack = (units.element == "ext_grid") | (
            (units.element == "gen") & np.isin(units.label, slack_gens)
        )

    def position(self, key: Any, what: str) -> int:
        """Of ("gen", 3), "sgen 3", ("gen", name), or the label or name of a gen."""
        if (
            isinstance(key, str)
            and key.partition(" ")[0] in _TABLES
            and key not in self._names["gen"].name.values
        ):
            key = key.partition(" ")[::2]
        table, label = key if is_pair(key) else ("gen", key)
        label = resolve_labels(self._names, table, [label], what=what)[0]
        if (table, label) not in self.index:
            raise InputError(f"{what} names {table} {label}, which is out of service or draws a fixed load.")
        return int(self.index.get_loc((table, label)))

    def group(self, keys: Any, what: str) -> list[int]:
        """The positions of one unit or of a list of units."""
        several = not is_pair(keys) and not isinstance(keys, str) and np.iterable(keys)
        positions = [self.position(key, what) for key in (keys if several else [keys])]
        if not positions or len(set(positions)) < len(positions) or max(positions) >= len(self._is_slack):
            raise InputError(
                f"{what} is {keys!r}. Name one or more units, each of them once, and no DC line."
            )
        return positions

    def read(self, dispatch: Any) -> tuple[Hour, list[str]]:
        """Hour 0 with each island's imbalance at its slack, and a note if that changed a stated output."""
        grid, demand = self._study.grid, self._study.demand(0)
        values = np.r_[grid.units.set_point_mw, grid.links.set_point_mw]
        named = np.zeros(len(values), bool)
        for key, value in self._items(dispatch):
            at = self.position(key, "dispatch")
            if named[at]:
                raise InputError(f"dispatch names {key!r} twice. Keep one.")
            values[at], named[at] = number(value, f"dispatch of {key!r}", at_least=-np.inf), True
        stated, link = np.split(values, [len(grid.units)])
        output, island = np.nan_to_num(stated), self._study.network(0).island
        short = -np.bincount(island, grid.injection_mw(output, demand, link))
        takers = self._takers(named[: len(stated)], np.isnan(stated), island[grid.units.node])
        at = island[grid.units.node[takers]]
        output[takers] += short[at] / np.bincount(at)[at]
        notes = [
            f"As the slack, {grid.units.name(unit)} balances the dispatch: {output[unit]:,.2f} MW, "
            f"not {stated[unit]:,.2f} MW."
            for unit in np.flatnonzero(np.abs(output - stated) > SECURE_MWH).tolist()
        ]
        return Hour.of(output, output, np.zeros(len(demand)), link), notes

    def _takers(self, named: np.ndarray, unstated: np.ndarray, island: np.ndarray) -> np.ndarray:
        """In each island, the slacks whose output is least settled: they share its imbalance equally."""
        rank = np.where(self._is_slack, 1 + ~named + unstated.astype(int), 0)
        top = np.ones(self._study.network(0).island_count, int)
        np.maximum.at(top, island, rank)
        return np.flatnonzero(rank == top[island])

    def _items(self, dispatch: Any) -> list[tuple[Hashable, Any]]:
        if dispatch is None:
            return []
        if isinstance(dispatch, Plan):
            dispatch = pd.concat([dispatch.states.output_mw.iloc[0], dispatch.states.link_mw.iloc[0]])
        if isinstance(dispatch, Mapping | pd.Series):
            return list(dispatch.items())
        gens = self._names["gen"].index
        if isinstance(dispatch, list | tuple | np.ndarray) and len(dispatch) == len(gens):
            return [item for item in zip(gens, dispatch, strict=True) if ("gen", item[0]) in self.index]
        raise InputError(
            f"dispatch is {dispatch!r}. Give MW by unit, as in {{('gen', 3): 80.0}}, a plan, "
            f"or a value for each of the {len(gens)} rows of net.gen."
        )


def is_pair(key: Any) -> bool:
    return isinstance(key, tuple) and len(key) == 2 and isinstance(key[0], str) and key[0] in _TABLES


def dispatch_index(grid: Grid) -> pd.MultiIndex:
    return pd.MultiIndex.from_tuples([*grid.units.index, *grid.links.index], names=["element", "index"])


def as_series(grid: Grid, hour: Hour) -> pd.Series:
    return pd.Series(without_noise(np.r_[hour.output_mw, hour.link_mw]), dispatch_index(grid), name="p_mw")


def breaches(study: Study, hour: Hour) -> pd.DataFrame:
    """The limits of hour 0 that a dispatch breaks."""
    grid, island = study.grid, study.network(0).island
    units, links, branches = grid.units, grid.links, grid.branches
    rows = []
    for elements, name, sign, limit, value in (
        (units, "minimum", -1, units.min_mw, hour.output_mw),
        (units, "maximum", 1, units.max_mw, hour.output_mw),
        (links, "minimum", -1, np.zeros(len(links)), hour.link_mw),
        (links, "maximum", 1, links.max_mw, hour.link_mw),
        (branches, "rating", 1, branches.rating_mw, np.abs(hour.flows_mw(study, 0))),
    ):
        broken = np.flatnonzero(sign * (value - limit) > SECURE_MWH)
        rows += [(elements.element[at], elements.label[at], name, limit[at], value[at]) for at in broken]
    excess = np.bincount(island, grid.injection_mw(hour.output_mw, study.demand(0), hour.link_mw))
    for part in np.flatnonzero(np.abs(excess) > SECURE_MWH):
        bus = grid.bus_node.index[island[grid.bus_node.to_numpy()] == part][0]
        rows.append(("bus", bus, "balance of its island, which has no slack", 0.0, excess[part]))
    return pd.DataFrame(rows, columns=BREACH_COLUMNS)


def ramp_start(study: Study, hour: Hour) -> Hour:
    """A unit that is too far outside its limits to ramp back in an hour is taken to reach the nearer limit."""
    units = study.grid.units
    output = np.clip(hour.output_mw, units.min_mw - study.ramp_mw, units.max_mw + study.ramp_mw)
    return Hour.of(output, output, hour.shed_mw, np.clip(hour.link_mw, 0, study.grid.links.max_mw))
