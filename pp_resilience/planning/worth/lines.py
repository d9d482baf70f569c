"""Plans that harden or build lines, on fresh storms in which all units can be redispatched."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ...errors import InputError
from ...grid import read_grid
from ...grid.arguments import shed_price
from ...hazard.exposure import Exposure, failure_table
from ...hazard.scope import scope_in
from ...inputs import keyed_by_label
from ...operation.assessment import choose_sampling, read_effort, run_assessments, scope_notes
from ...operation.monte_carlo import prepare_simulation
from ...operation.plan import Plan
from ...operation.restoration import coupling_choices, read_restoration
from ...operation.statistics import mean_and_error
from ..cautions import USE_PROTECTION, loss_cautions
from ..expansion import ExpansionPlan
from ..hardening import HardeningPlan
from ..planned_storm import planned_storm
from ..protection import ProtectionPlan
from .options import DEFAULT_SAMPLES, WorthOptions, for_all_lines, given_or
from .result import SIDES, sides_table

if TYPE_CHECKING:
    from pandapower.auxiliary import pandapowerNet


def hardening_storms(
    plan: HardeningPlan, net: pandapowerNet, options: WorthOptions
) -> tuple[tuple[Any, Any], str]:
    """The storm without and with the hardening, and what the second assumes."""
    settings = plan.settings
    given = keyed_by_label(net, "line", options.failure_probability, what="failure_probability")
    before = given_or(given, settings["failure_probability"])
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
    return (before, after), f"Hardened lines {hardened}."


def _with_lines_safe(exposure: Exposure, table: pd.DataFrame, lines: Any) -> Exposure:
    """It keeps the storms, their winds and the kinds of failure, on which repairs depend."""
    columns, members = exposure.failure_probability.columns, exposure.member_failure_probability
    return replace(
        exposure,
        failure_probability=table.reindex(columns=columns, fill_value=0.0),
        member_failure_probability=None if members is None else members * ~columns.isin(lines),
    )


def compare_expansion(plan: ExpansionPlan, net: pandapowerNet, options: WorthOptions) -> dict[str, Any]:
    if options.failure_probability is None:
        raise InputError("An expansion plan holds no hourly failure probabilities. Give failure_probability.")
    # By label, since a new line may bear the name of an old one.
    before = keyed_by_label(net, "line", options.failure_probability, what="failure_probability")
    storms = before, given_or(options.planned_probability, before)
    load_scale = given_or(options.load_scale, plan.settings["load_scale"])
    fields = assessed(plan, net, storms, load_scale, plan.investment, plan.storms_per_year, options)
    new = "never fail" if options.planned_probability is None else "can fail too"
    basis = f"New lines {new}, and no line is switched. Cost is investment plus a year's lost load."
    return fields | {"baseline": "no new lines", "basis": f"{fields['basis']} {basis}"}


def compare_protection(plan: ProtectionPlan, net: pandapowerNet, options: WorthOptions) -> dict[str, Any]:
    settings = plan.settings
    storm = given_or(options.failure_probability, settings["failure_probability"])
    before = keyed_by_label(net, "line", storm, what="failure_probability")
    after = options.planned_probability
    said: tuple[str, ...] = ("Hardened and new lines can fail too.",)
    if after is None:
        restores = bool(read_restoration(given_or(options.restoration, settings["restoration"])))
        after, said = planned_storm(plan, plan.planned_net(net), before, keeps_late=restores)
    load_scale = given_or(options.load_scale, settings["load_scale"])
    per_year = given_or(settings["storms_per_year"], getattr(before, "storms_per_year", None) or 1.0)
    fields = assessed(
        plan, net, (before, after), load_scale, plan.investments.yearly_cost.sum(), per_year, options
    )
    often = f", at {per_year:.3g} storms a year; energy is for one storm" * (per_year != 1)
    tail = " The worst storms have no extra weight here." * bool(settings["tail_weight"])
    limits = coupling_choices(options.restoration)
    said += (f"The plan was chosen without the {' and '.join(limits)} that apply here.",) * bool(limits)
    cost = f"Cost is a year's investment and lost load{often}.{tail}"
    return fields | {
        "baseline": "doing nothing",
        "basis": " ".join(
            [fields["basis"], *said, cost, "This is a second estimate, apart from the plan's own."]
        ),
    }


def assessed(
    plan: Plan,
    net: pandapowerNet,
    storms: tuple[Any, Any],
    load_scale: Any,
    spent: float,
    storms_per_year: float,
    options: WorthOptions,
) -> dict[str, Any]:
    repair_hours, restoration = options.repairs(net, plan)
    effort = read_effort(given_or(options.samples, DEFAULT_SAMPLES))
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
    for side, model, storm in zip(SIDES, (net, planned_net), storms, strict=True):
        durations = for_all_lines(repair_hours, model)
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
    for side, risk in zip(SIDES, risks, strict=True):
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
        losses_mwh.append(risk.sample_energy_not_served_mwh * given_or(risk.sample_weight, 1.0))
    # Both sides meet the same storms, so their difference is better known than either. The price is the dearest.
    error_mwh = mean_and_error(losses_mwh[1] - losses_mwh[0], np.ones(risk.samples))[1]
    advice = "It was made for other storms or terms." if isinstance(plan, ProtectionPlan) else USE_PROTECTION
    error = storms_per_year * np.max(price.to_numpy(), initial=0.0) * error_mwh
    cautions = loss_cautions(rows[1]["cost"] - rows[0]["cost"], error, advice)
    repaired = "without repair" if repair_hours is None else "with repair"
    repaired = "until the last line is back" if restoration else repaired
    return {
        "table": sides_table(rows),
        "served_share": pd.DataFrame(served).fillna(1.0),  # one side is restored first
        "saving_standard_error": float(error),
        "notes": (*cautions, *simulation.model.notes, *scope_in(risk.notes), *scope_notes(storms[0])),
        "basis": f"Means of {risk.samples:,} fresh storm samples, {repaired}.",
    }
