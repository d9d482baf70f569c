"""Which format a source has, judged by its content."""

import os
import re
from collections.abc import Callable
from functools import partial
from typing import Any

import pandas as pd

from ...errors import InputError
from ...grid.geofiles import to_degrees
from ...grid.geolayers import is_gis_source, read_layer
from ...grid.geoshapes import point_table
from ...inputs import read_bytes, read_text
from ...inputs.files import ZIP_MARK
from .advisories import JTWC_TITLE, NHC_TITLE, read_jtwc_warnings, read_nhc_advisories
from .atcf import ATCF_ROW, read_atcf
from .best_tracks import (
    ASIAN_HEADER,
    HURDAT2_HEADER,
    read_cma_or_jma,
    read_hurdat2,
)
from .containers import gather
from .cxml import CXML_ROOT, read_cxml
from .five_day import is_five_day, read_five_day
from .fixes import StormRecord, UnknownFormatError
from .ibtracs import netcdf_table, read_ibtracs
from .lines import TextFile
from .netcdf import NETCDF_MARKS, open_netcdf
from .plain import read_plain
from .simulated import MATLAB_MARK, read_chaz, read_climada, read_emanuel, read_mit
from .storm_catalogue import STORM_ROW, read_storm_catalogue
from .tcvitals import TCVITALS_ROW, read_tcvitals

_TEXT_FORMATS: dict[re.Pattern[str], Callable[[TextFile], list[StormRecord]]] = {
    HURDAT2_HEADER: read_hurdat2,
    ATCF_ROW: read_atcf,
    ASIAN_HEADER: read_cma_or_jma,
    STORM_ROW: read_storm_catalogue,
    TCVITALS_ROW: read_tcvitals,
}
_HEAD_LINES = 100
_HEAD_CHARACTERS = 50_000
_LATITUDE_COLUMN = re.compile(r"(?<![a-z])(lat|latitude|y)(?![a-z])", re.IGNORECASE)
_IBTRACS_HEADER = re.compile(
    r"(?=.*\bsid\b)(?=.*iso.?time)(?=.*(usa|wmo|tokyo|cma|bom|reunion|delhi).?wind)", re.I
)


def storms_in(source: Any, *, agency: str | None, measure: str | None) -> list[StormRecord]:
    """All the storms of a file or table, or of a list, folder or zip of them."""
    return gather(source, partial(_storms_in_one, agency=agency, measure=measure))


def _storms_in_one(source: Any, *, agency: str | None, measure: str | None) -> list[StormRecord]:
    header = ""
    if isinstance(source, str | os.PathLike) and not _is_gis_file(source):
        data = _content(source)
        if data.startswith(NETCDF_MARKS):
            return _from_netcdf(data, source, agency)
        if data.startswith(MATLAB_MARK):
            return read_emanuel(data, source)
        if not data.startswith(ZIP_MARK):
            del data
            header, storms = _from_text(source, measure)
            if storms is not None:
                return storms
    elif is_gis_source(source):
        source = _with_positions(read_layer(source, kind="Point", what="track"))
    if isinstance(source, pd.DataFrame):
        if is_five_day(source):
            return read_five_day(source)
        header = ",".join(map(str, source.columns))
    if any(map(_IBTRACS_HEADER.match, header.split("\n"))):
        return read_ibtracs(source, agency)
    return read_plain(source, measure)


def _is_gis_file(path: Any) -> bool:
    """GDAL knows these suffixes too, but here they are the agencies' formats."""
    return is_gis_source(path) and not str(path).lower().endswith((".xml", ".nc", ".dat", ".txt", ".csv"))


def _content(path: Any) -> bytes:
    if os.path.isfile(path) and not os.path.getsize(path):
        raise UnknownFormatError(f"{path} is empty.")
    return read_bytes(path)


def _from_netcdf(data: bytes, path: Any, agency: str | None) -> list[StormRecord]:
    with open_netcdf(data, path) as dataset:
        names = set(next(iter(dataset.groups.values()), dataset).variables)
        if names >= {"Mwspd", "time", "longitude", "latitude"}:
            return read_chaz(dataset.variables, path)
        if names & {"lon_trks", "lon_track"}:
            return read_mit(dataset.variables, path)
        if names >= {"max_sustained_wind", "time", "lon", "lat"}:
            return read_climada(dataset, path)
        if not (names >= {"sid", "lon", "lat"} and names & {"time", "iso_time"}):
            raise UnknownFormatError(
                f"{path} is a netCDF file, but not of IBTrACS, CHAZ, MIT or CLIMADA: it has {sorted(names)[:20]}. "
                "Save its tracks as a table with columns id, time, lon, lat and vmax_m_per_s."
            )
        table = netcdf_table(dataset.variables, path)
    return read_ibtracs(table, agency)


def _from_text(path: Any, measure: str | None) -> tuple[str, list[StormRecord] | None]:
    """The storms of an agency's own format, or else the lines that hold a table's header."""
    try:
        text = read_text(path)
    except InputError as error:
        raise UnknownFormatError(str(error)) if "not a text file" in str(error) else error from None
    start = text[:_HEAD_CHARACTERS]
    if CXML_ROOT.search(start):
        return "", read_cxml(str(path), text, measure or "1min")
    if "FORECAST/ADVISORY" in start and NHC_TITLE.search(start):
        return "", read_nhc_advisories(str(path), text)
    if JTWC_TITLE.search(start):
        return "", read_jtwc_warnings(str(path), text)
    head = [line for _, line in TextFile.of("", start).lines[:_HEAD_LINES]]
    for line in head:
        for pattern, reader in _TEXT_FORMATS.items():
            if pattern.match(line):
                return "", reader(TextFile.of(str(path), text))
        if _LATITUDE_COLUMN.search(line):
            return "\n".join(head), None
    raise UnknownFormatError(
        f"{path} is in no known track format, or is cut short: it begins with {text.lstrip()[:60]!r}. Give "
        "HURDAT2, ATCF, IBTrACS, CMA, JMA, STORM, tcvitals or CXML data, NHC's forecast/advisory, JTWC's warning, "
        "or a table with columns time, lon, lat and vmax_m_per_s or pressure_hpa."
    )


def _with_positions(frame: Any) -> pd.DataFrame:
    if not (frame.geom_type == "Point").all():
        raise InputError(
            "track: every row's geometry must be a point, with the time at which the storm was there. Of NHC's "
            "shapefiles, give the one that ends in _pts.shp, or the zip file."
        )
    table = pd.DataFrame(frame).drop(columns=frame.active_geometry_name)
    positions = point_table(to_degrees(frame.geometry, frame.crs, "track"))
    table = table.drop(columns=[column for column in table if str(column).lower() in positions])
    table[["lon", "lat"]] = positions.to_numpy()
    table.attrs = frame.attrs
    return table
