"""What `plan_commitment` returns."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ...hazard.scope import scope_in
from ...inputs.remarks import counted
from ...operation.states import STORM
from ..cautions import cautions_in
from ..unit_commitment.result import UnitSchedulePlan, costs_sentence, units_sentence
from .alternatives import ALL_ON, FLAT_RESERVE, FLAT_RESERVE_SHARE, STORM_BLIND
from .outlook import BAND

_NAMED = 4
_NEGLIGIBLE_MW = 0.05  # prints as 0.0


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class CommitmentPlan(UnitSchedulePlan):
    """Which units to run, at what output and with what reserve, at least expected cost over sampled storms.

    The schedule is in `commitment`, `output_mw` and `reserve_mw`. All figures of loss hold the plan to it: after
    failures, only the units that run respond, and only within their reserve.

    Attributes
    ----------
    objective : float
        The cost of the schedule, plus the mean cost of shedding and curtailment in fresh storms.
    standard_error : float
        Of `objective`.
    lower_bound : float
        No schedule has a lower expected cost, with the probability `confidence`.
    confidence : float
        0.95.
    samples, fresh_samples : int
        The histories in the last sample that was solved, and those on which `objective` was measured.
    start : pandas.Timestamp or None
        When hour 0 begins, in UTC, if the storm has times.
    alternatives : pandas.DataFrame
        Rows "plan", "storm-blind" (the cheapest schedule for the intact grid), "flat reserve" (a cheap one that holds
        10% of the load in reserve) and "all units on" (with that reserve too, if the grid can take them): `cost`,
        `schedule_cost`, `energy_not_served_mwh`, `curtailed_mwh`, and `extra_cost` over the plan with its standard
        error, `extra_standard_error`.
    sample_energy_not_served_mwh : numpy.ndarray
        The loss in each of some whole histories, from which the bands and probabilities are taken.
    hours : pandas.DataFrame
        `demand_mw`, the expected `shed_mw`, `shed_low_mw` to `shed_high_mw` for 90% of storms,
        `loss_of_load_probability` and the expected `lines_out`.
    buses : pandas.DataFrame
        Those that may lose supply, the likeliest first: the `loss_of_load_probability` of shedding in any hour; in the
        storms in which they do, the median `first_hour` and the `earliest_hour` of all but 5%; and the expected
        `energy_not_served_mwh`.
    unit_bus, initially_on : pandas.Series
        By unit: its bus, and whether it runs before hour 0.
    blind_commitment, blind_output_mw, blind_reserve_mw : pandas.DataFrame
        Hours by units: the storm-blind schedule.
    hours_passed : int
        The first hours, which were kept from an earlier plan.
    previous_commitment, previous_reserve_mw : pandas.DataFrame or None
        The earlier plan, in the hours that both cover.
    costs : pandas.Series
        The parts startup, shutdown, no_load, energy, reserve, scheduled_shedding and scheduled_curtailment, and the
        expected shedding and curtailment.
    states : States
        Every hour of the schedule (scenario "intact"), and of a storm that only one in ten exceeds in cost ("storm").
    """

    damaged_scenario = STORM

    standard_error: float
    confidence: float
    samples: int
    fresh_samples: int
    start: pd.Timestamp | None
    alternatives: pd.DataFrame
    sample_energy_not_served_mwh: np.ndarray
    hours: pd.DataFrame
    buses: pd.DataFrame
    unit_bus: pd.Series
    initially_on: pd.Series
    blind_commitment: pd.DataFrame
    blind_output_mw: pd.DataFrame
    blind_reserve_mw: pd.DataFrame
    hours_passed: int = 0
    previous_commitment: pd.DataFrame | None = None
    previous_reserve_mw: pd.DataFrame | None = None

    @property
    def energy_not_served_mwh(self) -> float:
        """The expected energy not served (EENS) in the plan's hours."""
        return float(self.hours.shed_mw.sum())

    @property
    def band_mwh(self) -> tuple[float, float]:
        """The energy not served lies between these in 90% of storms."""
        low, high = np.quantile(self.sample_energy_not_served_mwh, BAND)
        return float(low), float(high)

    @property
    def storm_cost(self) -> float:
        """What the storm adds to the cost: `objective`, less the cost of the storm-blind schedule on a calm day."""
        return self.objective - float(self.alternatives.schedule_cost[STORM_BLIND])

    @property
    def storm_gap(self) -> float:
        """The distance between `objective` and `lower_bound` as a share of `storm_cost`. NaN if the storm adds none."""
        return (
            (self.objective - self.lower_bound) / self.storm_cost
            if self.storm_cost > 1e-9 * abs(self.objective)
            else np.nan
        )

    @property
    def switches(self) -> pd.DataFrame:
        """A row for each start and stop, in order of time: `hour`, `element`, `index`, `bus` and `action`."""
        on = self.commitment.to_numpy()
        hour, unit = np.nonzero(on != np.vstack([self.initially_on, on[:-1]]))
        action = np.where(on[hour, unit], "start", "stop")
        return self._of_units(unit).assign(action=action).set_axis(pd.Index(hour, name="hour")).reset_index()

    @property
    def storm_runs(self) -> pd.DataFrame:
        """Where the plan departs from the storm-blind schedule. A row for each stretch of hours: `element`, `index`,
        `bus`, `first_hour`, `last_hour`, and whether the plan has the unit `on`."""
        return self._departures(self.blind_commitment)

    @property
    def changes(self) -> pd.DataFrame | None:
        """The same against the earlier plan, if there was one."""
        return None if self.previous_commitment is None else self._departures(self.previous_commitment)

    @property
    def units(self) -> pd.DataFrame:
        """By unit, the most reserve first: `bus`, `hours_on`, the mean `output_mw` and `reserve_mw`, and by how much
        each of the three exceeds the storm-blind schedule's."""
        with np.errstate(invalid="ignore"):  # endless reserve in both
            columns = {
                "bus": self.unit_bus,
                "hours_on": self.commitment.sum(),
                "output_mw": self.output_mw.mean(),
                "reserve_mw": self.reserve_mw.mean(),
                "extra_hours_on": self.commitment.sum() - self.blind_commitment.sum(),
                "extra_output_mw": (self.output_mw - self.blind_output_mw).mean(),
                "extra_reserve_mw": (self.reserve_mw - self.blind_reserve_mw).fillna(0.0).mean(),
            }
        return pd.DataFrame(columns).sort_values("reserve_mw", ascending=False, kind="stable")

    def when(self, hour: int) -> str:
        """An hour of the plan in words, by the clock if the storm has times.

        Parameters
        ----------
        hour : int
            Counted from 0.

        Returns
        -------
        str
        """
        if self.start is None:
            return f"hour {hour}"
        return f"{self.start + pd.Timedelta(hours=int(hour)):%d %b %H:%M} UTC"

    def verdict(self) -> str:
        """The expected cost and how well it is known, in one line."""
        if self.status == "repaired":
            return f"Expected cost {self.objective:,.0f} ± {self.standard_error:,.0f} after repair for AC (repaired)."
        of_storm = "" if np.isnan(self.storm_gap) else f", or {self.storm_gap:.1%} of what the storm adds"
        return (
            f"Expected cost {self.objective:,.0f} ± {self.standard_error:,.0f} (standard error, {self.fresh_samples:,} "
            f"fresh storms), lower bound {self.lower_bound:,.0f} with {self.confidence:.0%} confidence, "
            f"gap {self.gap:.2%} of the whole{of_storm} ({self.status})."
        )

    def summary(self) -> str:
        """The units to run, the reserve, the risk that remains, and the cost beside the alternatives."""
        rows = [
            *cautions_in(self.notes),
            self._run_sentence(),
            units_sentence(self),
            *self._reserve_sentences(),
            *self._change_sentences(),
            *self._risk_sentences(),
            self.verdict(),
            *self._alternative_sentences(),
            costs_sentence(self),
        ]
        return "\n".join([*rows, *scope_in(self.notes)])

    def tables(self) -> dict[str, pd.DataFrame]:
        """The plan's tables by name, as they are exported. Those by hour have the `time` too, if it is known."""
        inputs = ("unit_bus", "initially_on", "blind_", "previous_")
        tables = {name: table for name, table in super().tables().items() if not name.startswith(inputs)}
        tables |= {
            "hours": self.hours.reset_index(),
            "switches": self.switches,
            "storm_runs": self.storm_runs,
        }
        tables |= {"units": self.units} | ({} if self.changes is None else {"changes": self.changes})
        for name in ("hours", "switches", "storm_runs", "changes", "buses"):
            if name in tables and self.start is not None:
                column = "hour" if "hour" in tables[name] else "first_hour"
                time = self.start + pd.to_timedelta(tables[name][column].astype(float), unit="h")
                tables[name] = tables[name].assign(**{column.replace("hour", "time"): time})
        return tables | {"hours": tables["hours"].set_index("hour")}

    def _of_units(self, positions: np.ndarray) -> pd.DataFrame:
        return self.unit_bus.iloc[positions].rename("bus").reset_index()

    def _departures(self, other: pd.DataFrame) -> pd.DataFrame:
        differs = self.commitment.loc[other.index].to_numpy(int) - other.to_numpy(int)
        padded = np.pad(differs, ((1, 1), (0, 0))).T
        unit, first = np.nonzero((padded[:, 1:-1] != 0) & (padded[:, 1:-1] != padded[:, :-2]))
        _, last = np.nonzero((padded[:, 1:-1] != 0) & (padded[:, 1:-1] != padded[:, 2:]))
        runs = self._of_units(unit).assign(
            first_hour=other.index[first], last_hour=other.index[last], on=differs[first, unit] > 0
        )
        return runs.sort_values("first_hour", kind="stable", ignore_index=True)

    def _departure_words(self, runs: pd.DataFrame, other: str) -> str:
        """The units that run more, longest first, each with the first hour in which it does."""
        more, less = (
            runs[runs.on == on].assign(hours=lambda t: t.last_hour - t.first_hour + 1) for on in (True, False)
        )
        by_unit = more.groupby(["element", "index"], sort=False).agg(
            hours=("hours", "sum"), first=("first_hour", "min")
        )
        longest = by_unit.sort_values("hours", ascending=False, kind="stable").head(_NAMED)
        named = [f"{_name(unit)} from {self.when(row['first'])}" for unit, row in longest.iterrows()]
        rested = counted(len(less.drop_duplicates(["element", "index"])), "unit")
        if by_unit.empty:
            return f"rest {rested} in hours in which {other} has them on"
        listed = ", ".join(named) + " and more" * (len(by_unit) > _NAMED)
        return f"run {counted(len(by_unit), 'unit')} in hours in which {other} has them off ({listed})" + (
            f", and rest {rested} at times" * (len(less) > 0)
        )

    def _run_sentence(self) -> str:
        if (runs := self.storm_runs).empty:
            return "Run the same units as without a storm."
        return f"For the storm, {self._departure_words(runs, 'a calm day')}."

    def _reserve_sentences(self) -> list[str]:
        units = self.units
        extra_mw = units.extra_reserve_mw.groupby(units.bus).sum().nlargest(_NAMED)
        extra_mw = extra_mw[(extra_mw > _NEGLIGIBLE_MW) & np.isfinite(extra_mw)]
        if extra_mw.empty:
            return []
        total_mw = self.reserve_mw.sum(axis=1)
        peak = f"Reserve peaks at {total_mw.max():,.0f} MW, at {self.when(total_mw.idxmax())}. " * bool(
            np.isfinite(total_mw.max())
        )
        places = ", ".join(f"bus {bus} (+{mw:,.1f} MW)" for bus, mw in extra_mw.items())
        return [f"{peak}On average, the most reserve is added at {places}."]

    def _change_sentences(self) -> list[str]:
        if (changes := self.changes) is None:
            return []
        kept = f"The first {self.hours_passed} h have passed, and are kept. " * (self.hours_passed > 0)
        words = "the same units run" if changes.empty else self._departure_words(changes, "it")
        rows = [f"{kept}Against the earlier plan, {words}."]
        if self.previous_reserve_mw is not None and len(
            ahead := self.previous_reserve_mw.loc[self.hours_passed :]
        ):
            before_mw, now_mw = (
                table.sum(axis=1).mean() for table in (ahead, self.reserve_mw.loc[ahead.index])
            )
            if np.isfinite([before_mw, now_mw]).all():
                rows.append(
                    f"In the hours to come, the mean reserve goes from {before_mw:,.1f} to {now_mw:,.1f} MW."
                )
        return rows

    def _risk_sentences(self) -> list[str]:
        low, high = self.band_mwh
        rows = [
            f"Energy not served in these hours: {self.energy_not_served_mwh:,.1f} MWh expected, "
            f"{low:,.1f} to {high:,.1f} in 90% of storms."
        ]
        likely = self.buses[self.buses.loss_of_load_probability > 0].head(_NAMED)
        places = [
            f"bus {bus} ({probability:.0%}, from about {self.when(hour)})"
            for bus, probability, hour in zip(
                likely.index, likely.loss_of_load_probability, likely.first_hour, strict=True
            )
        ]
        return rows + [f"Most likely to lose supply: {', '.join(places)}."] * bool(places)

    def _alternative_sentences(self) -> list[str]:
        names = {
            STORM_BLIND: "The storm-blind schedule",
            FLAT_RESERVE: f"A flat reserve of {FLAT_RESERVE_SHARE:.0%} of the load",
            ALL_ON: "That with all units on",
        }
        basis = " than the DC plan" * (self.status == "repaired")
        return [
            f"{names[name]} would cost {abs(row.extra_cost):,.0f} ± {row.extra_standard_error:,.0f} "
            f"{'more' if row.extra_cost >= 0 else 'less'}{basis}, and lose {row.energy_not_served_mwh:,.1f} MWh."
            for name, row in self.alternatives.iloc[1:].iterrows()
        ]


def _name(unit: Hashable) -> str:
    return " ".join(map(str, unit))  # type: ignore[call-overload]
