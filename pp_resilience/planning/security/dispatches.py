"""A dispatch at hour 0: the net's own or a given one, balanced by the slack, and the limits it breaks."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
import pandas as pd

from ...errors import InputError
from ...grid import Grid, Topology
from ...grid.arguments import number
from ...grid.columns import flags
from ...grid.types import Label
from ...inputs import resolve_labels
from ...operation.nearest import slack_outputs_mw
from ...operation.plan import Plan
from ...operation.states import without_noise
from .data import SECURE_MWH, SecurityData
from .policy import HourlyDispatch

if TYPE_CHECKING:
    from pandapower.auxiliary import pandapowerNet

Unit: TypeAlias = Label | tuple[str, Label]
"""("gen", 3), "sgen 3", or the label or name of a gen alone."""

UnitGroup: TypeAlias = Unit | Iterable[Unit]

GivenDispatch: TypeAlias = Mapping[Any, float] | pd.Series | Sequence[float] | np.ndarray | Plan
"""MW by unit or DC line, a value for each row of `net.gen`, or a plan."""

_BREACH_COLUMNS = ["element", "index", "limit", "limit_mw", "value_mw"]
_TABLES = ("gen", "sgen", "ext_grid", "dcline")


class DispatchReader:
    """Units and DC lines by the names that users give them. Positions count the units, then the DC lines."""

    def __init__(self, net: pandapowerNet, data: SecurityData):
        grid = data.grid
        self._data = data
        self._index = _dispatch_index(grid)
        self._names = {table: net[table].reindex(columns=["name"]).copy() for table in _TABLES}
        slack_gens = net.gen.index[flags(net.gen, "gen", "slack", False)]
        units = grid.units
        self._is_slack = (units.element == "ext_grid") | (
            (units.element == "gen") & np.isin(units.label, slack_gens)
        )

    def _position(self, key: Any, what: str) -> int:
        """Of ("gen", 3), "sgen 3", ("gen", name), or the label or name of a gen."""
        if (
            isinstance(key, str)
            and key.partition(" ")[0] in _TABLES
            and key not in self._names["gen"].name.values
        ):
            key = key.partition(" ")[::2]
        table, label = key if _is_pair(key) else ("gen", key)
        label = resolve_labels(self._names, table, [label], what=what)[0]
        if (table, label) not in self._index:
            raise InputError(f"{what} names {table} {label}, which is out of service or draws a fixed load.")
        return int(self._index.get_loc((table, label)))

    def group(self, keys: UnitGroup, what: str) -> list[int]:
        """The positions of one unit or of a list of units."""
        named = (
            keys if isinstance(keys, Iterable) and not (isinstance(keys, str) or _is_pair(keys)) else [keys]
        )
        positions = [self._position(key, what) for key in named]
        if not positions or len(set(positions)) < len(positions) or max(positions) >= len(self._is_slack):
            raise InputError(
                f"{what} is {keys!r}. Name one or more units, each of them once, and no DC line."
            )
        return positions

    def read(self, dispatch: GivenDispatch | None) -> tuple[HourlyDispatch, list[str]]:
        """Hour 0 with each island's imbalance at its slack, and a note if that changed a stated output."""
        grid = self._data.grid
        demand = self._data.demand(0)
        island = self._data.damaged(0).island
        values = np.r_[grid.units.set_point_mw, grid.links.set_point_mw]
        named = np.zeros(len(values), bool)
        for key, value in self._items(dispatch):
            at = self._position(key, "dispatch")
            if named[at]:
                raise InputError(f"dispatch names {key!r} twice. Keep one.")
            values[at] = number(value, f"dispatch of {key!r}", at_least=-np.inf)
            named[at] = True
        stated, link = np.split(values, [len(grid.units)])
        output = np.nan_to_num(stated)
        short = -np.bincount(island, grid.injection_mw(output, demand, link))
        slacks = self._slacks(named[: len(stated)], np.isnan(stated), island[grid.units.node])
        at = island[grid.units.node[slacks]]
        output[slacks] += short[at] / np.bincount(at)[at]
        if len(grids := slacks[np.isnan(stated[slacks])]) > 1:  # their angles decide how they share the load
            output[grids] = 0.0
            output[grids] = slack_outputs_mw(Topology(grid), grids, grid.injection_mw(output, demand, link))
        notes = [
            f"As the slack, {grid.units.name(unit)} balances the dispatch: {output[unit]:,.2f} MW, "
            f"not {stated[unit]:,.2f} MW."
            for unit in np.flatnonzero(np.abs(output - stated) > SECURE_MWH).tolist()
        ]
        return HourlyDispatch(output, output, np.zeros(len(demand)), link), notes

    def _slacks(self, named: np.ndarray, unstated: np.ndarray, island: np.ndarray) -> np.ndarray:
        """The distributed slack of each island: its slacks without a set point, else those not named, else all."""
        rank = np.where(self._is_slack, 1 + ~named + unstated.astype(int), 0)
        top = np.ones(island.max() + 1, int)
        np.maximum.at(top, island, rank)
        return np.flatnonzero(rank == top[island])

    def _items(self, dispatch: GivenDispatch | None) -> list[tuple[Hashable, Any]]:
        if dispatch is None:
            return []
        if isinstance(dispatch, Plan):
            dispatch = pd.concat([dispatch.states.output_mw.iloc[0], dispatch.states.link_mw.iloc[0]])
        if isinstance(dispatch, Mapping | pd.Series):
            return list(dispatch.items())
        gens = self._names["gen"].index
        if isinstance(dispatch, list | tuple | np.ndarray) and len(dispatch) == len(gens):
            return [item for item in zip(gens, dispatch, strict=True) if ("gen", item[0]) in self._index]
        raise InputError(
            f"dispatch is {dispatch!r}. Give MW by unit, as in {{('gen', 3): 80.0}}, a plan, "
            f"or a value for each of the {len(gens)} rows of net.gen."
        )


