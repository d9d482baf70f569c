"""The synthetic STORM catalogue: Bloemendaal et al., doi:10.1038/s41597-020-0381-2."""

import re
from collections import defaultdict
from functools import partial

from .fixes import StormRecord, warn_of_faults
from .lines import Line, TextFile, comma_fields, seconds_of

_NUMBER = r'[ "]*-?\d[\d.e+-]*[ "]*[,;\t]'
_DATE = r"\d{4}-\d\d-\d\d[ T]\d\d:\d\d(?::\d\d)?"
STORM_ROW = re.compile(rf'({_NUMBER}){{2}}([ "]*\d[\d/.: T-]+[ "]*[,;\t])?({_NUMBER}){{10}}', re.IGNORECASE)
_WHAT = "a STORM row"
_BASINS = ("EP", "NA", "NI", "SI", "SP", "WP")
_STEP_S = 3 * 3600
_TEN_MINUTE_SHARE = 0.88  # the factor that STORM was built with, so the one to undo
_NOMINAL_YEAR = 2000


def read_storm_catalogue(file: TextFile) -> list[StormRecord]:
    """Years count from 0. In files without dates, each storm starts on the first of its month in 2000."""
    file.check_end(_identity)
    faults: list[str] = []
    groups: dict[tuple, list[Line]] = defaultdict(list)
    starts: dict[tuple, float] = {}
    for line, (*identity, start) in file.readable(file.below_title(), _identity, _WHAT, faults):
        groups[tuple(identity)].append(line)
        starts.setdefault(tuple(identity), start)
    warn_of_faults(faults)
    years = [year for _, year, _ in groups]
    length = max(years) - min(years) + 1
    return [
        StormRecord(
            source="storm",
            id=f"{basin}-{year}-{number}",
            name="",
            year=year,
            basin=basin,
            simulated_years=length,
            fixes=partial(file.fixes, lines, partial(_fix, starts[basin, year, number]), _WHAT),
            place=file.place,
        )
        for (basin, year, number), lines in groups.items()
    ]


def _fields(text: str) -> tuple[list[str], str]:
    """The 13 numbers, and the date that later releases put after the month."""
    fields = comma_fields(text)
    # A spreadsheet respells the date, or makes it a number of days. The storm then gets a nominal one.
    is_date = re.search(r"\d[-/:]\d|^\d{5}", fields[2])
    date = fields.pop(2) if is_date else ""
    return fields, date if re.fullmatch(_DATE, date) else ""


def _identity(text: str) -> tuple[str, int, int, float]:
    fields, date = _fields(text)
    float(fields[12])  # unused, but a row without it is cut short
    if date:
        start = seconds_of(re.sub(r"\D", "", date)[:12]) - float(fields[3]) * _STEP_S
    else:
        start = seconds_of(f"{_NOMINAL_YEAR}{int(float(fields[1])):02}0100")
    return _BASINS[int(float(fields[4]))], int(float(fields[0])), int(float(fields[2])), start


def _fix(start_s: float, text: str) -> list[float]:
    step, _, lat, lon, pressure_hpa, wind_m_per_s, rmax_km = map(float, _fields(text)[0][3:10])
    return [start_s + step * _STEP_S, lon, lat, wind_m_per_s / _TEN_MINUTE_SHARE, pressure_hpa, rmax_km]
