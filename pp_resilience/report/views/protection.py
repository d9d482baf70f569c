"""Protection plans."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from ...inputs.remarks import counted
from .. import charts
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
    Table,
    Text,
    Weight,
)
from ..wording import Names, amount, percent
from .plans import COST, DECISION, DECISION_ROWS, MAP, costs, loss_terms, proof, saving, which

if TYPE_CHECKING:
    from ...planning.protection import ProtectionPlan
    from ...planning.worth import Worth

_DISAGREEING_ERRORS = 3
_NOTABLE_SHARE = 0.25  # of the saving
_CHOICES = {"nothing": "Do nothing", "greedy": "Best line first, one at a time", "plan": "This plan"}
_YEARLY = {
    "energy_not_served_mwh": "energy_not_served_a_year_mwh",
    "loss_cost": "loss_a_year",
    "total_cost": "total_cost_a_year",
    "standard_error": "standard_error_of_cost",
    "extra_cost": "more_than_the_plan",
}


def protection(plan: ProtectionPlan, names: Names) -> Iterator[Item]:
    chosen = plan.investments.rename_axis("line")
    yield Headline(DECISION, _recommendation(plan))
    is_ranked = len(chosen.benefit_cost_ratio.dropna()) > 1
    yield which(names.of(chosen.index, "line"), "Best value first: " * is_ranked)
    if len(chosen):
        yield from _cost_and_saving(plan, names)
    else:
        loss = f"worth {names.money(plan.objective, rough=True)}"
        yield Fact(DECISION, "Energy not served a year", f"{amount(plan.energy_not_served_mwh)} MWh", loss)
    yield loss_terms(plan, names)

    curve = plan.budget_curve
    draw = partial(charts.budget_curve, curve, plan.investment, names.priced)
    yield Chart(DECISION, "budget", "Loss against budget", draw, wide=True)
    alternatives = _outcomes(plan.alternatives).rename(_CHOICES).rename_axis("choice")
    yield from _lines(chosen, names)
    yield Table(DECISION, "The plan beside its alternatives", alternatives, sheet="Alternatives")
    totals = plan.alternatives.total_cost.rename(_CHOICES)
    yield Chart(None, "alternatives", names.priced("Total cost a year"), partial(charts.bars, totals, ""))

    label, basis = "Cost a year", f" on {plan.fresh_samples:,} fresh storms"
    if "ac_shedding" in plan.costs:
        label, basis = "Cost a year in AC", ", scaled from the states that were repaired"
    note = f"± {amount(plan.standard_error)}{basis}; investment and lost load"
    yield Fact(COST, label, names.money(plan.objective), note)
    yield from costs(plan, names, f"{label}, by part")
    yield from proof(plan, names)
    steps = _outcomes(curve).drop(columns="more_than_the_plan")
    yield Table(COST, "The best plan found for each budget", steps, 20, "Budgets")
    by_budget = _lines_by_budget(plan, names)
    section = COST if len(by_budget) <= DECISION_ROWS else None  # the head of a long one says nothing but yes
    yield Table(section, "The lines chosen at each budget", by_budget, DECISION_ROWS, "Lines by budget")
    yield Highlight("hardened", "Harden", plan.hardened)
    yield Highlight("built", "Build", plan.new_lines.index)
    yield Details("line", chosen[["action", "cost", "avoided_mwh", "benefit_cost_ratio"]])


def _recommendation(plan: ProtectionPlan) -> str:
    parts = (("harden", plan.hardened), ("build", plan.built))
    actions = " and ".join(f"{verb} {counted(len(lines), 'line')}" for verb, lines in parts if lines)
    return f"{actions.capitalize()}." if actions else plan.summary().splitlines()[0]


def _cost_and_saving(plan: ProtectionPlan, names: Names) -> Iterator[Item]:
    sides, yearly = plan.alternatives.loc[["nothing", "plan"]], plan.investments.yearly_cost.sum()
    nothing = sides.loc["nothing"]
    price, terms = names.money(plan.investment, rough=True), ""
    if years := plan.settings["lifetime_years"]:
        rate = percent(plan.settings["discount_rate"])
        terms = f"That is {names.money(yearly, rough=True)} a year, over {years:g} years at {rate}. "
    avoided = nothing.extra_cost + yearly
    if 0 < yearly < avoided:
        terms += f"It pays as long as storms cost at least {percent(yearly / avoided)} of what is estimated."
    in_ac = "ac_shedding" in plan.costs
    if in_ac:
        terms += (
            f" With the load still lost, a year comes to {names.money(plan.objective, rough=True)} in AC."
        )
    yield Answer(Question.COST, price if years else f"{price} a year", terms.strip())
    in_dc = ", in DC" * in_ac  # doing nothing is not repaired, so the two sides can be compared only there
    words = f"doing nothing, after the plan's own cost{in_dc}"
    yield from saving(names, nothing.extra_cost, nothing.extra_standard_error, words, " a year")
    if in_ac and plan.costs["ac_shedding"] > _NOTABLE_SHARE * nothing.extra_cost:
        yield Caveat(
            f"In AC this plan loses load worth {names.money(plan.costs['ac_shedding'], rough=True)} a year more than "
            "in DC. Doing nothing was not priced in AC, so the true saving may be well above or below the one shown.",
            Weight.SAVING,
        )
    yield Comparison(DECISION, f"Energy not served a year{in_dc} (MWh)", tuple(sides.energy_not_served_mwh))
    label = names.priced(f"Lost load and investment a year{in_dc}")
    yield Comparison(DECISION, label, tuple(sides.total_cost), tuple(sides.standard_error))


def second_estimate(plan: ProtectionPlan, worth: Worth, names: Names) -> Iterator[Caveat]:
    """`worth` may count what the planner cannot, such as too few crews."""
    own = plan.alternatives.loc["nothing"]
    saved = worth.table.cost["without"] - worth.table.cost["with"]
    error = np.hypot(own.extra_standard_error, worth.saving_standard_error or np.inf)
    if abs(saved - own.extra_cost) > _DISAGREEING_ERRORS * error:
        yield Caveat(
            f"A second estimate puts the saving at {names.money(saved, rough=True)} a year. "
            "The section “Load served” says what it assumes.",
            Weight.SAVING,
        )


def _outcomes(table: pd.DataFrame) -> pd.DataFrame:
    columns = ["lines", "investment", "energy_not_served_mwh", "loss_cost", "total_cost", "standard_error"]
    return table[[*columns, "extra_cost"]].rename(columns=_YEARLY)


def _lines_by_budget(plan: ProtectionPlan, names: Names) -> pd.DataFrame:
    """Those that a small budget takes come first. A candidate that the plan builds goes by its new line."""
    curve = plan.budget_curve
    built = {row.candidate: ("line", row.Index) for row in plan.new_lines.itertuples()}
    chosen = {
        f"at {names.money(step.Index)}": [
            *(("line", line) for line in step.hardened),
            *(built.get(candidate, ("candidate", candidate)) for candidate in step.built),
        ]
        for step in curve[curve.lines > 0].sort_index().itertuples()
    }
    rows = list(dict.fromkeys(row for rows in chosen.values() for row in rows))
    table = pd.DataFrame(rows, columns=["element", "index"])
    return table.assign(**{budget: [row in own for row in rows] for budget, own in chosen.items()})


def _lines(chosen: pd.DataFrame, names: Names) -> Iterator[Item]:
    columns = {
        "avoided_mwh": "avoids_mwh",
        "avoided_cost": "loss_avoided",
        "standard_error": "its_standard_error",
        "benefit_cost_ratio": "ratio",
    }
    same = ["yearly_cost"] * chosen.yearly_cost.equals(chosen.cost)
    table = chosen.drop(columns=["action", "candidate", *same]).rename(columns=columns)
    table = table.dropna(axis=1, how="all")  # a search that ran out of time has not measured what each avoids
    table = pd.concat([chosen.action, names.line_ends(chosen.index).filter(like="bus"), table], axis=1)
    yield Table(
        MAP,
        "Lines to harden and to build"
        + ": the loss that each avoids in a year, and its ratio to the cost" * ("ratio" in table),
        table,
        DECISION_ROWS,
        "Investments",
    )
    if "ratio" in table:
        meaning = (
            "A line avoids the further loss that would come if it alone were left out of the plan. Lines that "
            "work together each get the whole of it, so these figures do not add up to the plan's saving."
        )
        yield Text(MAP, [meaning])
    best = charts.largest(chosen.benefit_cost_ratio[chosen.yearly_cost > 0])
    draw = partial(charts.bars, best.set_axis(names.of(best.index, "line")), "Loss avoided over yearly cost")
    yield Chart(None, "lines", "Lines that avoid the most for their cost", draw)