def _is_pair(key: Any) -> bool:
    return isinstance(key, tuple) and len(key) == 2 and isinstance(key[0], str) and key[0] in _TABLES


def _dispatch_index(grid: Grid) -> pd.MultiIndex:
    return pd.MultiIndex.from_tuples([*grid.units.index, *grid.links.index], names=["element", "index"])


def as_series(grid: Grid, start: HourlyDispatch) -> pd.Series:
    return pd.Series(without_noise(np.r_[start.output_mw, start.link_mw]), _dispatch_index(grid), name="p_mw")


def breaches(data: SecurityData, start: HourlyDispatch) -> pd.DataFrame:
    """The limits of hour 0 that a dispatch breaks."""
    grid = data.grid
    island = data.damaged(0).island
    units, links, branches = grid.units, grid.links, grid.branches
    rows = []
    for elements, name, sign, limit, value in (
        (units, "minimum", -1, units.min_mw, start.output_mw),
        (units, "maximum", 1, units.max_mw, start.output_mw),
        (links, "minimum", -1, np.zeros(len(links)), start.link_mw),
        (links, "maximum", 1, links.max_mw, start.link_mw),
        (branches, "rating", 1, branches.rating_mw, np.abs(start.flows_mw(data, 0))),
    ):
        broken = np.flatnonzero(sign * (value - limit) > SECURE_MWH)
        rows += [(elements.element[at], elements.label[at], name, limit[at], value[at]) for at in broken]
    excess = np.bincount(island, start.injection_mw(data, 0))
    for part in np.flatnonzero(np.abs(excess) > SECURE_MWH):
        bus = grid.bus_node.index[island[grid.bus_node.to_numpy()] == part][0]
        rows.append(("bus", bus, "balance of its island, which has no slack", 0.0, excess[part]))
    return pd.DataFrame(rows, columns=_BREACH_COLUMNS)


def ramp_start(data: SecurityData, start: HourlyDispatch) -> HourlyDispatch:
    """A unit that is too far outside its limits to ramp back in an hour is taken to reach the nearer limit."""
    units = data.grid.units
    output = np.clip(start.output_mw, units.min_mw - data.ramp_mw, units.max_mw + data.ramp_mw)
    return HourlyDispatch(output, output, start.shed_mw, np.clip(start.link_mw, 0, data.grid.links.max_mw))
