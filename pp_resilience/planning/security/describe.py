"""Tables and sentences about how the scenarios are ridden out."""

from typing import Any

import numpy as np
import pandas as pd

from ...operation.states import INTACT, State, States
from .block import Hour
from .dispatches import as_series
from .generation import totals_mwh
from .results import ScenarioSet, listed
from .study import SECURE_MWH, Study

_STATES_IN_FULL = 500  # up to this many, every hour of every scenario has its own row
_ISLAND_COLUMNS = ["scenario", "hour", "hours", "buses", "shed_mwh", "surplus_mwh"]
_BINDING_COLUMNS = ["hour", "element", "index", "limit", "limit_mw"]


def describe(
    study: Study, scenarios: ScenarioSet, floor_mwh: np.ndarray, start: Hour, paths: list[list[Hour]]
) -> dict[str, Any]:
    """The fields of a `RideThrough`. `floor_mwh` is the least shedding of each state."""
    names = scenarios.table.index
    by_scenario = pd.DataFrame([totals_mwh(path) for path in paths], names, ["shed_mwh", "surplus_mwh"])
    by_scenario["unavoidable_shed_mwh"] = floor_mwh[study.state_of].sum(axis=1)
    by_scenario["probability"] = scenarios.table.probability
    moved = [np.abs(np.diff([hour.output_mw for hour in (start, *path)], axis=0)).sum() for path in paths]
    severity = -np.round([moved, by_scenario.surplus_mwh, by_scenario.shed_mwh], 4)
    order = np.lexsort(severity).tolist()
    worst = order[0]
    states, state_row = _states(study, by_scenario.probability, start, paths, order)
    binding = _binding(study, worst, [start, *paths[worst]])
    islands = _islands(study, names, paths, order)
    return {
        "dispatch_mw": as_series(study.grid, start),
        "recourse": study.recourse,
        "secure": bool(max(start.shed_mwh, *by_scenario[["shed_mwh", "surplus_mwh"]].max()) <= SECURE_MWH),
        "worst_scenario": names[worst],
        "by_scenario": by_scenario,
        "shed_by_bus_mw": _shed_by_bus(study, names, start, paths),
        "binding": binding,
        "islands": islands,
        "explanation": _explain(by_scenario, names[worst], start, binding, islands),
        "states": states,
        "state_row": state_row,
    }


def _states(
    study: Study, probability: pd.Series, start: Hour, paths: list[list[Hour]], order: list[int]
) -> tuple[States, pd.DataFrame]:
    units, hours = study.grid.units, study.state_of.shape[1]
    rows = [_state(study, INTACT, 0, 0, start, units.min_mw, units.max_mw, np.nan)]
    row_of = np.zeros((len(paths), hours + 1), int)
    seen: dict[tuple[int, Hour], int] = {}
    for scenario in order:
        name, before = probability.index[scenario], start
        in_full = scenario == order[0] or study.state_of.size <= _STATES_IN_FULL
        for hour, (state, now) in enumerate(zip(study.state_of[scenario], paths[scenario], strict=True), 1):
            lower, upper = study.reach(before.output_mw, study.ramp_mw)
            lower, upper = np.minimum(lower, now.delivered_mw), np.maximum(upper, now.delivered_mw)
            if in_full or (state, now) not in seen:
                seen[state, now] = len(rows)
                rows.append(_state(study, name, hour, state, now, lower, upper, probability.iloc[scenario]))
            row = row_of[scenario, hour] = seen[state, now]
            # A state that is held once must be within reach wherever it recurs.
            np.maximum(rows[row].lower_mw, lower, out=rows[row].lower_mw)  # type: ignore[arg-type]
            np.minimum(rows[row].upper_mw, upper, out=rows[row].upper_mw)  # type: ignore[arg-type]
            before = now
    columns = pd.RangeIndex(hours + 1, name="hour")
    return States.collect(study.grid, rows), pd.DataFrame(row_of, probability.index, columns)


def _state(
    study: Study,
    name: str,
    hour: int,
    state: int,
    now: Hour,
    lower: np.ndarray,
    upper: np.ndarray,
    weight: float,
) -> State:
    tripped = (np.abs(now.delivered_mw) <= SECURE_MWH) & (np.abs(now.output_mw) > 2 * SECURE_MWH)
    return State(
        scenario=name,
        hour=hour,
        output_mw=now.delivered_mw,
        demand_mw=study.demand(state),
        shed_mw=now.shed_mw,
        link_mw=now.link_mw,
        flow_mw=now.flows_mw(study, state),
        out=study.network(state).out,
        lower_mw=lower,
        upper_mw=upper,
        committed=~tripped,
        weight=weight,
    )


def _shed_by_bus(study: Study, names: pd.Index, start: Hour, paths: list[list[Hour]]) -> pd.DataFrame:
    every = [
        ((name, hour), now)
        for name, path in zip(names, paths, strict=True)
        for hour, now in enumerate(path, 1)
    ]
    shedding = [(key, now) for key, now in [((INTACT, 0), start), *every] if now.shed_mwh > 0]
    buses = study.grid.loads.bus
    used = np.zeros(len(buses), bool)
    for now in {now for _, now in shedding}:
        used |= now.shed_mw > 1e-9
    values = np.array([now.shed_mw[used] for _, now in shedding]).reshape(len(shedding), used.sum())
    index = pd.MultiIndex.from_tuples([key for key, _ in shedding], names=["scenario", "hour"])
    table = pd.DataFrame(values.clip(0).round(9), index, pd.Index(buses[used].tolist(), name="bus"))
    return table.T.groupby(level="bus").sum().T


