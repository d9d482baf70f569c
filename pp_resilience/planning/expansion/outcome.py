"""A design's worst distribution as tables and states, by label."""

import time
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ...operation.states import INTACT, State, States
from ...operation.worst_case import Outages
from .design import Design
from .risk import Risk

_MOST_CELLS = 5_000_000  # of all states together
_MOST_WORK = 10_000_000  # sets times nodes
_SETS_AT_ONCE = 200


class Outcome:
    """The sets that only fill up the lower marginals are worked out as far as time and size allow."""

    def __init__(self, design: Design, risk: Risk, time_limit_s: float):
        self._design, self._risk, study = design, risk, design.study
        self._probability = [
            worst.completed(period, study.max_outages)
            for worst, period in zip(design.worst, design.periods, strict=True)
        ]
        self._look_up_fillers(time.monotonic() + time_limit_s / 3)
        self.expected_mw = np.zeros(len(design.periods))
        for period, sets in enumerate(self._probability):
            shedding = design.catalogue(period).shedding
            self.expected_mw[period] = sum(share * shedding.get(out, 0.0) for out, share in sets.items())
        self._dispatches: dict[tuple[int, Outages], State] = {}

    def _look_up_fillers(self, deadline: float) -> None:
        design = self._design
        most = _MOST_WORK // design.study.grid.node_count // len(design.periods)
        likeliest = [sorted(sets, key=sets.__getitem__, reverse=True)[:most] for sets in self._probability]
        for first in range(0, max(map(len, likeliest)), _SETS_AT_ONCE):
            for period, sets in enumerate(likeliest):
                if time.monotonic() > deadline and design.study.grid.node_count * len(sets) > 10_000:
                    return
                design.catalogue(period).look_up(sets[first : first + _SETS_AT_ONCE])

    def fields(self) -> dict[str, Any]:
        """The `states`, `distribution`, `periods` and bands of the plan."""
        design, risk, rows = self._design, self._risk, self._design.study.period_of_row
        grid, label = design.catalogue(0).built.grid, design.study.grid.branches.label.tolist()
        entries, one_price = self._entries(), (design.study.price == grid.loads.consumes).all()
        room = _MOST_CELLS // (len(grid.branches) + 2 * len(grid.loads) + 4 * len(grid.units) + 1)
        states: list[State] = []
        records = []
        for name, row, out in entries:
            period, hour = int(rows[row]), int(risk.hour[row])
            probability = self._probability[period].get(out, 0.0)
            catalogue = design.catalogue(period)
            opened, shed_mw = catalogue.opened.get(out, ()), np.nan
            if out in catalogue.shedding:
                shed_mw, is_kept = catalogue.shedding[out], not out or len(states) < room
                if is_kept or not one_price:
                    state = self._dispatch(period, out, opened)
                    shed_mw = float(np.maximum(state.shed_mw, 0).sum())
                if is_kept:
                    states.append(replace(state, scenario=name, hour=hour, weight=probability))
            if probability:
                named = (tuple(label[line] for line in lines) for lines in (out, opened))
                records.append((name, hour, probability, round(shed_mw, 9), *named))
        columns = ["scenario", "hour", "probability", "shed_mw", "lines_out", "lines_opened"]
        distribution = pd.DataFrame(records, columns=columns).set_index(["scenario", "hour"])
        hours, lines = pd.Index(risk.hour, name="hour"), np.flatnonzero(design.present)[: len(grid.lines)]
        return {
            "states": States.collect(grid, states),
            "distribution": distribution,
            "periods": self._periods(distribution, hours),
            "lower_probability": pd.DataFrame(risk.lower[:, lines], hours, grid.lines),
            "upper_probability": pd.DataFrame(risk.upper[:, lines], hours, grid.lines),
        }

    def _entries(self) -> list[tuple[str, int, Outages]]:
        """The scenario, row of the risk and set of each state: the intact grid, then by expected shedding."""
        rows, importance = self._design.study.period_of_row, {(): (np.inf, 0.0)}
        occurs: dict[Outages, list[int]] = {(): list(range(len(rows)))}
        for row, period in enumerate(rows):
            hours, shedding = int(self._risk.duration_h[row]), self._design.catalogue(period).shedding
            for out, share in self._probability[period].items():
                if out:
                    expected = share * hours * shedding.get(out, 0.0)
                    so_far = importance.get(out, (0.0, 0.0))
                    importance[out] = (so_far[0] + expected, so_far[1] + share)
                    occurs.setdefault(out, []).append(row)
        ranked = sorted(importance, key=importance.__getitem__, reverse=True)
        return [
            (f"outage {rank}" if out else INTACT, row, out)
            for rank, out in enumerate(ranked)
            for row in occurs[out]
        ]

    def _dispatch(self, period: int, out: Outages, opened: Outages) -> State:
        key = (self._design.periods[period].level, out)
        if key not in self._dispatches:
            self._dispatches[key] = self._design.catalogue(period).built.state(out, opened)
        return self._dispatches[key]

    def _periods(self, distribution: pd.DataFrame, hours: pd.Index) -> pd.DataFrame:
        study, risk = self._design.study, self._risk
        shed = (distribution.probability * distribution.shed_mw).groupby("hour").sum().reindex(hours)
        demand = np.maximum(risk.demand_mw, 0).sum(axis=1)
        share = risk.duration_h / np.bincount(study.period_of_row, risk.duration_h)[study.period_of_row]
        columns = {
            "duration_h": risk.duration_h,
            "demand_mw": demand,
            "expected_shed_mw": shed,
            "served_share": 1 - shed / np.where(demand > 0, demand, 1),
            "shedding_cost": (study.weights * self.expected_mw)[study.period_of_row] * share,
        }
        return pd.DataFrame(columns, hours)
