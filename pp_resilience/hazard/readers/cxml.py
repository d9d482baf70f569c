"""Cyclone XML, in which ECMWF and the other centres of TIGGE publish the tracks of their ensembles."""

import math
import re
from functools import partial
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import numpy as np
import pandas as pd

from ...errors import InputError
from ...grid.geosphere import arc_km, unit_vectors
from ...inputs.files import damaged
from ...inputs.units import conversion, parse_unit
from ..track import QUADRANTS, RADIUS_KNOTS, utc_time
from ..units import measure_ratio
from .faulty_fixes import SKIPPED
from .fixes import StormRecord, unknown_radii
from .seasons import FIRST_INVEST

CXML_ROOT = re.compile(r"<cxml[\s>]")


def read_cxml(name: str, text: str, measure: str) -> list[StormRecord]:
    """One entry for each disturbance of each member. Analyses count only in a file without forecasts."""
    if "<!ENTITY" in text:
        raise InputError(f"{name} defines XML entities, which CXML does not use. Get the file again.")
    try:
        root = ElementTree.fromstring(re.sub(r"""\sxmlns=["'][^"']*["']""", "", text.lstrip(), count=1))
    except ElementTree.ParseError as error:
        raise damaged(name, error) from None
    cycle = utc_time(root.findtext("header/baseTime", "").strip(), f"{name}: baseTime")
    forecasts = [data for data in root.iter("data") if data.get("type") != "analysis"]
    centre = root.findtext("header/productionCenter", "").strip()
    ids: dict[str, str] = {}
    storms = []
    for data in forecasts or root.iter("data"):
        member = data.get("member", "")
        model = re.sub(r"\W", "", data.get("origin") or centre).upper() + (member and member.zfill(2))
        for position, disturbance in enumerate(data.iter("disturbance"), start=1):
            if not (fixes := disturbance.findall("fix")):
                continue
            storm_name = disturbance.findtext("cycloneName", "").strip()
            storm_id = _storm_id(disturbance, f"{model}.{position}", is_named=storm_name[:1].isalpha())
            place = partial("{}, {} of {}, fix {}".format, name, storm_name or storm_id, model)
            storms.append(
                StormRecord(
                    source="cxml",
                    id=ids.setdefault(storm_name.upper(), storm_id) if storm_name[:1].isalpha() else storm_id,
                    name=storm_name,
                    year=cycle.year,
                    fixes=partial(_fixes, fixes, place, measure_ratio(measure, "1min")),
                    place=place,
                    cycle=cycle if forecasts else None,
                    forecast_model=model if forecasts else "",
                )
            )
    return storms


def _storm_id(disturbance: Element, own: str, *, is_named: bool) -> str:
    """Each member numbers the storms that form during the forecast in its own way, so they stay apart."""
    number = disturbance.findtext("cycloneNumber", "").strip()
    basin = "".join(re.findall(r"\b\w|(?<=th)[ew]", disturbance.findtext("basin", ""))).upper()
    if not number.isdigit():
        return disturbance.get("ID") or own
    return f"{basin}{int(number):02}" + ("" if is_named or int(number) < FIRST_INVEST else f"-{own}")


def _fixes(fixes: list[Element], place: partial, to_one_minute: float, faults: list[str]) -> np.ndarray:
    rows = []
    for number, fix in enumerate(fixes, start=1):
        try:
            rows.append([number, *_fix(fix, to_one_minute)])
        except ValueError as error:
            faults.append(f"{place(number)} cannot be read ({error}). {SKIPPED}")
    return np.array(rows)


def _fix(fix: Element, to_one_minute: float) -> list[float]:
    centre = _position(fix)
    rmax_km = _value(fix.find("cycloneData/maximumWind/radius"), "km")
    if math.isnan(rmax_km) and (strongest := fix.find("cycloneData/maximumWind")) is not None:
        rmax_km = float(arc_km(unit_vectors(*centre), unit_vectors(*_position(strongest))))
    radii = unknown_radii()
    for contour in fix.iterfind("cycloneData/windContours/windSpeed"):
        misfit = np.abs(np.array(RADIUS_KNOTS) - _value(contour, "kt"))
        for radius in contour.iter("radius"):
            sector = radius.get("sector", "").lower()[:2]
            if misfit.min() < 2 and sector in QUADRANTS:
                radii[4 * misfit.argmin() + QUADRANTS.index(sector)] = _value(radius, "km")
    return [
        pd.Timestamp(fix.findtext("validTime", "").strip()).timestamp(),
        *centre,
        _value(fix.find("cycloneData/maximumWind/speed"), "m/s") * to_one_minute,
        _value(fix.find("cycloneData/minimumPressure/pressure"), "hPa"),
        rmax_km if rmax_km >= 1 else math.nan,
        *radii,
    ]


def _position(element: Element) -> tuple[float, float]:
    return _value(element.find("longitude"), "deg E"), _value(element.find("latitude"), "deg N")


def _value(element: Element | None, unit: str) -> float:
    if element is None or not (element.text or "").strip():
        return math.nan
    stated = parse_unit(element.get("units", unit))
    factor = stated and conversion(stated, parse_unit(unit))
    if factor is None:
        raise ValueError(f"{element.tag} is in {element.get('units')!r}")
    value = float(element.text or "")
    return -abs(value) if factor < 0 else value * factor  # some centres write "deg S" and a minus sign too
