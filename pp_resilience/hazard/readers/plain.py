"""Tracks as tables: the user's own, and forecasts such as those of Google's Weather Lab."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd

from ...errors import InputError
from ...grid.geofiles import COORDINATE_ALIASES
from ...inputs import locate, number_column, time_column
from ...inputs.header import Columns, plain_name
from ...inputs.numeric import readable_numbers
from ...inputs.origin import origin_of
from ...inputs.tables import load_table
from ...inputs.times import readable_times
from ...inputs.units import conversion, parse_unit
from ..units import measure_ratio
from .columns import (
    PRESSURE,
    RADII,
    RMAX,
    WIND,
    Quantity,
    find_column,
    measure_in_name,
    member_columns,
    warn_of_other_columns,
)
from .faulty_fixes import LONGEST_GAP_S, SKIPPED, implausible
from .fixes import StormRecord, epoch_seconds, ready, time_of, warn_of_faults

_KEYS = ("id", "name", "member", "cycle")
_DATE_PARTS = ("year", "month", "day")
_ALIASES = {
    **COORDINATE_ALIASES,
    **dict.fromkeys(("time_utc", "datetime", "timestamp", "iso_time", "valid_time", "date"), "time"),
    **dict.fromkeys(
        ("storm_id", "sid", "track_id", "storm", "event_id", "atcf_id", "cyclone_id", "tc_id"), "id"
    ),
    **dict.fromkeys(("storm_name", "cyclone_name"), "name"),
    **dict.fromkeys(("ensemble_member", "member_id", "ens_member"), "member"),
    **dict.fromkeys(("init_time", "initial_time", "base_time", "reference_time", "forecast_cycle"), "cycle"),
    **dict.fromkeys(("lead_time_hours", "lead_hours", "lead_time", "tau", "forecast_hour"), "lead_h"),
}
_OPTIONAL = ("time", *_KEYS, "lead_h")
_MISSING_MARKS = (-9, -99, -999, -9999, 9999)
# More faults than this are a column in another unit or form, and no slips.
_SHARE_OF_SLIPS = 0.02


def read_plain(source: Any, measure: str | None) -> list[StormRecord]:
    """One storm for each combination of the columns `id`, `name`, `member` and `cycle` that the table has."""
    if isinstance(source, pd.DataFrame) and isinstance(source.index, pd.DatetimeIndex):
        source = (
            source.reset_index(drop=True) if "time" in source else source.rename_axis("time").reset_index()
        )
    table = load_table(source, "track", Columns(("lon", "lat"), _OPTIONAL, _ALIASES, True, skip_ragged=True))
    unread: dict[int, str] = {}
    used: set[Hashable] = {"time", "lon", "lat", "lead_h", *_KEYS}
    seconds = _seconds(table, unread)
    position = [_numbers(table, axis, "deg", "deg", unread) for axis in ("lon", "lat")]
    wind, pressure, rmax, *radii = (
        _quantity(table, each, measure, used, unread) for each in (WIND, PRESSURE, RMAX, *RADII)
    )
    if np.isnan(wind).all() and np.isnan(pressure).all():
        raise InputError(
            next(iter(unread.values()), "")
            or f"{locate(table)} gives no intensity. Fill in 'pressure_hpa', or a wind with its unit, such as "
            f"'vmax_m_per_s' or 'vmax_kt'. Its columns are {list(table)[:20]}."
        )
    unless_zero = [np.where(values == 0, np.nan, values) for values in (pressure, rmax)]
    fixes = np.column_stack([np.arange(len(table)), seconds, *position, wind, *unless_zero, *radii])
    if "year" in table and "season" not in table:  # simulated years, beside dates that are only nominal
        years = readable_numbers(table, "year")[0]
        if np.median(np.abs(years - (1970 + seconds / 31_556_952))) > 2:
            table["season"] = years
    # A member's rows may go on, empty, after its storm has gone.
    is_fix = ~np.isnan(fixes[:, 2:6]).all(axis=1)
    is_fix[list(unread)] = False
    rows_by_storm = _rows_by_storm(table, seconds, is_fix, used)
    warn_of_other_columns(table, used, has_wind=not np.isnan(wind).all())

    def place(row: int) -> str:
        return locate(table, table.index[row])

    faults = [*origin_of(table).skipped, *unread.values()]
    out_of_range = [fault for *_, fault in implausible(fixes[is_fix], place)]
    is_archive = len(rows_by_storm) > 1
    if len(faults) + len(out_of_range) > (max(2, _SHARE_OF_SLIPS * len(table)) if is_archive else 0):
        raise InputError([*faults, *out_of_range][0])
    warn_of_faults([f"{fault} {SKIPPED}" for fault in faults])
    seasons = readable_numbers(table, "season")[0]
    return [
        StormRecord(
            source="table",
            id=storm_id or member,
            name=name,
            year=int(seasons[rows[0]])
            if np.isfinite(seasons[rows[0]])
            else time_of(np.median(seconds[rows[:3]])).year,
            cycle=pd.Timestamp(cycle) if cycle else None,
            forecast_model=member,
            other_ids=(member,),
            fixes=ready(fixes[rows]),
            place=place,
            strict=not is_archive,
        )
        for (storm_id, name, member, cycle), rows in rows_by_storm
    ]


def _seconds(table: pd.DataFrame, unread: dict[int, str]) -> np.ndarray:
    """From one column, from a date or its parts with a time of day, or from a cycle and a lead time."""
    if "time" in table and "date" in table:
        table["time"] = (
            table["date"].astype(str).str.removesuffix(" 00:00:00") + " " + table["time"].astype(str)
        )
    elif "time" not in table and all(part in table for part in _DATE_PARTS):
        parts = [number_column(table, part, integer=True).astype(str).str.zfill(2) for part in _DATE_PARTS]
        table["time"] = parts[0] + "-" + parts[1] + "-" + parts[2]
    if "time" not in table and not ("cycle" in table and "lead_h" in table):
        raise InputError(
            f"{locate(table)} has no column 'time'. It has {list(table)[:20]}, and needs time, lon and lat."
        )
    times, faults = readable_times(table, "time" if "time" in table else "cycle")
    unread |= faults
    seconds = epoch_seconds(times)
    if "time" not in table:
        return seconds + 3600 * _numbers(table, "lead_h", "h", "h", unread, required=True)
    if "hour" in table and not np.nansum(seconds % 86400):
        hours = _numbers(table, "hour", "h", "h", unread, required=True)
        minutes = number_column(table, "minute", default=0).to_numpy()
        return (
            seconds
            + 3600 * (hours if np.nanmax(hours) <= 24 else hours // 100 + hours % 100 / 60)
            + 60 * minutes
        )
    return seconds


def _numbers(
    table: pd.DataFrame,
    column: Hashable,
    unit: str,
    wanted: str,
    unread: dict[int, str],
    *,
    required: bool = False,
) -> np.ndarray:
    """`unit` is the column's own, in which it has its marks for missing values."""
    values, faults = readable_numbers(table, column, unit)
    if required:
        faults = {
            int(at): f"{locate(table, table.index[at], column)}: the cell is empty."
            for at in np.flatnonzero(np.isnan(values))
        } | faults
    unread |= faults
    own = parse_unit(unit)
    factor = (own and conversion(own, parse_unit(wanted))) or 1.0
    return (
        values * factor
        if unit in ("deg", "h")
        else np.where(np.isin(values, _MISSING_MARKS), np.nan, values * factor)
    )


