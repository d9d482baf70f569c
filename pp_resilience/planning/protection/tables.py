"""The plan's tables and states, from its appraisal."""

from __future__ import annotations

import copy
from collections.abc import Iterable
from functools import cache
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ...grid import Grid, read_grid
from ...operation.bottlenecks import plan_shedding_notes
from ...operation.contingency.redispatch import Redispatch
from ...operation.nearest import nearest_own
from ...operation.states import INTACT, STORM, State, States
from ...operation.statistics import CONFIDENCE, standard_error
from ..candidates import add_lines
from ..sample_bounds import MOST_HISTORIES_WITHOUT_LOSS, bounds_table, has_few_losses
from ..sampled_states import Stream
from ..search import Search
from .appraisal import Appraisal, Outcome
from .data import ProtectionData, ProtectionInputs
from .estimates import Estimate
from .result import ProtectionPlan
from .rounds import Progress
from .storms import FRESH

if TYPE_CHECKING:
    from pandapower import pandapowerNet

_INTACT_STATES = 24  # a day's worth of distinct demands
_STORM_STATES = 20
_STORMS_LOOKED_AT = 256  # most of a catalogue's take out nothing


def make_plan(
    net: pandapowerNet,
    fingerprint: str,
    inputs: ProtectionInputs,
    search: Search[Progress],
    appraisal: Appraisal,
) -> ProtectionPlan:
    data, plan, progress = inputs.data, appraisal.plan, search.require_incumbent()
    search.replace_incumbent(progress, plan.cost)
    search.prove(appraisal.lower_bound)
    new_lines = _new_lines(inputs, plan.design)
    grid = read_grid(add_lines(copy.deepcopy(net), new_lines), priced=False)
    states, state_basis = _states(grid, data, plan.design)
    notes = (*_notes(search, appraisal), *plan_shedding_notes(grid, states), *inputs.notes)
    if _rests_on_few_losses(plan) and plan.histories < MOST_HISTORIES_WITHOUT_LOSS:
        search.doubt()
    fields = search.plan_fields(fingerprint, inputs.settings, notes, data.storms.seed)
    rounds = [
        (each.histories, each.lower_bound, each.cost, each.seconds) for each in dict.fromkeys(progress.rounds)
    ]
    rounds.append((plan.histories, appraisal.lower_bound, plan.cost, fields["bounds"].seconds.iloc[-1]))
    fields["bounds"] = bounds_table(rounds)

    per_year, spent = data.risk.storms_per_year, data.yearly_cost * plan.design
    shedding = per_year * float(np.mean(plan.losses.weight * plan.losses.cost))
    costs = {
        "hardening": spent[~data.is_candidate].sum(),
        "building": spent[data.is_candidate].sum(),
        "shedding": shedding,
        "tail": plan.cost - spent.sum() - shedding if data.risk.tail_weight else 0.0,
    }
    own = appraisal.curve[float(data.price @ plan.design)]
    alternatives = _outcome_table(data, [appraisal.nothing, appraisal.greedy, own], own)
    curve = _outcome_table(data, appraisal.curve.values(), own)
    designs = [step.design for step in appraisal.curve.values()]
    curve["hardened"] = [tuple(sorted(data.grid.lines[each & ~data.is_candidate])) for each in designs]
    curve["built"] = [tuple(_new_lines(inputs, each).candidate) for each in designs]
    return ProtectionPlan(
        **fields,
        costs=pd.Series(costs, name="cost"),
        states=states,
        standard_error=plan.error,
        confidence=CONFIDENCE,
        investments=_investments(inputs, appraisal),
        new_lines=new_lines,
        alternatives=alternatives.set_axis(pd.Index(["nothing", "greedy", "plan"], name="choice")),
        budget_curve=curve.set_axis(pd.Index(list(appraisal.curve), name="budget")),
        energy_not_served_mwh=float(own.energy_mwh),
        standard_error_mwh=standard_error(plan.energy_terms_mwh),
        storms_per_year=per_year,
        samples=progress.rounds[-1].histories if progress.rounds else 0,
        fresh_samples=plan.histories,
        state_basis=state_basis,
    )


def _new_lines(inputs: ProtectionInputs, design: np.ndarray) -> pd.DataFrame:
    return inputs.new_lines[inputs.new_lines.index.isin(inputs.data.grid.lines[design])]


def _investments(inputs: ProtectionInputs, appraisal: Appraisal) -> pd.DataFrame:
    data, benefits = inputs.data, appraisal.benefits
    columns = {
        "action": np.where(data.is_candidate, "build", "harden"),
        "candidate": inputs.new_lines.candidate.astype(object).reindex(data.grid.lines),
        "cost": data.price,
        "yearly_cost": data.yearly_cost,
        "avoided_mwh": benefits.avoided_mwh,
        "avoided_cost": benefits.avoided_cost,
        "standard_error": benefits.standard_error,
    }
    table = pd.DataFrame(columns, data.grid.lines)[appraisal.plan.design]
    table["benefit_cost_ratio"] = table.avoided_cost / table.yearly_cost
    return table.sort_values("benefit_cost_ratio", ascending=False, kind="stable")


