"""The result of `plan_storm_maintenance`."""

from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ...operation.bottlenecks import plan_shedding_notes
from ...operation.contingency.sets import Outages
from ...operation.islands import any_unit_notes
from ...operation.nearest import nearest_own
from ...operation.states import STORM, States
from ..cautions import cautions_in
from ..outage_scheduling import SchedulePlan, schedule_fields
from .evaluation import ScheduleEvaluator

_LISTED_ATTACKS = 10


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class StormMaintenancePlan(SchedulePlan):
    """The jobs to do before a storm, and the worst attack that is then left.

    Attributes
    ----------
    schedule : pandas.DataFrame
        By job: `line`, `done`, `start` and `end` (first and last hour, -1 if not done), `hours` and `cost`.
    worst_attack : tuple
        The labels of the lines that the storm takes out, given this plan.
    attacks : pandas.DataFrame
        Costlier attacks met in the search, then the worst one left: `lines`, `storm_cost`, the `budget_needed`
        after this plan's jobs, and whether it is thus `prevented`.
    storm_start_hour : int
        The number of hours before the storm. The storm's hours are numbered on from here.
    costs : pandas.Series
        The objective by part: maintenance, energy, over_generation and shedding before the storm; storm_energy,
        storm_over_generation and storm_shedding under the worst attack found; and storm_unproven, the most by
        which another attack could cost more. That is 0 once the search for attacks has run to its end.
    states : States
        The hours before the storm as scenario "intact", then the storm's hours as "storm".
    splits : pandas.DataFrame
        A row for each busbar split: `scenario`, `hour`, `bus`, and in `second_bar` what moves, as text.
    curtailment_mw : pandas.DataFrame
        The over-generation of units with ramp limits, which is not part of their `output_mw`.
    utilisation_percent : pandas.DataFrame
        Flow over rating: (scenario, hour) by line.

    See Also
    --------
    Plan : The objective, its bounds, the status and `apply`.
    """

    storm_start_hour: int
    worst_attack: tuple[Hashable, ...]
    attacks: pd.DataFrame

    @property
    def storm_cost(self) -> float:
        """The cost during the storm, with the part that is unproven."""
        return float(self.costs[self.costs.index.str.startswith("storm_")].sum())

    @property
    def pre_storm_cost(self) -> float:
        """The cost of work and operation before the storm."""
        return float(self.costs.sum()) - self.storm_cost

    @property
    def maintained_lines(self) -> list[Hashable]:
        """The lines whose jobs are all done."""
        done = self.schedule.groupby("line", sort=False).done.all()
        return done.index[done].tolist()

    def summary(self) -> str:
        """The cost and its proof, the schedule, and the worst attack."""
        shed = self.states.total_shed_mw.groupby("scenario").sum()
        lines = ", ".join(f"line {line}" for line in self.worst_attack)
        return "\n".join(
            [
                *cautions_in(self.notes),
                f"Maintenance before a storm. {self.verdict()}",
                *self.schedule_text(),
                f"Before the storm: cost {self.pre_storm_cost:,.2f}, {shed.drop(STORM).sum():,.1f} MWh shed, "
                f"buses split in {self.splits.hour.nunique()} h.",
                f"Worst attack: {lines or 'no line'} out. "
                f"Cost {self.storm_cost:,.2f}, {shed[STORM]:,.1f} MWh shed.",
            ]
        )


def make_plan(evaluator: ScheduleEvaluator) -> StormMaintenancePlan:
    data, search, attacks = evaluator.data, evaluator.search, evaluator.attacks
    grid, best = data.before.grid, search.require_incumbent()
    attack = attacks.worst_known(best.defective)
    storm = evaluator.dispatch_storm(attack)
    states = States.collect(grid, nearest_own(grid, best.dispatch.states + storm.states))
    surplus = np.vstack([best.dispatch.over_generation_mw, storm.over_generation_mw]).round(9)
    over_generation = pd.DataFrame(surplus, states.index, grid.units.index[data.before.ramped])
    notes = data.cautions + grid.notes + any_unit_notes(grid) + data.stations.notes + data.warnings
    notes += plan_shedding_notes(grid, states)
    unproven = search.upper_bound - best.cost - attacks.costs[attack]
    if unproven > 1e-9 * abs(search.upper_bound):
        notes += ("The search for attacks was cut short: the objective counts its upper bound.",)
    else:
        unproven = 0.0
    costs = {
        "maintenance": data.jobs.costs(best.starts).sum(),
        **best.dispatch.costs,
        **storm.costs.add_prefix("storm_"),
        "storm_unproven": unproven,
    }
    return StormMaintenancePlan(
        **search.plan_fields(grid.fingerprint, data.arguments, notes + attacks.notes),
        **schedule_fields(data.jobs, best.starts, states, over_generation),
        costs=pd.Series(costs, name="cost"),
        storm_start_hour=len(data.before),
        worst_attack=tuple(grid.lines[list(attack)].tolist()),
        attacks=_attack_table(evaluator, attack, best.defective),
    )


def _attack_table(evaluator: ScheduleEvaluator, worst: Outages, defective: np.ndarray) -> pd.DataFrame:
    costs, attacker, lines = (
        evaluator.attacks.costs,
        evaluator.data.attacker,
        evaluator.data.before.grid.lines,
    )
    costlier = sorted((attack for attack in costs if costs[attack] > costs[worst]), key=lambda a: -costs[a])
    rows = [
        (
            ", ".join(map(str, lines[list(attack)])),
            costs[attack],
            attacker.spent(attack, defective),
            not attacker.affords(attack, defective),
        )
        for attack in [*costlier[:_LISTED_ATTACKS], worst]
    ]
    return pd.DataFrame(rows, columns=["lines", "storm_cost", "budget_needed", "prevented"]).rename_axis(
        "attack"
    )
