"""Hardening plans."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial
from typing import TYPE_CHECKING

import pandas as pd

from ...inputs.remarks import counted
from .. import charts, timelines
from ..items import Answer, Caveat, Chart, Details, Fact, Headline, Highlight, Item, Question, Table, Weight
from ..wording import Names, amount
from .commitment import units_on
from .plans import (
    DECISION,
    DECISION_ROWS,
    MAP,
    SCHEDULE,
    cost_and_proof,
    in_all,
    served,
    utilisation,
    which,
    whole_cost,
)

if TYPE_CHECKING:
    from ...planning.hardening import HardeningPlan


def hardening(plan: HardeningPlan, names: Names) -> Iterator[Item]:
    lines = plan.lines.rename_axis("line")
    history = plan.worst_history.rename_axis("line")
    can_fail = f"the {counted(len(lines), 'line')} that can fail"
    yield Headline(
        DECISION,
        f"Harden {len(plan.hardened):,} of {can_fail}."
        if len(plan.hardened)
        else f"Harden none of {can_fail}.",
    )
    worst = "the worst failures found" if "unproven" in plan.costs else "the worst failures"
    yield which(names.of(plan.hardened, "line"))
    total = in_all(plan, names, f"With {len(plan.commitment)} h of operation and {worst}")
    if len(plan.hardened):
        yield Answer(Question.COST, names.money(plan.costs["hardening"]), f"For the hardening. {total}")
    else:
        yield whole_cost(plan, names, f"For {len(plan.commitment)} h of operation and {worst}")
    if (most := plan.settings.get("max_outages")) is not None:
        guarded = (
            f"The plan is made for the worst {counted(most, 'line')} out at once. A storm can take out more."
        )
        yield Caveat(guarded, Weight.SCOPE)
    yield Fact(
        DECISION,
        "Worst-case shedding",
        f"{amount(plan.worst_shed_mwh)} MWh",
        _limits(plan),
    )
    yield from units_on(plan, names)
    yield from cost_and_proof(plan, names, f"hardening, operation and {worst}")
    yield from served(plan.states, names, f"with the plan, in {worst}")
    yield from _reserves(plan)
    if len(history):
        rows = [
            timelines.Row(names.full("line", line), timelines.FAILED, range(fails, repaired))
            for line, fails, repaired in history[["fails_hour", "repaired_hour"]].itertuples()
        ]
        draw = partial(timelines.gantt, rows, len(plan.commitment))
        yield Chart(SCHEDULE, "history", worst.capitalize(), draw, rows=len(rows), wide=True)
    yield from utilisation(plan.states, names)

    chosen = lines.loc[plan.hardened].drop(columns="hardened").rename_axis("line")
    chosen = chosen.rename(columns={"peak_probability": "highest_hourly_failure_probability"})
    yield Table(MAP, "Lines to harden", names.line_ends(plan.hardened).join(chosen), DECISION_ROWS, "Harden")
    yield Highlight("hardened", "Harden", plan.hardened)
    yield Highlight("failed", f"Out in {worst}", history.index)
    yield Details("line", lines[["hardening_cost"]])
    yield Details("line", history[["fails_hour"]].set_axis(["fails_in_hour"], axis=1))


def _limits(plan: HardeningPlan) -> str:
    most = plan.settings.get("max_outages")
    parts = ["with the plan"]
    if most is not None:
        parts.append(f"up to {counted(most, 'line')} out at once")
    if plan.costs["scheduled_shedding"] > 0:
        parts.append("beyond what the schedule sheds")
    if "unproven" in plan.costs:
        parts.append("worse is not ruled out")
    return ", ".join(parts)


def _reserves(plan: HardeningPlan) -> Iterator[Chart]:
    called = plan.worst_hours
    table = pd.DataFrame(
        {
            "Held": plan.reserve_mw.sum(axis=1),
            "Called up": called.reserve_up_mw,
            "Called down": called.reserve_down_mw,
        }
    )
    caption = "Spinning reserve, and what the worst failures call on"
    if (table.Held == float("inf")).any():
        table, caption = (
            table.drop(columns="Held"),
            "Reserve that the worst failures call on; it is unlimited",
        )
    if table.any(axis=None):
        yield Chart(SCHEDULE, "reserve", caption, partial(charts.hourly, table, "Reserve (MW)"))
    regulation = pd.DataFrame(
        {"Up": plan.regulation_up_mw.sum(axis=1), "Down": plan.regulation_down_mw.sum(axis=1)}
    )
    if regulation.any(axis=None):
        draw = partial(charts.hourly, regulation, "Reserve (MW)")
        yield Chart(SCHEDULE, "regulation", "Regulating reserve", draw)
