"""What a plan is worth: energy not served and cost, with it and without it."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ..deadline import TIME_LIMIT, Cutoff, Deadline
from ..errors import InputError, ResilienceWarning
from ..grid import read_grid
from ..grid.arguments import DEFAULT_VOLL, flag, shed_price, table_by_hour, time_limit, whole_number
from ..grid.types import LoadScale, PerElement, TaskExecutor
from ..hazard.exposure import Exposure, FailureProbability, failure_table
from ..hazard.scope import scope_in
from ..inputs import keyed_by_label
from ..operation.assessment import choose_sampling, read_effort, run_assessments, scope_notes
from ..operation.monte_carlo import prepare_simulation
from ..operation.plan import Plan, row_of_kind
from ..operation.restoration import Restoration, read_restoration, repair_choices
from ..operation.statistics import mean_and_error
from ..result import Provenance, Result
from ..solver import Model, solve
from .cautions import USE_PROTECTION, cautions_in, loss_cautions
from .expansion import ExpansionPlan
from .hardening import HardeningPlan
from .maintenance import MaintenancePlan, plan_maintenance
from .outage_scheduling import add_schedule, read_jobs
from .planned_storm import planned_storm
from .protection import ProtectionPlan
from .security import SecureDispatch, security_region
from .security.scenarios import DEFAULT_SAMPLES as DEFAULT_SCENARIOS
from .storm_maintenance import StormMaintenancePlan, plan_storm_maintenance

if TYPE_CHECKING:
    from pandapower.auxiliary import pandapowerNet

_SIDES = ("without", "with")
_DEFAULT_SAMPLES = 1000
_PILOT_SAMPLES = 20
_DEFAULT_SEED = 1
_STORM_ARGUMENTS = (
    "failure_probability",
    "planned_probability",
    "load_scale",
    "repair_hours",
    "restoration",
    "samples",
    "seed",
)


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Worth(Result):
    """The benefit of a plan against a baseline.

    Attributes
    ----------
    table : DataFrame
        Rows "without" and "with": `energy_not_served_mwh`, `cost` and, from samples, `standard_error_mwh`.
    baseline : str
        What "without" means.
    basis : str
        How the figures were measured.
    served_share : DataFrame or None
        By hour, "without" and "with". A secure dispatch has none.
    saving_standard_error : float or None
        From samples: of the difference in `cost`, with all lost load at its highest price.
    provenance : Provenance
        The net's fingerprint, the seed of any samples, and the versions.
    notes : tuple of str
        What figures from storm samples cover, and what they assume beyond `basis`. If the plan costs more than
        doing nothing, by over two standard errors, the first says so.
    """

    table: pd.DataFrame
    baseline: str
    basis: str
    served_share: pd.DataFrame | None = None
    saving_standard_error: float | None = None

    def summary(self) -> str:
        """Energy not served and cost on both sides, and how they were measured."""
        before, after = self.table.loc["without"], self.table.loc["with"]
        figures = (
            f"Against {self.baseline}: energy not served {before.energy_not_served_mwh:,.1f} -> "
            f"{after.energy_not_served_mwh:,.1f} MWh, cost {before.cost:,.0f} -> {after.cost:,.0f}.\n{self.basis}"
        )
        return "\n".join([*cautions_in(self.notes), figures, *scope_in(self.notes)])


@dataclass(frozen=True)
class _WorthOptions:
    """The arguments of `worth`. None leaves a choice to the plan."""

    failure_probability: Any
    planned_probability: Any
    load_scale: Any
    repair_hours: Any
    restoration: Any
    samples: int | None
    seed: int
    deadline: Deadline
    executor: TaskExecutor | None
    progress: bool

    def refuse(self, names: tuple[str, ...], reason: str) -> None:
        for name in names:
            value = getattr(self, name)
            if value != _DEFAULT_SEED if name == "seed" else value is not None and value is not False:
                raise InputError(f"{name} does not apply to {reason}. Leave it out.")


def worth(
    net: pandapowerNet,
    plan: Plan,
    failure_probability: FailureProbability | None = None,
    *,
    planned_probability: FailureProbability | None = None,
    load_scale: LoadScale | None = None,
    repair_hours: PerElement | None = None,
    restoration: bool | Restoration | None = None,
    samples: int | None = None,
    seed: int = _DEFAULT_SEED,
    time_limit_s: float | None = None,
    executor: TaskExecutor | None = None,
    progress: bool = False,
) -> Worth:
    """Measure a plan's benefit against a baseline: energy not served and cost, without it and with it.

    Protection, hardening, expansion and secure dispatch meet fresh storm samples. The maintenance planners have no
    probabilities of failure, so their plans are set beside the plain alternative, priced by the same model. For
    them only `time_limit_s`, `executor` and `progress` apply.

    Parameters
    ----------
    net : pandapowerNet
        The net that was planned. It is not changed.
    plan : Plan
        What a planner returned.
    failure_probability : Exposure or DataFrame, optional
        The storm to draw from. An expansion plan needs it. Without it a hardening plan meets its own storm, with
        its own `hardened_probability`, and a secure dispatch its own scenarios. A protection plan meets its own, with
        its probabilities for hardened and new lines. In another `Exposure` its hardened lines follow their curves.
    planned_probability : Exposure or DataFrame, optional
        For plans that harden or build lines: the same storm on ``plan.planned_net(net)``. Without it, those
        lines never fail in `failure_probability`, unless said otherwise above.
    load_scale : float, sequence or DataFrame, optional
        A factor on the loads, one for each hour, or a table of hours by loads. By default the plan's.
    repair_hours : int, dict or Series, optional
        How long a failed line stays out, for all lines or by label or name. By default the plan's own,
        and otherwise to the end. Unless for a secure dispatch, a line that is left out takes the longest given.
    restoration : bool or Restoration, optional
        For plans that harden or build lines: count the loss until the last line is back, as `assess` does. By
        default as the plan did, which for the papers' planners is not at all. One that sets repair times or crews
        takes the place of the plan's own `repair_hours`.
    samples : int, optional
        The number of storms: by default 1,000, or 200 for a secure dispatch.
    seed : int, default 1
        It differs from the default of the planners, so that the storms are fresh.
    time_limit_s : float, optional
        At this limit, as at Ctrl-C, the storms that both sides have met are compared, or the best alternative found
        is taken. The plan's own scenarios for a secure dispatch are always gone through to the end.
    executor : concurrent.futures.Executor or Dask client, optional
        Spreads the work over its workers.
    progress : bool, default False
        Show progress bars.

    Returns
    -------
    Worth
        `table` with both sides, what the `baseline` is, and the `basis` of the figures.

    Raises
    ------
    InputError
        If an argument does not apply to this plan, or the plan is for another net or has no baseline.
    """
    name = type(plan).__name__
    if not isinstance(plan, Plan):
        raise InputError(f"plan is a {name}. Give what a planner returned.")
    compare = row_of_kind(
        COMPARISONS, plan, f"A {name} has no alternative to compare with. Give a planner's result."
    )
    plan.planned_net(net)  # refuses another net
    seed = whole_number(seed, "seed")
    options = _WorthOptions(
        failure_probability,
        planned_probability,
        load_scale,
        repair_hours,
        restoration,
        samples,
        seed,
        time_limit(time_limit_s),
        executor,
        flag(progress, "progress"),
    )
    fields = compare(plan, net, options)
    sampled = "standard_error_mwh" in fields["table"]
    return Worth(
        provenance=Provenance(
            net_fingerprint=plan.provenance.net_fingerprint, seed=seed if sampled else None
        ),
        **fields,
    )


def _given(value: Any, default: Any) -> Any:
    return default if value is None else value


def _table(rows: list[dict[str, float]]) -> pd.DataFrame:
    return pd.DataFrame(rows, pd.Index(_SIDES, name="plan"))


def _hardening(plan: HardeningPlan, net: pandapowerNet, options: _WorthOptions) -> dict[str, Any]:
    settings = plan.settings
    given = keyed_by_label(net, "line", options.failure_probability, what="failure_probability")
    before = _given(given, settings["failure_probability"])
    after = options.planned_probability
    hardened = "can still fail"
    if after is None:
        after = plan.failure_probability_after(given)
        if isinstance(given, Exposure) and read_restoration(options.restoration):
            after = _with_lines_safe(given, after, plan.hardened)
        else:
            before = failure_table(before)  # so that both sides treat an ensemble alike
        # The plan has the probabilities of hardened lines for its own storm only.
        as_planned = given is None or settings["hardened_probability"] is None
        hardened = "are as safe as planned" if as_planned else "never fail"
    load_scale = _given(options.load_scale, _given(settings["storm_load_scale"], settings["load_scale"]))
    fields = _assessed(plan, net, (before, after), load_scale, plan.costs["hardening"], 1.0, options)
    basis = f"Hardened lines {hardened}, and all units can be redispatched. Cost is hardening plus lost load."
    return fields | {"baseline": "no hardening", "basis": f"{fields['basis']} {basis}"}


def _with_lines_safe(exposure: Exposure, table: pd.DataFrame, lines: Any) -> Exposure:
    """It keeps the storms, their winds and the kinds of failure, on which repairs depend."""
    columns, members = exposure.failure_probability.columns, exposure.member_failure_probability
    return replace(
        exposure,
        failure_probability=table.reindex(columns=columns, fill_value=0.0),
        member_failure_probability=None if members is None else members * ~columns.isin(lines),
    )


def _expansion(plan: ExpansionPlan, net: pandapowerNet, options: _WorthOptions) -> dict[str, Any]:
    if options.failure_probability is None:
        raise InputError("An expansion plan holds no hourly failure probabilities. Give failure_probability.")
    # By label, since a new line may bear the name of an old one.
    before = keyed_by_label(net, "line", options.failure_probability, what="failure_probability")
    storms = before, _given(options.planned_probability, before)
    load_scale = _given(options.load_scale, plan.settings["load_scale"])
    fields = _assessed(plan, net, storms, load_scale, plan.investment, plan.storms_per_year, options)
    new = "never fail" if options.planned_probability is None else "can fail too"
    basis = f"New lines {new}, and no line is switched. Cost is investment plus a year's lost load."
    return fields | {"baseline": "no new lines", "basis": f"{fields['basis']} {basis}"}


def _protection(plan: ProtectionPlan, net: pandapowerNet, options: _WorthOptions) -> dict[str, Any]:
    settings = plan.settings
    storm = _given(options.failure_probability, settings["failure_probability"])
    before = keyed_by_label(net, "line", storm, what="failure_probability")
    after = options.planned_probability
    said: tuple[str, ...] = ("Hardened and new lines can fail too.",)
    if after is None:
        restores = bool(read_restoration(_given(options.restoration, settings["restoration"])))
        after, said = planned_storm(plan, plan.planned_net(net), before, keeps_late=restores)
    load_scale = _given(options.load_scale, settings["load_scale"])
    per_year = _given(settings["storms_per_year"], getattr(before, "storms_per_year", None) or 1.0)
    fields = _assessed(
        plan, net, (before, after), load_scale, plan.investments.yearly_cost.sum(), per_year, options
    )
    often = f", at {per_year:.3g} storms a year; energy is for one storm" * (per_year != 1)
    tail = " The worst storms have no extra weight here." * bool(settings["tail_weight"])
    limits = [
        name for name in ("crews", "switching_hours") if getattr(options.restoration, name, None) is not None
    ]
    said += (f"The plan was chosen without the {' and '.join(limits)} that apply here.",) * bool(limits)
    cost = f"Cost is a year's investment and lost load{often}.{tail}"
    return fields | {
        "baseline": "doing nothing",
        "basis": " ".join(
            [fields["basis"], *said, cost, "This is a second estimate, apart from the plan's own."]
        ),
    }


def _assessed(
    plan: Plan,
    net: pandapowerNet,
    storms: tuple[Any, Any],
    load_scale: Any,
    spent: float,
    storms_per_year: float,
    options: _WorthOptions,
) -> dict[str, Any]:
    restoration = read_restoration(_given(options.restoration, plan.settings.get("restoration")))
    own_hours = None if restoration and repair_choices(restoration) else plan.settings.get("repair_hours")
    repair_hours = _given(options.repair_hours, own_hours)
    effort = read_effort(_given(options.samples, _DEFAULT_SAMPLES))
    grid = read_grid(net, priced=False)
    rows = []
    served = {}
    price = pd.Series(shed_price(grid, plan.settings["voll"]), grid.loads.bus.tolist())
    weight = pd.Series(np.maximum(grid.loads.mw, 0), price.index)
    bus_price = ((price * weight).groupby(level=0).sum() / weight.groupby(level=0).sum()).dropna()
    drawn_by = None
    losses_mwh = []
    simulations = []
    planned_net = plan.planned_net(net)
    if isinstance(repair_hours, Mapping | pd.Series):
        repair_hours = pd.Series(keyed_by_label(planned_net, "line", repair_hours, what="repair_hours"))
    for side, model, storm in zip(_SIDES, (net, planned_net), storms, strict=True):
        durations = repair_hours
        if isinstance(repair_hours, pd.Series):  # new lines take the longest repair given
            durations = repair_hours.reindex(model.line.index, fill_value=repair_hours.max())
        simulation = prepare_simulation(model, storm, load_scale, durations, options.seed, restoration)
        if side == "without":
            simulation = choose_sampling(simulation)
            drawn_by = simulation.storm_probability
        elif drawn_by is not None and len(drawn_by) == len(simulation.model.failures.storm_weights):
            simulation = replace(simulation, storm_probability=drawn_by)
        simulations.append(replace(simulation, ranks=False))
    risks = run_assessments(
        simulations, effort, options.deadline, executor=options.executor, progress=options.progress
    )
    for side, risk in zip(_SIDES, risks, strict=True):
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
        losses_mwh.append(risk.sample_energy_not_served_mwh * _given(risk.sample_weight, 1.0))
    # Both sides meet the same storms, so their difference is better known than either. The price is the dearest.
    error_mwh = mean_and_error(losses_mwh[1] - losses_mwh[0], np.ones(risk.samples))[1]
    advice = "It was made for other storms or terms." if isinstance(plan, ProtectionPlan) else USE_PROTECTION
    error = storms_per_year * np.max(price.to_numpy(), initial=0.0) * error_mwh
    cautions = loss_cautions(rows[1]["cost"] - rows[0]["cost"], error, advice)
    repaired = "without repair" if repair_hours is None else "with repair"
    repaired = "until the last line is back" if restoration else repaired
    return {
        "table": _table(rows),
        "served_share": pd.DataFrame(served).fillna(1.0),  # one side is restored first
        "saving_standard_error": float(error),
        "notes": (*cautions, *simulation.model.notes, *scope_in(risk.notes), *scope_notes(storms[0])),
        "basis": f"Means of {risk.samples:,} fresh storm samples, {repaired}.",
    }


def _secure_dispatch(plan: SecureDispatch, net: pandapowerNet, options: _WorthOptions) -> dict[str, Any]:
    """Scenarios may share decisions, so their number is fixed beforehand: under a limit, by the pace of a few."""
    deadline = options.deadline
    wanted = whole_number(_given(options.samples, DEFAULT_SCENARIOS), "samples", at_least=1)
    if options.failure_probability is None or np.isinf(deadline.limit_s) or wanted <= _PILOT_SAMPLES:
        return _ridden_out(plan, net, options)

    def rounds() -> Iterator[tuple[int, dict[str, Any]]]:
        yield _PILOT_SAMPLES, _ridden_out(plan, net, replace(options, samples=_PILOT_SAMPLES))
        samples = min(wanted, int(_PILOT_SAMPLES * deadline.remaining_s / deadline.elapsed_s))
        if samples > _PILOT_SAMPLES:
            yield samples, _ridden_out(plan, net, replace(options, samples=samples))

    answers: list[tuple[int, dict[str, Any]]] = []
    with Cutoff(deadline) as cutoff:
        answers.extend(cutoff.within(rounds(), 2))
    done, fields = answers[-1]
    if done < wanted:
        cutoff.cause = cutoff.cause or TIME_LIMIT
    return fields | {"notes": (*cutoff.notes(f"{done:,} of {wanted:,} samples"), *fields["notes"])}


def _ridden_out(plan: SecureDispatch, net: pandapowerNet, options: _WorthOptions) -> dict[str, Any]:
    settings = plan.settings
    options.refuse(("planned_probability", "restoration"), "a secure dispatch, which changes no line")
    if options.failure_probability is None:
        options.refuse(("samples", "seed", "repair_hours"), "a secure dispatch without failure_probability")
    arguments = {
        "load_scale": _given(options.load_scale, settings["load_scale"]),
        "ramp_percent_per_min": settings["ramp_percent_per_min"],
        "executor": options.executor,
    }
    storm = options.failure_probability
    if storm is not None:
        if not isinstance(storm, Exposure):  # or it would be read as listed scenarios
            storm = table_by_hour(storm, "failure_probability", "line")
        arguments |= {
            "samples": options.samples,
            "seed": options.seed,
            "repair_hours": options.repair_hours,
        }
    region = security_region(net, _given(storm, settings["scenarios"]), settings["recourse"], **arguments)
    grid = read_grid(net)
    scenarios = region.scenarios.table
    rows = []
    sampled = storm is not None
    weights = scenarios["count"] if sampled or scenarios.probability.isna().any() else scenarios.probability
    sheds = []
    for dispatch in (plan.today_mw, plan.dispatch_mw):
        shed = region.check(dispatch).by_scenario.shed_mwh.loc[scenarios.index]
        sheds.append(shed)
        mean = np.average(shed, weights=weights)
        energy = grid.energy_cost(
            *(dispatch.reindex(part.index).to_numpy() for part in (grid.units, grid.links))
        )
        rows.append({"energy_not_served_mwh": mean, "cost": energy + DEFAULT_VOLL * mean})
        if sampled:
            rows[-1]["standard_error_mwh"] = _standard_error(shed, weights)
    source = f"{weights.sum():,} fresh storm samples" if sampled else "the plan's own scenarios"
    basis = f"Means of {source}. Cost is the energy of hour 0 plus lost load at {DEFAULT_VOLL:,.0f} per MWh."
    return {
        "table": _table(rows),
        "baseline": "today's dispatch",
        "basis": basis,
        "notes": scope_notes(storm),
        "saving_standard_error": (
            DEFAULT_VOLL * _standard_error(sheds[0] - sheds[1], weights) if sampled else None
        ),
    }


def _standard_error(values: pd.Series, counts: pd.Series) -> float:
    """Of the mean, where each value was drawn so many times."""
    samples = np.repeat(values.to_numpy(), counts.to_numpy())
    return mean_and_error(samples, np.ones(len(samples)))[1]


def _replanned(
    planner: Callable[..., Plan],
    net: pandapowerNet,
    plan: Plan,
    changes: dict[str, Any],
    options: _WorthOptions,
) -> Plan:
    unswitched = {"splittable_buses": (), "switchable_lines": ()}
    limit = {"time_limit_s": options.deadline.within(plan.settings["time_limit_s"]).remaining_s}
    settings = plan.settings | unswitched | limit | changes
    return planner(net, **settings, progress=options.progress, executor=options.executor)


def _modelled(plans: tuple[Plan, Plan], baseline: str, basis: str) -> dict[str, Any]:
    rows = []
    served = {}
    for side, plan in zip(_SIDES, plans, strict=True):
        weight = plan.states.weight.fillna(1.0)
        rows.append({"energy_not_served_mwh": weight @ plan.states.total_shed_mw, "cost": plan.objective})
        served[side] = (weight * plan.states.served_share).groupby("hour").sum() / weight.groupby(
            "hour"
        ).sum()
    if plans[0].status != "optimal":
        basis += f" The cost without the plan is known only to a gap of {plans[0].gap:.1%}."
    return {"table": _table(rows), "served_share": pd.DataFrame(served), "baseline": baseline, "basis": basis}


def _storm_maintenance(
    plan: StormMaintenancePlan, net: pandapowerNet, options: _WorthOptions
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


def _maintenance(plan: MaintenancePlan, net: pandapowerNet, options: _WorthOptions) -> dict[str, Any]:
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


# The fields of a `Worth` for each kind of plan. A plain dispatch has no baseline.
COMPARISONS: dict[type[Plan], Callable[[Any, pandapowerNet, _WorthOptions], dict[str, Any]]] = {
    ProtectionPlan: _protection,
    HardeningPlan: _hardening,
    MaintenancePlan: _maintenance,
    StormMaintenancePlan: _storm_maintenance,
    ExpansionPlan: _expansion,
    SecureDispatch: _secure_dispatch,
}
