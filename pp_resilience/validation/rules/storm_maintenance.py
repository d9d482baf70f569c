"""The rules of a plan for maintenance before a storm."""

import numpy as np
import pandas as pd

from ...grid.arguments import per_line
from ...operation.states import INTACT, STORM
from .audit import Audit
from .network import check_demand
from .schedules import check_jobs, job_cost


def check(audit: Audit) -> None:
    states = audit.states
    settings = audit.settings
    generated = generated_mw(audit)
    attacked = audit.grid.lines.isin(audit.plan.worst_attack)
    maintained = check_jobs(audit, settings["hours"], optional=True)
    audit.at_least("over-generation", audit.plan.curtailment_mw, 0.0)
    audit.at_most("unit maximum", generated, audit.units.max_mw)
    for scenario, prefix, out in ((INTACT, "", maintained), (STORM, "storm_", attacked)):
        check_demand(audit, scenario, settings[f"{prefix}load_scale"])
        audit.same_lines("outages", states.lines_out.loc[[scenario]], out)
        hours = generated.loc[[scenario]]
        audit.require(
            "hours", len(hours) == settings[f"{prefix}hours"], f"scenario {scenario}", f"has {len(hours)} h"
        )
        audit.at_most("ramp", hours.diff().abs().iloc[1:], 60 * audit.units.ramp_mw_per_min)
    _check_attack(audit)


def generated_mw(audit: Audit) -> pd.DataFrame:
    """Outputs with the over-generation that does not reach the grid."""
    output = audit.states.output_mw
    return output + audit.plan.curtailment_mw.reindex(columns=output.columns, fill_value=0.0)


def _check_attack(audit: Audit) -> None:
    settings = audit.settings
    schedule = audit.plan.schedule
    sound = per_line(audit.grid, settings["attack_cost"], "attack_cost", default=2.0)
    defective = per_line(audit.grid, settings["defective_attack_cost"], "defective_attack_cost", default=1.0)
    jobs = settings["jobs"]
    neglected = set(jobs.line[~jobs["name"].isin(schedule.index[schedule.done])])
    spent = sum((defective if line in neglected else sound)[line] for line in audit.plan.worst_attack)
    budget = settings["attack_budget"]
    audit.require(
        "attack budget", spent <= budget + 1e-9, "worst attack", f"costs {spent:g}, above {budget:g}"
    )
    for line in audit.plan.worst_attack:
        audit.require(
            "attack", line in settings["attackable_lines"], f"line {line}", "is out of the storm's reach"
        )


def costs(audit: Audit) -> dict[str, float]:
    parts = {"maintenance": job_cost(audit, audit.settings["hours"])}
    energy = audit.energy_cost(generated_mw(audit))
    surplus_mw = audit.plan.curtailment_mw.sum(axis=1)
    for scenario, prefix in ((INTACT, ""), (STORM, "storm_")):
        price = audit.shed_price(f"{prefix}voll")
        surplus_price = np.r_[price, -audit.units.price[:, 0], 0].max()
        parts[f"{prefix}energy"] = energy.loc[scenario].sum()
        parts[f"{prefix}over_generation"] = surplus_mw.loc[scenario].sum() * surplus_price
        parts[f"{prefix}shedding"] = (audit.states.shed_mw.loc[scenario] @ price).sum()
    return parts
