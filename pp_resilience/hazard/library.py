"""Published curves. Their numbers are from Tables D1 and D2 of Nirandjan et al. (2024), Zenodo 13889558."""

from collections.abc import Mapping
from types import MappingProxyType

import numpy as np
from scipy.special import ndtr

from .fragility import WINDS_M_PER_S, Fragility
from .units import MPH_M_PER_S

DEFAULT_CURVE = "quanta_tower"


def _quanta(
    name: str, factor: float, design_mph: float, table_id: str, hardened: Fragility | None
) -> Fragility:
    return Fragility(
        name=name,
        measure="gust",
        wind_m_per_s=WINDS_M_PER_S,
        values=np.minimum(factor * np.exp(0.0834 * WINDS_M_PER_S / MPH_M_PER_S), 1),
        design_wind_m_per_s=design_mph * MPH_M_PER_S,
        hardened=hardened,
        source=f"Quanta Technology (2009), curve {table_id}",
    )


def _cai(span_m: int, median_m_per_s: float, log_std: float, table_id: str) -> Fragility:
    return Fragility(
        name=f"cai_tower_{span_m}m",
        measure="10min",
        wind_m_per_s=WINDS_M_PER_S[1:],
        values=ndtr(np.log(WINDS_M_PER_S[1:] / median_m_per_s) / log_std),
        span_m=span_m,
        source=f"Cai et al., doi:10.1016/j.engstruct.2019.04.096, lognormal fit to curve {table_id}",
    )


_QUANTA_HARDENED = _quanta("quanta_tower_hardened", 2e-8, 130, "W3.52", None)
_CURVES = (
    _quanta(DEFAULT_CURVE, 2e-7, 105, "W3.51", _QUANTA_HARDENED),
    _QUANTA_HARDENED,
    Fragility(
        name="panteli_tower",
        measure="gust",
        wind_m_per_s=np.array([46, 47, 50, 55, 60, 65, 70, 80, 90, 95, 100, 110, 120, 130, 150, 160.0]),
        values=np.array([0, 11, 23, 46, 99, 170, 267, 450, 627, 727, 784, 877, 923, 964, 992, 1000]) / 1000,
        source="Panteli and Mancarella, doi:10.1109/JSYST.2015.2389272, points of curve W3.53",
    ),
    Fragility(
        name="panteli_line",
        measure="gust",
        wind_m_per_s=np.array([30.0, 60.15]),
        values=np.array([0.0, 1.0]),
        # Our choice: the table gives no length, and without one, cutting a line in two would double its risk.
        unit_km=100.0,
        source="Panteli et al., doi:10.1109/TPWRS.2016.2641463, curve W6.2",
    ),
    _cai(150, 65.73, 0.0155, "W3.26"),
    _cai(275, 50.65, 0.0129, "W3.32"),
    _cai(400, 42.64, 0.0119, "W3.38"),
)

FRAGILITY_CURVES: Mapping[str, Fragility] = MappingProxyType({curve.name: curve for curve in _CURVES})
"""The published curves by name."""
