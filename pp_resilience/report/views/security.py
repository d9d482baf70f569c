"""The answers of a security region."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator
from functools import partial
from typing import TYPE_CHECKING

import pandas as pd

from ...inputs.remarks import counted
from .. import charts, regions
from ..items import (
    Answer,
    Caveat,
    Chart,
    Details,
    Fact,
    Headline,
    Highlight,
    Item,
    Question,
    Section,
    Table,
    Text,
    Weight,
)
from ..style import say
from ..timelines import MOST_ROWS
from ..wording import Names, amount
from .plans import DECISION, DECISION_ROWS, proof, served, which

if TYPE_CHECKING:
    from ...planning.security import result as results

REGION = Section.REGION
_MOVED_MW = 1e-3


def secure_dispatch(plan: results.SecureDispatch, names: Names) -> Iterator[Item]:
    table = pd.DataFrame({"today_mw": plan.today_mw, "recommended_mw": plan.dispatch_mw})
    table["change_mw"] = table.recommended_mw - table.today_mw
    table = table.sort_values("change_mw", key=abs, ascending=False, kind="stable")
    moved = table[table.change_mw.abs() > _MOVED_MW]
    action = f"Move {counted(len(moved), 'unit')}" if len(moved) else "Keep today's dispatch"
    scenarios = counted(len(plan.by_scenario), "scenario")
    yield Headline(
        DECISION,
        f"{action}{' to' if len(moved) else ', which is'} the {plan.goal} dispatch that rides out the {scenarios}."
        if plan.secure
        else f"No dispatch was found that rides out the {scenarios}. {action} to shed least."
        if plan.status in ("optimal", "repaired")
        else f"The search over the {scenarios} ended early, and this dispatch may be worse than today's.",
    )
    shown = table.head(charts.MOST_BARS).iloc[:, :2].set_axis(["Today", "Recommended"], axis=1)
    draw = partial(charts.paired_bars, shown.set_axis(names.of(shown.index)), "Output in hour 0 (MW)")
    yield Chart(Section.SCHEDULE, "dispatch", "The units that move most", draw, rows=2 * len(shown))
    yield which(names.of(moved.index))
    changes = moved.rename_axis(["element", "index"])
    yield Table(DECISION, "Changes in hour 0", changes, DECISION_ROWS, "Dispatch")
    yield from ride_through(plan, names, "the recommended dispatch")
    losses = ", in AC with its losses" * (plan.status == "repaired")
    energy = f"For the energy of hour 0{losses}. The units move by {amount(plan.moved_mw)} MW."
    yield Answer(Question.COST, names.money(plan.energy_cost), energy)
    if plan.secure:
        yield Caveat(
            f"It is secure in these {scenarios} only. A storm may bring other outages.", Weight.SCOPE
        )
    yield from proof(plan, names)
    change = moved.change_mw.drop("dcline", level=0, errors="ignore")
    yield Highlight("moved", "Units move", names.by_bus(change.abs()).index)
    net_change = names.by_bus(change).sub(names.by_bus(-change), fill_value=0)
    yield Details("bus", net_change.to_frame("change_in_output_mw"))


def check(result: results.SecurityCheck, names: Names) -> Iterator[Item]:
    place = "inside" if result.secure else "outside"
    scenarios = counted(len(result.by_scenario), "scenario")
    yield Headline(REGION, f"The dispatch that was checked is {place} the security region of {scenarios}.")
    yield from ride_through(result, names, "the checked dispatch")
    yield Table(REGION, "Limits that the dispatch itself breaks", result.breaches.reset_index(drop=True))


def ride_through(result: results.RideThrough, names: Names, subject: str = "the dispatch") -> Iterator[Item]:
    worst = result.worst_scenario
    scenarios = result.by_scenario.rename_axis("scenario")
    note = f"sheds {amount(result.worst_shed_mwh)} MWh at worst, with {result.recourse.replace('_', '-')} recourse"
    yield Fact(
        DECISION,
        subject.removeprefix("the ").capitalize(),
        "Secure" if result.secure else "Not secure",
        note,
        result.secure,
    )
    rows = result.state_row.loc[worst].to_numpy()
    yield from served(result.states, names, f"in the worst scenario for {subject}", rows)
    shedding = charts.largest(scenarios.shed_mwh).rename(lambda name: f"scenario {name}")
    if len(shedding):
        draw = partial(charts.bars, shedding, "Shed (MWh)")
        yield Chart(REGION, "scenarios", f"Scenarios that shed most from {subject}", draw)
    yield Text(REGION, list(map(names.within, result.explanation)), f"How {subject} fares")
    failing = scenarios.dropna(axis=1, how="all").query("shed_mwh > 0 or surplus_mwh > 0")
    yield Table(
        REGION,
        f"Scenarios not ridden out from {subject}",
        failing.sort_values("shed_mwh", ascending=False),
        sheet="Scenarios",
    )
    yield Table(
        REGION, f"Limits reached in scenario {worst}, from {subject}", result.binding.reset_index(drop=True)
    )
    yield Table(REGION, f"Islands, from {subject}", result.islands.reset_index(drop=True))

    out = result.states.lines_out.iloc[rows].any()
    yield Highlight("failed", f"Out in the worst scenario for {subject}", out.index[out])


def projection(result: results.Projection, names: Names) -> Iterator[Item]:
    if result.obstacles is not None:
        yield from obstacles(result.obstacles, names)
        return
    x, y = (names.within(label.removesuffix(" (MW)")) for label in (result.x_label, result.y_label))
    labels = (f"{x}, MW", f"{y}, MW")
    corners = result.vertices
    spans = [
        f"from {amount(corners[axis].min())} to {amount(corners[axis].max())} MW" for axis in ("x_mw", "y_mw")
    ]
    yield Headline(REGION, f"Secure dispatches have {x} {spans[0]}, and {y} {spans[1]}.")
    caption = "Secure outputs, with the other units placed to suit"
    yield Chart(
        REGION, "region", caption, partial(regions.polygon, corners, result.today_mw, labels), rows=16
    )
    table = corners[["x_mw", "y_mw"]].set_axis([f"x: {x}_mw", f"y: {y}_mw"], axis=1)
    yield Table(REGION, "Corners of the region", table.reset_index(drop=True))


def unit_ranges(result: results.UnitRanges, names: Names) -> Iterator[Item]:
    if result.obstacles is not None:
        yield from obstacles(result.obstacles, names)
        return
    table = result.table
    beyond = (table.secure_min_mw - table.today_mw).clip(lower=table.today_mw - table.secure_max_mw)
    outside = (beyond > _MOVED_MW).sum()
    yield Headline(REGION, f"Units outside their secure range today: {outside} of {len(table)}.")
    table = table.loc[beyond.clip(lower=0).sort_values(ascending=False, kind="stable").index]
    shown = table.head(MOST_ROWS)
    draw = partial(regions.ranges, shown.set_axis(names.of(shown.index)))
    yield Chart(
        REGION, "ranges", "Secure range of each unit, with the others placed to suit", draw, len(shown)
    )
    yield Table(REGION, "Secure ranges", table, sheet="Secure ranges")


def obstacles(result: results.Obstacles, names: Names) -> Iterator[Item]:
    verdict, *causes = result.summary().splitlines()
    yield Headline(REGION, "No dispatch is secure: the region is empty." if result.empty else verdict)
    yield Text(REGION, list(map(names.within, causes)), "Why the region is empty")
    counts = pd.Series({"Each on its own": len(result.alone), "Only together": len(result.together)})
    draw = (
        partial(charts.bars, counts, "Scenarios") if counts.any() else partial(say, sentence=result.summary())
    )
    yield Chart(REGION, "obstacles", "Scenarios that empty the region", draw)


def scenario_set(result: results.ScenarioSet, names: Names) -> Iterator[Item]:
    yield Headline(REGION, result.summary())
    hit = Counter(line for hours in result.lines_out.values() for line in set().union(*hours))
    counts = pd.Series(hit, dtype=int)
    most = charts.largest(counts)
    draw = partial(charts.bars, most.set_axis(names.of(most.index, "line")), "Scenarios")
    yield Chart(REGION, "lines", "Lines that are out in most scenarios", draw)
    yield Table(REGION, "Scenarios", result.table.dropna(axis=1, how="all").rename_axis("scenario"))
    yield Details("line", counts.to_frame("out_in_scenarios"))
