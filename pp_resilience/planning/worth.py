"""What a plan is worth: energy not served and cost, with it and without it."""

import warnings
from concurrent.futures import Executor
from dataclasses import dataclass
from functools import singledispatch
from typing import Any

import numpy as np
import pandas as pd

from ..errors import InputError, ResilienceWarning
from ..grid import read_grid
from ..grid.arguments import DEFAULT_VOLL, shed_price, whole_number
from ..hazard import Exposure
from ..operation.assessment import assess
from ..operation.plan import Plan
from ..result import Provenance, Result
from ..solver import Model, solve
from .expansion import ExpansionPlan
from .hardening import HardeningPlan
from .maintenance import MaintenancePlan, plan_maintenance
from .schedule import add_schedule, read_jobs
from .security import SecureDispatch, security_region
from .storm_maintenance import StormMaintenancePlan, plan_storm_maintenance

_SIDES = ("without", "with")


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Worth(Result):
    table: pd.DataFrame
    """Rows "without" and "with": `energy_not_served_mwh`, `cost` and, from samples, `standard_error_mwh`."""
    baseline: str
    """What "without" means."""
    basis: str
    """How the figures were measured."""
    served_share: pd.DataFrame | None = None
    """By hour, "without" and "with"."""

    def summary(self) -> str:
        before, after = self.table.loc["without"], self.table.loc["with"]
        return (
            f"Against {self.baseline}: energy not served {before.energy_not_served_mwh:,.1f} -> "
            f"{after.energy_not_served_mwh:,.1f} MWh, cost {before.cost:,.0f} -> {after.cost:,.0f}.\n{self.basis}"
        )


@dataclass(frozen=True)
class _Trial:
    """The storm on which a plan is tried. None leaves a choice to the plan."""

    storm: Any
    planned_storm: Any
    load_scale: Any
    repair_hours: Any
    samples: int | None
    seed: int
    executor: Executor | None
    progress: bool


def worth(
    net: Any,
    plan: Plan,
    failure_probability: Any = None,
    *,
    planned_probability: Any = None,
    load_scale: Any = None,
    repair_hours: Any = None,
    samples: int | None = None,
    seed: int = 1,
    executor: Executor | None = None,
    progress: bool = False,
) -> Worth:
    """Compare a plan with doing without it.

    Hardening, expansion and secure dispatch meet fresh storms drawn from `failure_probability`, a table or an
    `Exposure`. `planned_probability` is that of `plan.planned_net(net)`; without it, hardened and new lines never
    fail in that storm. Given no storm, a hardening plan meets its own, with its own `hardened_probability`.
    The maintenance planners have no probabilities of failure, so their plans are set beside the plain
    alternative, priced by the same model.
    """
    if not isinstance(plan, Plan):
        raise InputError(f"plan is a {type(plan).__name__}. Give what a planner returned.")
    plan.planned_net(net)  # refuses another net
    seed = whole_number(seed, "seed")
    trial = _Trial(
        failure_probability, planned_probability, load_scale, repair_hours, samples, seed, executor, progress
    )
    fields = _compare(plan, net, trial)
    sampled = "standard_error_mwh" in fields["table"]
    return Worth(
        provenance=Provenance(
            net_fingerprint=plan.provenance.net_fingerprint, seed=seed if sampled else None
        ),
        **fields,
    )


@singledispatch
def _compare(plan: Plan, _net: Any, _trial: _Trial) -> dict[str, Any]:
    raise InputError(f"A {type(plan).__name__} has no alternative to compare with. Give a planner's result.")


def _given(value: Any, default: Any) -> Any:
    return default if value is None else value


def _table(rows: list[dict[str, float]]) -> pd.DataFrame:
    return pd.DataFrame(rows, pd.Index(_SIDES, name="plan"))


