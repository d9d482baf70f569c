"""The areas that a storm's wind sweeps."""

from collections.abc import Iterator

import contourpy
import numpy as np
import pandas as pd
import shapely

from ..grid.geosphere import EARTH_RADIUS_KM, lon_lat, wrap_lon
from .exposure import Exposure
from .kernels import REACH_KM
from .land import Land
from .units import KNOT_M_PER_S
from .wind import WindModel, peak_at_sea, peak_of, site_vectors

SWATH_KNOTS = (34, 50, 64, 83, 96, 113, 137)
"""The agencies' three radii, and the lower limits of the Saffir-Simpson categories."""
_MARGIN_DEG = np.degrees(400 / EARTH_RADIUS_KM)
_RASTER_POINTS = 240
_ENSEMBLE_RASTER_POINTS = 80
# Offsets from the storm's centre. They lie closest at the eye, where the wind changes fastest.
_AROUND_EYE_DEG = np.degrees(REACH_KM / EARTH_RADIUS_KM) * np.sinh(np.linspace(-3.5, 3.5, 61)) / np.sinh(3.5)


def wind_swath(exposure: Exposure, lon: np.ndarray, lat: np.ndarray) -> dict[int, shapely.MultiPolygon]:
    """By knots, where the peak wind reaches them, up to 400 km around some points. For an ensemble, its mean.

    Longitudes run on past 180° if the points lie across it.
    """
    lon = lon[0] + wrap_lon(lon - lon[0])
    count = _RASTER_POINTS if len(exposure.tracks) == 1 else _ENSEMBLE_RASTER_POINTS
    lats = np.linspace(max(lat.min() - _MARGIN_DEG, -89), min(lat.max() + _MARGIN_DEG, 89), count)
    margin = _MARGIN_DEG / max(np.cos(np.radians(lats.mean())), 0.2)
    lons = np.linspace(lon.min() - margin, lon.max() + margin, count)
    model = _wind_model(exposure)
    raster = np.meshgrid(lons, lats)
    sites = site_vectors(*raster)
    wind = np.zeros((count, count))
    for track, weight in zip(exposure.tracks, exposure.member_weights, strict=True):
        wind += weight * peak_at_sea(model, track, sites).reshape(wind.shape)
    wind *= Land(exposure.land, exposure.land_factor).wind_factor(*raster)
    return _areas(lons, lats, wind)


def storm_centres(exposure: Exposure, member: int, hours: np.ndarray) -> np.ndarray:
    """Longitude and latitude of one of the storms, so many hours into the study. NaN where its track has ended."""
    motion = _wind_model(exposure).motion(exposure.tracks[member], _start(exposure, member))
    centres = np.column_stack(lon_lat(motion.centre_at(hours)))
    return np.where(((hours >= motion.hours[0]) & (hours <= motion.hours[-1]))[:, None], centres, np.nan)


def wind_areas(exposure: Exposure, hours: np.ndarray) -> Iterator[dict[int, shapely.MultiPolygon]]:
    """For one storm, at each of these hours into the study: by knots, where the wind then reaches them."""
    model, land = _wind_model(exposure), Land(exposure.land, exposure.land_factor)
    motion = model.motion(exposure.tracks[0], _start(exposure, 0))
    for hour, (lon, lat) in zip(hours, storm_centres(exposure, 0, hours), strict=True):
        if np.isnan(lon):
            yield {}
            continue
        lons = lon + _AROUND_EYE_DEG / max(np.cos(np.radians(lat)), 0.2)
        lats = np.clip(lat + _AROUND_EYE_DEG, -89, 89)
        raster = np.meshgrid(lons, lats)
        field = model.field_at(motion, np.array([hour], float))
        wind = peak_of(field, site_vectors(*raster)).reshape(len(lats), -1)
        yield _areas(lons, lats, wind * land.wind_factor(*raster))


def _start(exposure: Exposure, member: int) -> pd.Timestamp:
    return exposure.member_starts[member] if exposure.member_starts else exposure.start


def _wind_model(exposure: Exposure) -> WindModel:
    return WindModel(exposure.model, exposure.batts_exponent, wind_radii=exposure.wind_radii)


def _areas(lons: np.ndarray, lats: np.ndarray, wind: np.ndarray) -> dict[int, shapely.MultiPolygon]:
    contours = contourpy.contour_generator(lons, lats, wind, fill_type="OuterOffset")
    swath = {}
    for knots in SWATH_KNOTS:
        points, offsets = contours.filled(knots * KNOT_M_PER_S, np.inf)[:2]
        rings = [
            np.split(np.asarray(xy), np.asarray(cuts)[1:-1]) for xy, cuts in zip(points, offsets, strict=True)
        ]
        if rings:
            swath[knots] = shapely.MultiPolygon([(outer, holes) for outer, *holes in rings])
    return swath
