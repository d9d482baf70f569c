"""The rules of a plan for maintenance under uncertain wind."""

import numpy as np
import pandas as pd

from ...grid.arguments import per_label
from .audit import Audit
from .network import check_demand
from .schedules import check_jobs, job_cost


def check(audit: Audit) -> None:
    states = audit.states
    settings = audit.settings
    units = audit.units
    out = check_jobs(audit, _hours(audit), optional=False)
    names = states.index.unique("scenario")
    for number in range(len(settings["weights"])):
        audit.require("scenarios", str(number) in names, f"scenario {number}", "has no states")
    for scenario in names:
        check_demand(audit, scenario, settings["load_scale"])
        audit.same_lines("outages", states.lines_out.loc[[scenario]], out)
        audit.equal("weight", states.weight.loc[[scenario]], settings["weights"][int(scenario)], 1e-9)
    offer_mw, renewable = _on_offer(audit)
    audit.at_most("unit maximum", states.output_mw, offer_mw)
    if settings["unit_minimums"]:
        audit.at_least("unit minimum", states.output_mw, np.where(renewable, 0, units.min_mw))


def _hours(audit: Audit) -> int:
    return len(audit.states.index.unique("hour"))


def _on_offer(audit: Audit) -> tuple[pd.DataFrame, np.ndarray]:
    """The most that each unit can give in each state, and the units whose unused power counts as curtailed."""
    units = audit.units
    index = audit.states.index
    offer = pd.DataFrame(np.tile(units.max_mw, (len(index), 1)), index, units.index)
    renewable = ~units.controllable
    tables = audit.settings["renewable_mw"]
    for sgen in tables[0] if tables else ():
        if ("sgen", sgen) in units.index:
            offer["sgen", sgen] = [tables[int(scenario)][sgen].iloc[hour] for scenario, hour in index]
            renewable[units.index.get_loc(("sgen", sgen))] = True
    return offer, renewable


def state_costs(audit: Audit) -> pd.DataFrame:
    units = audit.units
    given = audit.settings["curtailment_cost"]
    offer_mw, renewable = _on_offer(audit)
    by_sgen = per_label(given, audit.net.sgen.index.rename("sgen"), "curtailment_cost", default=0.0)
    others = given if np.isscalar(given) else 0.0
    price = np.array([by_sgen[label] if element == "sgen" else others for element, label in units.index])
    parts = {
        "energy": audit.energy_cost(),
        "curtailment": (offer_mw - audit.states.output_mw).loc[:, renewable] @ price[renewable],
        "shedding": audit.states.shed_mw @ audit.shed_price(),
    }
    return pd.DataFrame(parts)


def costs(audit: Audit) -> dict[str, float]:
    return {"maintenance": job_cost(audit, _hours(audit)), **(audit.states.weight @ state_costs(audit))}