def _outcome_table(data: ProtectionData, outcomes: Iterable[Outcome], plan: Outcome) -> pd.DataFrame:
    rows: list[dict[str, Any]] = [
        {
            "lines": int(each.design.sum()),
            "investment": data.price @ each.design,
            "energy_not_served_mwh": each.energy_mwh,
            "loss_cost": max(each.cost - data.yearly_cost @ each.design, 0.0),
            "total_cost": each.cost,
            "standard_error": each.error,
            "extra_cost": each.cost - plan.cost,
            "extra_standard_error": each.extra_error,
        }
        for each in outcomes
    ]
    return pd.DataFrame(rows)


def _rests_on_few_losses(plan: Estimate) -> bool:
    return has_few_losses(plan.losses.cost) and plan.data.storms.can_fail(plan.design)


def _notes(search: Search[Progress], appraisal: Appraisal) -> list[str]:
    plan, rounds, notes = appraisal.plan, search.require_incumbent().rounds, []
    gap, losses = plan.cost - appraisal.lower_bound, np.count_nonzero(plan.losses.cost)
    if not rounds:
        notes.append(
            "The search was stopped before its first sample was solved: this is the greedy start, without a bound."
        )
    elif not search.proven and rounds[-1].unproven > gap / 2:
        notes.append(
            f"Of the gap, {min(rounds[-1].unproven / gap, 1):.0%} stayed open on the sample itself, so more "
            "samples would not close it. The bound is weak under a tight budget, and where congestion sheds load: "
            "it must allow that leaving lines to fail could relieve that."
        )
    elif not search.proven:
        notes.append(
            "The gap is mostly sampling error. A higher max_samples or time_limit_s would narrow it."
        )
    if _rests_on_few_losses(plan):
        notes.append(
            f"With this plan {losses} of {plan.histories:,} fresh storms shed any load. The standard error and "
            "the bound do not allow for losses that are rarer still."
        )
    if appraisal.intact_cost:
        added = max(plan.cost - appraisal.intact_cost, gap) or 1.0
        notes.append(
            f"Even intact, the planned grid sheds load worth {appraisal.intact_cost:,.0f} a year. Of the rest of the "
            f"cost, the gap is {gap / added:.1%}."
        )
    if np.isnan(appraisal.benefits.avoided_cost[plan.design]).any():
        notes.append("There was no time to measure what each line avoids.")
    return notes


def _states(grid: Grid, data: ProtectionData, design: np.ndarray) -> tuple[States, pd.DataFrame]:
    """On the planned grid, with their `state_basis`. Fuel has no price, so units stay near their own set points."""
    redispatch = Redispatch(grid, data.shed_price, needs_source=True)
    base_of = cache(lambda demand: redispatch.free_base(data.demand.mw[demand]))

    def state(scenario: str, hour: int, lines: np.ndarray) -> State:
        base, out = (
            base_of(int(data.demand.at(np.array(hour)))),
            grid.branch_mask(data.grid.lines[lines], "lines"),
        )
        response = redispatch.solve(base, out)
        return State(
            scenario=scenario,
            hour=hour,
            output_mw=response.delivered_mw,
            demand_mw=base.demand_mw,
            shed_mw=response.shed_mw,
            link_mw=response.link_mw,
            flow_mw=redispatch.flows_mw(base, response, out),
            out=out,
        )

    first_hours = np.unique(data.demand.of_hour, return_index=True)[1][np.argsort(data.demand.mw.sum(axis=1))]
    spread = np.linspace(0, first_hours.size - 1, _INTACT_STATES).round().astype(int)
    states = [state(INTACT, int(hour), np.empty(0, int)) for hour in np.unique(first_hours[spread])]
    histories = data.storms.draw(Stream(FRESH), 0, _STORMS_LOOKED_AT)
    as_is, protected = np.array(histories.unprotected), np.array(histories.protected)
    history, line, start, end = np.hstack([as_is[:, ~design[as_is[1]]], protected[:, design[protected[1]]]])
    damaged = np.unique(history[end > start])
    looked_at = damaged[_STORM_STATES] if len(damaged) > _STORM_STATES else _STORMS_LOOKED_AT
    stands_for_h = [data.storms.as_is.failures.hours / len(states)] * len(states)
    for number, each in enumerate(damaged[:_STORM_STATES], 1):
        own = np.flatnonzero(history == each)
        hours = np.unique(start[own])[:, None]
        is_out = (start[own] <= hours) & (hours < end[own])
        worst = is_out.sum(axis=1).argmax()
        states.append(state(f"{STORM} {number}", int(hours[worst, 0]), line[own][is_out[worst]]))
        line_hours = (end[own] - start[own]).clip(min=0).sum()
        stands_for_h.append(line_hours / is_out[worst].sum() * histories.weight[each] / looked_at)
    table = States.collect(grid, nearest_own(grid, states))
    basis = {
        "hours_per_year": data.risk.storms_per_year * np.array(stands_for_h),
        "shed_mw": table.total_shed_mw,
        "shed_cost": table.shed_mw.clip(lower=0) @ data.shed_price,
    }
    return table, pd.DataFrame(basis, table.index)
