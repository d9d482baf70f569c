"""Plan again with allowances for AC: losses as load, headroom in the ratings, and units that must run."""

import copy
import inspect
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ...grid.arguments import per_label
from ...grid.columns import numbers
from ...grid.types import TaskExecutor
from ...operation.plan import Plan, relative_gap
from ...operation.states import States
from ..kinds import PlanKind, kind_of
from ..rules.audit import Audit
from .allowances import Allowances

# What a refresh says of AC or of the repair's estimate, and so does not apply to a DC plan.
_OF_A_REPAIR = (
    "costs",
    "explanation",
    "notes",
    "energy_not_served_mwh",
    "standard_error_mwh",
    "standard_error",
)


def plan_again(
    net: Any,
    plan: Plan,
    allowances: Allowances,
    *,
    time_limit_s: float,
    progress: bool,
    executor: TaskExecutor | None,
) -> Plan:
    """A plan for `net` and its true demand. The planner is given a changed net, and so needs to know nothing of AC."""
    kind = kind_of(plan)
    assert kind.planner
    own_limit_s = plan.settings.get("time_limit_s")
    limit_s = min(time_limit_s, np.inf if own_limit_s is None else own_limit_s)
    options = {"time_limit_s": limit_s, "progress": progress, "executor": executor}
    accepted = inspect.signature(kind.planner).parameters
    settings = _settings(net, plan, kind, allowances) | {
        key: options[key] for key in options if key in accepted
    }
    return _for_the_net(net, plan, kind.planner(_changed_net(net, allowances), **settings), allowances)


def _changed_net(net: Any, allowances: Allowances) -> Any:
    changed = copy.deepcopy(net)
    changed.load["scaling"] = numbers(net.load, "load", "scaling", 1.0) * _load_factors(net, allowances)
    shares = pd.Series(allowances.rating_share, dtype=float)
    for element in {element for element, _ in allowances.rating_share}:
        table = changed[element]  # it lacks the plan's new lines, which keep their ratings
        percent = numbers(table, element, "max_loading_percent", 100.0, infinite=True)
        table["max_loading_percent"] = percent * shares[element].reindex(table.index, fill_value=1.0)
    return changed


def _load_factors(net: Any, allowances: Allowances) -> pd.Series:
    consumes = numbers(net.load, "load", "p_mw", 0.0) * numbers(net.load, "load", "scaling", 1.0) > 0
    return pd.Series(1 + allowances.loss_share * consumes, net.load.index.rename("load"))


def _settings(net: Any, plan: Plan, kind: PlanKind, allowances: Allowances) -> dict[str, Any]:
    """A load that is shed takes its losses with it. Its price is lowered by as much, so that the cost stays true."""
    settings = plan.settings | allowances.settings
    factors = _load_factors(net, allowances)
    for name in kind.prices_of_lost_load:
        if np.ndim(settings[name]) == 0 and not isinstance(settings[name], dict):
            settings[name] = settings[name] / (1 + allowances.loss_share)
        else:
            settings[name] = per_label(settings[name], factors.index, name, needed=()) / factors
    return settings


def _for_the_net(net: Any, plan: Plan, new: Plan, allowances: Allowances) -> Plan:
    """The plan of the changed net as one of the net itself, with its tables and costs worked out anew."""
    kind = kind_of(plan)
    forced = 0 if allowances.must_run is None else allowances.must_run.shape[1]
    note = (
        f"Planned with allowances for AC: {allowances.loss_share:.2%} of the load for losses, headroom on "
        f"{len(allowances.rating_share)} branches, and {forced} units that must run. The bound is that of this model."
    )
    new = replace(
        new,
        provenance=plan.provenance,
        settings=plan.settings | allowances.settings,
        notes=(*new.notes, note),
        states=_true_states(net, plan.states, new.states, allowances),
        **{name: getattr(plan, name) for name in kind.fields_of_the_net},
    )
    audit = Audit(net, new)
    new = replace(
        new, **{name: value for name, value in kind.refresh(audit).items() if name not in _OF_A_REPAIR}
    )
    costs = kind.rules.true_costs(audit.of(new))
    objective = float(costs.sum())
    lower_bound = min(new.lower_bound, objective)
    is_open = relative_gap(lower_bound, objective) > plan.settings.get("gap", 0.0) + 1e-6
    status = "feasible" if is_open and new.status == "optimal" else new.status
    return replace(new, costs=costs, objective=objective, lower_bound=lower_bound, status=status)


def _true_states(net: Any, old: States, new: States, allowances: Allowances) -> States:
    factors = _load_factors(net, allowances)
    back = np.array(
        [1 / factors[label] if element == "load" else 1.0 for element, label in new.demand_mw.columns]
    )
    own = old.rating_mw[
        [element != "line" or label in net.line.index for element, label in old.rating_mw.index]
    ]
    return replace(
        new,
        demand_mw=new.demand_mw * back,
        shed_mw=new.shed_mw * back,
        loss_mw=(new.demand_mw - new.shed_mw) * (1 - back),
        rating_mw=own.reindex(new.rating_mw.index).fillna(new.rating_mw),
    )
