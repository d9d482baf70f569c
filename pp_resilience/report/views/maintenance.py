"""Plans with a schedule of jobs."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial
from typing import TYPE_CHECKING

import pandas as pd

from ...inputs.remarks import counted
from .. import charts, timelines
from ..items import (
    Caveat,
    Chart,
    Details,
    Fact,
    Headline,
    Highlight,
    Item,
    Section,
    Table,
    Weight,
)
from ..timelines import Row
from ..wording import Names, amount, printable
from .plans import (
    DECISION,
    DECISION_ROWS,
    MAP,
    SCHEDULE,
    cost_and_proof,
    served,
    utilisation,
    which,
    whole_cost,
)

if TYPE_CHECKING:
    from ...planning.maintenance import MaintenancePlan
    from ...planning.outage_scheduling import SchedulePlan
    from ...planning.storm_maintenance import StormMaintenancePlan

_TIMES = {"first_hour": "start", "last_hour": "end"}


def maintenance(plan: MaintenancePlan, names: Names) -> Iterator[Item]:
    over = f"expected over {counted(len(plan.scenarios), 'scenario')}"
    yield Fact(DECISION, "Energy not served", f"{amount(plan.shed_mwh)} MWh", over)
    yield Fact(DECISION, "Renewable energy curtailed", f"{amount(plan.curtailed_mwh)} MWh", over)
    yield from schedule(plan, names)
    yield Caveat("The schedule assumes that nothing else fails while a line is out for work.", Weight.SCOPE)
    if len(plan.scenarios) > 1:
        yield Table(Section.COST, "Scenarios", plan.scenarios)
    if plan.curtailed_mwh > 0:
        curtailed = plan.curtailment_mw.sum(axis=1)
        expected = (curtailed * plan.states.weight).groupby("hour").sum()
        table = pd.DataFrame({"Expected": expected, "Highest": curtailed.groupby("hour").max()})
        draw = partial(charts.hourly, table, "Curtailed (MW)")
        yield Chart(SCHEDULE, "curtailment", "Renewable power curtailed", draw)


def storm_maintenance(plan: StormMaintenancePlan, names: Names) -> Iterator[Item]:
    shed = plan.states.total_shed_mw
    in_storm = shed[shed.index.get_level_values("hour") >= plan.storm_start_hour].sum()
    attack = f"{counted(len(plan.worst_attack), 'line')} out"
    yield Fact(DECISION, "Shed in the worst storm found", f"{amount(in_storm)} MWh", attack)
    yield Fact(DECISION, "Cost of that storm", names.money(plan.storm_cost), "part of the planned cost")
    yield from schedule(plan, names, plan.storm_start_hour)
    yield Caveat(
        f"The plan is made for the costliest few lines that the storm could take out, here {len(plan.worst_attack)}, "
        "however likely that is. A storm can take out more.",
        Weight.SCOPE,
    )
    attacks = plan.attacks.reset_index(drop=True)
    attacks["lines"] = [
        ", ".join(names.within(f"line {line}") for line in lines.split(", ") if line) or "none"
        for lines in attacks.lines
    ]
    yield Table(Section.COST, "Sets of lines that the storm could take out", attacks)
    yield Highlight("failed", "Out in the worst storm", plan.worst_attack)


def schedule(plan: SchedulePlan, names: Names, storm_start_hour: int | None = None) -> Iterator[Item]:
    jobs = plan.schedule.sort_values(["done", "start"], ascending=[False, True], kind="stable")
    done = jobs[jobs.done]
    states = plan.states
    yield Headline(DECISION, _decision(plan, done, storm_start_hour))
    yield which(names.of(done.line.unique(), "line"))
    parts = "For the work and the grid's operation" + ", the storm included" * (storm_start_hour is not None)
    yield whole_cost(plan, names, parts)
    rows = _rows(plan, jobs, names, storm_start_hour)
    hours = states.index.get_level_values("hour")
    draw = partial(timelines.gantt, rows, hours.max() + 1, storm_start_hour=storm_start_hour)
    several = hours.has_duplicates
    caption = "Jobs and switching" + ", in any scenario" * several
    yield Chart(
        SCHEDULE, "gantt", caption, draw, rows=min(len(rows), timelines.MOST_ROWS), wide=True, lead=True
    )
    yield from cost_and_proof(plan, names, "maintenance and operation")
    yield from served(states, names, "in each hour's worst scenario" if several else "under the plan")
    yield from utilisation(states, names, timelines.MOST_ROWS)

    times = {name: jobs[column].astype("Int64").where(jobs.done) for name, column in _TIMES.items()}
    table = jobs[["line", "done"]].assign(**times, hours=jobs.hours, cost=jobs.cost).rename_axis("job")
    yield Table(MAP, "Jobs", table, DECISION_ROWS, "Jobs")
    yield Table(SCHEDULE, "Bus splits", _splits(plan, names), sheet="Bus splits")
    yield Highlight("maintained", "Maintain", done.line.unique())
    yield Highlight("opened", "Opened at times", states.lines_opened.columns[states.lines_opened.any()])
    yield Highlight("split", "Bus split at times", plan.splits.bus.unique())
    spans = pd.Series([f"{job.start} to {job.end}" for job in done.itertuples()], done.line, dtype=object)
    yield Details("line", spans.groupby(level=0).agg(", ".join).to_frame("work_in_hours"))
    yield Details("bus", plan.splits.groupby("bus").hour.nunique().to_frame("hours_split"))


def _splits(plan: SchedulePlan, names: Names) -> pd.DataFrame:
    """A row for each arrangement of a bus, the most used first."""
    groups = plan.splits.groupby(["bus", "second_bar"])
    table = groups.agg(hours=("hour", "nunique"), first_hour=("hour", "min"), last_hour=("hour", "max"))
    table["scenarios"] = groups.scenario.nunique()
    table = table.rename(names.within, level="second_bar")
    return table.sort_values("hours", ascending=False).rename_axis(["bus", "on_the_second_bar"])


def _decision(plan: SchedulePlan, done: pd.DataFrame, storm_start_hour: int | None) -> str:
    jobs = counted(len(plan.schedule), "job")
    before = " before the storm" * (storm_start_hour is not None)
    if done.empty:
        return f"Do none of the {jobs}{before}." if len(plan.schedule) else "There are no jobs to do."
    chosen = f"the {jobs}" if len(done) == len(plan.schedule) else f"{len(done)} of the {jobs}"
    splits = f", and split {counted(plan.splits.bus.nunique(), 'bus')} at times" * (len(plan.splits) > 0)
    first, last = done.start.min(), done.end.max()
    hours = f"hours {first} to {last}" if last > first else f"hour {first}"
    return f"Do {chosen}{before}, in {hours}{splits}."


def _rows(plan: SchedulePlan, jobs: pd.DataFrame, names: Names, storm_start_hour: int | None) -> list[Row]:
    rows = [
        Row(
            f"job {printable(job.Index, 10)}: {names.full('line', job.line)}",
            timelines.WORK,
            range(job.start, job.end + 1) if job.done else (),
            f"hours {job.start} to {job.end}" if job.done else "not done",
        )
        for job in jobs.itertuples()
    ]
    rows += [Row(names.full("bus", bus), timelines.SPLIT, at.hour) for bus, at in plan.splits.groupby("bus")]
    marks = {timelines.OPENED: plan.states.lines_opened.groupby("hour").any()}
    if storm_start_hour is not None:
        marks[timelines.FAILED] = plan.states.lines_out.groupby("hour").any().loc[storm_start_hour:]
    for kind, table in marks.items():
        rows += [Row(names.full("line", line), kind, at.index[at]) for line, at in table.items() if at.any()]
    return rows
