"""Maintenance plans beside the plain alternative, priced by the same model."""

from __future__ import annotations

import warnings
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import pandas as pd

from ...errors import ResilienceWarning
from ...grid import read_grid
from ...operation.plan import Plan
from ...solver import Model, solve
from ..maintenance import MaintenancePlan, plan_maintenance
from ..outage_scheduling import add_schedule, read_jobs
from ..storm_maintenance import StormMaintenancePlan, plan_storm_maintenance
from .options import WorthOptions
from .result import SIDES, sides_table

if TYPE_CHECKING:
    from pandapower.auxiliary import pandapowerNet

_STORM_ARGUMENTS = (
    "failure_probability",
    "planned_probability",
    "load_scale",
    "repair_hours",
    "restoration",
    "samples",
    "seed",
)


def _replanned(
    planner: Callable[..., Plan],
    net: pandapowerNet,
    plan: Plan,
    changes: dict[str, Any],
    options: WorthOptions,
) -> Plan:
    unswitched = {"splittable_buses": (), "switchable_lines": ()}
    limit = {"time_limit_s": options.deadline.within(plan.settings["time_limit_s"]).remaining_s}
    settings = plan.settings | unswitched | limit | changes
    return planner(net, **settings, progress=options.progress, executor=options.executor)


def _modelled(plans: tuple[Plan, Plan], baseline: str, basis: str) -> dict[str, Any]:
    rows = []
    served = {}
    for side, plan in zip(SIDES, plans, strict=True):
        weight = plan.states.weight.fillna(1.0)
        rows.append({"energy_not_served_mwh": weight @ plan.states.total_shed_mw, "cost": plan.objective})
        served[side] = (weight * plan.states.served_share).groupby("hour").sum() / weight.groupby(
            "hour"
        ).sum()
    if plans[0].status != "optimal":
        basis += f" The cost without the plan is known only to a gap of {plans[0].gap:.1%}."
    return {
        "table": sides_table(rows),
        "served_share": pd.DataFrame(served),
        "baseline": baseline,
        "basis": basis,
    }


def compare_storm_maintenance(
    plan: StormMaintenancePlan, net: pandapowerNet, options: WorthOptions
) -> dict[str, Any]:
    options.refuse(
        _STORM_ARGUMENTS, "a plan for maintenance before a storm, which meets its own worst attack"
    )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ResilienceWarning)  # that no job finds a crew
        idle = _replanned(plan_storm_maintenance, net, plan, {"crews": 0}, options)
    return _modelled(
        (idle, plan), "no maintenance", "The hours before the storm, and the worst attack on each side."
    )


def compare_maintenance(plan: MaintenancePlan, net: pandapowerNet, options: WorthOptions) -> dict[str, Any]:
    options.refuse(_STORM_ARGUMENTS, "a maintenance plan, which meets its own scenarios")
    grid = read_grid(net)
    settings = plan.settings
    jobs = read_jobs(net, grid, settings["jobs"], len(plan.states.index.unique("hour")), settings["crews"])
    model = Model("earliest schedule")
    schedule = add_schedule(model, jobs)
    model.maximize(schedule.started)
    starts = schedule.starts(solve(model).require_optimal())
    fixed = settings["jobs"].assign(earliest=starts, latest=starts + jobs.duration_h - 1)
    earliest = _replanned(plan_maintenance, net, plan, {"jobs": fixed, "method": "pricing"}, options)
    return _modelled(
        (earliest, plan),
        "doing each job as early as possible, with no switching",
        "Expected over the plan's scenarios.",
    )
