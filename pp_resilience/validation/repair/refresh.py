"""Refresh a plan's own tables from its repaired states, by its planner's code, and price it anew."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ...operation.plan import Plan
from ...operation.states import INTACT, States
from ...planning.expansion import period_table
from ...planning.hardening import worst_hours_table
from ...planning.maintenance import scenario_table
from ...planning.security import shed_by_bus_table
from ..rules import expansion, maintenance, protection, security, unit_commitment
from ..rules.audit import Audit
from ..rules.plan_rules import PlanRules

_NOTE = "Repaired for AC: outputs cover the losses, and flows are AC flows. Worst cases and bounds were found in DC."
_SCALED_NOTE = (
    "The cost of shedding in AC beyond the DC estimate is scaled from the intact grid and the worst hour of {storms} "
    "storms, as if it went with the number of lines out. Losses are not priced, and the alternatives are in DC."
)


def repaired_plan(
    audit: Audit, states: States, fields: Callable[[Audit], dict[str, Any]], rules: PlanRules
) -> Plan:
    """The audit's plan with these states. `fields` gives the values of its kind that follow from them."""
    notes = tuple(dict.fromkeys([*audit.plan.notes, _NOTE]))
    audit = audit.of(replace(audit.plan, states=states, status="repaired", lower_bound=-np.inf, notes=notes))
    audit = audit.of(replace(audit.plan, **fields(audit)))
    costs = rules.true_costs(audit)
    return replace(audit.plan, costs=costs, objective=float(costs.sum()))


def no_fields(_audit: Audit) -> dict[str, Any]:
    return {}


def commitment_fields(audit: Audit) -> dict[str, Any]:
    states, damaged = audit.states, audit.plan.damaged_scenario
    output, storm = states.output_mw.loc[INTACT], states.output_mw.loc[damaged]
    reserve = _reserve_mw(audit, output, storm)
    lower, upper = states.lower_mw.copy(), states.upper_mw.copy()
    lower.loc[damaged] = np.minimum(np.maximum(output - reserve, audit.units.floor_mw), storm).to_numpy()
    upper.loc[damaged] = np.maximum(output + reserve, storm).to_numpy()
    return {
        "states": replace(states, lower_mw=lower, upper_mw=upper),
        "output_mw": output,
        "reserve_mw": reserve,
    }


def hardening_fields(audit: Audit) -> dict[str, Any]:
    fields = commitment_fields(audit)
    prices = audit.shed_price(), audit.settings["curtailment_cost"]
    worst_hours = worst_hours_table(audit.states, fields["output_mw"], fields["reserve_mw"], *prices)
    return fields | {"worst_hours": worst_hours.round(4)}


def _reserve_mw(audit: Audit, output: pd.DataFrame, storm: pd.DataFrame) -> pd.DataFrame:
    """Losses eat into reserve. More is bought where the worst history calls on it, then from the cheapest units."""
    plan = audit.plan
    units = audit.units
    headroom = (np.maximum(units.max_mw, 0) - output - plan.regulation_up_mw).where(plan.commitment, 0.0)
    most = np.clip(headroom.to_numpy(), 0, unit_commitment.reserve_limit_mw(audit))
    reserve = np.minimum(np.max([plan.reserve_mw, (storm - output).abs(), -output], axis=0), most)
    held = np.where(np.isinf(reserve), 0.0, reserve)
    largest = (output.to_numpy() + held).max(axis=1)
    short = audit.settings["spinning_reserve"] * largest - reserve.sum(axis=1)
    room = np.minimum(most, largest[:, None] - output.to_numpy()) - held
    for unit in np.argsort(units.reserve_cost, kind="stable"):
        bought = np.clip(short, 0, room[:, unit].clip(min=0))
        reserve[:, unit] += bought
        short -= bought
    return pd.DataFrame(reserve, output.index, output.columns)


def utilisation_fields(audit: Audit) -> dict[str, Any]:
    return {"utilisation_percent": audit.states.line_loading_percent}


def maintenance_fields(audit: Audit) -> dict[str, Any]:
    states = audit.states
    plan = audit.plan
    curtailed = (states.upper_mw - states.output_mw)[plan.curtailment_mw.columns].clip(lower=0)
    scenarios = scenario_table(states, curtailed, maintenance.state_costs(audit).sum(axis=1))
    return utilisation_fields(audit) | {"curtailment_mw": curtailed, "scenarios": scenarios}


def expansion_fields(audit: Audit) -> dict[str, Any]:
    plan = audit.plan
    states = audit.states
    sets = plan.distribution.assign(
        shed_mw=states.total_shed_mw.reindex(plan.distribution.index).fillna(plan.distribution.shed_mw)
    )
    demand = states.total_demand_mw.loc[INTACT]
    periods = period_table(sets, plan.periods.duration_h, demand, expansion.period_costs(audit))
    return {"distribution": sets, "periods": periods}


def protection_fields(audit: Audit) -> dict[str, Any]:
    """Its loss was measured in DC on many storms. What its few states shed besides in AC is scaled to a year."""
    plan = audit.plan
    dc = plan.alternatives.loc["plan"]
    more_mwh, error_mwh = protection.shed_beyond_dc(audit, "shed_mw")
    cost_error = protection.shed_beyond_dc(audit, "shed_cost")[1]
    is_first = "ac_shedding" not in plan.costs  # a second repair must not add the errors again
    storms = np.count_nonzero(plan.states.index.get_level_values("scenario") != INTACT)
    return {
        "energy_not_served_mwh": max(dc.energy_not_served_mwh + more_mwh, 0.0),
        "standard_error_mwh": float(np.hypot(plan.standard_error_mwh, error_mwh * is_first)),
        "standard_error": float(np.hypot(plan.standard_error, cost_error * is_first)),
        "notes": tuple(dict.fromkeys([*plan.notes, _SCALED_NOTE.format(storms=storms)])),
    }


def security_fields(audit: Audit) -> dict[str, Any]:
    """Whatever the goal was, the cost of a repaired plan is that of energy in hour 0."""
    plan = audit.plan
    states = audit.states
    figures = security.by_scenario(audit)[["shed_mwh", "surplus_mwh"]]
    lost_mwh = max(figures.to_numpy().max(), states.total_shed_mw.iloc[0])
    dispatch = pd.concat(
        [states.output_mw.iloc[0], states.link_mw.iloc[0]][: 1 + bool(len(audit.grid.links))]
    )
    worst = figures.shed_mwh.idxmax() if figures.shed_mwh.max() > audit.tolerance_mw else plan.worst_scenario
    return {
        "dispatch_mw": dispatch.reindex(plan.dispatch_mw.index).rename(plan.dispatch_mw.name),
        "energy_cost": float(audit.energy_cost().iloc[0]),
        "costs": pd.Series({"energy": np.nan}),
        "secure": bool(lost_mwh <= audit.tolerance_mw),
        "worst_scenario": worst,
        "by_scenario": plan.by_scenario.assign(**figures),
        "shed_by_bus_mw": shed_by_bus_table(states, plan.state_row, audit.grid.loads.bus),
        "explanation": (
            f"In AC the worst scenario, {worst}, sheds {figures.shed_mwh.max():,.2f} MWh, and the most surplus in "
            f"any is {figures.surplus_mwh.max():,.2f} MWh. Binding limits, islands and margins are the DC plan's.",
        ),
    }
