"""The rules of jobs, crews and bus splits, which both kinds of maintenance plan have."""

import numpy as np
import pandas as pd

from .audit import Audit
from .network import nodes_after_splits


def check_jobs(audit: Audit, hours: int, *, optional: bool) -> np.ndarray:
    """Returns hours by lines: is under maintenance."""
    jobs = audit.settings["jobs"].set_index("name")
    schedule = audit.plan.schedule
    out = np.zeros((hours, len(audit.grid.lines)), bool)
    working = np.zeros(hours)
    for name, job in jobs.iterrows():
        where = f"job {name}"
        if name not in schedule.index or not schedule.done[name]:
            audit.require("every job done", optional, where, "is not done")
            continue
        start, end = schedule.start[name], schedule.end[name]
        audit.require(
            "duration", end - start + 1 == job.hours, where, f"takes {end - start + 1} h, not {job.hours}"
        )
        inside = job.earliest <= start and end <= min(job.latest, hours - 1)
        audit.require(
            "window", inside, where, f"runs in hours {start} to {end}, outside {job.earliest} to {job.latest}"
        )
        for column, ready in (("after", schedule.start), ("after_finish", schedule.end + 1)):
            for first in job[column]:
                follows = schedule.done.get(first, False) and ready[first] <= start
                audit.require("order", follows, where, f"does not wait for job {first}")
        working[start : end + 1] += 1
        out[start : end + 1] |= audit.grid.lines == job.line
    audit.at_most("crews", pd.Series(working).rename_axis("hour"), audit.settings["crews"], 0.0)
    _check_switching(audit, (working > 0) | (audit.settings["switching"] == "always"))
    return out


def job_cost(audit: Audit, hours: int) -> float:
    prices = audit.settings["jobs"].set_index("name").cost_per_hour
    schedule = audit.plan.schedule
    done = schedule[schedule.done]
    return sum(
        np.broadcast_to(prices[job.Index], hours)[job.start : job.end + 1].sum() for job in done.itertuples()
    )


def _check_switching(audit: Audit, allowed: np.ndarray) -> None:
    states = audit.states
    settings = audit.settings
    grid = audit.grid
    hour = states.index.get_level_values("hour").to_numpy()
    may = np.append(allowed, False)[np.minimum(hour, len(allowed))]
    switchable = may[:, None] & grid.lines.isin(settings["switchable_lines"])
    audit.at_most("lines opened", audit.lines_opened, switchable, 0.0)
    if settings["max_switched"] is not None:
        audit.at_most("max_switched", audit.lines_opened.sum(axis=1), settings["max_switched"], 0.0)
    for key, moved in states.second_bar.groupby(["scenario", "hour"]):
        row = states.index.get_loc(key)
        buses = moved.bus.unique()
        where = f"scenario {key[0]}, hour {key[1]}"
        audit.require("splits", may[row], where, "splits a bus in an hour in which none may be")
        few = settings["max_splits"] is None or len(buses) <= settings["max_splits"]
        audit.require("max_splits", few, where, f"splits {len(buses)} buses")
        live = np.ones(len(grid.branches), bool)
        live[: len(grid.lines)] = ~(states.lines_out.iloc[row] | states.lines_opened.iloc[row])
        ends = nodes_after_splits(grid, moved[["bus", "element", "index"]].to_numpy(object))[0][:, live]
        for bus in buses:
            audit.require(
                "splits", bus in settings["splittable_buses"], where, f"bus {bus} is not splittable"
            )
            fewest = min((ends == grid.bus_node[bus] + bar).sum() for bar in (0, grid.node_count))
            enough = fewest >= settings["min_lines_per_bar"]
            audit.require("lines per bar", enough, where, f"a busbar of bus {bus} has {fewest} live lines")
