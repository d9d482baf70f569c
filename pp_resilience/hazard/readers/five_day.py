"""The points of NHC's five-day forecast shapefiles. Winds are 1-minute, in knots."""

import re
from typing import Any

import numpy as np
import pandas as pd

from ...errors import InputError
from ...inputs import locate, number_column
from ..units import KNOT_M_PER_S
from .fixes import StormRecord, ready, time_of
from .lines import DATE_IN_WORDS, bare_name, nearest_day

_NEEDED = {"advdate", "validtime", "maxwind"}
_MISSING = 9999


def is_five_day(table: pd.DataFrame) -> bool:
    return {str(column).lower() for column in table} >= _NEEDED


def read_five_day(points: pd.DataFrame) -> list[StormRecord]:
    """`points` has the layer's attributes, and its geometry as `lon` and `lat`."""
    table = points.rename(columns=lambda column: str(column).lower())
    table.attrs = points.attrs
    seconds = [_valid_time(table, row).timestamp() for row in table.index]
    wind, pressure = (number_column(table, name, default=np.nan).to_numpy() for name in ("maxwind", "mslp"))
    fixes = np.column_stack(
        [
            np.arange(len(table)),
            seconds,
            *(number_column(table, axis) for axis in ("lon", "lat")),
            np.where((wind > 0) & (wind < _MISSING), wind * KNOT_M_PER_S, np.nan),
            np.where((pressure > 0) & (pressure < _MISSING), pressure, np.nan),
            np.full(len(table), np.nan),
        ]
    )
    heads = table.reindex(columns=["basin", "stormnum", "stormname", "advdate"]).astype("string").fillna("")
    heads["stormname"] = heads["stormname"].map(bare_name)
    storms = []
    for key, rows in heads.groupby(list(heads), sort=False).indices.items():
        basin, number, name, _ = key  # type: ignore[misc]
        cycle = time_of(fixes[rows, 1].min()).floor("6h")
        storms.append(
            StormRecord(
                source="nhc_five_day",
                id=f"{basin.upper()}{int(float(number)):02}{cycle.year}" if basin and number else "",
                name=name,
                year=cycle.year,
                fixes=ready(fixes[rows]),
                place=lambda row: locate(table, table.index[row]),
                cycle=cycle,
                forecast_model="OFCL",
            )
        )
    return storms


def _valid_time(table: pd.DataFrame, row: Any) -> pd.Timestamp:
    """VALIDTIME is a UTC day and time. ADVDATE is in local time, but near enough to give the month."""
    advised, valid = (str(table.at[row, column]).strip() for column in ("advdate", "validtime"))
    try:
        if not (day := re.fullmatch(r"(\d\d?)/(\d{4})", valid)):
            return pd.Timestamp(re.sub(r"^(?!\d{4})", "?", valid), tz="UTC")  # a whole date, or none
        if in_words := DATE_IN_WORDS.search(advised):
            return nearest_day(pd.Timestamp(in_words[0], tz="UTC"), day[1], day[2])
        return nearest_day(pd.to_datetime(advised, format="%y%m%d/%H%M", utc=True), day[1], day[2])
    except ValueError:
        raise InputError(
            f"{locate(table, row)}: VALIDTIME {valid!r} with ADVDATE {advised!r} is not a date and time."
        ) from None
