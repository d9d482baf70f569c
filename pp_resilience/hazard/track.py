"""One storm's positions and intensity over time."""

import re
from dataclasses import dataclass
from datetime import datetime
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from ..errors import InputError
from ..inputs.header import plain_name

TRACK_COLUMNS = ("lon", "lat", "vmax_m_per_s", "pressure_hpa", "rmax_km")
RADIUS_KNOTS = (34, 50, 64)
QUADRANTS = ("ne", "se", "sw", "nw")

UtcTime: TypeAlias = str | int | datetime | np.datetime64
"""A time, in UTC unless it has a zone. 2018091100 is a date and an hour."""


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Track:
    """A storm, as `read_track` and `batts_track` return it.

    Attributes
    ----------
    table
        By UTC time: `lon` (-180 to 180), `lat`, `vmax_m_per_s` (1-minute mean at 10 m), `pressure_hpa` and
        `rmax_km`. NaN where unknown.
    name, id
        As the source gives them, or empty.
    source
        The format that it was read from, or "batts" for a parametric storm.
    year
        The year that the source counts it to.
    cycle
        For a forecast, the time that it starts from.
    forecast_model
        For a forecast, the model or ensemble member.
    wind_radii_km
        The reported reach of 34, 50 and 64 kt winds by quadrant, in columns such as `r34_ne`.
    """

    table: pd.DataFrame
    name: str = ""
    id: str = ""
    source: str = "table"
    year: int | None = None
    cycle: pd.Timestamp | None = None
    forecast_model: str = ""
    wind_radii_km: pd.DataFrame | None = None

    def __post_init__(self) -> None:
        times = getattr(self.table, "index", None)
        if (
            not isinstance(times, pd.DatetimeIndex)
            or times.tz is None
            or not (len(times) and times.is_monotonic_increasing and times.is_unique)
            or not set(TRACK_COLUMNS).issubset(self.table.columns)
            or not np.isfinite([self.table["lon"], self.table["lat"]]).all()
        ):
            raise InputError(
                f"A track's table needs rising UTC times as its index, the columns {list(TRACK_COLUMNS)}, "
                "and a position in every row. read_track(table) makes a track of a looser table."
            )

    @property
    def label(self) -> str:
        """A name for messages and legends, such as "HARVEY 2017 (AL092017)"."""
        words = [
            self.name,
            self.year if self.name else "",
            f"({self.id})" if self.name and self.id else self.id,
        ]
        if self.cycle is not None:
            words += [self.forecast_model, f"from {self.cycle:%Y-%m-%d %H} UTC"]
        return " ".join(str(word) for word in words if word) or "unnamed storm"

    def __repr__(self) -> str:
        times = self.table.index
        peak = self.table["vmax_m_per_s"].max()
        strength = "" if np.isnan(peak) else f", up to {peak:.0f} m/s"
        return (
            f"Track of {self.label}: {len(times)} fixes, "
            f"{times[0]:%Y-%m-%d %H:%M} to {times[-1]:%Y-%m-%d %H:%M} UTC{strength}"
        )


def storm_key(name: object) -> str:
    """One spelling for "Kong-rey 2018" and "KONGREY2018", and for 1330 and 1330.0. Numbers stay apart."""
    return re.sub(r"(?<!\d)_|_(?!\d)", "", plain_name(str(name).removesuffix(".0")))


def utc_time(value: Any, name: str) -> pd.Timestamp:
    """An argument as a UTC time. One without a zone is taken as UTC, and 2018091100 as date and hour."""
    text = str(value)
    try:
        if text.isdigit():
            is_date = len(text) in (8, 10, 12)
            time = pd.to_datetime(text.ljust(12, "0"), format="%Y%m%d%H%M") if is_date else pd.NaT
        else:
            time = pd.NaT if isinstance(value, int | float) else pd.Timestamp(value).as_unit("ns")
    except (ValueError, TypeError, AttributeError):
        time = pd.NaT
    if time is pd.NaT:
        raise InputError(f"{name} is {value!r}. Give a date and time, such as '2017-08-25 18:00'.")
    return time.tz_localize("UTC") if time.tzinfo is None else time.tz_convert("UTC")
