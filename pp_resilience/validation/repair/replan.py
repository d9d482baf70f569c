"""Plan again, on a net that carries the losses as load and has less room where AC flows were too high."""

import copy
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ...grid import Grid
from ...grid.columns import numbers
from ...grid.types import TaskExecutor
from ...operation.plan import Plan
from ...operation.states import States
from ...operation.write import table_of
from ..kinds import kind_of
from ..result import AcCheck

# A greater gap between AC and DC comes from a collapse of voltage, not from the rating.
_LEAST_RATING_SHARE = 0.8
_LOSS_MARGIN = 1.1  # the new plan's losses differ from the old one's


def plan_again(
    planner: Callable[..., Plan],
    net: Any,
    grid: Grid,
    plan: Plan,
    check: AcCheck,
    repaired: Plan,
    *,
    time_limit_s: float,
    progress: bool,
    executor: TaskExecutor | None,
) -> Plan:
    """A plan for `net`, with its true demand, whose outputs cover the losses. It holds only once it is repaired.

    `grid` is that of the planned net, and `check` and `repaired` are the check and first repair of `plan`.
    """
    served_mw = (repaired.states.demand_mw - repaired.states.shed_mw).sum(axis=1)
    shares = (repaired.states.output_mw.sum(axis=1) / served_mw.where(served_mw > 0) - 1).dropna()
    factor = 1 + _LOSS_MARGIN * max(shares.quantile(0.9), 0.0) if len(shares) else 1.0
    tightened = _tightened(
        net,
        [_overload_shares(check.violations), _relief_shares(grid, plan.states, repaired.states)],
    )
    scaled = tightened.load.p_mw > 0
    tightened.load["scaling"] = tightened.load.scaling * np.where(scaled, factor, 1.0)
    own_limit_s = plan.settings.get("time_limit_s")
    limit = {"time_limit_s": min(time_limit_s, np.inf if own_limit_s is None else own_limit_s)}
    new = planner(tightened, **(plan.settings | limit), progress=progress, executor=executor)
    states = new.states
    raised = states.demand_mw.columns.isin([("load", label) for label in scaled.index[scaled]])
    back = np.where(raised, 1 / factor, 1.0)
    own = {name: getattr(plan, name) for name in kind_of(plan).fields_of_the_net}
    return replace(
        new,
        provenance=plan.provenance,
        settings=plan.settings,
        notes=(
            *new.notes,
            f"Planned again with {factor - 1:.2%} more load, for the losses, and tighter ratings.",
        ),
        states=replace(states, demand_mw=states.demand_mw * back, shed_mw=states.shed_mw * back),
        **own,
    )


def _overload_shares(violations: pd.DataFrame) -> pd.Series:
    """By branch: the share of its rating that would have left room for reactive power and losses."""
    overloads = violations[violations.kind == "loading"].set_index(["element", "index"])
    return (overloads.dc_value / overloads.value).clip(_LEAST_RATING_SHARE, 1.0)


def _relief_shares(grid: Grid, planned: States, repaired: States) -> pd.Series:
    """By branch: what it could really bring to a bus at which the repair had to shed, as a share of its rating."""
    branches = grid.branches
    shed_mw = grid.at_nodes((repaired.shed_mw - planned.shed_mw).to_numpy(), grid.loads.node)
    dc_mw, ac_mw = planned.flow_mw.to_numpy(), repaired.flow_mw.abs().to_numpy()
    lost_mw = np.where(dc_mw > 0, shed_mw[:, branches.to_node], shed_mw[:, branches.from_node])
    # Only a branch that took most of the relief is to blame.
    to_blame = (
        (lost_mw > 1e-3 * np.abs(dc_mw)) & (np.abs(dc_mw) - ac_mw > lost_mw / 2) & (ac_mw > np.abs(dc_mw) / 2)
    )
    carried_mw = np.where(to_blame, np.abs(dc_mw) - lost_mw, np.inf).min(axis=0)
    found = np.isfinite(carried_mw + branches.rating_mw) & (carried_mw > 0)
    return pd.Series(carried_mw[found] / branches.rating_mw[found], branches.index[found])


def _tightened(net: Any, shares: list[pd.Series]) -> Any:
    tightened = copy.deepcopy(net)
    least: dict[tuple[str, Any], float] = {}
    for (element, label), share in (item for part in shares for item in part.items()):
        least[table_of(element), label] = min(share, least.get((table_of(element), label), 1.0))
    for (element, label), share in least.items():
        table = tightened[element]
        if label in table.index:  # a new line is not in the net yet
            percent = numbers(table, element, "max_loading_percent", 100.0, infinite=True)
            table["max_loading_percent"] = np.where(table.index == label, percent * share, percent)
    return tightened
