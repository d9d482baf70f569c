"""IBTrACS version 4, as CSV or netCDF. Each agency has columns of its own, in knots and nautical miles."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from ...errors import InputError
from ...inputs import TableSource, locate
from ...inputs.header import Columns
from ...inputs.numeric import readable_numbers
from ...inputs.origin import Origin, origin_of
from ...inputs.tables import load_table
from ...inputs.times import readable_times
from ..track import QUADRANTS
from ..units import KNOT_M_PER_S, NAUTICAL_MILE_KM, check_choice, measure_ratio
from .faulty_fixes import SKIPPED
from .fixes import RADIUS_COLUMNS, StormRecord, epoch_seconds, warn_of_faults
from .netcdf import seconds_in, values_of

# In order of preference: the first has the radius of maximum wind most often, and needs no conversion.
_MEASURES = {
    "usa": "1min",
    **dict.fromkeys(("tokyo", "reunion", "bom", "nadi", "wellington"), "10min"),
    "newdelhi": "3min",
    "cma": "2min",
    **dict.fromkeys(("hko", "kma"), "10min"),
    **dict.fromkeys(("ds824", "td9636", "td9635", "neumann", "mlc"), "1min"),
}
_AGENCIES = (*_MEASURES, "wmo")
_OTHER_NAMES = {"jma": "tokyo", "jtwc": "usa", "nhc": "usa", "imd": "newdelhi"}
_WITH_RADII = ("usa", "reunion", "bom")
_UNITS = {"wind": "kt", "pres": "mb", "lon": "deg", "lat": "deg"}
_REQUIRED = ("sid", "iso_time", "lat", "lon")
_OPTIONAL = (
    *("name", "season", "basin", "track_type", "usa_atcf_id", "wmo_agency", "wmo_wind", "wmo_pres"),
    *(f"{agency}_{value}" for agency in _MEASURES for value in ("lat", "lon", "wind", "pres")),
    *(f"{agency}_{value}" for agency in _WITH_RADII for value in ("rmw", *RADIUS_COLUMNS)),
)


def read_ibtracs(source: TableSource, agency: str | None) -> list[StormRecord]:
    """Each storm as one agency reports it: by default the first agency that has its wind."""
    if agency is not None:
        agency = _OTHER_NAMES.get(str(agency).lower(), str(agency).lower())
        check_choice("agency", agency, _AGENCIES)
    table = load_table(source, "IBTrACS", Columns(_REQUIRED, _OPTIONAL, {}, False, skip_ragged=True))
    unnamed = table["sid"].isna()
    faults = [
        *origin_of(table).skipped,
        *(f"{locate(table, row, 'sid')}: the cell is empty." for row in table.index[unnamed]),
    ]
    warn_of_faults([f"{fault} {SKIPPED}" for fault in faults])
    table = table[~unnamed]
    reported = {
        (name, value): readable_numbers(table, f"{name}_{value}", _UNITS[value])[0] > 0
        for value in ("wind", "pres")
        for name in _AGENCIES
    }
    # A spur is one agency's other opinion of a storm that is listed already.
    is_spur = (
        table.reindex(columns=["track_type"])["track_type"]
        .astype(str)
        .str.contains("spur", case=False)
        .to_numpy()
    )
    heads = (
        table.reindex(columns=["name", "season", "usa_atcf_id", "basin"])
        .groupby(table["sid"].to_numpy())
        .first()
    )
    storms = []
    for sid, rows in sorted(table.groupby("sid").indices.items(), key=lambda item: item[1][0]):
        rows = rows if is_spur[rows].all() else rows[~is_spur[rows]]
        having = [name for (name, _), has in reported.items() if has[rows].any()]
        if agency is not None and agency not in having:
            continue
        name, season, atcf_id, basin = (None if pd.isna(cell) else str(cell) for cell in heads.loc[sid])
        storms.append(
            StormRecord(
                source="ibtracs",
                id=str(sid),
                name=name or "",
                year=int(season[:4]) if season and season[:4].isdigit() else None,
                other_ids=(atcf_id,) if atcf_id else (),
                basin=basin or "",
                part_of_another="spur" if is_spur[rows[0]] else "",
                fixes=partial(_fixes, table, rows, agency or [*having, "usa"][0]),
                place=lambda row: locate(table, table.index[row]),
            )
        )
    if not storms and agency is not None:
        having = sorted({name for (name, _), has in reported.items() if has.any()})
        raise InputError(f"{locate(table)} has no wind or pressure from agency {agency!r}. It has {having}.")
    return storms


def _fixes(whole: pd.DataFrame, rows: np.ndarray, agency: str, faults: list[str]) -> np.ndarray:
    table = whole.iloc[rows]

    def numbers(column: str, least: float) -> np.ndarray:
        values, unread = readable_numbers(table, column, _UNITS.get(column.rpartition("_")[2], "nm"))
        faults.extend(f"{fault} The value is left out." for fault in unread.values())
        return np.where(values >= least, values, np.nan)

    position = np.array([numbers(f"{agency}_lon", -360), numbers(f"{agency}_lat", -90)])
    position = np.where(
        np.isnan(position).any(axis=0), [numbers(axis, -np.inf) for axis in ("lon", "lat")], position
    )
    # In the WMO columns the responsible agency, and with it the averaging period, can change along a track.
    authors = [agency] if agency != "wmo" else _wmo_authors(table)
    to_one_minute = np.array([measure_ratio(_MEASURES.get(author, "1min"), "1min") for author in authors])
    radii = RADIUS_COLUMNS if f"{agency}_r34_ne" in table else ()
    times, untimed = readable_times(table, "iso_time")
    faults += [f"{fault} {SKIPPED}" for fault in untimed.values()]
    fixes = np.column_stack(
        [
            rows,
            epoch_seconds(times),
            *position,
            numbers(f"{agency}_wind", 1) * KNOT_M_PER_S * to_one_minute,
            numbers(f"{agency}_pres", 1),
            numbers(f"{agency}_rmw", 1) * NAUTICAL_MILE_KM,
            *(numbers(f"{agency}_{radius}", 0) * NAUTICAL_MILE_KM for radius in radii),
        ]
    )
    return np.delete(fixes, list(untimed), axis=0)


def _wmo_authors(table: pd.DataFrame) -> list[str]:
    if "wmo_agency" not in table or table["wmo_agency"].isna().all():
        raise InputError(f"{locate(table)} lacks WMO_AGENCY, which tells the averaging period of WMO_WIND.")
    return table["wmo_agency"].astype("string").str.lower().ffill().bfill().tolist()


def netcdf_table(variables: Any, path: Any) -> pd.DataFrame:
    """A netCDF file's variables, laid out like the CSV file. Subsets often keep `time` and drop `iso_time`."""
    storm, fix = np.nonzero(~np.isnan(values_of(variables["lat"])))
    columns: dict[str, Any] = {}
    for name in {
        name.rpartition("_")[0] if name.endswith(RADIUS_COLUMNS) else name for name in _REQUIRED + _OPTIONAL
    }:
        if name not in variables:
            continue
        values = values_of(variables[name])
        values = values[storm] if values.ndim == 1 else values[storm, fix]
        if values.ndim == 1:
            columns[name] = values
        else:
            columns |= {f"{name}_{side}": values[:, i] for i, side in enumerate(QUADRANTS)}
    if "iso_time" not in columns:
        columns["iso_time"] = pd.to_datetime(seconds_in(variables["time"], path)[storm, fix], unit="s")
    table = pd.DataFrame(columns)
    table.attrs["origin"] = Origin(f"IBTrACS ({path})", "fix")
    return table
