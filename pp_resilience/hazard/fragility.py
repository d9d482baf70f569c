"""Curves that turn wind into failures."""

from __future__ import annotations

import os
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtr

from ..errors import InputError
from ..inputs import TableSource, locate, number_column, read_table
from .kernels import CURVE_STEP_M_PER_S
from .units import KNOT_M_PER_S, MEASURES, MPH_M_PER_S, WindMeasure, check_choice, check_range

WINDS_M_PER_S = np.arange(round(200 / CURVE_STEP_M_PER_S) + 1) * CURVE_STEP_M_PER_S
"""Where formulas are tabulated. A stronger wind counts as the last of these."""
HARDENING_GAIN = 130 / 105
"""The ratio of the design winds of Quanta's hardened and ordinary structures."""
DAMAGES = ("outage", "collapse")
CERTAIN_FAILURE = 1e4
"""The hazard that stands for a probability of 1, which has no finite one."""


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Fragility:
    """A curve that turns wind into failures, linear between its points and level beyond them.

    Attributes
    ----------
    name
        Its name in notes, and in the column `fragility` of `net.line`.
    measure
        The wind that it expects at 10 m: "gust" (3 s), "1min", "2min", "3min" or "10min".
    wind_m_per_s, values
        Its points, in order of rising wind.
    kind
        A "capacity" curve gives the probability that one unit has failed, at the highest wind so far. A
        "rate" curve gives one unit's failures per hour, at the wind of the moment.
    unit_km
        The length of line that is one unit. None: a tower with its span.
    span_m
        The distance between towers, where neither the line nor `expose` gives one.
    design_wind_m_per_s
        In the curve's own measure. A line built for another design wind has the curve stretched to it.
    rain_h_per_mm
        A rate is multiplied by exp(rain_h_per_mm * rain in mm/h).
    hardened
        The curve after hardening. None: this one, for winds 130/105 times as strong.
    source
        Where it is published.
    damage
        What a failure is: a "collapse" of structures, or an "outage" that leaves them standing. None: a
        collapse if the unit is a tower, and an outage if it is a length of line.
    """

    name: str
    measure: str
    wind_m_per_s: np.ndarray
    values: np.ndarray
    kind: Literal["capacity", "rate"] = "capacity"
    unit_km: float | None = None
    span_m: float = 300.0
    design_wind_m_per_s: float | None = None
    rain_h_per_mm: float = 0.0
    hardened: Fragility | None = None
    source: str = ""
    damage: Literal["collapse", "outage"] | None = None

    def __post_init__(self) -> None:
        curve = f"Curve {self.name!r}"
        check_choice(f"{curve}: measure", self.measure, MEASURES)
        check_choice(f"{curve}: kind", self.kind, ("capacity", "rate"))
        if self.damage is not None:
            check_choice(f"{curve}: damage", self.damage, DAMAGES)
        check_range(f"{curve}: span_m", self.span_m, 1, 10_000)
        check_range(f"{curve}: rain_h_per_mm", self.rain_h_per_mm, 0, 2 if self.kind == "rate" else 0)
        for name in ("unit_km", "design_wind_m_per_s"):
            if getattr(self, name) is not None:
                check_range(f"{curve}: {name}", getattr(self, name), 1e-3, 1e4)
        wind, values = np.asarray(self.wind_m_per_s, dtype=float), np.asarray(self.values, dtype=float)
        if wind.ndim != 1 or wind.shape != values.shape or len(wind) < 2 or not (np.diff(wind) > 0).all():
            raise InputError(f"{curve} needs two or more points, in order of rising wind, each wind once.")
        if not (np.isfinite(values).all() and values[0] >= 0 and (np.diff(values) >= 0).all()):
            raise InputError(f"{curve} must be finite, never negative, and never fall as the wind rises.")
        if self.kind == "capacity" and values[-1] > 1:
            raise InputError(f"{curve} has a probability of {values[-1]:g}. Give shares of 1, not percent.")

    @property
    def is_collapse(self) -> bool:
        """Whether a failure brings structures down."""
        return self.unit_km is None if self.damage is None else self.damage == "collapse"

    def __call__(self, wind_m_per_s: ArrayLike) -> np.ndarray:
        """One unit's probability or rate of failure. Still air has probability 0.

        Parameters
        ----------
        wind_m_per_s
            Winds in the curve's own measure.
        """
        wind = np.asarray(wind_m_per_s, dtype=float)
        values = np.interp(wind, self.wind_m_per_s, self.values)
        return values if self.kind == "rate" else np.where(wind > 0, values, 0.0)

    def hazard(self, wind_m_per_s: ArrayLike) -> np.ndarray:
        """The rate, or -log of the probability of standing: what adds up over units in series.

        Parameters
        ----------
        wind_m_per_s
            Winds in the curve's own measure.
        """
        values = self(wind_m_per_s)
        with np.errstate(divide="ignore"):
            return np.minimum(values if self.kind == "rate" else -np.log1p(-values), CERTAIN_FAILURE)

    def __repr__(self) -> str:
        unit = "tower" if self.unit_km is None else f"{self.unit_km:g} km"
        source = f" ({self.source})" if self.source else ""
        return f"Fragility {self.name!r}: {self.kind} curve per {unit}, {self.measure} wind{source}"


