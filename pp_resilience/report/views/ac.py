"""AC checks and AC repairs."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial
from typing import TYPE_CHECKING

import pandas as pd

from ...inputs.remarks import counted
from .. import charts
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
from ..wording import Names, amount, heading

if TYPE_CHECKING:
    from ...validation import AcCheck, AcRepair

AC = Section.AC
_NOT_CHECKED = "not_checked"
_FAULTS = {
    "Loading": "an overload",
    "Voltage": "a voltage out of limits",
    "Active power": "an output out of range",
    "Reactive power": "reactive power out of limits",
    "Unsupplied": "load without a source",
    "Diverged": "a power flow that does not converge",
}


def check(result: AcCheck, names: Names, how: str = "") -> Iterator[Item]:
    """`how` is a sentence on what it took to get there."""
    states = result.states
    found = result.violations
    yield Headline(AC, f"The AC check {'passed' if result.ok else 'failed'}: {_held(result)}.")
    yield _verdict(result, how)
    yield from _caveats(result, names)
    if not result.ok:
        yield Text(AC, _findings(result, names), "Findings")

    voltages = states[["max_vm_pu", "min_vm_pu"]].set_axis(["Highest", "Lowest"], axis=1)
    draw = partial(charts.by_state, voltages, "Voltage (p.u.)", _limits(found, "pu"))
    yield Chart(AC, "voltage", "Bus voltages in each state", draw)
    loading = states[["max_loading_percent"]].set_axis(["Most loaded branch"], axis=1)
    draw = partial(charts.by_state, loading, "Loading (%)", _limits(found, "%"))
    yield Chart(AC, "loading", "Branch loading in each state", draw)

    yield Table(None, "The AC power flow in each state", states, sheet="AC states")
    yield Table(AC, "Violations, each at its worst", _worst_violations(found), 15, "AC violations")
    broken = result.broken_rules.reset_index(drop=True)
    broken["where"] = broken["where"].map(names.within)
    yield Table(AC, "Rules that the plan breaks", broken, sheet="Broken rules")
    for element in ("line", "bus"):
        own = found[found.element == element]
        yield Highlight(f"violated_{element}", f"AC violation, {element}", own["index"].unique())
        kinds = own.groupby("index").kind.agg(lambda kinds: ", ".join(map(heading, kinds.unique())).lower())
        yield Details(element, kinds.to_frame("AC violation"))
    extremes = {"lowest voltage_pu": result.vm_pu.min(), "highest voltage_pu": result.vm_pu.max()}
    yield Details("bus", pd.DataFrame(extremes).round(3))
    peak = result.loading_percent.max()
    if "line" in peak.index.get_level_values(0):
        yield Details("line", peak["line"].to_frame("highest AC loading_percent"))


def check_before_repair(result: AcCheck, names: Names) -> Iterator[Item]:
    """All that is shown of a check whose plan has been repaired since."""
    yield Text(AC, [f"{_held(result)}.", *_findings(result, names)], "Before the repair")


def repair(result: AcRepair, names: Names) -> Iterator[Item]:
    counts = [each.violations.kind.value_counts() for each in (result.before, result.after)]
    table = pd.concat(counts, axis=1, keys=["Before repair", "After"]).fillna(0).rename(heading)
    draw = partial(charts.paired_bars, table, "Violations")
    yield Chart(
        AC if len(table) else None, "violations", "Violations by kind", draw, len(table) + 1, wide=True
    )
    shed = result.changes.extra_shed_mw
    how = "new set points" + f", and up to {amount(shed.max())} MW more shed" * bool(shed.max() > 0)
    if result.plan.status != "repaired":  # stopped while it was worse than none
        how = "the check's own set points, which the plan lacks"
    yield from check(result.after, names, f" That is with {how}.")
    more = f"up to {amount(shed.max())} MW more in {counted((shed > 0).sum(), 'state')}"
    cost = names.money(result.extra_cost)
    yield Fact(
        AC, "Cost of the repair", cost, f"it sheds {more}" if shed.max() > 0 else "no more load is shed"
    )
    if shed.max() > 0:
        yield Caveat(f"To hold in AC the grid sheds more load than in DC: {more}.", Weight.AC)
    if result.status != "finished" and not result.ok:
        cause = "at its time limit" if result.status == "time_limit" else "by Ctrl-C"
        yield Caveat(
            f"The AC repair was stopped {cause}. More time may mend the states that fail.", Weight.FAILS
        )
    if result.replanned:
        yield Text(
            AC, ["To hold in AC the plan was made anew, so its decisions may differ from the best in DC."]
        )
    changes = result.changes.sort_values(["extra_shed_mw", "raised_mw"], ascending=False)
    yield Table(AC, "What the repair changes, by state", changes, sheet="AC repair")


def _held(result: AcCheck) -> str:
    held = f"{result.states.ok.sum():,} of {counted(len(result.states), 'state')} hold"
    if len(result.broken_rules):
        held += f", and the plan breaks its own rules in {counted(len(result.broken_rules), 'place')}"
    return held + "; the net had these violations before" * (result.no_worse and not result.ok)


def _findings(result: AcCheck, names: Names) -> list[str]:
    return [names.within(row) for row in result.summary().splitlines()[1:]]


def _verdict(result: AcCheck, how: str) -> Answer:
    states = result.states
    if result.ok:
        checked = f"all {len(states):,} states" if len(states) > 1 else "the one state"
        return Answer(
            Question.AC, "Yes", f"Voltages and loadings keep their limits in {checked} checked.{how}", True
        )
    if result.broken_rules.empty and set(result.violations.kind) == {_NOT_CHECKED}:
        held = f"The check was cut short after {states.ok.sum():,} of {len(states):,} states. Those hold."
        return Answer(Question.AC, "Not known", held, False)
    intact = states.ok[states.lines_out == 0]
    apart = " Those that fail have lines out." * bool(len(intact) and intact.all() and not states.ok.all())
    value = "Not in every state" if states.ok.any() and result.broken_rules.empty else "No"
    return Answer(Question.AC, value, f"{_held(result)}.{apart}{how}", False)


def _caveats(result: AcCheck, names: Names) -> Iterator[Caveat]:
    """What no plan could mend weighs less than what this one leaves."""
    if len(result.broken_rules):
        yield Caveat("The plan breaks its own rules, so it cannot be carried out as it stands.", Weight.FAILS)
    found = result.violations[result.violations.kind != _NOT_CHECKED]
    if found.empty:
        return
    if "beyond_dispatch" in found and found.beyond_dispatch.all():
        opening, weight = "No dispatch can keep every AC limit", Weight.AC
    elif result.no_worse:
        opening, weight = "The net breaks AC limits even without the plan", Weight.AC
    else:
        opening, weight = "As it stands, the plan does not hold in AC", Weight.FAILS
    worst = _worst_violations(found)
    kind, element, label, count = worst[["kind", "element", "index", "states"]].iloc[worst.states.argmax()]
    place = "" if pd.isna(label) is True else f" at {names.full(element, label)}"
    fault = _FAULTS.get(kind, kind.lower())
    yield Caveat(
        f"{opening}. The most frequent fault is {fault}{place}, in {counted(count, 'state')}.", weight
    )


def _limits(found: pd.DataFrame, unit: str) -> list[float]:
    """The limits broken most often. Buses and branches can each have their own."""
    return found.limit[found.unit == unit].value_counts().index[:3].tolist()


def _worst_violations(found: pd.DataFrame) -> pd.DataFrame:
    """A row for each kind and element. The worst of every kind come first, so a cut table still shows all kinds."""
    found = found.assign(excess=(found.value - found.limit).abs()).sort_values("excess", ascending=False)
    keys = [found.kind, found.element, found["index"].astype(str)]
    found["states"] = found.groupby(keys, dropna=False).kind.transform("size")
    worst = found.groupby(keys, dropna=False).head(1)
    worst = worst.iloc[worst.groupby("kind").cumcount().argsort(kind="stable")]
    columns = [
        "kind",
        "element",
        "index",
        "value",
        "limit",
        "unit",
        "scenario",
        "hour",
        "states",
        "preexisting",
    ]
    if "reason" in worst and worst.beyond_dispatch.any():
        worst = worst.rename(columns={"reason": "why_no_dispatch_mends_it"})
        columns.append("why_no_dispatch_mends_it")
    return worst[columns].assign(kind=worst.kind.map(heading)).rename(columns={"preexisting": "there_before"})
