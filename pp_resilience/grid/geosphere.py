"""Positions on a spherical Earth. As unit vectors they need no special case at 180° or the equator."""

import numpy as np
from numpy.typing import ArrayLike

EARTH_RADIUS_KM = 6371.0


def wrap_lon(lon: ArrayLike) -> np.ndarray:
    """Longitudes between -180 and 180. Those already there keep every digit."""
    lon = np.asarray(lon, dtype=float)
    return np.where(np.abs(lon) <= 180, lon, (lon + 180) % 360 - 180)


def unit_vectors(lon: ArrayLike, lat: ArrayLike) -> np.ndarray:
    """Positions as vectors from the Earth's centre, along a new last axis."""
    lon, lat = np.broadcast_arrays(np.radians(lon), np.radians(lat))
    return np.stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)], axis=-1)


def lon_lat(vectors: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Longitude and latitude in degrees, of vectors of any length."""
    x, y, z = np.moveaxis(vectors, -1, 0)
    return np.degrees(np.arctan2(y, x)), np.degrees(np.arctan2(z, np.hypot(x, y)))


def normalised(vectors: np.ndarray) -> np.ndarray:
    """The vectors at length 1. Zero vectors stay zero."""
    return vectors / np.maximum(np.linalg.norm(vectors, axis=-1, keepdims=True), 1e-300)


def arc_km(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Great-circle distance between unit vectors."""
    return 2 * EARTH_RADIUS_KM * np.arcsin(np.minimum(np.linalg.norm(first - second, axis=-1) / 2, 1))


def destination(
    lon: ArrayLike, lat: ArrayLike, heading_deg: ArrayLike, distance_km: ArrayLike
) -> tuple[np.ndarray, np.ndarray]:
    """Where a great circle leads that sets out on a heading, clockwise from north."""
    start = unit_vectors(lon, lat)
    east = unit_vectors(np.add(lon, 90.0), 0.0)
    heading = np.radians(heading_deg)[..., None]
    forward = np.cos(heading) * np.cross(start, east) + np.sin(heading) * east
    angle = np.asarray(distance_km)[..., None] / EARTH_RADIUS_KM
    return lon_lat(np.cos(angle) * start + np.sin(angle) * forward)