@_compare.register
def _hardening(plan: HardeningPlan, net: Any, trial: _Trial) -> dict[str, Any]:
    settings, storm = plan.settings, _given(trial.storm, plan.settings["failure_probability"])
    load_scale = _given(trial.load_scale, _given(settings["storm_load_scale"], settings["load_scale"]))
    after = _given(trial.planned_storm, plan.failure_probability_after(trial.storm))
    hardened = "are as safe as planned" if trial.planned_storm is None else "can still fail"
    if (
        trial.planned_storm is None
        and trial.storm is not None
        and settings["hardened_probability"] is not None
    ):
        hardened = "never fail"  # the plan has their probabilities for its own storm only
    if trial.planned_storm is None and isinstance(storm, Exposure):
        storm = storm.failure_probability  # so that both sides treat an ensemble alike
    fields = _assessed(plan, net, (storm, after), load_scale, plan.costs["hardening"], 1.0, trial)
    basis = f"Hardened lines {hardened}, and all units can be redispatched. Cost is hardening plus lost load."
    return fields | {"baseline": "no hardening", "basis": f"{fields['basis']} {basis}"}


@_compare.register
def _expansion(plan: ExpansionPlan, net: Any, trial: _Trial) -> dict[str, Any]:
    if trial.storm is None:
        raise InputError("An expansion plan holds no hourly failure probabilities. Give failure_probability.")
    storms = trial.storm, _given(trial.planned_storm, trial.storm)
    load_scale = _given(trial.load_scale, plan.settings["load_scale"])
    fields = _assessed(plan, net, storms, load_scale, plan.investment, plan.storms_per_year, trial)
    new = "never fail" if trial.planned_storm is None else "can fail too"
    basis = f"New lines {new}, and no line is switched. Cost is investment plus a year's lost load."
    return fields | {"baseline": "no new lines", "basis": f"{fields['basis']} {basis}"}


def _assessed(
    plan: Plan,
    net: Any,
    storms: tuple[Any, Any],
    load_scale: Any,
    spent: float,
    storms_per_year: float,
    trial: _Trial,
) -> dict[str, Any]:
    repair_hours = _given(trial.repair_hours, plan.settings.get("repair_hours"))
    grid, rows, served = read_grid(net, priced=False), [], {}
    price = pd.Series(shed_price(grid, plan.settings["voll"]), grid.loads.bus.tolist())
    weight = pd.Series(np.maximum(grid.loads.mw, 0), price.index)
    bus_price = ((price * weight).groupby(level=0).sum() / weight.groupby(level=0).sum()).dropna()
    options: dict[str, Any] = {"seed": trial.seed, "executor": trial.executor, "progress": trial.progress}
    for side, model, storm in zip(_SIDES, (net, plan.planned_net(net)), storms, strict=True):
        if isinstance(repair_hours, dict | pd.Series):  # new lines take the longest repair given
            repair_hours = pd.Series(repair_hours).reindex(
                model.line.index, fill_value=pd.Series(repair_hours).max()
            )
        risk = assess(model, storm, load_scale, repair_hours, _given(trial.samples, 1000), **options)
        lost = (risk.buses.energy_not_served_mwh * bus_price).sum()
        cost = spent * (side == "with") + storms_per_year * lost
        rows.append(
            {
                "energy_not_served_mwh": risk.energy_not_served_mwh,
                "standard_error_mwh": risk.standard_error_mwh,
                "cost": cost,
            }
        )
        served[side] = risk.hours.served_share
    repaired = "without repair" if repair_hours is None else "with repair"
    return {
        "table": _table(rows),
        "served_share": pd.DataFrame(served),
        "basis": f"Means of {risk.samples:,} fresh storm samples, {repaired}.",
    }


