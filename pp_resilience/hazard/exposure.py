"""The result of exposing a net to wind."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
import shapely

from ..errors import InputError
from ..grid.types import HourlyTable, PerElement
from ..inputs.labels import LabelFinder
from ..result import Result
from .outage import outage_of, outage_probability, repair_times
from .scope import scope_in
from .track import Track
from .units import check_range
from .wind import BATTS_EXPONENT

CALM_LIMITS_M_PER_S = (8.0, 11.0, 14.0, 17.0, 20.0, 25.0, 32.0)
_CELLS_AT_ONCE = 2_000_000


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Exposure(Result):
    """How likely each line is to fail, hour by hour, in one storm or an ensemble.

    Attributes
    ----------
    failure_probability
        Hours by lines: fails in that hour, given that it stood at its start. For an ensemble, the table whose
        outage probabilities are the weighted mean of the members'.
    start
        When hour 0 begins, in UTC. Storms of different dates each have their own, and this is that of the
        most damaging. None for a wind table without times.
    peak_wind_m_per_s
        The highest 1-minute wind on each line over the whole storm; for an ensemble, its weighted mean. 0 for
        cables and lines out of service.
    towers
        The number of towers of each line, not rounded.
    tracks
        The storm or the members. Empty for a wind table.
    model
        Where the wind came from: "batts", "holland" or "table".
    batts_exponent
        The exponent of the "batts" profile.
    member_failure_probability
        Members by hours by lines, in single precision. None for one storm.
    member_weights
        The probability of each of `tracks`.
    member_starts
        When hour 0 begins for each of `tracks`.
    storms_per_year
        For a catalogue, how often any of `tracks` occurs. Storms that never reach the grid are left out.
    line_names
        The names of the net's lines, by label.
    collapse_share
        By line: the probability that a failure is a collapse of structures, not an outage that leaves them
        standing. 0 for a line that cannot fail. None in files saved by version 0.1.0, like the fields below.
    member_collapse_share
        The same, members by lines. None for one storm.
    hardened
        The exposure to the same storms, in the same hours, with every line hardened.
    calm_hours
        What `calm_hour` reads: storms by wind limits (8, 11, 14, 17, 20, 25 and 32 m/s) by lines.
    land, land_factor
        Where the wind was reduced (True: the built-in coastline; False: nowhere; or polygons), and by what.
    wind_radii
        Whether the wind followed the reported radii of the tracks that have them.
    """

    failure_probability: pd.DataFrame
    start: pd.Timestamp | None
    peak_wind_m_per_s: pd.Series
    towers: pd.Series
    tracks: tuple[Track, ...]
    model: str
    batts_exponent: float = BATTS_EXPONENT
    member_failure_probability: np.ndarray | None = None
    member_weights: np.ndarray = field(default_factory=lambda: np.ones(1))
    member_starts: tuple[pd.Timestamp, ...] = ()
    storms_per_year: float | None = None
    line_names: dict[Hashable, str] = field(default_factory=dict)
    collapse_share: pd.Series | None = None
    member_collapse_share: np.ndarray | None = None
    hardened: Exposure | None = None
    calm_hours: np.ndarray | None = None
    land: shapely.Geometry | bool = False
    land_factor: float = 1.0
    wind_radii: bool = False

    @property
    def track(self) -> Track | None:
        """The storm, if there is exactly one."""
        return self.tracks[0] if len(self.tracks) == 1 else None

    @property
    def total_failure_probability(self) -> pd.Series:
        """By line: fails at some hour."""
        return self.outage_probability().iloc[-1].rename("total_failure_probability").rename_axis("line")

    @property
    def expected_failures(self) -> float:
        """The expected number of lines that fail."""
        return float(self.total_failure_probability.sum())

    def calm_hour(self, wind_m_per_s: float) -> np.ndarray | None:
        """The first hour from which the wind on each line stays below a limit, so that crews can work.

        Parameters
        ----------
        wind_m_per_s
            The limit, as a 1-minute mean from 8 to 32 m/s. Hours are interpolated between the stored limits.

        Returns
        -------
        ndarray or None
            Storms by lines. 0 where the wind never reaches the limit; it may lie beyond the last hour of the
            tables. None if the exposure holds no winds by hour.
        """
        limits = CALM_LIMITS_M_PER_S
        check_range("wind_m_per_s", wind_m_per_s, limits[0], limits[-1])
        if self.calm_hours is None:
            return None
        position = float(np.interp(wind_m_per_s, limits, range(len(limits))))
        later, earlier = (self.calm_hours[:, int(near(position))] for near in (np.floor, np.ceil))
        return np.ceil(later + (earlier - later) * (position % 1)).astype(np.int64)

    def outage_probability(self, repair_hours: PerElement | None = None) -> pd.DataFrame:
        """The probability that each line is out in each hour.

        Parameters
        ----------
        repair_hours
            Whole hours that a failed line stays out: one number, or one for each line, in order or by label
            or name. None, NaN and infinity mean to the end.

        Returns
        -------
        DataFrame
            Hours by lines.
        """
        return outage_probability(self.failure_probability, self._by_label(repair_hours))

    def outage_band(
        self, repair_hours: PerElement | None = None, *, coverage: float = 0.9
    ) -> tuple[pd.DataFrame, pd.DataFrame]:
        """The range of the outage probabilities over an ensemble's members.

        Where a few members carry the mean outside that range, the band is widened to hold the mean.

        Parameters
        ----------
        repair_hours
            Whole hours that a failed line stays out: one number, or one for each line, in order or by label
            or name. None, NaN and infinity mean to the end.
        coverage
            The share of the members' weight that lies within the band.

        Returns
        -------
        lower, upper : DataFrame
            Hours by lines.
        """
        check_range("coverage", coverage, 0, 1)
        members = self.member_failure_probability
        if members is None:
            raise InputError("One storm has no band. Expose the net to an ensemble of storms.")
        mean = self.outage_probability(repair_hours)
        repair_h = repair_times(self._by_label(repair_hours), mean.columns)
        band = np.empty((2, *mean.shape))
        width = max(_CELLS_AT_ONCE // (members.shape[0] * members.shape[1]), 1)
        for first in range(0, mean.shape[1], width):
            lines = slice(first, first + width)
            outage = outage_of(members[:, :, lines], repair_h[lines])
            band[:, :, lines] = _central_range(outage, self.member_weights, coverage)
        return mean.clip(upper=band[0]), mean.clip(lower=band[1])

    def _by_label(self, repair_hours: Any) -> Any:
        """Values for other lines pass, as they do by label: one Series may serve a net and a larger one."""
        if not isinstance(repair_hours, Mapping | pd.Series):
            return repair_hours
        given = pd.Series(repair_hours)
        lines = self.failure_probability.columns
        if lines.isin(given.index).all():
            return given
        finder = LabelFinder("line", lines, self.line_names)
        return finder.keyed_by_label(given.loc[[finder.knows(key) for key in given.index]], "repair_hours")

    def tables(self) -> dict[str, pd.DataFrame]:
        columns = [self.total_failure_probability, self.peak_wind_m_per_s, self.towers]
        if self.collapse_share is not None:
            columns.append(self.collapse_share)
        return {"lines": pd.concat(columns, axis=1), "failure_probability": self.failure_probability}

    def summary(self) -> str:
        total = self.total_failure_probability
        cause = (
            self.track.label if self.track else f"{len(self.tracks)} storms" if self.tracks else "Wind table"
        )
        period = f"{len(self.failure_probability)} h"
        if is_dated(self):
            period += f" from {self.start:%Y-%m-%d %H:%M} UTC"
        rows = [f"{cause}: {total.sum():.3g} of {len(total)} lines are expected to fail in {period}."]
        if self.storms_per_year is not None:
            yearly = total.sum() * self.storms_per_year
            rows.append(
                f"That is per storm. At {self.storms_per_year:.3g} storms a year it is {yearly:.3g} a year."
            )
        if total.any():
            if self.collapse_share is not None and (self.collapse_share[total > 0] < 1 - 1e-6).any():
                collapses = total @ self.collapse_share
                rows.append(f"Of those that fail, {collapses / total.sum():.0%} lose towers or poles.")
            worst = ", ".join(
                f"line {line} ({100 * p:.3g}%)" for line, p in total[total > 0].nlargest(5).items()
            )
            peak = "Highest wind" if len(self.tracks) <= 1 else "Highest mean peak wind"
            rows += [
                f"{peak} on a line: {self.peak_wind_m_per_s.max():.1f} m/s.",
                f"Most at risk: {worst}.",
            ]
        return "\n".join([*rows, *scope_in(self.notes)])


def is_dated(exposure: Exposure) -> bool:
    """Whether its hours are times of one clock, as they are not for a catalogue."""
    return exposure.start is not None and len(set(exposure.member_starts)) <= 1


FailureProbability: TypeAlias = Exposure | HourlyTable
"""An exposure, or a table of hours by lines."""


def failure_table(source: Any) -> Any:
    """The `failure_probability` of an `Exposure`. Anything else comes back as it is, for its reader to check."""
    return source.failure_probability if isinstance(source, Exposure) else source


def _central_range(values: np.ndarray, weights: np.ndarray, coverage: float) -> np.ndarray:
    """Weighted quantiles along the first axis that leave at most (1 - coverage) / 2 out on each side."""
    order = np.argsort(values, axis=0)
    ordered, weight = np.take_along_axis(values, order, axis=0), weights[order]
    tail = (1 - coverage) / 2 + 1e-12
    below = (np.cumsum(weight, axis=0) <= tail).sum(axis=0)
    above = (np.cumsum(weight[::-1], axis=0) <= tail).sum(axis=0)
    return np.take_along_axis(ordered, np.stack([below, len(values) - 1 - above]), axis=0)


def hourly_table(values: np.ndarray, lines: pd.Index) -> pd.DataFrame:
    """An array of hours by lines, labelled."""
    return pd.DataFrame(values, index=pd.RangeIndex(len(values), name="hour"), columns=lines.copy())
