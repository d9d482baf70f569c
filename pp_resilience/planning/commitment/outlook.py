"""What whole histories show of a schedule: the spread of its loss, where and when that falls, and a severe storm."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from ...solver import Deadline
from ..sampled_states import Stream
from .estimates import Estimate
from .recourse import base_points
from .rounds import Progress
from .storms import WHOLE

BAND = (0.05, 0.95)
SEVERE = 0.9  # the share of storms that cost no more than the one whose hours a plan holds
_WORK = 3e7  # about half a minute
_HISTORIES = (100, 2000)  # with fewer the band's ends rest on under five histories
_WORK_PER_DRAW = 4e6  # between two looks at the deadline
_LEAST_PER_DRAW = 20


class Outlook(NamedTuple):
    energy_mwh: np.ndarray  # by history
    hours: pd.DataFrame
    buses: pd.DataFrame
    severe_out: np.ndarray  # hours by branches


def look_ahead(progress: Progress, fresh: Estimate, max_samples: int, deadline: Deadline) -> Outlook:
    """Means are those of `fresh`, which has many more histories. All include what the schedule itself sheds."""
    data, schedule, recourse = progress.data, progress.incumbent, progress.estimator.recourse
    grid, hours, bases = data.grid, data.hours, base_points(progress.data, schedule)
    storms = replace(progress.estimator.storms, storm_probability=None, hours_kept=hours)
    work = recourse.stage.work_per_state * hours
    wanted = min(int(np.clip(_WORK / work, *_HISTORIES)), max_samples)
    buses, bus = np.unique(grid.loads.bus, return_inverse=True)
    at_bus = sparse.csr_array((np.ones(bus.size), (np.arange(bus.size), bus)), shape=(bus.size, buses.size))
    scheduled_mw = schedule.lost_mw(data)
    parts: list[tuple[np.ndarray, ...]] = []
    drawn = 0
    while drawn < wanted and not (drawn and deadline.expired):
        count = min(max(int(_WORK_PER_DRAW / work), _LEAST_PER_DRAW), wanted - drawn)
        sample = storms.draw(Stream(WHOLE), count, drawn).scenarios
        losses = recourse.on(sample).losses(bases)
        state = np.sort(sample.hours.indices.reshape(count, hours))  # states are ordered by hour
        sheds = (losses.shed_mw @ at_bus).toarray()[state] + scheduled_mw @ at_bus > 0
        first_hour = np.where(sheds.any(axis=1), sheds.argmax(axis=1), np.nan)
        lines_out = np.diff(sample.states.out_starts)[state]
        parts.append(
            (losses.cost[state].sum(axis=1), losses.shed_mw.sum(axis=1)[state], lines_out, first_hour)
        )
        drawn += count
    cost, shed_mw, lines_out, first_hour = map(np.concatenate, zip(*parts, strict=True))
    shed_mw += scheduled_mw.sum(axis=1)
    mean_mw = fresh.summed_shed_mw / fresh.histories + scheduled_mw
    low_mw, high_mw = np.quantile(shed_mw, BAND, axis=0)
    by_hour = {
        "demand_mw": np.maximum(data.demand_mw * data.storm_factor, 0).sum(axis=1),
        "shed_mw": mean_mw.sum(axis=1),
        "shed_low_mw": low_mw,
        "shed_high_mw": high_mw,
        "loss_of_load_probability": (shed_mw > 0).mean(axis=0),
        "lines_out": lines_out.mean(axis=0),
    }
    when = pd.DataFrame(first_hour)
    by_bus = {
        "loss_of_load_probability": when.notna().mean(),
        "first_hour": when.quantile(0.5, interpolation="lower").astype("Int64"),
        "earliest_hour": when.quantile(BAND[0], interpolation="lower").astype("Int64"),
        "energy_not_served_mwh": mean_mw.sum(axis=0) @ at_bus,
    }
    table = pd.DataFrame(by_bus).set_axis(pd.Index(buses.tolist(), name="bus"))
    table = table[(table.loss_of_load_probability > 0) | (table.energy_not_served_mwh > 0)]
    order = np.lexsort([lines_out.sum(axis=1), cost])
    severe = storms.draw(Stream(WHOLE), 1, int(order[int(SEVERE * (drawn - 1))])).scenarios
    return Outlook(
        shed_mw.sum(axis=1),
        pd.DataFrame(by_hour).rename_axis("hour"),
        table.sort_values(
            ["loss_of_load_probability", "energy_not_served_mwh"], ascending=False, kind="stable"
        ),
        severe.states.marked_out(slice(0, hours), len(grid.branches)),
    )
