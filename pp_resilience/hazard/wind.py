"""Wind and rain around a moving storm. All winds are 1-minute means at 10 m."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ..errors import InputError
from ..grid.geosphere import EARTH_RADIUS_KM, lon_lat, normalised, unit_vectors
from ..inputs import check_limit
from .batts import MOTION_SHARE, coriolis_per_s
from .kernels import PROFILE_BINS, REACH_KM, Field, in_parallel, peak_kernel
from .land import LAND_FACTOR, Polygons, land_of
from .motion import Motion, motion_of
from .radii import quadrant_factors
from .track import Track
from .units import KNOT_M_PER_S, check_choice, check_range

WindProfile: TypeAlias = Literal["batts", "holland"]

MODELS = ("batts", "holland")
BATTS_EXPONENT = 0.5  # of the published 0.5 to 0.7, the end that fits reported wind radii best
_MOST_STEPS = 50_000
_LATTICE_CELLS = 32  # along each axis: so many that their numbers still fit 16 bits, which sort fastest
_AIR_KG_PER_M3 = 1.15
_USUAL_HOLLAND_B = 1.5
_MM_PER_H_PER_INCH_A_DAY = 25.4 / 24
_POSITIONS = np.clip(np.linspace(0, 1, PROFILE_BINS + 1), 1e-9, 1 - 1e-9)
_RADII_IN_RMAX = _POSITIONS / (1 - _POSITIONS)


@dataclass(frozen=True)
class WindModel:
    """A radial profile, and how finely time is cut."""

    name: str
    batts_exponent: float = BATTS_EXPONENT
    step_minutes: float | None = None
    wind_radii: bool = True

    def __post_init__(self) -> None:
        check_choice("model", self.name, MODELS)
        check_range("batts_exponent", self.batts_exponent, 0.3, 1)
        if self.name != "batts" and self.batts_exponent != BATTS_EXPONENT:
            raise InputError(f"batts_exponent applies to model='batts', not to {self.name!r}. Leave it out.")
        if self.step_minutes is not None:
            check_range("step_minutes", self.step_minutes, 0.1, 60)
        if not isinstance(self.wind_radii, bool | np.bool_):
            raise InputError(
                f"wind_radii is {self.wind_radii!r}. Give True or False: the radii are the track's."
            )

    def motion(self, track: Track, origin: pd.Timestamp) -> Motion:
        """The storm in hours from an origin, as this model sees it."""
        return motion_of(track, origin, wind_radii=self.wind_radii)

    def field_near(self, motion: Motion, sites: np.ndarray) -> Field:
        """The field at every step at which it may reach the sites, and at the steps next to those."""
        hours = motion.step_hours(self.step_minutes)
        near = within_reach(motion.centre_at(hours), sites)
        hours = hours[np.convolve(near, np.ones(3))[1:-1] > 0]
        check_limit("time steps", len(hours), _MOST_STEPS)
        return self.field_at(motion, hours)

    def field_at(self, motion: Motion, hours: np.ndarray) -> Field:
        """The field at the given times."""
        field = self._round_field(motion, hours)
        if motion.radii_km is None or not len(hours):
            return field
        # The radii correct the profile at the fixes, and the correction is interpolated in time.
        position = np.interp(hours, motion.hours, np.arange(len(motion.hours)))
        before, after = np.floor(position).astype(int), np.ceil(position).astype(int)
        used = np.union1d(before, after)
        fixes = self._round_field(motion, motion.hours[used])
        axes = _quadrant_axes(fixes.centre)
        added = np.einsum("fqx,fx->fq", axes, fixes.asymmetry_m_per_s)
        peak = fixes.symmetric_m_per_s[:, None] + np.hstack([added, -added])
        factors = quadrant_factors(fixes, motion.radii_km[used], peak, _RADII_IN_RMAX)
        profile, earlier = (factors[np.searchsorted(used, fix)] for fix in (after, before))
        profile -= earlier
        profile *= (position - before)[:, None, None]
        profile += earlier
        profile *= field.profile[:, None]
        return field._replace(
            profile=np.minimum(profile, 1, out=profile).reshape(-1, PROFILE_BINS + 1),
            quadrants=_quadrant_axes(field.centre).reshape(-1, 6),
        )

    def _round_field(self, motion: Motion, hours: np.ndarray) -> Field:
        state = motion.at(hours)
        lat = lon_lat(state.centre)[1]
        velocity = motion.velocity_m_per_s(hours)
        # The limit keeps a weak, fast storm from having a negative wind on its weak side.
        added = np.minimum(MOTION_SHARE * np.linalg.norm(velocity, axis=1), state.vmax_m_per_s / 2)
        right_of_motion = normalised(np.cross(velocity, state.centre))
        symmetric = state.vmax_m_per_s - added
        if self.name == "batts":
            shape = np.minimum(_RADII_IN_RMAX, _RADII_IN_RMAX**-self.batts_exponent)
            profile = np.tile(shape, (len(hours), 1))
        else:
            profile = _holland_profile(symmetric, state.pressure_drop_hpa, state.rmax_km, lat)
        asymmetry = right_of_motion * (added * np.sign(lat))[:, None]
        rain = _r_cliper(state)
        return Field(
            hours, state.centre, state.rmax_km, symmetric, asymmetry, profile, np.zeros((0, 6)), rain
        )


def _quadrant_axes(centres: np.ndarray) -> np.ndarray:
    """By centre, the unit vectors to the north-east and to the south-east."""
    east = normalised(np.cross([0.0, 0.0, 1.0], centres))
    north = np.cross(centres, east)
    return np.stack([east + north, east - north], axis=1) / np.sqrt(2)


def site_vectors(lon: np.ndarray, lat: np.ndarray) -> np.ndarray:
    """Points as the kernels take them: unit vectors, one to a column."""
    return np.ascontiguousarray(unit_vectors(lon.ravel(), lat.ravel()).T)


def within_reach(centres: np.ndarray, sites: np.ndarray) -> np.ndarray:
    """False for the storm positions that cannot reach any site. Sites are unit vectors, one to a column."""
    middle = sites.mean(axis=1)
    extent = np.sqrt(max(1 + middle @ middle - 2 * (middle @ sites).min(), 0))
    return np.linalg.norm(centres - middle, axis=1) <= extent + REACH_KM / EARTH_RADIUS_KM


def _holland_profile(
    symmetric: np.ndarray, pressure_drop_hpa: np.ndarray, rmax_km: np.ndarray, lat: np.ndarray
) -> np.ndarray:
    """Holland's (1980) profile, with its peakedness B and its height taken from the track's surface wind."""
    peak = np.maximum(symmetric, 0.1)
    peakedness = _AIR_KG_PER_M3 * np.e * peak**2 / (100 * np.maximum(pressure_drop_hpa, 0.1))
    peakedness = np.clip(np.nan_to_num(peakedness, nan=_USUAL_HOLLAND_B), 1, 2.5)
    coriolis_at_rmax = (500 * rmax_km * coriolis_per_s(lat) / peak)[:, None]
    coriolis = coriolis_at_rmax * _RADII_IN_RMAX
    power = np.exp(-peakedness[:, None] * np.log(_RADII_IN_RMAX))
    cyclostrophic_squared = (1 + 2 * coriolis_at_rmax) * power * np.exp(np.maximum(1 - power, -200))
    return np.clip(np.sqrt(cyclostrophic_squared + coriolis**2) - coriolis, 0, 1)


def _r_cliper(state: Motion) -> np.ndarray:
    """The four parameters of the R-CLIPER rain profile."""
    strength = 1 + (state.vmax_m_per_s / KNOT_M_PER_S - 35) / 33
    central = np.maximum(-1.10 + 3.96 * strength, 0) * _MM_PER_H_PER_INCH_A_DAY
    wettest = np.maximum(-1.60 + 4.80 * strength, 0) * _MM_PER_H_PER_INCH_A_DAY
    # The fitted radii turn negative in the strongest storms.
    wettest_km, decay_km = np.maximum(64.5 - 13 * strength, 1), np.maximum(150 - 16 * strength, 1)
    return np.column_stack([central, wettest, wettest_km, decay_km])


def peak_of(field: Field, sites: np.ndarray) -> np.ndarray:
    """The highest wind of a field at each site."""
    peak = np.zeros(sites.shape[1])
    if not (steps := len(field.hours)):
        return peak
    shape = field.profile.reshape(steps, -1, PROFILE_BINS + 1).max(axis=1)
    strongest = field.symmetric_m_per_s + np.linalg.norm(field.asymmetry_m_per_s, axis=1)
    ceiling = strongest[:, None] * np.maximum.accumulate(shape[:, ::-1], axis=1)[:, ::-1]
    order = _by_neighbourhood(sites)
    in_parallel(peak_kernel, len(peak), len(peak) * steps, field, ceiling, sites.take(order, axis=1), peak)
    peak[order] = peak.copy()
    return peak


def _by_neighbourhood(sites: np.ndarray) -> np.ndarray:
    """An order of the sites by cell of a lattice around them."""
    offset = sites - sites.min(axis=1, keepdims=True)
    x, y, z = (offset * ((_LATTICE_CELLS - 1) / max(offset.max(), 1e-9))).astype(np.int16)
    return np.argsort((x * _LATTICE_CELLS + y) * _LATTICE_CELLS + z, kind="stable")


def peak_at_sea(model: WindModel, track: Track, sites: np.ndarray) -> np.ndarray:
    """A storm's highest wind at each site, before any reduction over land."""
    return peak_of(model.field_near(model.motion(track, track.table.index[0].floor("h")), sites), sites)


