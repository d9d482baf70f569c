"""A secure dispatch beside today's."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ...deadline import TIME_LIMIT, Cutoff
from ...grid import read_grid
from ...grid.arguments import DEFAULT_VOLL, table_by_hour, whole_number
from ...hazard.exposure import Exposure
from ...operation.assessment import scope_notes
from ...operation.statistics import mean_and_error
from ..security import SecureDispatch, security_region
from ..security.scenarios import DEFAULT_SAMPLES as DEFAULT_SCENARIOS
from .options import WorthOptions, given_or
from .result import sides_table

if TYPE_CHECKING:
    from pandapower.auxiliary import pandapowerNet

_PILOT_SAMPLES = 20


def compare_secure_dispatch(
    plan: SecureDispatch, net: pandapowerNet, options: WorthOptions
) -> dict[str, Any]:
    """Scenarios may share decisions, so their number is fixed beforehand: under a limit, by the pace of a few."""
    deadline = options.deadline
    wanted = whole_number(given_or(options.samples, DEFAULT_SCENARIOS), "samples", at_least=1)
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


def _ridden_out(plan: SecureDispatch, net: pandapowerNet, options: WorthOptions) -> dict[str, Any]:
    settings = plan.settings
    options.refuse(("planned_probability", "restoration"), "a secure dispatch, which changes no line")
    if options.failure_probability is None:
        options.refuse(("samples", "seed", "repair_hours"), "a secure dispatch without failure_probability")
    arguments = {
        "load_scale": given_or(options.load_scale, settings["load_scale"]),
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
    region = security_region(net, given_or(storm, settings["scenarios"]), settings["recourse"], **arguments)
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
        "table": sides_table(rows),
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
