"""Forecasts as text: NHC's and CPHC's forecast/advisory, and JTWC's warning. Winds are 1-minute, in knots."""

import math
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import pairwise

import pandas as pd

from ...errors import InputError
from ..track import RADIUS_KNOTS
from ..units import KNOT_M_PER_S, NAUTICAL_MILE_KM
from .fixes import StormRecord, ready, time_of, warn
from .lines import DATE_IN_WORDS, MONTHS, bare_name, nearest_day, signed_degrees
from .seasons import BASIN_OF_LETTER, season_of

NHC_TITLE = re.compile(
    r"^(.*?)\s+(?:SPECIAL\s+)?FORECAST/ADVISORY\s+NUMBER\s+\d+(?=(?:.*\n){1,4}.*\d ?(?:Z|UTC) )", re.MULTILINE
)
JTWC_TITLE = re.compile(
    r"^ *(?:\d\. +|SUBJ[/:] *)[A-Z -]+ (\d\d)([A-Z])(?: +\(([^)\n]*)\))? +WARNING +NR", re.MULTILINE
)

_POSITION = r"(?P<lat>\d+\.\d[NS])\s+(?P<lon>\d+\.\d[EW])"
_DAY = r"(?P<day>\d\d)/?(?P<hhmm>\d{4})Z"
_NHC_CENTRE = re.compile(rf"CENTER\s+LOCATED\s+NEAR\s+{_POSITION}\s+AT\s+{_DAY}")
_NHC_FORECAST = re.compile(r"(?:FORECAST|OUTLOOK)\s+VALID")
_NHC_FIX = re.compile(rf"\s+{_DAY}\s+{_POSITION}")
_NHC_END = re.compile(r"NEXT\s+ADVISORY\s+AT|\$\$|NNNN|^ *FORECASTER", re.MULTILINE)
_NHC_RADII = re.compile(r"(\d\d) KT\.+ *(\d+)NE +(\d+)SE +(\d+)SW +(\d+)NW")
_JTWC_STEP = re.compile(r"WARNING POSITION:|HRS, VALID AT:")
_JTWC_FIX = re.compile(rf"\s*{_DAY}\d? *-+ *(?:NEAR +)?{_POSITION}")
_JTWC_RADII = re.compile(r"RADIUS OF 0?(\d\d) KT WINDS *-((?:\s*\d+ NM.*)+)")
_JTWC_DATE = re.compile(rf"\b(\d\d)(?:\d{{4}}Z)?({'|'.join(MONTHS)})(\d\d|\d{{4}})\b")
_WIND = re.compile(r"MAX(?: SUSTAINED)? WINDS?[ -]+(\d+) KT")
_PRESSURE = re.compile(r"MINIMUM\s+CENTRAL\s+PRESSURE\s+(?:AT\s+\d{6}Z\s+IS\s+)?(\d+)\s+MB")
_NO_FIX = re.compile(r"[\s\d/Z.-]*[A-Y]")  # such as "09/0600Z...DISSIPATED"


@dataclass(frozen=True)
class _Bulletin:
    """One of the messages in a file, from its title to the next."""

    file_name: str
    first_line: int
    text: str

    def line(self, offset: int) -> int:
        return self.first_line + self.text.count("\n", 0, offset)

    def place(self, line: int) -> str:
        return f"{self.file_name}, line {line}"

    def lacks(self, what: str) -> InputError:
        return InputError(
            f"{self.place(self.first_line)}: the forecast has no {what}. Check that it is not cut short."
        )

    def fix(
        self, found: re.Match[str], stop: int, issued: pd.Timestamp, radii_in: Callable[[str], dict]
    ) -> list[float]:
        """A position with what the text says of it, up to `stop`."""
        said = self.text[found.end() : stop]
        wind = _WIND.search(said)
        knots = float(wind[1]) if wind else math.nan
        if not wind:
            warn(f"{self.place(self.line(found.end()))}: this position has no wind that can be read.")
        given = radii_in(said)
        # The radii of a wind are left out when the storm is too weak for it, or too far ahead.
        radii = [given.get(limit, [0.0 if knots < limit else math.nan] * 4) for limit in RADIUS_KNOTS]
        try:
            seconds = nearest_day(issued, found["day"], found["hhmm"]).timestamp()
        except ValueError:
            raise InputError(
                f"{self.place(self.line(found.end()))}: there is no such day and time."
            ) from None
        position = signed_degrees(found["lon"], "EW"), signed_degrees(found["lat"], "NS")
        radii_km = [radius * NAUTICAL_MILE_KM for quadrants in radii for radius in quadrants]
        return [
            self.line(found.end()),
            seconds,
            *position,
            knots * KNOT_M_PER_S,
            math.nan,
            math.nan,
            *radii_km,
        ]

    def steps(
        self, heading: re.Pattern[str], fix: re.Pattern[str], end: int
    ) -> Iterator[tuple[re.Match[str], int]]:
        """The position below each heading, and where the text about it stops."""
        headings = list(heading.finditer(self.text, 0, end))
        for each, stop in zip(headings, [*(later.start() for later in headings[1:]), end], strict=False):
            if found := fix.match(self.text, each.end()):
                yield found, stop
            elif not _NO_FIX.match(self.text, each.end()) or re.search(
                r"\d\.\d", self.text[each.end() :][:25]
            ):
                warn(
                    f"{self.place(self.line(each.end()))}: the position cannot be read. This time is skipped."
                )

    def record(
        self, fixes: list[list[float]], source: str, storm_id: str, name: str, cycle: pd.Timestamp
    ) -> StormRecord:
        if pressure := _PRESSURE.search(self.text):
            fixes[0][5] = float(pressure[1])
        return StormRecord(
            source=source,
            id=storm_id,
            name=name,
            year=int(storm_id[-4:]) if storm_id else cycle.year,
            fixes=ready(fixes),
            place=self.place,
            cycle=cycle,
            forecast_model="JTWC" if source == "jtwc_warning" else "OFCL",
        )


