"""Commitment plans, and the schedule that they share with hardening plans."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from ...inputs.remarks import counted
from .. import charts, risk_charts, timelines
from ..items import (
    Answer,
    Caveat,
    Chart,
    Comparison,
    Details,
    Fact,
    Headline,
    Highlight,
    Item,
    Question,
    Reading,
    Section,
    Shading,
    Table,
    Weight,
)
from ..wording import Names, amount, percent
from .plans import (
    COST,
    DECISION,
    DECISION_ROWS,
    MAP,
    SCHEDULE,
    by_unit,
    cost_and_proof,
    in_all,
    saving,
    utilisation,
    which,
)

if TYPE_CHECKING:
    from ...planning.commitment import CommitmentPlan
    from ...planning.unit_commitment.result import UnitSchedulePlan

SERVED = Section.SERVED
_BLIND = "storm-blind"


def commitment(plan: CommitmentPlan, names: Names) -> Iterator[Item]:
    runs, units = plan.storm_runs, plan.units
    started = units.loc[pd.MultiIndex.from_frame(runs.loc[runs.on, ["element", "index"]]).unique()]
    started = started.sort_values("extra_output_mw", ascending=False, kind="stable")
    yield Headline(DECISION, _recommendation(plan, len(started)))
    yield which(names.of(started.index), "Largest first: " * (len(started) > 1))
    yield from _cost_and_saving(plan, names)
    yield from _risk(plan)
    yield from units_on(plan, names)
    yield from _timetable(plan)
    yield from _reserve(plan)
    yield from cost_and_proof(
        plan, names, f"± {amount(plan.standard_error)} on {plan.fresh_samples:,} fresh storms"
    )
    if np.isfinite(plan.storm_gap):
        yield Fact(
            COST, "Gap, of what the storm adds", percent(plan.storm_gap), "fuel is paid for in any case"
        )
    yield from utilisation(plan.states, names)
    yield Highlight("moved", "Runs a unit for the storm", started.bus.unique())


def units_on(plan: UnitSchedulePlan, names: Names) -> Iterator[Item]:
    """Units that start or stop come first, then the largest. Those that never run are only counted."""
    runs = plan.commitment.any()
    on, output = plan.commitment.loc[:, runs], plan.output_mw.loc[:, runs]
    peak = output.abs().max()
    order = np.lexsort((-peak, on.nunique() == 1))
    table = (100 * output.abs() / peak.where(peak > 0, 1)).where(on).iloc[:, order]
    labels = [
        f"{name}, {amount(mw)} MW" if mw else name
        for name, mw in zip(names.of(table.columns), peak.iloc[order], strict=True)
    ]
    draw = partial(timelines.heat_map, table.set_axis(labels, axis=1), "Output (% of peak)", "Off")
    caption = "Commitment and output by unit, with its peak" + f" ({(~runs).sum():,} more stay off)" * (
        not runs.all()
    )
    yield Chart(SCHEDULE, "commitment", caption, draw, rows=min(len(order), timelines.MOST_ROWS), wide=True)
    output = plan.output_mw.where(plan.commitment)
    yield by_unit(output, "Each unit's output in MW, by hour. Empty where it is off", "Commitment")


def _recommendation(plan: CommitmentPlan, started: int) -> str:
    held_mw = plan.reserve_mw.sum(axis=1).max()
    units = (
        f"Run {counted(started, 'more unit')} for the storm"
        if started
        else "Run no more units than on a calm day"
    )
    return units + f", and hold up to {amount(held_mw)} MW in reserve" * bool(0 < held_mw < np.inf) + "."


def _cost_and_saving(plan: CommitmentPlan, names: Names) -> Iterator[Item]:
    table = plan.alternatives
    blind, own = table.loc[_BLIND], table.loc["plan"]
    total = in_all(plan, names, f"With all fuel for {len(plan.commitment)} h and the expected loss")
    extra = names.money(own.schedule_cost - blind.schedule_cost, rough=True)
    yield Answer(Question.COST, extra, f"Over the cheapest schedule for a calm day, both in DC. {total}")
    yield from saving(
        names, blind.extra_cost, blind.extra_standard_error, "that schedule, after the plan's own cost"
    )
    yield Comparison(
        DECISION, "Energy not served (MWh)", (blind.energy_not_served_mwh, own.energy_not_served_mwh)
    )
    shown = table.rename(
        columns={"extra_cost": "more_than_the_plan", "extra_standard_error": "standard_error_of_cost"}
    )
    yield Table(
        DECISION, "The plan beside its alternatives", shown.rename(str.capitalize), sheet="Alternatives"
    )
    yield Caveat(
        f"Only these {len(plan.commitment)} h are counted, and units are taken to survive the storm. Plan again when "
        "the next advisory comes.",
        Weight.SCOPE,
    )


def _risk(plan: CommitmentPlan) -> Iterator[Item]:
    (low, high), hours = plan.band_mwh, plan.hours
    band = f"expected with the plan; {amount(low)} to {amount(high)} MWh in 90% of storms"
    yield Fact(DECISION, "Energy not served", f"{amount(plan.energy_not_served_mwh)} MWh", band)
    if hours.shed_mw.any():
        draw = partial(risk_charts.shed_band, hours)
        yield Chart(SERVED, "shed", "Load shed with the plan", draw, wide=True)
    yield Reading(hours.shed_mw.map(lambda mw: f"{amount(mw)} MW expected to be shed with the plan"))
    yield Table(None, "Load shed with the plan, by hour", _timed(plan, hours.reset_index()), sheet="Hours")
    buses = plan.buses.rename(
        columns={"first_hour": "usually_from_hour", "earliest_hour": "at_the_earliest_hour"}
    )
    yield Table(MAP, "Buses most likely to lose supply, and when", _timed(plan, buses), sheet="Buses at risk")
    yield Shading("bus", "Expected loss with the plan", plan.buses.energy_not_served_mwh)
    yield Details("bus", plan.buses[["loss_of_load_probability"]])


def _timetable(plan: CommitmentPlan) -> Iterator[Table]:
    tables = (
        (plan.changes, "Changes from the earlier plan", "Changes"),
        (plan.storm_runs, "Where the plan departs from a calm day's schedule", "For the storm"),
    )
    for runs, caption, sheet in tables:
        if runs is not None:
            runs = runs.assign(on=runs.on.map({True: "run", False: "rest"})).rename(columns={"on": "action"})
            yield Table(
                SCHEDULE, caption, _timed(plan, runs).set_index(["element", "index"]), DECISION_ROWS, sheet
            )
    switches = _timed(plan, plan.switches).set_index(["element", "index"])
    yield Table(None, "Every start and stop", switches, sheet="Starts and stops")


def _reserve(plan: CommitmentPlan) -> Iterator[Item]:
    held = pd.DataFrame(
        {"This plan": plan.reserve_mw.sum(axis=1), "Calm day": plan.blind_reserve_mw.sum(axis=1)}
    )
    if np.isfinite(held).all(axis=None) and held.any(axis=None):
        yield Chart(SCHEDULE, "reserve", "Spinning reserve", partial(charts.hourly, held, "Reserve (MW)"))
    units = plan.units
    yield Table(
        SCHEDULE,
        "Where to hold the reserve: means over the hours",
        units[units.reserve_mw > 0],
        sheet="Units",
    )
    yield by_unit(
        plan.reserve_mw.where(plan.commitment), "Each unit's spinning reserve in MW, by hour", "Reserve"
    )


def _timed(plan: CommitmentPlan, table: pd.DataFrame) -> pd.DataFrame:
    """With its hours by the clock, if the storm has times."""
    if plan.start is None:
        return table
    clock = {
        name: table[name].astype(object).map(plan.when, na_action="ignore")
        for name in table
        if name.endswith("hour")
    }
    return table.assign(**clock).rename(
        columns=lambda name: name.replace("hour", "time") if name in clock else name
    )