def normal_tower(
    *, mean_m_per_s: float, std_m_per_s: float, measure: WindMeasure, design_wind_m_per_s: float | None = None
) -> Fragility:
    """Make the curve of towers whose capacity is normally distributed.

    This is eq. 4 of Yang et al., doi:10.1109/TPWRS.2024.3406712.

    Parameters
    ----------
    mean_m_per_s, std_m_per_s
        The mean and standard deviation of the wind at which a tower fails.
    measure
        The wind that the curve expects: "gust" (3 s), "1min", "2min", "3min" or "10min".
    design_wind_m_per_s
        The wind that the curve's structures are built for. Needed only if lines state their own.

    Returns
    -------
    Fragility
        A capacity curve per tower.
    """
    check_range("mean_m_per_s", mean_m_per_s, 1, 200)
    check_range("std_m_per_s", std_m_per_s, 0.1, 100)
    return Fragility(
        name="normal_tower",
        measure=measure,
        wind_m_per_s=WINDS_M_PER_S,
        values=ndtr((WINDS_M_PER_S - mean_m_per_s) / std_m_per_s),
        design_wind_m_per_s=design_wind_m_per_s,
        source="Yang et al., doi:10.1109/TPWRS.2024.3406712, eq. 4",
    )


def conductor_rate(
    *,
    design_wind_m_per_s: float,
    design_rain_mm_per_h: float,
    wind_coefficient: float,
    rain_coefficient: float,
    constant: float,
    measure: WindMeasure,
) -> Fragility:
    """Make the curve of conductors that fail at exp(a wind / design wind + b rain / design rain + c).

    This is eq. 5 of Yang et al., doi:10.1109/TPWRS.2024.3406712, which gives no values for a, b and c.

    Parameters
    ----------
    design_wind_m_per_s, design_rain_mm_per_h
        The wind and rain that the conductors are built for.
    wind_coefficient, rain_coefficient, constant
        a, b and c.
    measure
        The wind that the curve expects: "gust" (3 s), "1min", "2min", "3min" or "10min".

    Returns
    -------
    Fragility
        A rate curve per km and hour.
    """
    check_range("design_wind_m_per_s", design_wind_m_per_s, 1, 200)
    check_range("design_rain_mm_per_h", design_rain_mm_per_h, 0.1, 1000)
    check_range("wind_coefficient", wind_coefficient, 0, 100)
    check_range("rain_coefficient", rain_coefficient, 0, 100)
    check_range("constant", constant, -200, 0)
    exponent = wind_coefficient * WINDS_M_PER_S / design_wind_m_per_s + constant
    return Fragility(
        name="conductor_rate",
        kind="rate",
        measure=measure,
        wind_m_per_s=WINDS_M_PER_S,
        values=np.exp(np.minimum(exponent, np.log(CERTAIN_FAILURE))),
        unit_km=1.0,
        design_wind_m_per_s=design_wind_m_per_s,
        rain_h_per_mm=rain_coefficient / design_rain_mm_per_h,
        source="Yang et al., doi:10.1109/TPWRS.2024.3406712, eq. 5",
    )


def threshold_rate(
    *,
    normal_rate_per_km_h: float,
    threshold_m_per_s: float = 20.0,
    sensitivity: float = 0.7,
    measure: WindMeasure = "10min",
) -> Fragility:
    """Make the curve of lines whose failure rate grows with the square of the wind above a threshold.

    This is eq. 6 of Yuan et al., doi:10.17775/CSEEJPES.2021.07840, with the values of their case study.

    Parameters
    ----------
    normal_rate_per_km_h
        Failures per km and hour below the threshold.
    threshold_m_per_s
        The wind from which the rate grows.
    sensitivity
        The rate is multiplied by 1 + sensitivity * ((wind / threshold)^2 - 1).
    measure
        The wind that the curve expects: "gust" (3 s), "1min", "2min", "3min" or "10min".

    Returns
    -------
    Fragility
        A rate curve per km and hour.
    """
    check_range("normal_rate_per_km_h", normal_rate_per_km_h, 0, 1)
    check_range("threshold_m_per_s", threshold_m_per_s, 1, 200)
    check_range("sensitivity", sensitivity, 0, 1e9)
    excess = np.maximum((WINDS_M_PER_S / threshold_m_per_s) ** 2 - 1, 0)
    return Fragility(
        name="threshold_rate",
        kind="rate",
        measure=measure,
        wind_m_per_s=WINDS_M_PER_S,
        values=normal_rate_per_km_h * (1 + sensitivity * excess),
        unit_km=1.0,
        design_wind_m_per_s=threshold_m_per_s,
        source="Yuan et al., doi:10.17775/CSEEJPES.2021.07840, eq. 6",
    )


