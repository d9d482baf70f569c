"""Failure probabilities from a wind field that was computed elsewhere."""

from __future__ import annotations

import warnings
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ..errors import InputError, ResilienceWarning
from ..grid.fingerprint import fingerprint
from ..grid.lengths import line_length_km
from ..grid.types import Labels
from ..inputs import (
    MAX_HOURS,
    TableSource,
    check_limit,
    locate,
    number_column,
    read_table,
    resolve_labels,
)
from ..inputs.header import plain_name
from ..inputs.hourly import refuse_lost_first_row, row_hours, value_columns, with_header_units
from ..inputs.labels import LabelFinder, element_names
from ..inputs.origin import origin_of
from ..inputs.units import split_name
from ..result import Provenance
from .assumptions import untyped_notes
from .exposure import Exposure
from .failures import DamageTables, storm_damage
from .library import DEFAULT_CURVE
from .structures import (
    CurveChoice,
    CurveSource,
    HardenedStrength,
    Structures,
    hardened_lines,
    line_terrains,
    line_voltages_kv,
    overhead_lines,
    structures_of,
)
from .track import UtcTime, utc_time
from .units import Terrain, WindMeasure, measure_ratio

if TYPE_CHECKING:
    from pandapower import pandapowerNet

_UNITS = {"wind_m_per_s": "m/s", "rain_mm_per_h": "mm/h"}
_MOST = {"wind_m_per_s": 150, "rain_mm_per_h": 300}


def expose_to_wind(
    net: pandapowerNet,
    wind_m_per_s: TableSource,
    *,
    measure: WindMeasure,
    rain_mm_per_h: TableSource | None = None,
    fragility: CurveChoice = DEFAULT_CURVE,
    start: UtcTime | None = None,
    hardened: bool | Labels = False,
    hardened_strength: HardenedStrength = None,
    curves: Mapping[str, CurveSource] | None = None,
    span_m: float | None = None,
    terrain: Terrain = "off_sea",
) -> Exposure:
    """Compute failure probabilities like `expose`, from a table of the wind on each line in each hour.

    A value holds for the whole line and the whole hour, and towers are counted from `line_length_km`.

    Parameters
    ----------
    net
        A pandapower net, which needs no geodata. It is not changed.
    wind_m_per_s
        A file or table with a row for each hour and a column for each line, or with columns `hour` (or
        `time`), `line` and `wind_m_per_s`. Lines go by label or name.
    measure
        The table's wind: "gust" (3 s), "1min", "2min", "3min" or "10min".
    rain_mm_per_h
        A like table, for curves that depend on rain.
    fragility
        A curve, its name in `hazard.FRAGILITY_CURVES` or its file; a list of these in series; or a dict of
        either by the kV from which it applies. "by_voltage" is a curve for outages and one for collapse.
    start
        The UTC time of hour 0. By default the table's first time, if it has times.
    hardened
        True, or the lines (by label or name) that follow the hardened variant of their curves.
    hardened_strength
        How many times as strong a wind a hardened line withstands: one number, or a dict with "outage" or
        "collapse". By default a curve's own hardened variant applies, and without one 130/105.
    curves
        Further curves by name, for the column `fragility` of `net.line`.
    span_m
        The distance between towers. By default that of the curve.
    terrain
        Selects the gust factor: "at_sea", "off_sea", "off_land" or "inland".

    Returns
    -------
    Exposure
    """
    lines = overhead_lines(net)
    structures = structures_of(
        lines,
        line_length_km(net).loc[lines.index].to_numpy(),
        line_voltages_kv(net, lines),
        fragility=fragility,
        hardened_strength=hardened_strength,
        curves=curves,
        span_m=span_m,
        terrain=terrain,
        measure=measure,
        hardened=hardened_lines(net, hardened),
    )
    wind, first_time = _read(net, wind_m_per_s, "wind_m_per_s", lines.index)
    wind = wind * np.nan_to_num(structures.wind_factor, nan=1.0)
    needs_rain = any(structures.curves[c].rain_h_per_mm for c in set(structures.curve[~structures.is_twin]))
    if rain_mm_per_h is None:
        if needs_rain:
            raise InputError("A curve depends on rain. Pass rain_mm_per_h=, a table like that of the wind.")
        rain = np.zeros_like(wind)
    else:
        if not needs_rain:
            raise InputError("rain_mm_per_h is given, but no line's curve depends on rain. Leave it out.")
        rain, first_rain_time = _read(net, rain_mm_per_h, "rain_mm_per_h", lines.index)
        if None not in (first_time, first_rain_time) and first_rain_time != first_time:
            raise InputError(
                f"rain_mm_per_h begins at {first_rain_time}, but wind_m_per_s at {first_time}. Give the same hours."
            )
    if len(rain) != len(wind):
        raise InputError(f"rain_mm_per_h has {len(rain)} hours, but wind_m_per_s has {len(wind)}.")
    sustained = wind * [measure_ratio(measure, "1min", each) for each in line_terrains(lines, terrain)]
    failures = storm_damage(_hazard(structures, wind, rain), sustained, 0, sustained.max(axis=0))
    if not failures.probability.any():
        message = f"No line can fail: the wind peaks at {wind.max():.3g} m/s. Check the table and the curve."
        warnings.warn(message, ResilienceWarning, stacklevel=2)
    tables = DamageTables(np.ones(1), len(wind), net.line.index, structures.towers, keep_members=False)
    tables.add(0, failures)
    return tables.exposure(
        provenance=Provenance(net_fingerprint=fingerprint(net)),
        notes=(
            *untyped_notes(lines),
            f"The wind is from a table of {measure!r} values, for terrain {terrain!r}.",
            *structures.notes(),
        ),
        start=first_time if start is None else utc_time(start, "start"),
        line_names=element_names(net.line),
        tracks=(),
        model="table",
    )


