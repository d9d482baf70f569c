"""The result of `plan_storm_maintenance`."""

from dataclasses import dataclass
from typing import Any

import pandas as pd

from ..schedule import SchedulePlan

STORM = "storm"


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class StormMaintenancePlan(SchedulePlan):
    """`states` has the hours before the storm as scenario "intact", then the storm's hours as "storm".

    `costs` has the parts maintenance, energy, over_generation and shedding before the storm; storm_energy,
    storm_over_generation and storm_shedding under the worst attack found; and storm_unproven, the most by which
    another attack could cost more. That is 0 once the search for attacks has run to its end.
    `curtailment_mw` is the over-generation of units with ramp limits, which is not part of their `output_mw`.
    """

    storm_start_hour: int
    """The number of hours before the storm. The storm's hours are numbered on from here."""
    worst_attack: tuple[Any, ...]
    """The lines that the storm takes out, given this plan."""
    attacks: pd.DataFrame
    """Dearer attacks met in the search, then the worst one left: `lines`, `storm_cost`, the `budget_needed` after
    this plan's jobs, and whether it is thus `prevented`."""

    @property
    def storm_cost(self) -> float:
        return float(self.costs[self.costs.index.str.startswith("storm_")].sum())

    @property
    def pre_storm_cost(self) -> float:
        return float(self.costs.sum()) - self.storm_cost

    @property
    def maintained_lines(self) -> list[Any]:
        """The lines whose jobs are all done."""
        done = self.schedule.groupby("line", sort=False).done.all()
        return done.index[done].tolist()

    def summary(self) -> str:
        shed = self.states.total_shed_mw.groupby("scenario").sum()
        lines = ", ".join(map(str, self.worst_attack))
        return "\n".join(
            [
                f"Maintenance before a storm. {self.verdict()}",
                *self.schedule_text(),
                f"Before the storm: cost {self.pre_storm_cost:,.2f}, {shed.drop(STORM).sum():,.1f} MWh shed, "
                f"buses split in {self.splits.hour.nunique()} h.",
                f"Worst attack: {f'lines {lines}' if lines else 'no line'} out. "
                f"Cost {self.storm_cost:,.2f}, {shed[STORM]:,.1f} MWh shed.",
            ]
        )