@_compare.register
def _secure_dispatch(plan: SecureDispatch, net: Any, trial: _Trial) -> dict[str, Any]:
    settings = plan.settings
    options = {
        "load_scale": _given(trial.load_scale, settings["load_scale"]),
        "ramp_percent_per_min": settings["ramp_percent_per_min"],
        "executor": trial.executor,
    }
    if trial.storm is not None:
        options |= {
            "samples": trial.samples,
            "seed": trial.seed,
            "repair_hours": trial.repair_hours,
        }
    region = security_region(net, _given(trial.storm, settings["scenarios"]), settings["recourse"], **options)
    grid, scenarios, rows = read_grid(net), region.scenarios.table, []
    sampled = trial.storm is not None
    weights = scenarios["count"] if sampled or scenarios.probability.isna().any() else scenarios.probability
    for dispatch in (plan.today_mw, plan.dispatch_mw):
        shed = region.check(dispatch).by_scenario.shed_mwh.loc[scenarios.index]
        mean = np.average(shed, weights=weights)
        energy = grid.energy_cost(
            *(dispatch.reindex(part.index).to_numpy() for part in (grid.units, grid.links))
        )
        rows.append({"energy_not_served_mwh": mean, "cost": energy + DEFAULT_VOLL * mean})
        if sampled:
            variance = np.average((shed - mean) ** 2, weights=weights)
            rows[-1]["standard_error_mwh"] = (
                np.sqrt(variance / (weights.sum() - 1)) if weights.sum() > 1 else np.inf
            )
    source = f"{weights.sum():,} fresh storm samples" if sampled else "the plan's own scenarios"
    basis = f"Means of {source}. Cost is the energy of hour 0 plus lost load at {DEFAULT_VOLL:,.0f} per MWh."
    return {"table": _table(rows), "baseline": "today's dispatch", "basis": basis}


def _replanned(planner: Any, net: Any, plan: Plan, changes: dict[str, Any], trial: _Trial) -> Any:
    unswitched = {"splittable_buses": (), "switchable_lines": ()}
    return planner(
        net, **(plan.settings | unswitched | changes), progress=trial.progress, executor=trial.executor
    )


def _modelled(plans: tuple[Plan, Plan], baseline: str, basis: str) -> dict[str, Any]:
    rows, served = [], {}
    for side, plan in zip(_SIDES, plans, strict=True):
        weight = plan.states.weight.fillna(1.0)
        rows.append({"energy_not_served_mwh": weight @ plan.states.total_shed_mw, "cost": plan.objective})
        served[side] = (weight * plan.states.served_share).groupby("hour").sum() / weight.groupby(
            "hour"
        ).sum()
    if plans[0].status != "optimal":
        basis += f" The cost without the plan is known only to a gap of {plans[0].gap:.1%}."
    return {"table": _table(rows), "served_share": pd.DataFrame(served), "baseline": baseline, "basis": basis}


@_compare.register
def _storm_maintenance(plan: StormMaintenancePlan, net: Any, trial: _Trial) -> dict[str, Any]:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ResilienceWarning)  # that no job finds a crew
        idle = _replanned(plan_storm_maintenance, net, plan, {"crews": 0}, trial)
    return _modelled(
        (idle, plan), "no maintenance", "The hours before the storm, and the worst attack on each side."
    )


@_compare.register
def _maintenance(plan: MaintenancePlan, net: Any, trial: _Trial) -> dict[str, Any]:
    grid, settings = read_grid(net), plan.settings
    jobs = read_jobs(net, grid, settings["jobs"], len(plan.states.index.unique("hour")), settings["crews"])
    model = Model("earliest schedule")
    schedule = add_schedule(model, jobs)
    model.maximize(schedule.started)
    starts = schedule.starts(solve(model).require_optimal())
    fixed = settings["jobs"].assign(earliest=starts, latest=starts + jobs.duration_h - 1)
    hasty = _replanned(plan_maintenance, net, plan, {"jobs": fixed, "method": "pricing"}, trial)
    return _modelled(
        (hasty, plan),
        "doing each job as early as possible, with no switching",
        "Expected over the plan's scenarios.",
    )