def _quantity(
    table: pd.DataFrame, quantity: Quantity, measure: str | None, used: set[Hashable], unread: dict[int, str]
) -> np.ndarray:
    if (found := find_column(table, quantity)) is None:
        return np.full(len(table), np.nan)
    column, unit = found
    used.add(column)
    values = _numbers(table, column, unit, quantity.unit, unread)
    if quantity is PRESSURE and not (values < 80_000).any():  # pascals, as models write them
        return values / 100
    if quantity is not WIND:
        return values
    named = measure_in_name(column)
    if named and measure not in (None, named):
        raise InputError(
            f"measure is {measure!r}, but {locate(table)} calls its wind {column!r}. Leave it out."
        )
    return values * measure_ratio(measure or named or "1min", "1min")


def _rows_by_storm(
    table: pd.DataFrame, seconds: np.ndarray, is_fix: np.ndarray, used: set[Hashable]
) -> list[tuple[tuple[str, ...], np.ndarray]]:
    def filled(cells: Any) -> Any:
        return cells.astype("string").ffill().bfill().fillna("").reset_index(drop=True)

    # A name is often written in a storm's first row only, and a GIS numbers every point in a column "id".
    keys = filled(table.reindex(columns=_KEYS))
    if keys["id"].is_unique and len(keys) > 1:
        keys["id"] = ""
    if "cycle" in table:
        keys["cycle"] = filled(time_column(table, "cycle", allow_empty=True))
    if "member" not in table:  # a column of another name is the member if it tells rows of one time apart
        repeats = keys.assign(time=seconds).duplicated().sum()
        for column in member_columns(table):
            members = filled(table[column])
            if (
                repeats
                and not members.is_unique
                and keys.assign(time=seconds, member=members).duplicated().sum() < repeats / 2
            ):
                keys["member"] = members
                used.add(column)
                break
    keys["member"] = keys["member"].str.removesuffix(".0")
    keys["name"] = keys["name"].groupby(keys["name"].map(plain_name).to_numpy()).transform("first")
    keys["season"] = filled(table["season"]) if "season" in table else ""
    has_ids = (keys["id"] != "").any()
    storms = []
    for rows in keys.groupby([c for c in keys if c != "name" or not has_ids], sort=False).indices.values():
        for part in _split_at_gaps(rows[is_fix[rows]], seconds):
            # The last row, since a storm gets its name on the way.
            storms.append((tuple(keys.iloc[part[-1], : len(_KEYS)]), part))
    return sorted(storms, key=lambda storm: storm[1][0])


def _split_at_gaps(rows: np.ndarray, seconds: np.ndarray) -> list[np.ndarray]:
    """Names and numbers are used again in later years. A single row that lies apart is a slip, and stays."""
    if not len(rows):
        return []
    in_order = rows[np.argsort(seconds[rows], kind="stable")]
    parts = np.split(in_order, np.flatnonzero(np.diff(seconds[in_order]) > LONGEST_GAP_S) + 1)
    storms = [part for part in parts if len(part) > 1]
    if not storms:
        return parts
    for (stray,) in (part for part in parts if len(part) == 1):
        nearest = int(np.argmin([np.abs(part - stray).min() for part in storms]))
        storms[nearest] = np.append(storms[nearest], stray)
    return [np.sort(part) for part in storms]