def _binding(study: Study, scenario: int, path: list[Hour]) -> pd.DataFrame:
    units, branches, links, rows = study.grid.units, study.grid.branches, study.grid.links, []
    for hour, (state, now) in enumerate(zip([0, *study.state_of[scenario]], path, strict=True)):
        step = now.output_mw - path[max(hour - 1, 0)].output_mw
        # A unit that merely rests at a limit, in an island that loses nothing, holds nothing back.
        losing = _losses_by_island(study, state, now).sum(axis=0) > SECURE_MWH
        pressed = (np.abs(step) > SECURE_MWH) | losing[study.network(state).island[units.node]]
        for elements, name, limit, slack, counts in (
            (
                branches,
                "rating",
                branches.rating_mw,
                branches.rating_mw - np.abs(now.flows_mw(study, state)),
                True,
            ),
            (links, "maximum", links.max_mw, links.max_mw - now.link_mw, True),
            (units, "ramp up", study.ramp_mw, study.ramp_mw - step, pressed & (hour > 0)),
            (units, "ramp down", study.ramp_mw, study.ramp_mw + step, pressed & (hour > 0)),
            (units, "maximum", units.max_mw, units.max_mw - now.output_mw, pressed),
            (units, "minimum", units.min_mw, now.output_mw - units.min_mw, pressed),
        ):
            reached = np.flatnonzero((slack <= SECURE_MWH) & counts)
            rows += [(hour, elements.element[at], elements.label[at], name, limit[at]) for at in reached]
    return pd.DataFrame(rows, columns=_BINDING_COLUMNS)


def _losses_by_island(study: Study, state: int, now: Hour) -> np.ndarray:
    """Shedding, then surplus."""
    grid, island, count = study.grid, study.network(state).island, study.network(state).island_count
    shed = np.bincount(island[grid.loads.node], now.shed_mw.clip(0), count)
    surplus = np.bincount(island[grid.units.node], np.abs(now.output_mw - now.delivered_mw), count)
    return np.array([shed, surplus])


def _islands(study: Study, names: pd.Index, paths: list[list[Hour]], order: list[int]) -> pd.DataFrame:
    grid = study.grid
    rows: dict[tuple, list[Any]] = {}
    for scenario in order:
        for hour, (state, now) in enumerate(zip(study.state_of[scenario], paths[scenario], strict=True), 1):
            if now.loss == 0:
                continue
            island, count = study.network(state).island, study.network(state).island_count
            shed, surplus = _losses_by_island(study, state, now)
            main = np.argmax(np.bincount(island))
            for part in np.flatnonzero((shed + surplus > SECURE_MWH) & (np.arange(count) != main)):
                buses = grid.bus_node.index[island[grid.bus_node.to_numpy()] == part].tolist()
                row = rows.setdefault((scenario, *buses), [names[scenario], hour, 0, buses, 0.0, 0.0])
                row[2], row[4], row[5] = row[2] + 1, row[4] + shed[part], row[5] + surplus[part]
    return pd.DataFrame(rows.values(), columns=_ISLAND_COLUMNS)


def _explain(
    by_scenario: pd.DataFrame, worst: str, start: Hour, binding: pd.DataFrame, islands: pd.DataFrame
) -> tuple[str, ...]:
    text, shed, surplus = [], by_scenario.shed_mwh, by_scenario.surplus_mwh
    if start.shed_mwh > SECURE_MWH:
        text.append(f"Even the whole grid cannot serve its load: {start.shed_mwh:,.2f} MW is shed in hour 0.")
    if shed[worst] > SECURE_MWH:
        text.append(
            f"Load is shed in {(shed > SECURE_MWH).sum()} of the scenarios, most in scenario {worst}: "
            f"{shed[worst]:,.2f} MWh, of which {by_scenario.unavoidable_shed_mwh[worst]:,.2f} MWh at any dispatch."
        )
        for row in islands[(islands.scenario == worst) & (islands.shed_mwh > SECURE_MWH)][:3].itertuples():
            text.append(
                f"From hour {row.hour}, the island of bus {listed(row.buses, 5)} cannot serve {row.shed_mwh:,.2f} MWh."
            )
        limits = binding.drop_duplicates(["element", "index", "limit"])
        if len(limits):
            named = limits.element + " " + limits["index"].astype(str) + " (" + limits.limit + ")"
            text.append(f"Limits reached there: {listed(named, 6)}.")
    if surplus.max() > SECURE_MWH:
        name = surplus.idxmax()
        cut_off = islands[(islands.scenario == name) & (islands.surplus_mwh > SECURE_MWH)]
        where = f" in the island of bus {listed(cut_off.buses.iloc[0], 5)}" if len(cut_off) else ""
        text.append(
            f"Generation is left over in {(surplus > SECURE_MWH).sum()} of the scenarios, most in scenario {name}: "
            f"{surplus[name]:,.2f} MWh. Units{where} cannot come down far or fast enough, and would have to trip."
        )
    return tuple(text)
