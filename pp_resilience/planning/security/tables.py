"""The tables and sentences that say how the scenarios are ridden out."""

from functools import cache
from typing import Any

import numpy as np
import pandas as pd

from ...operation.states import INTACT, State, States
from .data import NOISE_MW, SECURE_MWH, SecurityData
from .dispatches import as_series
from .policy import HourlyDispatch, Policy
from .result import listed

_STATES_IN_FULL = 500  # up to this many, every hour of every scenario has its own row
_ISLAND_COLUMNS = ["scenario", "hour", "hours", "buses", "shed_mwh", "surplus_mwh"]
_BINDING_COLUMNS = ["hour", "element", "index", "limit", "limit_mw"]

Paths = list[list[HourlyDispatch]]


def ride_through_fields(data: SecurityData, policy: Policy) -> dict[str, Any]:
    """The fields of a `RideThrough`."""
    scenarios = data.arguments["scenarios"].table
    start = policy.start
    paths = policy.paths()
    totals = policy.totals_mwh()
    by_scenario = pd.DataFrame(totals, scenarios.index, ["shed_mwh", "surplus_mwh"])
    by_scenario["unavoidable_shed_mwh"] = policy.unavoidable_mwh[data.state_of, 0].sum(axis=1)
    by_scenario["probability"] = scenarios.probability
    moved = [np.abs(np.diff([now.output_mw for now in (start, *path)], axis=0)).sum() for path in paths]
    order = np.lexsort(-np.round([moved, totals[:, 1], totals[:, 0]], 4)).tolist()
    worst = scenarios.index[order[0]]
    states, state_row = _states(data, scenarios.probability, start, paths, order)
    binding = _binding(data, order[0], [start, *paths[order[0]]])
    islands = _islands(data, scenarios.index, paths, order)
    return {
        "dispatch_mw": as_series(data.grid, start),
        "recourse": data.recourse,
        "secure": bool(max(start.shed_mwh, totals.max()) <= SECURE_MWH),
        "worst_scenario": worst,
        "by_scenario": by_scenario,
        "shed_by_bus_mw": shed_by_bus_table(states, state_row, data.grid.loads.bus),
        "binding": binding,
        "islands": islands,
        "explanation": _explain(by_scenario, worst, start, binding, islands),
        "states": states,
        "state_row": state_row,
    }


def shed_by_bus_table(states: States, state_row: pd.DataFrame, load_bus: np.ndarray) -> pd.DataFrame:
    """The field `shed_by_bus_mw`, from a result's `states` and `state_row` and the bus of each load."""
    shed = states.shed_mw.to_numpy().clip(0)
    sheds = shed.sum(axis=1) > NOISE_MW
    loads = shed[sheds].any(axis=0)
    rows = np.r_[0, state_row.to_numpy()[:, 1:].ravel()]
    keys = pd.MultiIndex.from_product([state_row.index, state_row.columns[1:]], names=["scenario", "hour"])
    keys = keys.insert(0, (INTACT, 0))[sheds[rows]].remove_unused_levels()
    buses = pd.Index(load_bus[loads].tolist(), name="bus")
    return pd.DataFrame(shed[:, loads][rows[sheds[rows]]], keys, buses).T.groupby(level="bus").sum().T


def _states(
    data: SecurityData, probability: pd.Series, start: HourlyDispatch, paths: Paths, order: list[int]
) -> tuple[States, pd.DataFrame]:
    """The scenarios in `order`, and the row of each of their hours."""
    units = data.grid.units
    firsts = [(INTACT, 0, 0, start, np.nan)]
    ranges = [(units.min_mw, units.max_mw)]
    row_of = np.zeros((len(paths), data.state_of.shape[1] + 1), int)
    seen: dict[tuple[int, HourlyDispatch], int] = {}
    for scenario in order:
        before = start
        in_full = scenario == order[0] or data.state_of.size <= _STATES_IN_FULL
        for hour, (state, now) in enumerate(zip(data.state_of[scenario], paths[scenario], strict=True), 1):
            if in_full or (state, now) not in seen:
                seen[state, now] = len(firsts)
                firsts.append((probability.index[scenario], hour, state, now, probability.iloc[scenario]))
                ranges.append((units.min_mw, units.max_mw))
            row = row_of[scenario, hour] = seen[state, now]
            # A state that is held once must be within reach wherever it recurs.
            lower, upper = data.reach(before.output_mw, data.ramp_mw)
            ranges[row] = np.maximum(ranges[row][0], lower), np.minimum(ranges[row][1], upper)
            before = now
    rows = [
        State(
            scenario=name,
            hour=hour,
            output_mw=now.delivered_mw,
            demand_mw=data.demand(state),
            shed_mw=now.shed_mw,
            link_mw=now.link_mw,
            flow_mw=now.flows_mw(data, state),
            out=data.out(state),
            lower_mw=np.minimum(lower, now.delivered_mw) if hour else lower,
            upper_mw=np.maximum(upper, now.delivered_mw) if hour else upper,
            # A unit whose whole output is surplus has tripped.
            committed=(np.abs(now.delivered_mw) > SECURE_MWH) | (np.abs(now.output_mw) <= 2 * SECURE_MWH),
            weight=weight,
        )
        for (name, hour, state, now, weight), (lower, upper) in zip(firsts, ranges, strict=True)
    ]
    hours = pd.RangeIndex(row_of.shape[1], name="hour")
    return States.collect(data.grid, rows), pd.DataFrame(row_of, probability.index, hours)