def _hazard(structures: Structures, wind: np.ndarray, rain: np.ndarray) -> np.ndarray:
    hazard = np.zeros((len(wind), len(structures.line)))
    for number, curve in enumerate(structures.curves):
        parts = structures.curve == number
        lines = structures.line[parts]
        felt = wind[:, lines] * structures.wind_scale[parts]
        if curve.kind == "rate":
            hazard[:, parts] = curve.hazard(felt) * np.exp(curve.rain_h_per_mm * rain[:, lines])
        else:
            hazard[:, parts] = np.diff(curve.hazard(np.maximum.accumulate(felt)), axis=0, prepend=0.0)
    return structures.by_line(hazard * structures.units)


def _read(
    net: pandapowerNet, source: TableSource, quantity: str, lines: pd.Index
) -> tuple[np.ndarray, pd.Timestamp | None]:
    """Values by hour and overhead line, and the time of the first hour if the table has times."""
    is_line = LabelFinder.of(net, "line").knows
    table = with_header_units(read_table(source, what=quantity), is_line)
    named = {plain_name(column): column for column in table}
    refuse_lost_first_row(table)
    hour, first_time = _hours(table)

    def values_of(column: Any) -> np.ndarray:
        return number_column(
            table, column, minimum=0, maximum=_MOST[quantity], unit=_UNITS[quantity]
        ).to_numpy()

    if "line" in named:
        by_stem = {split_name(name)[0]: column for name, column in named.items()}
        stem = split_name(quantity)[0]
        if quantity not in named and by_stem.get(stem) not in origin_of(table).units:
            raise InputError(f"{locate(table)} has a column 'line', so it needs one named {quantity!r} too.")
        labels = resolve_labels(net, "line", table[named["line"]], what=quantity)
        cells = pd.Series(values_of(named.get(quantity) or by_stem[stem]), index=[hour, labels])
    else:
        columns = value_columns(table, is_line)
        labels = resolve_labels(net, "line", columns, what=locate(table))
        by_line = [values_of(column) for column in columns]
        cells = pd.Series(np.ravel(by_line), index=pd.MultiIndex.from_product([labels, hour]).swaplevel())
    if cells.index.has_duplicates:
        twice = cells.index[cells.index.duplicated()][0]
        raise InputError(f"{locate(table)} has hour {twice[0]} of line {twice[1]} twice. Remove one.")
    wide = cells.unstack().reindex(index=range(hour.max() + 1), columns=lines).to_numpy()
    if (gaps := np.argwhere(np.isnan(wide))).size:
        raise InputError(
            f"{locate(table)} has no value for line {lines[gaps[0, 1]]} in hour {gaps[0, 0]}. Give one for "
            "every overhead line and every hour from 0, with 0 for none."
        )
    return wide, first_time


def _hours(table: pd.DataFrame) -> tuple[np.ndarray, pd.Timestamp | None]:
    found = row_hours(table)
    if (wrong := (found.hours % 1 != 0) | (found.hours < 0)).any():
        raise InputError(
            f"{locate(table, table.index[wrong.argmax()], found.column)}: the times must be whole hours apart, "
            "and hours count from 0. Resample the table to hours."
        )
    check_limit(f"hours in {locate(table)}", int(found.hours.max()), MAX_HOURS)
    return found.hours.astype(int), found.start
