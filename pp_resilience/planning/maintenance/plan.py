"""The result of `plan_maintenance`."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ...operation.states import State, States, without_noise
from ..schedule import SchedulePlan, schedule_fields
from .pricing import Candidate
from .study import Study


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class MaintenancePlan(SchedulePlan):
    """`costs` has the parts maintenance, energy, curtailment and shedding, each weighted over the scenarios.

    `states` has every hour of every scenario, the likeliest first. A scenario's name is its place in
    `renewable_mw`: "0", "1" and so on.
    """

    scenarios: pd.DataFrame
    """By scenario: `weight`, operating `cost`, `curtailed_mwh` and `shed_mwh`."""

    @property
    def curtailed_mwh(self) -> float:
        """The expected renewable energy curtailed."""
        return float(self.scenarios.weight @ self.scenarios.curtailed_mwh)

    @property
    def shed_mwh(self) -> float:
        """The expected energy not served."""
        return float(self.scenarios.weight @ self.scenarios.shed_mwh)

    def summary(self) -> str:
        split_hours = self.splits.hour.nunique()
        return "\n".join(
            [
                f"Maintenance plan. {self.verdict()}",
                *self.schedule_text(),
                f"Expected: {self.curtailed_mwh:,.1f} MWh curtailed, {self.shed_mwh:,.1f} MWh shed.",
                f"Buses are split in {split_hours} h." if split_hours else "No bus is split.",
            ]
        )


def plan_fields(study: Study, candidate: Candidate) -> dict[str, Any]:
    """The states and tables of a plan, with its costs worked out anew from the dispatch."""
    grid, cases, shape = study.stations.grid, study.cases, study.case_of.shape
    order = np.argsort(-study.weights, kind="stable")
    weights = study.weights[order]
    states = States.collect(grid, [state for k in order for state in _states(study, candidate, k)])
    output, shed = states.output_mw.to_numpy(), states.shed_mw.to_numpy()
    curtailed = cases.curtailed_mw(output, study.case_of[order].ravel()).clip(min=0).round(8)
    hourly = {
        "energy": grid.energy_cost(output, states.link_mw.to_numpy()),
        "curtailment": curtailed @ cases.curtailment_price,
        "shedding": shed @ cases.shed_price,
    }
    parts = pd.DataFrame({name: cost.reshape(shape).sum(axis=1) for name, cost in hourly.items()})
    scenarios = {
        "weight": weights,
        "cost": parts.sum(axis=1).to_numpy(),
        "curtailed_mwh": curtailed.sum(axis=1).reshape(shape).sum(axis=1),
        "shed_mwh": states.total_shed_mw.to_numpy().reshape(shape).sum(axis=1),
    }
    costs = {"maintenance": study.jobs.costs(candidate.starts).sum(), **(weights @ parts)}
    curtailment_mw = pd.DataFrame(curtailed, states.index, grid.units.index[cases.renewable])
    return schedule_fields(study.jobs, candidate.starts, states, curtailment_mw) | {
        "costs": pd.Series(costs, name="cost", dtype=float),
        "scenarios": pd.DataFrame(scenarios, states.index.unique("scenario")),
    }


def _states(study: Study, candidate: Candidate, scenario: int) -> list[State]:
    stations, cases, out = study.stations, study.cases, study.jobs.out(candidate.starts)
    states = []
    for hour, case in enumerate(study.case_of[scenario]):
        operated = candidate.operated[scenario][hour]
        state = State(
            scenario=str(scenario),
            hour=hour,
            output_mw=operated.output_mw,
            demand_mw=cases.demand_mw[case],
            shed_mw=cases.demand_mw[case] - operated.served_mw,
            link_mw=operated.link_mw,
            flow_mw=without_noise(operated.flow_mw),
            out=out[hour],
            opened=stations.opened_mask(operated.layout),
            lower_mw=cases.lower_mw,
            upper_mw=cases.upper_mw[case],
            second_bar=stations.second_bar(operated.layout),
            weight=study.weights[scenario],
        )
        states.append(state)
    return states
