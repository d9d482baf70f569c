"""How far forecasts miss: NHC's published errors, or another agency's from a table."""

import re
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ..errors import InputError
from ..inputs import TableSource, locate, number_column, read_table
from ..inputs.header import plain_name
from ..inputs.origin import origin_of
from ..inputs.units import conversion, parse_unit, split_name
from .units import KNOT_M_PER_S, NAUTICAL_MILE_KM

_QUANTITIES = {"along_track": "km", "cross_track": "km", "intensity": "m/s"}
# NHC's mean absolute errors of 2015 to 2019 in nm and kt, as NOAA's EnsemblePerturbation tabulates them (CC0),
# for storms that start below 50 kt, up to 95 kt, and above.
_NHC_LEAD_H = (0, 12, 24, 36, 48, 72, 96, 120)
_NHC = {
    "<50kt": (
        (6.33, 17.77, 26.66, 37.75, 51.07, 69.22, 108.59, 125.01),
        (4.98, 16.16, 23.10, 28.95, 38.03, 56.88, 92.95, 119.67),
        (1.45, 4.01, 6.17, 8.42, 10.46, 14.28, 18.26, 19.91),
    ),
    "50-95kt": (
        (3.68, 12.74, 19.43, 27.51, 37.28, 57.82, 80.15, 108.07),
        (2.89, 11.58, 16.83, 21.10, 27.76, 47.51, 68.61, 103.45),
        (2.26, 5.75, 8.54, 9.97, 11.28, 13.11, 13.46, 12.62),
    ),
    ">95kt": (
        (2.35, 8.57, 14.64, 23.36, 33.59, 49.26, 70.90, 83.55),
        (1.85, 7.79, 12.68, 17.92, 25.01, 40.48, 60.69, 79.98),
        (2.80, 7.94, 11.53, 13.27, 12.66, 13.41, 13.46, 13.55),
    ),
}
_CLASS = re.compile(r"(?:([<>])=?|(\d+)-)(\d+)(?:kt)?")


@dataclass(frozen=True)
class ForecastErrors:
    origin: str
    lead_h: np.ndarray
    mean_absolute: np.ndarray
    """By lead time: km along the track, km across it, and m/s."""

    def standard_deviation(self, lead_h: np.ndarray) -> np.ndarray:
        """Of normal errors with these means. Beyond the last lead time, they keep growing as they last did."""
        growth = np.maximum(np.diff(self.mean_absolute[:, -2:]) / np.diff(self.lead_h[-2:]), 0)
        within = np.array([np.interp(lead_h, self.lead_h, errors) for errors in self.mean_absolute])
        return np.sqrt(np.pi / 2) * (within + growth * np.maximum(lead_h - self.lead_h[-1], 0))


def forecast_errors(source: TableSource | None, start_m_per_s: float) -> ForecastErrors:
    """The errors of forecasts for a storm that starts with this wind."""
    knots = round(start_m_per_s / KNOT_M_PER_S)
    if source is None:
        (published,) = (errors for name, errors in _NHC.items() if _is_in_class(knots, name))
        to_own_units = np.array([[NAUTICAL_MILE_KM], [NAUTICAL_MILE_KM], [KNOT_M_PER_S]])
        return ForecastErrors("NHC's errors of 2015 to 2019", np.array(_NHC_LEAD_H), to_own_units * published)
    table = read_table(
        source,
        what="forecast errors",
        required=("lead_h",),
        optional=("quantity", "mean_abs_error"),
        aliases=dict.fromkeys(("lead", "lead_time", "lead_time_h", "tau", "hours"), "lead_h"),
    )
    if "quantity" in table:
        table = _with_a_column_for_each_quantity(table, knots)
    lead_h = number_column(table, "lead_h", minimum=0).to_numpy()
    if len(set(lead_h)) < len(lead_h) or not lead_h.any():
        raise InputError(f"{locate(table)} needs one row for each lead time, and one at least beyond 0.")
    errors = np.array([_errors(table, name, unit) for name, unit in _QUANTITIES.items()])[
        :, np.argsort(lead_h)
    ]
    if lead_h.min() > 0:
        lead_h, errors = np.append(lead_h, 0), np.insert(errors, 0, 0, axis=1)
    return ForecastErrors("the errors given", np.sort(lead_h), errors)


def _is_in_class(knots: int, name: object) -> bool:
    found = _CLASS.fullmatch(str(name).replace(" ", ""))
    if not found:
        raise InputError(
            f"forecast errors: {name!r} is no class of intensity. Write <50kt, 50-95kt or >95kt."
        )
    sign, least, limit = found[1], int(found[2] or 0), int(found[3])
    if "=" in found[0] and knots == limit:
        return True
    return knots < limit if sign == "<" else knots > limit if sign else least <= knots <= limit


def _with_a_column_for_each_quantity(table: pd.DataFrame, knots: int) -> pd.DataFrame:
    if "intensity" in table:
        table = table[[_is_in_class(knots, name) for name in table["intensity"]]]
    keys = [number_column(table, "lead_h", minimum=0), table["quantity"].map(plain_name)]
    errors = number_column(table, "mean_abs_error", minimum=0).set_axis(keys)
    if errors.empty or errors.index.has_duplicates:
        raise InputError(
            f"{locate(table)} needs one error for each quantity and lead time, for a storm of {knots} kt."
        )
    return read_table(errors.unstack().reset_index(), what=locate(table))


def _errors(table: pd.DataFrame, name: str, unit: str) -> np.ndarray:
    """Most agencies publish only the mean distance, which for a round normal error is π/2 times that on each axis."""
    stated = origin_of(table).units
    for wanted, share in ((name, 1), ("track" if unit == "km" else name, 2 / np.pi)):
        for column in table:
            stem, own = split_name(str(column))
            if stem.removesuffix("_error") != wanted:
                continue
            if column in stated:
                return share * number_column(table, column, minimum=0, unit=unit).to_numpy()
            if own and (factor := conversion(own, parse_unit(unit))):
                return share * factor * number_column(table, column, minimum=0).to_numpy()
    raise InputError(
        f"{locate(table)} has no {name.replace('_', '-')} error with its unit. Beside lead_h, give along_track_km and "
        "cross_track_km, or track_km; and intensity_m_per_s. They may be in nm and kt."
    )