def peak_wind(
    track: Track,
    lon: ArrayLike,
    lat: ArrayLike,
    model: WindProfile = "batts",
    *,
    land: Polygons | bool | None = None,
    land_factor: float = LAND_FACTOR,
    wind_radii: bool = True,
    batts_exponent: float = BATTS_EXPONENT,
    step_minutes: float | None = None,
) -> np.ndarray:
    """Compute a storm's highest wind at points.

    Parameters
    ----------
    track
        The storm.
    lon, lat
        Degrees: numbers, or arrays that broadcast together.
    model
        The radial wind profile: "batts" or "holland". The first is nearer to the wind radii that agencies
        report.
    land
        Where the wind is reduced. By default on the world's land and shores. False is open sea everywhere.
        Or your own polygons: a GIS file, a GeoDataFrame, or shapely shapes.
    land_factor
        Multiplies the wind on `land`.
    wind_radii
        Whether the wind follows the 34, 50 and 64 kt radii of a track that has them.
    batts_exponent
        For "batts": beyond the radius of maximum wind, the wind falls with this power of the distance.
    step_minutes
        The time step. By default it follows the storm's speed and size.

    Returns
    -------
    ndarray
        The 1-minute mean at 10 m in m/s, in the shape of `lon` and `lat`.
    """
    wind_model = WindModel(model, batts_exponent, step_minutes, wind_radii)
    ground = land_of(land, land_factor)
    if not isinstance(track, Track):
        raise InputError(f"track is a {type(track).__name__}. Make one with read_track or batts_track.")
    try:
        lon, lat = np.broadcast_arrays(np.asarray(lon, dtype=float), np.asarray(lat, dtype=float))
    except (TypeError, ValueError) as error:
        raise InputError(f"lon and lat must be numbers, or arrays of one shape ({error}).") from None
    if not ((np.abs(lon) <= 360) & (np.abs(lat) <= 90)).all():
        raise InputError("lon and lat must be degrees, without NaN, and lat within ±90. Are the two swapped?")
    if not lon.size:
        return np.zeros(lon.shape)
    sites = site_vectors(lon, lat)
    peak = peak_at_sea(wind_model, track, sites)
    reached = peak > 0
    peak[reached] *= ground.wind_factor(lon.ravel()[reached], lat.ravel()[reached])
    return peak.reshape(lon.shape)[()]
