"""The rules of a hardening plan: its schedule, the budget and the worst history."""

from typing import Any

import numpy as np
import pandas as pd

from ...grid.arguments import line_probabilities, repair_durations
from ...inputs import resolve_labels
from ...operation.states import INTACT, WORST
from .audit import Audit
from .unit_commitment import check_schedule, schedule_costs, scheduled_shed_mw


def check(audit: Audit) -> None:
    check_schedule(audit)
    _check_hardening(audit)
    _check_history(audit)


def _hardening_cost(audit: Audit) -> float:
    cost = audit.settings["hardening_cost"]
    lines = audit.net.line.index
    if isinstance(cost, dict | pd.Series):
        cost = pd.Series(cost)
        cost = cost.set_axis(resolve_labels(audit.net, "line", cost.index, what="hardening_cost"))
    return float(pd.Series(cost, lines).loc[audit.plan.hardened].sum(skipna=False))


def _check_hardening(audit: Audit) -> None:
    allowed = audit.settings["hardening"]
    budget = audit.settings["budget"]
    spent = _hardening_cost(audit)
    if isinstance(allowed, bool | np.bool_):
        allowed = audit.net.line.index if allowed else []
    for line in audit.plan.hardened.difference(resolve_labels(audit.net, "line", allowed, what="hardening")):
        audit.require("hardening", False, f"line {line}", "is not among the lines to choose from")
    audit.require(
        "budget",
        budget is None or spent <= budget * (1 + 1e-6),
        "hardening",
        f"costs {spent:g}, above {budget}",
    )


def _check_history(audit: Audit) -> None:
    plan = audit.plan
    settings = audit.settings
    grid = audit.grid
    out = audit.states.lines_out
    probability = line_probabilities(grid, settings["failure_probability"], "failure_probability")
    after = settings["hardened_probability"]
    after = 0.0 if after is None else line_probabilities(grid, after, "hardened_probability")
    probability = np.where(grid.lines.isin(plan.hardened), after, probability)
    repair_h = repair_durations(grid, settings["repair_hours"], len(probability))
    expected = np.zeros(probability.shape, bool)
    for line, hour in plan.worst_history.fails_hour.items():
        at = grid.lines.get_loc(line)
        possible = probability[hour, at] > 0 and probability[hour, at] >= settings["threshold"]
        audit.require(
            "failure", possible and not expected[:, at].any(), f"line {line}", f"cannot fail in hour {hour}"
        )
        expected[hour : hour + repair_h[at], at] = True
    audit.same_lines("outages", out.loc[[WORST]], expected)
    audit.same_lines("outages", out.loc[[INTACT]], np.array(False))
    audit.at_most("max_outages", out.sum(axis=1), settings["max_outages"], 0.0)


def curtailed_mw(plan: Any) -> pd.DataFrame:
    """Hours by units: how far the worst history takes a unit below its reserve."""
    return (plan.output_mw - plan.reserve_mw - plan.states.output_mw.loc[WORST]).clip(lower=0)


def storm_shed_mw(plan: Any) -> pd.DataFrame:
    """Hours by loads: what the worst history sheds beyond the schedule."""
    return plan.states.shed_mw.loc[WORST] - scheduled_shed_mw(plan)


def costs(audit: Audit) -> dict[str, float]:
    plan = audit.plan
    return {
        "hardening": _hardening_cost(audit),
        **schedule_costs(audit),
        "shedding": (storm_shed_mw(plan) @ audit.shed_price()).sum(),
        "curtailment": curtailed_mw(plan).to_numpy().sum() * audit.settings["curtailment_cost"],
    }
