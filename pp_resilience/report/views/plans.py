"""What all plans show: cost, proof, load served and the loading of branches."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from .. import charts, timelines
from ..items import Chart, Details, Fact, Headline, Highlight, Item, Section, Shading, Table
from ..wording import Names, amount, heading, percent

if TYPE_CHECKING:
    from ...operation.dispatch import Dispatch
    from ...operation.plan import Plan
    from ...operation.states import States

DECISION, MAP, SCHEDULE = Section.DECISION, Section.MAP, Section.SCHEDULE
DECISION_ROWS = 30
_STATUS = {
    "optimal": "proven optimal to the gap asked for",
    "time_limit": "stopped at the time limit, not proven optimal",
    "interrupted": "interrupted, not proven optimal",
    "feasible": "not proven optimal",
    "repaired": "repaired for AC, with no claim to be optimal",
}


def any_plan(plan: Plan, names: Names) -> Iterator[Item]:
    yield Headline(DECISION, plan.verdict())
    yield from cost_and_proof(plan)
    yield from served(plan.states, names)
    yield from utilisation(plan.states, names)


def dispatch(plan: Dispatch, names: Names) -> Iterator[Item]:
    states = plan.states
    shedding = f"sheds up to {amount(plan.shed_mw)} MW" if plan.shed_mw > 0 else "serves all load"
    yield Headline(DECISION, f"The dispatch for {len(states.index)} h {shedding}.")
    yield Fact(DECISION, "Cost", amount(plan.cost), "of energy and shed load")
    yield Fact(DECISION, "Energy not served", f"{amount(states.total_shed_mw.sum())} MWh")
    energy = states.output_mw.sum().sort_values(ascending=False).rename("output_mwh")
    most = charts.largest(energy)
    draw = partial(charts.bars, most.set_axis(names.of(most.index)), "Output (MWh)")
    yield Chart(SCHEDULE, "output", "Units that produce most", draw)
    yield from served(states, names)
    yield from utilisation(states, names)
    yield Table(SCHEDULE, "Output by unit", energy.to_frame())
    yield Highlight("failed", "Out", states.lines_out.columns[states.lines_out.any()])


def proof(plan: Plan) -> Fact:
    gap = percent(plan.gap) if np.isfinite(plan.gap) else "unknown"
    return Fact(DECISION, "Optimality gap", gap, _STATUS.get(plan.status, plan.status))


def cost_and_proof(plan: Plan, note: str = "") -> Iterator[Item]:
    yield Fact(DECISION, "Planned cost", amount(plan.objective), note)
    yield proof(plan)
    parts = plan.costs[plan.costs.abs() > 1e-6].sort_values(ascending=False).rename(heading)
    yield Chart(Section.COST, "costs", "Planned cost by part", partial(charts.bars, parts, ""))
    yield Chart(Section.COST, "bounds", "Bounds on the optimum", partial(charts.bounds, plan.bounds))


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
