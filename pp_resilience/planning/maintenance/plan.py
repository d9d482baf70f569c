"""The result of `plan_maintenance`."""

from dataclasses import dataclass

import pandas as pd

from ..schedule import SchedulePlan


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class MaintenancePlan(SchedulePlan):
    """`costs` has the parts maintenance, energy, curtailment and shedding, each weighted over the scenarios.

    `states` has every hour of every scenario. Scenarios are named "0", "1" and so on, in the order given.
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
