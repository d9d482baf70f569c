"""Which rules and costs belong to which kind of plan."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from ...errors import InputError
from ...grid.checks import check_net
from ...operation.dispatch import Dispatch
from ...operation.plan import Plan
from ...planning.expansion import ExpansionPlan
from ...planning.hardening import HardeningPlan
from ...planning.maintenance import MaintenancePlan
from ...planning.security import SecureDispatch
from ...planning.storm_maintenance import StormMaintenancePlan
from . import expansion, hardening, maintenance, network, security, storm_maintenance
from .audit import Audit

_KINDS: dict[type, tuple[Callable[[Audit], None], Callable[[Audit], dict[str, float]]]] = {
    Dispatch: (network.check_dispatch, network.dispatch_costs),
    HardeningPlan: (hardening.check, hardening.costs),
    MaintenancePlan: (maintenance.check, maintenance.costs),
    StormMaintenancePlan: (storm_maintenance.check, storm_maintenance.costs),
    ExpansionPlan: (expansion.check, expansion.costs),
    SecureDispatch: (security.check, security.costs),
}
_COST_TOLERANCE = 1e-5


def check_rules(net: Any, plan: Plan) -> pd.DataFrame:
    """The plan's broken rules, as a table of `rule`, `where` and `finding`. It is empty for a sound plan.

    This shows that the plan is feasible and costs what it says, not that it is the best one.
    """
    return broken_rules(audit_plan(net, plan))


def broken_rules(audit: Audit) -> pd.DataFrame:
    plan = audit.plan
    network.check_states(audit)
    if type(plan) in _KINDS:
        _KINDS[type(plan)][0](audit)
    tolerance = _COST_TOLERANCE * max(np.nansum(np.abs(plan.costs)), 1.0)
    expected = true_costs(audit)
    audit.equal("cost", plan.costs.reindex(expected.index), expected, tolerance)
    audit.equal("cost", pd.Series({"objective": plan.objective}), plan.costs.sum(), tolerance)
    audit.at_most("bounds", pd.Series({"lower_bound": plan.lower_bound}), plan.objective, tolerance)
    if plan.status == "optimal":
        audit.at_most("bounds", pd.Series({"gap": plan.gap}), plan.settings.get("gap", 0.0), 1e-6)
    return pd.DataFrame(audit.findings, columns=["rule", "where", "finding"], dtype=object)


def audit_plan(net: Any, plan: Plan) -> Audit:
    check_net(net)
    if not isinstance(plan, Plan):
        raise InputError(
            f"plan is a {type(plan).__name__}. Give what a planner or dispatch returned, or what load read."
        )
    return Audit(plan.planned_net(net), plan)


def true_costs(audit: Audit) -> pd.Series:
    """The plan's costs worked out anew. Parts that are bounds, not sums over its states, stay as they are."""
    kind = _KINDS.get(type(audit.plan))
    return pd.Series(audit.plan.costs.to_dict() | (kind[1](audit) if kind else {}), name="cost", dtype=float)
