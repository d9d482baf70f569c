"""The result of `plan_hardening`."""

from dataclasses import dataclass
from typing import Any

import pandas as pd

from ...errors import InputError
from ...grid.columns import flags
from ...operation.plan import Plan

WORST = "worst"
_LINES_SHOWN = 12
_NEGLIGIBLE_MWH = 1e-3


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class HardeningPlan(Plan):
    """Lines to harden and a schedule for the units, priced with the worst failures that remain possible.

    `states` holds every hour of the schedule (scenario "intact") and of the worst history ("worst"). Tables of
    hours by units have (element, index) as columns.

    `costs` has the parts hardening, startup, shutdown, no_load, energy, reserve, scheduled_shedding and
    scheduled_curtailment, and the worst history's shedding and curtailment. A further part, unproven, appears
    only if the search ended before it had shown that no history is worse.
    """

    hardened: pd.Index
    """Labels of the lines to harden."""
    lines: pd.DataFrame
    """The lines that can fail: `hardened`, `hardening_cost` (NaN if it cannot be hardened), and the
    `peak_probability` of failing in one hour before hardening."""
    commitment: pd.DataFrame
    """Hours by units: whether it is on."""
    output_mw: pd.DataFrame
    """Hours by units: the schedule."""
    reserve_mw: pd.DataFrame
    """Hours by units: spinning reserve, by which the unit may move either way once lines fail."""
    regulation_up_mw: pd.DataFrame
    regulation_down_mw: pd.DataFrame
    worst_history: pd.DataFrame
    """A row for each line that fails in it: `fails_hour`, and `repaired_hour`, the first hour back in service
    (the number of hours if it stays out). Empty if no failure adds to the cost."""
    worst_hours: pd.DataFrame
    """By hour of the worst history: `lines_out` (a count), `reserve_up_mw` and `reserve_down_mw` called on,
    `shed_mw`, `curtailed_mw` and `cost`."""

    @property
    def reserve_hours(self) -> list[int]:
        """The hours of the worst history in which reserve is called on."""
        called = self.worst_hours.reserve_up_mw + self.worst_hours.reserve_down_mw
        return called.index[called > 0].tolist()

    @property
    def worst_shed_mwh(self) -> float:
        """Load shed in the worst history, beyond any that the schedule sheds."""
        return float(self.worst_hours.shed_mw.sum())

    def planned_net(self, net: Any) -> Any:
        """A copy of the net with True in `net.line.hardened` for this plan's lines and any hardened before."""
        planned = super().planned_net(net)
        line = planned.line
        line["hardened"] = flags(line, "line", "hardened", False) | line.index.isin(self.hardened)
        return planned

    def failure_probability_after(
        self, failure_probability: Any = None, hardened_probability: Any = None
    ) -> pd.DataFrame:
        """Failure probabilities once the lines are hardened, as a table for `assess`.

        Without arguments, for the storm that was planned for. For another storm give its table or `Exposure`;
        hardened lines then follow `hardened_probability`, and never fail if it has no column for them.
        """
        if failure_probability is None:
            failure_probability = self.settings["failure_probability"]
            if hardened_probability is None:
                hardened_probability = self.settings["hardened_probability"]
        table = _table(failure_probability, "failure_probability")
        table.loc[:, table.columns.isin(self.hardened)] = 0.0
        if hardened_probability is not None:
            after = _table(hardened_probability, "hardened_probability")
            if len(after) != len(table):
                raise InputError(
                    f"hardened_probability covers {len(after)} hours, but failure_probability has "
                    f"{len(table)}. Make them equal."
                )
            for line in self.hardened.intersection(after.columns):
                table[line] = after[line].to_numpy()
        return table

    def summary(self) -> str:
        hardened, history = self.hardened.tolist(), self.worst_history
        shown = ", ".join(map(str, hardened[:_LINES_SHOWN])) + " and more" * (len(hardened) > _LINES_SHOWN)
        running = self.commitment.sum(axis=1)
        units = " to ".join(map(str, sorted({running.min(), running.max()})))
        rows = [
            f"Harden {len(hardened)} of the {len(self.lines)} lines that can fail"
            + (f": {shown}." if hardened else "."),
            self.verdict(),
            f"{units} of {self.commitment.shape[1]} units run in the "
            f"{len(running)} h, with at least {self.reserve_mw.sum(axis=1).min():,.0f} MW of spinning reserve.",
        ]
        if (self.worst_hours.shed_mw + self.worst_hours.curtailed_mw).sum() >= _NEGLIGIBLE_MWH:
            failures = ", ".join(f"line {line} in hour {hour}" for line, hour in history.fails_hour.items())
            rows.append(
                f"Worst history ({failures or 'no failure'}): {self.worst_shed_mwh:,.1f} MWh shed, "
                f"{self.worst_hours.curtailed_mw.sum():,.1f} MWh curtailed."
            )
        elif "unproven" not in self.costs:
            rows.append("No history within the limits sheds load or curtails a unit.")
        unproven = self.objective - self.lower_bound
        if unproven > self.lines.hardening_cost[self.lines.hardened].min() > 0:
            rows.append(
                f"The gap of {unproven:,.0f} is more than a line costs, so fewer lines may do with another schedule."
            )
        parts = [f"{name.replace('_', ' ')} {cost:,.0f}" for name, cost in self.costs.items() if round(cost)]
        return "\n".join([*rows, f"Costs: {', '.join(parts) or 'none'}."])

    def tables(self) -> dict[str, pd.DataFrame]:
        return super().tables() | {"schedule_mw": self.output_mw}


def _table(probability: Any, what: str) -> pd.DataFrame:
    try:
        return pd.DataFrame(getattr(probability, "failure_probability", probability)).astype(float)
    except (TypeError, ValueError) as error:
        raise InputError(f"{what} must be an Exposure, or a table of hours by lines.") from error
