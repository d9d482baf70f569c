"""The reported reach of 34, 50 and 64 kt winds, as the size and shape of a storm."""

import numpy as np

from ..grid.geosphere import destination, lon_lat
from .batts import coriolis_per_s
from .coastline import is_on_land
from .kernels import Field
from .land import LAND_FACTOR
from .track import QUADRANTS, RADIUS_KNOTS, Track
from .units import GALE_M_PER_S, KNOT_M_PER_S

_KNOTS = RADIUS_KNOTS[::-1]  # from the eye outwards
_THRESHOLDS_M_PER_S = np.array(_KNOTS) * KNOT_M_PER_S
_COLUMNS = [f"r{knots}_{quadrant}" for quadrant in QUADRANTS for knots in _KNOTS]
_LONGEST_GAP_H = 12.0
# Agencies report the farthest reach in a quadrant, and Chavas and Knaff take this share of it as the mean.
_MEAN_REACH = 0.85
# A radius of 0 also stands for "not analysed", so it may take no more than this off a quadrant's wind.
_WEAKEST_QUADRANT = 0.7
_NEAREST_IN_RMAX = 1.1
# A radius that ends over land is of a wind that the land has slowed, or only sketched as if at sea. This lies
# halfway between the two readings, which suited the gusts of Harvey and Laura better than either.
_OVER_LAND = LAND_FACTOR**-0.5


def reported_radii(track: Track, hours: np.ndarray, vmax: np.ndarray) -> np.ndarray | None:
    """Kilometres by fix, quadrant (clockwise from north-east) and threshold (falling). None if there are none.

    NaN where unknown, and 0 where only other quadrants have that wind.
    """
    if track.wind_radii_km is None:
        return None
    table = track.wind_radii_km.reindex(index=track.table.index, columns=_COLUMNS)
    radii = table.to_numpy(dtype=float, copy=True).reshape(-1, 4, len(_KNOTS))
    radii = np.where((radii > 0).any(axis=1, keepdims=True) & (radii >= 0), radii, np.nan)
    # A fix between two analyses, as at landfall, often has no radii of its own.
    for quadrant, threshold in np.argwhere(~np.isnan(radii).all(axis=0)):
        series = radii[:, quadrant, threshold]
        known = ~np.isnan(series)
        before = np.maximum.accumulate(np.where(known, hours, -np.inf))
        after = np.minimum.accumulate(np.where(known, hours, np.inf)[::-1])[::-1]
        bridged = after - before <= _LONGEST_GAP_H
        series[bridged] = np.interp(hours[bridged], hours[known], series[known])
    radii = np.where(vmax[:, None, None] >= _THRESHOLDS_M_PER_S - 1e-6, radii, np.nan)
    return radii if (radii > 0).any() else None


def rmax_from_radii(radii_km: np.ndarray, vmax: np.ndarray, lat: np.ndarray) -> np.ndarray:
    """The radius of maximum wind from the reach of gales, by the angular momentum that air loses on its way in.

    Eqs. 2, 3 and 7 of Chavas and Knaff (2022), doi:10.1175/WAF-D-21-0103.1. NaN without that reach.
    """
    reported = radii_km > 0
    with np.errstate(invalid="ignore"):
        mean_km = _MEAN_REACH * np.where(reported, radii_km, 0).sum(axis=1) / reported.sum(axis=1)
    gale_m, excess = 1000 * mean_km[:, -1], vmax - GALE_M_PER_S
    half_f = np.maximum(coriolis_per_s(lat), 1e-6) / 2
    kept = 0.699 * np.exp(-0.00618 * excess - 0.00210 * excess * half_f * gale_m)
    momentum = kept * gale_m * (GALE_M_PER_S + half_f * gale_m)
    rmax_km = (np.sqrt(vmax**2 + 4 * half_f * momentum) - vmax) / (2000 * half_f)
    # The strongest wind lies inside every reported radius.
    return np.minimum(rmax_km, np.fmin.reduce(mean_km, axis=1))


def _winds_at_sea(centre: np.ndarray, radii_km: np.ndarray) -> np.ndarray:
    """The wind over open sea that each radius stands for."""
    lon, lat = (degrees[:, None, None] for degrees in lon_lat(centre))
    ends = destination(lon, lat, np.arange(45, 360, 90)[:, None], np.nan_to_num(radii_km))
    return _THRESHOLDS_M_PER_S * np.where(is_on_land(*ends), _OVER_LAND, 1)


def quadrant_factors(fixes: Field, radii_km: np.ndarray, peak: np.ndarray, grid: np.ndarray) -> np.ndarray:
    """By fix, quadrant and radius: what multiplies a profile so that it passes through the reported radii.

    `peak` is the wind at Rmax by fix and quadrant, and `grid` holds the profile's radii, in Rmax. Between two
    radii the wind follows a power of the distance; beyond the last, the profile's own shape.
    """
    radii = radii_km / fixes.rmax_km[:, None, None]
    shares = _winds_at_sea(fixes.centre, radii_km) / np.maximum(peak, 1e-9)[..., None]
    absent = (radii == 0) & ~np.logical_or.accumulate(radii > 0, axis=2)
    top = np.maximum(shares.min(axis=2, where=absent, initial=1, keepdims=True), _WEAKEST_QUADRANT)
    outside = slice(np.searchsorted(grid, 1), None)
    log_grid, log_profile = np.log(grid[outside]), np.log(np.maximum(fixes.profile[:, None, outside], 1e-3))
    # From Rmax outwards, in logarithms: each usable radius adds a straight stretch.
    reached, level = np.zeros_like(top), np.log(top)
    log_wind = np.repeat(level, len(log_grid), axis=2)
    for radius, share in zip(np.dsplit(radii, len(_KNOTS)), np.dsplit(shares, len(_KNOTS)), strict=True):
        usable = radius > _NEAREST_IN_RMAX * np.exp(reached)
        length = np.log(np.where(usable, radius, 1)) - reached
        fall = usable * (np.log(np.minimum(share, top)) - level)
        log_wind += fall * np.clip((log_grid - reached) / np.where(usable, length, 1), 0, 1)
        reached, level = reached + usable * length, level + fall
    at_last = np.array(
        [np.interp(last, log_grid, row[0]) for last, row in zip(reached, log_profile, strict=True)]
    )
    factors = np.repeat(top, len(grid), axis=2)
    factors[..., outside] = np.exp(log_wind - np.where(log_grid < reached, log_profile, at_last))
    return factors
