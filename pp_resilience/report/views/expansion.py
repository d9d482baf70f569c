"""Expansion plans."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial
from typing import TYPE_CHECKING

from ...inputs.remarks import counted, some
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
    Shading,
    Table,
    Weight,
)
from ..wording import Names, amount
from .plans import DECISION, DECISION_ROWS, MAP, cost_and_proof, in_all, loss_terms, which

if TYPE_CHECKING:
    from ...planning.expansion import ExpansionPlan


def expansion(plan: ExpansionPlan, names: Names) -> Iterator[Item]:
    built = plan.new_lines.rename_axis("line")
    periods = plan.periods
    offered = f"the {counted(len(plan.candidates), 'candidate line')}"
    yield Headline(
        DECISION,
        f"Build {len(built):,} of {offered}." if len(built) else f"Build none of {offered}.",
    )
    yield which(names.of(built.index, "line"))
    total = in_all(plan, names, "With a year's lost load")
    yield Answer(Question.COST, names.money(plan.investment), f"For new lines. {total}")
    yield loss_terms(plan, names)
    guarded = counted(plan.max_outages, "line")
    yield Caveat(f"The plan allows for up to {guarded} out at once, and prices no fuel.", Weight.SCOPE)
    case = f"under the worst distribution found, up to {guarded} out"
    yield Fact(DECISION, "Expected shedding in a storm", f"{amount(plan.expected_shed_mwh)} MWh", case)
    end = periods.index[-1] + periods.duration_h.iloc[-1]
    draw = partial(charts.served_share, periods[["served_share"]], end=end)
    yield Chart(
        Section.SERVED, "served", "Load served with the plan, under the worst distribution found", draw
    )
    yield from cost_and_proof(plan, names, "investment and a year's shedding")

    sets = plan.distribution
    hours = periods.duration_h.reindex(sets.index.get_level_values("hour")).to_numpy()
    loss = (sets.probability * sets.shed_mw * hours).groupby(sets.lines_out.to_numpy(), sort=False).sum()
    most = charts.largest(loss)
    labels = [some(names.label("line", line) for line in out) or "no line" for out in most.index]
    draw = partial(charts.bars, most.set_axis(labels), "Expected energy not served (MWh)")
    yield Chart(Section.SERVED, "outages", "Sets of lines out that still cost most", draw)

    shown = built.filter(["candidate", "from_bus", "to_bus", "length_km", "cost"])
    yield Table(MAP, "Lines to build", shown, DECISION_ROWS, "Build")
    yield Highlight("built", "Build", built.index)
    opened = plan.states.lines_opened
    yield Highlight("opened", "Opened after some outages", opened.columns[opened.any()])
    yield Shading("line", "Highest chance of being out", plan.upper_probability.max())
    yield Details("line", built[["candidate", "cost"]])
    yield Details("line", plan.upper_probability.max().to_frame("highest_outage_probability"))