def _bulletins(name: str, text: str, title: re.Pattern[str]) -> Iterator[tuple[re.Match[str], _Bulletin]]:
    titles = list(title.finditer(text))
    for each, (start, stop) in zip(titles, pairwise([*(t.start() for t in titles), len(text)]), strict=True):
        yield each, _Bulletin(name, text.count("\n", 0, start) + 1, text[start:stop])


def read_nhc_advisories(name: str, text: str) -> list[StormRecord]:
    """The track begins with the centre at the time of issue, three hours after its cycle."""
    storms = []
    for title, bulletin in _bulletins(name, text, NHC_TITLE):
        body = bulletin.text
        date, centre = DATE_IN_WORDS.search(body), _NHC_CENTRE.search(body)
        if not date or not centre:
            raise bulletin.lacks("position of the centre" if date else "date")
        if not (end := _NHC_END.search(body, centre.end())):
            raise bulletin.lacks("end, such as NEXT ADVISORY AT")
        issued = pd.Timestamp(date[0], tz="UTC")
        ahead = _NHC_FORECAST.search(body, centre.end())
        steps = [(centre, (ahead or end).start()), *bulletin.steps(_NHC_FORECAST, _NHC_FIX, len(body))]
        fixes = [bulletin.fix(found, stop, issued, _nhc_radii) for found, stop in steps]
        cycle = time_of(fixes[0][1] - 3 * 3600).floor("6h")
        number = re.search(r"\b((?:AL|EP|CP)\d\d)(\d{4}|\d\d)\b", body)
        season = number and (number[2] if len(number[2]) == 4 else issued.year)
        storm_id = f"{number[1]}{season}" if number else ""
        storms.append(bulletin.record(fixes, "nhc_advisory", storm_id, bare_name(title[1]), cycle))
    return storms


def _nhc_radii(text: str) -> dict[int, list[float]]:
    return {int(knots): list(map(float, radii)) for knots, *radii in _NHC_RADII.findall(text)}


def read_jtwc_warnings(name: str, text: str) -> list[StormRecord]:
    """The month and year are only in the remarks."""
    storms = []
    for title, bulletin in _bulletins(name, text, JTWC_TITLE):
        body = bulletin.text
        if not _JTWC_STEP.search(body):  # the subject, which the first paragraph repeats
            continue
        if not (end := re.search(r"REMARKS|NNNN", body)):
            raise bulletin.lacks("REMARKS")
        if not (date := _JTWC_DATE.search(body, end.start()) or _JTWC_DATE.search(text)):
            raise bulletin.lacks("month and year. Add the day of issue to its remarks, written like 06JUL26")
        year = int(date[3]) + 2000 * (len(date[3]) == 2)
        issued = pd.Timestamp(year, MONTHS.index(date[2]) + 1, 1, tz="UTC") + pd.Timedelta(
            days=int(date[1]) - 1
        )
        steps = bulletin.steps(_JTWC_STEP, _JTWC_FIX, end.start())
        if not (fixes := [bulletin.fix(found, stop, issued, _jtwc_radii) for found, stop in steps]):
            raise bulletin.lacks("position")
        basin, start = BASIN_OF_LETTER.get(title[2], "XX"), fixes[0][1]
        storm_id = f"{basin}{title[1]}{season_of(basin, int(title[1]), start, start)}"
        cycle = time_of(start)
        storms.append(bulletin.record(fixes, "jtwc_warning", storm_id, title[3] or "", cycle))
    return storms


def _jtwc_radii(text: str) -> dict[int, list[float]]:
    radii = {}
    for knots, listed in _JTWC_RADII.findall(text):
        by_side = {side: float(miles) for miles, side in re.findall(r"(\d+) NM *(\w*)", listed)}
        sides = ("NORTHEAST", "SOUTHEAST", "SOUTHWEST", "NORTHWEST")
        radii[int(knots)] = [by_side.get(side, by_side.get("", math.nan)) for side in sides]
    return radii
