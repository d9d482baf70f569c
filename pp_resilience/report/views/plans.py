"""What all plans show: cost, proof, load served and the loading of branches."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ...grid.arguments import DEFAULT_VOLL
from ...inputs.remarks import some
from ...operation.statistics import sampling_range
from .. import charts, timelines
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
    Shading,
    Table,
    Text,
    Weight,
)
from ..wording import Names, amount, heading, percent

if TYPE_CHECKING:
    from ...operation.dispatch import Dispatch
    from ...operation.plan import Plan
    from ...operation.states import States
    from ...planning.expansion import ExpansionPlan
    from ...planning.protection import ProtectionPlan

DECISION, MAP, SCHEDULE, COST = Section.DECISION, Section.MAP, Section.SCHEDULE, Section.COST
DECISION_ROWS = 30
_NAMED_FIRST = 4
_NOTABLE_GAP = 0.05
_WIDE_GAP = 0.2  # a narrower one matters less than the doubt in the hazard
_STATUS = {
    "optimal": "proven optimal to the gap asked for",
    "time_limit": "stopped at the time limit, not proven optimal",
    "interrupted": "interrupted, not proven optimal",
    "feasible": "not proven optimal",
}


def any_plan(plan: Plan, names: Names) -> Iterator[Item]:
    yield Headline(DECISION, plan.verdict())
    yield whole_cost(plan, names, "In all")
    yield from cost_and_proof(plan, names)
    yield from served(plan.states, names)
    yield from utilisation(plan.states, names)


def dispatch(plan: Dispatch, names: Names) -> Iterator[Item]:
    states = plan.states
    shedding = f"sheds up to {amount(plan.shed_mw)} MW" if plan.shed_mw > 0 else "serves all load"
    yield Headline(DECISION, f"The dispatch for {len(states.index)} h {shedding}.")
    yield whole_cost(plan, names, "For energy and lost load")
    yield Fact(DECISION, "Energy not served", f"{amount(states.total_shed_mw.sum())} MWh")
    energy = states.output_mw.sum().sort_values(ascending=False).rename("output_mwh")
    most = charts.largest(energy)
    draw = partial(charts.bars, most.set_axis(names.of(most.index)), "Output (MWh)")
    yield Chart(SCHEDULE, "output", "Units that produce most", draw)
    yield from served(states, names)
    yield from utilisation(states, names)
    yield Table(SCHEDULE, "Output by unit", energy.to_frame(), sheet="Output")
    yield Highlight("failed", "Out", states.lines_out.columns[states.lines_out.any()])


def which(named: Sequence[str], opening: str = "Namely ", section: Section = DECISION) -> Text:
    """The first few elements that a headline is about."""
    return Text(section, [f"{opening}{some(named, _NAMED_FIRST)}."] if named else [], lead=True)


def _model(plan: Plan) -> str:
    return "in AC" if plan.status == "repaired" else "in DC"


def in_all(plan: Plan, names: Names, parts: str) -> str:
    """The whole cost in a sentence that starts with `parts`, for a plan whose answer is only one part."""
    return f"{parts} it comes to {names.money(plan.objective)}, {_model(plan)}."


def whole_cost(plan: Plan, names: Names, parts: str) -> Answer:
    return Answer(Question.COST, names.money(plan.objective), f"{parts}, {_model(plan)}.")


def saving(
    names: Names, mean: float, standard_error: float | None, baseline: str, period: str = ""
) -> Iterator[Item]:
    """What a plan saves after its own cost, against a `baseline` such as "doing nothing"."""
    value, spread = names.money(abs(mean), rough=True) + period, ""
    if standard_error and np.isfinite(standard_error):
        low, high = sampling_range(mean, standard_error)
        spread = (
            f" The saving's 95% range is {names.money(low, rough=True)} to {names.money(high, rough=True)}."
        )
        if low < 0 < high:
            doubt = "The storms sampled do not show whether this plan saves more than it costs."
            yield Caveat(doubt, Weight.SAVING)
    if mean < 0:
        yield Answer(Question.SAVING, "Nothing", f"It costs {value} more than {baseline}.{spread}")
    else:
        yield Answer(Question.SAVING, value, f"Compared with {baseline}.{spread}")


def loss_terms(plan: ProtectionPlan | ExpansionPlan, names: Names) -> Caveat:
    """The two inputs that every yearly figure of lost load is multiplied by."""
    rate, voll = plan.storms_per_year, plan.settings.get("voll")
    if rate >= 1:
        often = "every year" if rate == 1 else f"{amount(rate)} times a year"
    else:
        often = f"once in {amount(1 / rate)} years" if rate else "never"
    voll = DEFAULT_VOLL if voll is None else voll
    price = f"{names.money(voll)} per MWh" if isinstance(voll, int | float) else "the prices given"
    return Caveat(
        f"The figures assume that such a storm comes {often}, and value lost load at {price}. "
        "The loss that a plan avoids is in proportion to both.",
        Weight.FREQUENCY if rate == 1 else Weight.SCOPE,
    )


def proof(plan: Plan, names: Names) -> Iterator[Item]:
    """How near the optimum the plan is known to be. A repaired plan has no bound: see `dc_optimum`."""
    if plan.status == "repaired":
        return
    known = np.isfinite(plan.gap)
    status = _STATUS.get(plan.status, plan.status)
    if known and hasattr(plan, "confidence"):
        status += f"; the bound holds with {percent(plan.confidence)} confidence"
    if known:
        yield Fact(
            COST, "Lower bound", _objective(plan, names, plan.lower_bound), "no plan does better in DC"
        )
    yield Fact(COST, "Optimality gap", percent(plan.gap) if known else "unknown", status)
    yield Chart(COST, "bounds", "Bounds on the optimum, in DC", partial(charts.bounds, plan.bounds))
    if plan.status != "optimal" or plan.gap > _NOTABLE_GAP:
        better = f"one that is up to {percent(plan.gap)} better" if known else "a much better one"
        weight = Weight.SEARCH if plan.gap > _WIDE_GAP else Weight.SCOPE
        yield Caveat(f"This is the best plan found, but the search did not rule out {better}.", weight)


def dc_optimum(plan: Plan, names: Names) -> Iterator[Item]:
    """All that is shown of a plan whose repair takes its place."""
    yield Fact(COST, "Best plan in DC", _objective(plan, names, plan.objective), "without losses or voltages")
    yield from proof(plan, names)


def _objective(plan: Plan, names: Names, value: float) -> str:
    """A secure dispatch can aim at a distance, a margin or the least shedding in place of a cost."""
    is_cost = getattr(plan, "goal", "cheapest") == "cheapest" and getattr(plan, "secure", True)
    return names.money(value) if is_cost else amount(value)


def costs(plan: Plan, names: Names, caption: str) -> Iterator[Item]:
    parts = plan.costs[plan.costs.abs() > 1e-6].sort_values(ascending=False).rename(heading)
    yield Chart(COST, "costs", names.priced(caption), partial(charts.bars, parts, ""))
    yield Table(None, caption, parts.rename_axis("part").to_frame("cost"), sheet="Costs")


def cost_and_proof(plan: Plan, names: Names, note: str = "") -> Iterator[Item]:
    label = "Cost in AC" if plan.status == "repaired" else "Planned cost"
    yield Fact(COST, label, names.money(plan.objective), note)
    yield from costs(plan, names, f"{label}, by part")
    yield from proof(plan, names)


def by_unit(table: pd.DataFrame, caption: str, sheet: str) -> Table:
    """For the workbook: a table of hours by units, with a row for each unit."""
    rows = table.T.rename_axis(["element", "index"]).rename(columns=lambda hour: f"hour {hour}")
    return Table(None, caption, rows, sheet=sheet)


def served(states: States, names: Names, case: str = "under the plan", rows: Any = None) -> Iterator[Item]:
    """Load served in the states at `rows`, one for each hour: by default the one that sheds most."""
    table = pd.DataFrame({"demand": states.demand_mw.clip(lower=0).sum(axis=1), "shed": states.total_shed_mw})
    if rows is None:
        rows = states.index.get_indexer(table.shed.groupby("hour").idxmax().tolist())
    table = table.iloc[rows].reset_index(drop=True)
    loss = f"{amount(table.shed.sum())} MWh shed" if table.shed.sum() > 1e-6 else "nothing is shed"
    draw = partial(charts.served_power, table.demand, table.shed)
    yield Chart(Section.SERVED, "served", f"Load served {case}: {loss}", draw)
    by_bus = names.by_bus(states.shed_mw.iloc[rows].sum().round(6))
    yield Shading("bus", f"Shed {case}", by_bus)
    yield Details("bus", by_bus.to_frame(f"shed {case}_mwh"))


def utilisation(states: States, names: Names, most_rows: int = 15) -> Iterator[Item]:
    """The loading of rated branches: those that go out first, then the most loaded."""
    rated = states.rating_mw.between(0, np.inf, inclusive="neither").to_numpy()
    dead = np.zeros(states.flow_mw.shape, bool)
    dead[:, : states.lines_out.shape[1]] = states.lines_out | states.lines_opened
    loading = states.loading_percent.mask(dead).loc[:, rated].groupby("hour").max()
    peak = loading.max()
    if peak.isna().all():
        return
    highest = ", highest over the scenarios" * states.index.get_level_values("hour").has_duplicates
    if len(loading) > 1:
        order = np.lexsort((-loading.mean().fillna(0), -peak.fillna(0).round(), ~loading.isna().any()))
        table = loading.iloc[:, order].set_axis(names.of(loading.columns[order]), axis=1)
        draw = partial(
            timelines.heat_map, table, "Flow over rating (%)", "Out or opened", most_rows=most_rows
        )
        rows = min(len(order), most_rows)
        yield Chart(SCHEDULE, "utilisation", f"Utilisation of branches{highest}", draw, rows=rows, wide=True)
    else:
        most = charts.largest(peak)
        draw = partial(charts.bars, most.set_axis(names.of(most.index)), "Flow over rating (%)")
        yield Chart(SCHEDULE, "utilisation", f"Most loaded branches{highest}", draw)
    if "line" in peak.index.get_level_values(0):
        yield Details("line", peak["line"].to_frame("highest_planned_loading_percent"))