_WIND_COLUMNS = {
    "wind_m_per_s": 1.0,
    "wind_kt": KNOT_M_PER_S,
    "wind_mph": MPH_M_PER_S,
    "wind_km_per_h": 1 / 3.6,
}
_VALUE_COLUMNS = ("probability", "rate_per_km_h")


def read_fragility(
    source: TableSource,
    *,
    measure: WindMeasure | None = None,
    name: str | None = None,
    unit_km: float | None = None,
    design_wind_m_per_s: float | None = None,
) -> Fragility:
    """Read a fragility curve from a table.

    Parameters
    ----------
    source
        A file or table with `wind_m_per_s` (or `wind_kt`, `wind_mph`, `wind_km_per_h`), and either
        `probability` or `rate_per_km_h`. A column `hardened` holds the values after hardening.
    measure
        The table's wind: "gust" (3 s), "1min", "2min", "3min" or "10min". By default, what its column
        `measure` says.
    name
        The curve's name. By default that of the file.
    unit_km
        The length of line that a `probability` is for. By default it is for one tower.
    design_wind_m_per_s
        The wind that the curve's structures are built for. Needed only if lines state their own.

    Returns
    -------
    Fragility
    """
    table = read_table(
        source,
        what="fragility curve",
        optional=(*_WIND_COLUMNS, *_VALUE_COLUMNS, "hardened", "measure"),
        aliases={
            "wind_m_s": "wind_m_per_s",
            "wind_km_h": "wind_km_per_h",
            "failure_probability": "probability",
        },
    )
    winds, values = ([name for name in names if name in table] for names in (_WIND_COLUMNS, _VALUE_COLUMNS))
    if len(winds) != 1 or len(values) != 1:
        raise InputError(
            f"{locate(table)} needs one column of {list(_WIND_COLUMNS)} and one of {list(_VALUE_COLUMNS)}. "
            f"It has {list(table)}."
        )
    stated = table["measure"].dropna() if "measure" in table else []
    measures: set[str] = {measure} if measure else {str(cell).lower() for cell in stated}
    if len(measures) != 1:
        raise InputError(
            f"{locate(table)} must declare one wind measure, of {MEASURES}. Pass measure=, or add a column "
            "'measure'."
        )
    is_rate = values[0] == "rate_per_km_h"
    if is_rate and unit_km not in (None, 1):
        raise InputError(
            f"unit_km applies to probabilities, and {locate(table)} has rates per km. Leave it out."
        )
    wind = (number_column(table, winds[0], minimum=0) * _WIND_COLUMNS[winds[0]]).to_numpy()
    order = np.argsort(wind, kind="stable")

    def column(name: str) -> np.ndarray:
        ordered = number_column(table, name, minimum=0, maximum=None if is_rate else 1).iloc[order]
        if (falls := ordered.diff() < 0).any():
            raise InputError(f"{locate(table, falls.idxmax(), name)}: the value falls as the wind rises.")
        # Otherwise a breeze would break every tower with the probability of the first row.
        if not is_rate and wind.min() > 0 and ordered.iloc[0] > 0:
            raise InputError(
                f"{locate(table, ordered.index[0], name)}: the curve starts above 0. Add a row with the "
                "highest wind at which nothing fails."
            )
        return ordered.to_numpy()

    curve = Fragility(
        name=name or (Path(source).stem if isinstance(source, str | os.PathLike) else "user curve"),
        kind="rate" if is_rate else "capacity",
        measure=measures.pop(),
        wind_m_per_s=wind[order],
        values=column(values[0]),
        unit_km=1.0 if is_rate else unit_km,
        design_wind_m_per_s=design_wind_m_per_s,
    )
    if "hardened" not in table:
        return curve
    return replace(curve, hardened=replace(curve, name=f"{curve.name}_hardened", values=column("hardened")))