def _binding(data: SecurityData, scenario: int, path: list[HourlyDispatch]) -> pd.DataFrame:
    units, branches, links = data.grid.units, data.grid.branches, data.grid.links
    rows = []
    for hour, (state, now) in enumerate(zip([0, *data.state_of[scenario]], path, strict=True)):
        step = now.output_mw - path[max(hour - 1, 0)].output_mw
        island = data.damaged(state).island
        # A unit that merely rests at a limit, in an island that loses nothing, holds nothing back.
        losing = _losses_by_island(data, island, now).sum(axis=0) > SECURE_MWH
        pressed = (np.abs(step) > SECURE_MWH) | losing[island[units.node]]
        for elements, name, limit, slack, counts in (
            (
                branches,
                "rating",
                branches.rating_mw,
                branches.rating_mw - abs(now.flows_mw(data, state)),
                True,
            ),
            (links, "maximum", links.max_mw, links.max_mw - now.link_mw, True),
            (units, "ramp up", data.ramp_mw, data.ramp_mw - step, pressed & (hour > 0)),
            (units, "ramp down", data.ramp_mw, data.ramp_mw + step, pressed & (hour > 0)),
            (units, "maximum", units.max_mw, units.max_mw - now.output_mw, pressed),
            (units, "minimum", units.min_mw, now.output_mw - units.min_mw, pressed),
        ):
            reached = np.flatnonzero((slack <= SECURE_MWH) & counts)
            rows += [(hour, elements.element[at], elements.label[at], name, limit[at]) for at in reached]
    return pd.DataFrame(rows, columns=_BINDING_COLUMNS)


def _losses_by_island(data: SecurityData, island: np.ndarray, now: HourlyDispatch) -> np.ndarray:
    """Shedding, then surplus."""
    count = island.max() + 1
    shed = np.bincount(island[data.grid.loads.node], now.shed_mw.clip(0), count)
    surplus = np.bincount(island[data.grid.units.node], np.abs(now.output_mw - now.delivered_mw), count)
    return np.array([shed, surplus])


def _islands(data: SecurityData, names: pd.Index, paths: Paths, order: list[int]) -> pd.DataFrame:
    labels, bus_node = data.grid.bus_node.index.to_numpy(), data.grid.bus_node.to_numpy()

    @cache
    def cut_off(state: int, now: HourlyDispatch) -> list[tuple[list[Any], np.ndarray]]:
        island = data.damaged(state).island
        losses = _losses_by_island(data, island, now)
        losses[:, np.argmax(np.bincount(island))] = 0.0  # the main grid
        parts = np.flatnonzero(losses.sum(axis=0) > SECURE_MWH)
        bus_island = island[bus_node]
        return [(labels[bus_island == at].tolist(), losses[:, at]) for at in parts]

    rows: dict[tuple, list[Any]] = {}
    for scenario in order:
        for hour, (state, now) in enumerate(zip(data.state_of[scenario], paths[scenario], strict=True), 1):
            for buses, (shed, surplus) in cut_off(state, now) if now.loss > 0 else ():
                row = rows.setdefault((scenario, *buses), [names[scenario], hour, 0, buses, 0.0, 0.0])
                row[2] += 1
                row[4] += shed
                row[5] += surplus
    return pd.DataFrame(rows.values(), columns=_ISLAND_COLUMNS)


def _explain(
    by_scenario: pd.DataFrame, worst: str, start: HourlyDispatch, binding: pd.DataFrame, islands: pd.DataFrame
) -> tuple[str, ...]:
    text = []
    shed, surplus = by_scenario.shed_mwh, by_scenario.surplus_mwh
    if start.shed_mwh > SECURE_MWH:
        text.append(
            f"Even the intact grid cannot serve its load: {start.shed_mwh:,.2f} MW is shed in hour 0."
        )
    if shed[worst] > SECURE_MWH:
        text.append(
            f"Load is shed in {(shed > SECURE_MWH).sum()} of the scenarios, most in scenario {worst}: "
            f"{shed[worst]:,.2f} MWh, of which {by_scenario.unavoidable_shed_mwh[worst]:,.2f} MWh at any dispatch."
        )
        for row in islands[(islands.scenario == worst) & (islands.shed_mwh > SECURE_MWH)][:3].itertuples():
            text.append(
                f"From hour {row.hour}, the island of {_buses(row.buses)} cannot serve {row.shed_mwh:,.2f} MWh."
            )
        limits = binding.drop_duplicates(["element", "index", "limit"])
        if len(limits):
            named = limits.element + " " + limits["index"].astype(str) + " (" + limits.limit + ")"
            text.append(f"Limits reached there: {listed(named, 6)}.")
    if surplus.max() > SECURE_MWH:
        name = surplus.idxmax()
        cut_off = islands[(islands.scenario == name) & (islands.surplus_mwh > SECURE_MWH)]
        where = f" in the island of {_buses(cut_off.buses.iloc[0])}" if len(cut_off) else ""
        text.append(
            f"Generation is left over in {(surplus > SECURE_MWH).sum()} of the scenarios, most in scenario {name}: "
            f"{surplus[name]:,.2f} MWh. Units{where} cannot come down far or fast enough, and would have to trip."
        )
    return tuple(text)


def _buses(labels: tuple) -> str:
    return listed((f"bus {label}" for label in labels), 5)
