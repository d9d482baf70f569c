"""The result of an assessment."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ..grid.read import OPEN_SWITCH_NOTE
from ..hazard.scope import scope_in
from ..result import Result
from .bottlenecks import OPENING
from .statistics import exceedance, mean_and_error, tail_mean


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Assessment(Result):
    """The risk to supply. Figures are per storm, and means over the samples unless they say otherwise.

    Attributes
    ----------
    sample_energy_not_served_mwh
        The loss in each history.
    intact_energy_not_served_mwh
        What the grid sheds in the storm's hours with no line out. It is part of the energy not served.
    cvar_level
        The quantile beyond which `cvar_mwh` is taken.
    hours
        `demand_mw`, `shed_mw`, `served_share`, `loss_of_load_probability` and `lines_out`. With restoration it runs
        until the last line of any sample is back, and 90% of storms lie from `served_share_low` to `served_share_high`.
    buses
        `demand_mwh` in all of `hours`, and `energy_not_served_mwh`, for buses with demand, the worst first.
    lines
        `failure_frequency`; `energy_not_served_mwh`, the line's part in the loss that outages cause; `share`, that
        part of the whole; and `avoidable_mwh`, what its standing alone would save. The worst first.
    storms_per_year
        For a catalogue with frequencies.
    sample_weight
        After importance sampling, how much each history counts: about 1 on average. None if all count alike.
    storm_hours
        With restoration, how many of `hours` are those of the storm.
    time_to_restore
        With restoration, over the storms in which outages shed load, by `percent` (50, 90, 99 and 100): the mean
        `hours` from the first loss until that much of the peak loss is back for good; `hours_low` and `hours_high`,
        between which 90% of them lie; and `whole_demand_hours`, until that much of all demand is served for good.
    saidi_hours, saifi
        The hours without supply and the interruptions of the average customer, if `net.load` has `customers`.
    return_periods
        For a catalogue with frequencies, by `years`: the `energy_not_served_mwh` that a storm exceeds once in so
        long, and its 95% sampling range, `low_mwh` to `high_mwh`. It ends at the length of the catalogue.
    """

    sample_energy_not_served_mwh: np.ndarray
    intact_energy_not_served_mwh: float
    cvar_level: float
    hours: pd.DataFrame
    buses: pd.DataFrame
    lines: pd.DataFrame
    storms_per_year: float | None = None
    sample_weight: np.ndarray | None = None
    storm_hours: int | None = None
    time_to_restore: pd.DataFrame | None = None
    saidi_hours: float | None = None
    saifi: float | None = None
    return_periods: pd.DataFrame | None = None

    @property
    def samples(self) -> int:
        """The number of histories drawn."""
        return len(self.sample_energy_not_served_mwh)

    @property
    def _weight(self) -> np.ndarray:
        return np.ones(self.samples) if self.sample_weight is None else self.sample_weight

    @property
    def _estimate_mwh(self) -> tuple[float, float]:
        return mean_and_error(
            self.sample_energy_not_served_mwh, self._weight, self.intact_energy_not_served_mwh
        )

    @property
    def energy_not_served_mwh(self) -> float:
        """The expected energy not served (EENS)."""
        return self._estimate_mwh[0]

    @property
    def standard_error_mwh(self) -> float:
        """Of `energy_not_served_mwh`. Infinite for one sample."""
        return self._estimate_mwh[1]

    @property
    def during_storm_mwh(self) -> float:
        """The part of `energy_not_served_mwh` that falls in the storm's hours."""
        return float(self.hours.shed_mw.iloc[: self.storm_hours].sum())

    @property
    def after_storm_mwh(self) -> float:
        """The rest, which is 0 without restoration."""
        return float(self.hours.shed_mw.iloc[self.storm_hours or len(self.hours) :].sum())

    @property
    def loss_of_load_probability(self) -> float:
        """The chance that any load is shed at some hour."""
        loses = self.sample_energy_not_served_mwh > 0
        return float(
            np.clip(
                mean_and_error(loses, self._weight, float(self.intact_energy_not_served_mwh > 0))[0], 0, 1
            )
        )

    @property
    def cvar_mwh(self) -> float:
        """The mean energy not served in the worst `1 - cvar_level` of the storms."""
        return tail_mean(self.sample_energy_not_served_mwh, self._weight, 1 - self.cvar_level)

    @property
    def yearly_energy_not_served_mwh(self) -> float | None:
        """For a catalogue of storms with frequencies; otherwise None."""
        return None if self.storms_per_year is None else self.storms_per_year * self.energy_not_served_mwh

    @property
    def exceedance(self) -> pd.DataFrame:
        """By each loss in the samples: the `probability` that a storm loses at least that much, and for a catalogue
        with frequencies its `return_period_years`."""
        loss_mwh, probability, _ = exceedance(
            self.sample_energy_not_served_mwh, self._weight, self.intact_energy_not_served_mwh
        )
        curve = pd.DataFrame({"probability": probability}, pd.Index(loss_mwh, name="energy_not_served_mwh"))
        if self.storms_per_year:
            curve["return_period_years"] = 1 / (self.storms_per_year * probability)
        return curve

    def summary(self) -> str:
        span = f" of {len(self.hours)} h" if self.storm_hours is None else ", until the last line is back"
        rows = [
            f"Energy not served: {_mwh(self.energy_not_served_mwh)} MWh, standard error "
            f"{_mwh(self.standard_error_mwh)} ({self.samples:,} samples{span}).",
            f"Loss-of-load probability: {self.loss_of_load_probability:.1%}. "
            f"Mean of the worst {100 * (1 - self.cvar_level):.3g}% of storms (CVaR): {_mwh(self.cvar_mwh)} MWh.",
            *self._restoration_rows(),
            *self._yearly_rows(),
        ]
        if self.intact_energy_not_served_mwh:
            rows.append(f"Even the intact grid sheds {_mwh(self.intact_energy_not_served_mwh)} MWh.")
            rows += [note for note in self.notes if note.startswith(OPENING)]
        worst = self.lines.share[self.lines.share > 0].head(5)
        if len(worst):
            blamed = ", ".join(f"line {line} ({share:.0%})" for line, share in worst.items())
            rows.append(f"Most to blame: {blamed}.")
            rows += [note for note in self.notes if note == OPEN_SWITCH_NOTE]
        return "\n".join([*rows, *scope_in(self.notes)])

    def _restoration_rows(self) -> list[str]:
        rows = []
        if self.storm_hours is not None and self.energy_not_served_mwh:
            rows.append(
                f"In the storm's {self.storm_hours} h: {_mwh(self.during_storm_mwh)} MWh. "
                f"After it: {_mwh(self.after_storm_mwh)} MWh."
            )
        if self.time_to_restore is not None and len(hours := self.time_to_restore.hours):
            rows.append(
                f"Of the load lost, half is back after {hours[50]:,.0f} h on average, 90% after {hours[90]:,.0f} h "
                f"and 99% after {hours[99]:,.0f} h."
            )
        if self.saidi_hours is not None:
            rows.append(
                f"Per customer and storm: {self.saidi_hours:.3g} h out (SAIDI), {self.saifi:.3g} interruptions (SAIFI)."
            )
        return rows

    def _yearly_rows(self) -> list[str]:
        if (yearly := self.yearly_energy_not_served_mwh) is None:
            return []
        rows = [f"Expected each year: {_mwh(yearly)} MWh."]
        if self.return_periods is not None and (losses := self.return_periods.energy_not_served_mwh).any():
            shown = (f"{_mwh(mwh)} MWh in {years:,}" for years, mwh in losses[losses > 0].tail(4).items())
            rows.append(f"Loss exceeded once in so many years: {', '.join(shown)}.")
        return rows


def _mwh(value: float) -> str:
    """The loss of a small feeder must not read as 0.0."""
    return f"{value:.2g}" if 0 < value < 0.95 else f"{value:,.1f}"
