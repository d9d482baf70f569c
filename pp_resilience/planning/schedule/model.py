"""The schedule as part of a model: each job runs unbroken, within its window and order, with a crew."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from ...operation.substations import ChosenOutages
from ...solver import Expression, Model, Solution, Variables, stack
from .jobs import NOT_DONE, Jobs


@dataclass(frozen=True)
class Schedule:
    jobs: Jobs
    started: Variables  # jobs by hours: 1 from the job's first hour on
    done: Expression  # by job
    working: Expression  # hours by jobs
    outages: ChosenOutages  # hours by `jobs.branches`
    cost: Expression

    def starts(self, solution: Solution) -> np.ndarray:
        started = solution[self.started] > 0.5
        return np.where(started[:, -1], started.argmax(axis=1), NOT_DONE)


def add_schedule(model: Model, jobs: Jobs, *, optional: Any = False) -> Schedule:
    """`optional` is one flag, or one per job. A job that follows another is done only if that one is."""
    # Stepping from 0 to 1 at the start keeps the rows short, and a branch then halves the window.
    started = model.binaries("started", (len(jobs), jobs.hours))
    start = started - _delayed(started, 1)
    model.add("window", start.between(0, jobs.may_start))
    model.add("job is done", started[:, -1] >= 1.0 - np.asarray(optional, float))
    rows = [started[job] - _delayed(started[job], hours) for job, hours in enumerate(jobs.duration_h)]
    working = stack(rows).T if rows else started.T
    model.add("crews", working.sum(axis=1) <= jobs.crews)
    for order in jobs.orders:
        model.add("order", started[order.job] <= _delayed(started[order.first], order.lag_h))
    cost = (working * jobs.cost_per_hour.T).sum()
    return Schedule(jobs, started, started[:, -1], working, _add_outages(model, jobs, working), cost)


def _delayed(series: Expression, hours: int) -> Expression:
    size = series.shape[-1]
    return series @ sparse.eye_array(size, k=min(int(hours), size))


def _add_outages(model: Model, jobs: Jobs, working: Expression) -> ChosenOutages:
    """A line is out exactly while one of its jobs is going on."""
    on_grid = np.flatnonzero(jobs.branch >= 0)
    place, count = np.searchsorted(jobs.branches, jobs.branch[on_grid]), len(jobs.branches)
    out = working[:, on_grid].sum_by(place, count)
    if count < on_grid.size:
        busy, out = out, model.variables("out", out.shape, upper=1)
        model.add("out only for work", out <= busy)
        model.add("out for any work", out[:, place] >= working[:, on_grid])
    return ChosenOutages(jobs.branches, out, min(count, int(jobs.crews.max())))
