"""A net and a storm give failure probabilities by line and hour."""

from __future__ import annotations

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import pandas as pd

from ..deadline import Cutoff
from ..errors import ResilienceWarning
from ..grid.arguments import flag, time_limit
from ..grid.fingerprint import fingerprint
from ..grid.types import Labels, TaskExecutor
from ..inputs import MAX_HOURS, check_limit
from ..inputs.labels import element_names
from ..result import Provenance
from .assumptions import map_notes, untyped_notes
from .ensembles import Ensemble, ensemble
from .exposure import Exposure
from .failures import DamageTables
from .land import LAND_FACTOR, Land, Polygons, land_of
from .library import DEFAULT_CURVE, FIRST_RELEASE_CURVE
from .members import MemberLoop, WindStudy, member_failures
from .sites import Corridors
from .structures import (
    NO_OVERHEAD_LINE,
    CurveChoice,
    CurveSource,
    HardenedStrength,
    hardened_lines,
    is_overhead,
)
from .study_hours import StudyHours, choose_hours, sample_of
from .track import Track, UtcTime, utc_time
from .units import GALE_M_PER_S, Terrain, check_range
from .wind import BATTS_EXPONENT, WindModel, WindProfile
from .window import LEAST_HOURS, closest_approach

if TYPE_CHECKING:
    from pandapower import pandapowerNet

_SURVEY_RESOLUTION_KM = 5.0
_ENSEMBLE_RESOLUTION_KM = 2.0
_SURVEY_SHARE = 0.4  # of a time limit
_MOST_CELLS = 250_000_000


def expose(
    net: pandapowerNet,
    track: Track | Ensemble | Sequence[Track],
    model: WindProfile = "batts",
    fragility: CurveChoice = DEFAULT_CURVE,
    start: UtcTime | None = None,
    hours: int | None = None,
    *,
    hardened: bool | Labels = False,
    hardened_strength: HardenedStrength = None,
    curves: Mapping[str, CurveSource] | None = None,
    span_m: float | None = None,
    terrain: Terrain = "off_sea",
    land: Polygons | bool | None = None,
    land_factor: float = LAND_FACTOR,
    wind_radii: bool | None = None,
    batts_exponent: float = BATTS_EXPONENT,
    step_minutes: float | None = None,
    resolution_km: float | None = None,
    time_limit_s: float | None = None,
    executor: TaskExecutor | None = None,
    progress: bool = False,
) -> Exposure:
    """Compute the probability that each line fails in each hour of a storm, or of an ensemble of storms.

    Columns `fragility`, `span_m`, `design_wind_m_per_s`, `terrain`, `wind_factor` and `hardened` of
    `net.line` apply to single lines. Cables and lines out of service do not fail.

    Parameters
    ----------
    net
        A pandapower net with geodata. It is not changed.
    track
        A storm, an ensemble, or a list of equally likely storms.
    model
        The radial wind profile: "batts" or "holland". The first is nearer to the wind radii that agencies
        report.
    fragility
        A curve, its name in `hazard.FRAGILITY_CURVES` or its file; a list of these in series; or a dict of
        either by the kV from which it applies. "by_voltage" is a curve for outages and one for collapse.
    start, hours
        The UTC time of hour 0, and the number of hours. By default, the hours that hold 99% of the failures
        expected before any hardening.
    hardened
        True, or the lines (by label or name) that follow the hardened variant of their curves.
    hardened_strength
        How many times as strong a wind a hardened line withstands: one number, or a dict with "outage" or
        "collapse". By default a curve's own hardened variant applies, and without one 130/105.
    curves
        Further curves by name, for the column `fragility` of `net.line`.
    span_m
        The distance between towers. By default that of the curve.
    terrain
        Selects the gust factor: "at_sea", "off_sea", "off_land" or "inland".
    land
        Where the wind is reduced. By default on the world's land and shores. False is open sea everywhere.
        Or your own polygons: a GIS file, a GeoDataFrame, or shapely shapes.
    land_factor
        Multiplies the wind on `land`.
    wind_radii
        Whether the wind follows the 34, 50 and 64 kt radii of a track that has them. By default it does,
        except with `fragility="quanta_tower", land=False`, which together select the model of version 0.1.0.
    batts_exponent
        For "batts": beyond the radius of maximum wind, the wind falls with this power of the distance.
    step_minutes
        The time step. By default it follows the storm's speed and size.
    resolution_km
        How far apart the wind is computed along a line. By default at every tower, and 2 km for an ensemble.
    time_limit_s
        At this limit, as at Ctrl-C, the members done so far stand for all, and a note says so. They are taken in a
        random order. One storm is always finished.
    executor
        A `concurrent.futures.Executor` or a Dask client, over which the members are spread.
    progress
        Show a progress bar.

    Returns
    -------
    Exposure
    """
    deadline, progress = time_limit(time_limit_s), flag(progress, "progress")
    is_single = isinstance(track, Track)
    storms = (
        track if isinstance(track, Ensemble) else ensemble([track] if isinstance(track, Track) else track)
    )
    ground = land_of(land, land_factor)
    if wind_radii is None:
        wind_radii = not (
            ground.area is False and isinstance(fragility, str) and fragility == FIRST_RELEASE_CURVE
        )
    wind_model = WindModel(model, batts_exponent, step_minutes, wind_radii)
    if resolution_km is not None:
        check_range("resolution_km", resolution_km, 0.001, 100)
    if not is_overhead(net).any():
        warnings.warn(NO_OVERHEAD_LINE, ResilienceWarning, stacklevel=2)
        return _sheltered(net, storms, wind_model, start, hours)
    corridors = Corridors.of(net)

    def study(hardened_labels: pd.Index, spacing_km: float | None, *, twins: bool) -> WindStudy:
        structures = corridors.structures(
            fragility=fragility,
            curves=curves,
            span_m=span_m,
            terrain=terrain,
            hardened=hardened_labels,
            hardened_strength=hardened_strength,
            twins=twins,
        )
        return WindStudy(wind_model, corridors.sites(structures, spacing_km, ground))

    spacing_km = resolution_km or (None if is_single else _ENSEMBLE_RESOLUTION_KM)
    full = study(hardened_lines(net, hardened), spacing_km, twins=True)
    survey = study(net.line.index[:0], _SURVEY_RESOLUTION_KM, twins=False)
    surveying = Cutoff(deadline.share(_SURVEY_SHARE))
    chosen = choose_hours(survey, storms, start, hours, MemberLoop("survey", surveying, executor, progress))
    check_limit("storms x hours x lines", len(chosen.storms) * chosen.hours * len(net.line), _MOST_CELLS)
    tasks = [(*member, chosen.hours) for member in zip(chosen.storms.tracks, chosen.starts, strict=True)]
    towers = full.sites.structures.towers
    tables = DamageTables(
        chosen.storms.weights, chosen.hours, net.line.index, towers, keep_members=not is_single
    )
    loop = MemberLoop("expose", surveying.next_stage(deadline), executor, progress)
    done = loop.run(member_failures, full, tasks, chosen.storms.weights, tables.add)
    stops = _stop_notes(surveying if surveying.cause else loop.cutoff, len(done), chosen, storms)
    if loop.cutoff.cause:
        chosen = replace(
            chosen, storms=sample_of(chosen.storms, done), starts=[chosen.starts[i] for i in done]
        )
    exposure = tables.exposure(
        done if loop.cutoff.cause else None,
        provenance=Provenance(net_fingerprint=fingerprint(net), seed=storms.seed),
        notes=_notes(full, ground, chosen, storms, terrain, corridors.stretch)
        + (*stops, *untyped_notes(corridors.lines), *map_notes(net, corridors.lines)),
        start=chosen.main_start,
        line_names=element_names(net.line),
        tracks=chosen.storms.tracks,
        model=model,
        batts_exponent=batts_exponent,
        land=ground.area,
        land_factor=ground.factor,
        wind_radii=bool(wind_radii),
        member_starts=tuple(chosen.starts),
        storms_per_year=chosen.storms.storms_per_year,
    )
    if doubt := _doubt(
        exposure, full, chosen, has_land=not isinstance(ground.area, bool) and land_factor < 1
    ):
        warnings.warn(doubt, ResilienceWarning, stacklevel=2)
    return exposure


def _sheltered(
    net: pandapowerNet, storms: Ensemble, model: WindModel, start: Any, hours: int | None
) -> Exposure:
    """The exposure of a net of cables."""
    hours = LEAST_HOURS if hours is None else hours
    check_range("hours", hours, 1, MAX_HOURS, whole=True)
    first = storms.tracks[0].table.index[0].floor("h") if start is None else utc_time(start, "start")
    no_towers = pd.Series(index=net.line.index[:0], dtype=float)
    tables = DamageTables(storms.weights, int(hours), net.line.index, no_towers, keep_members=len(storms) > 1)
    return tables.exposure(
        provenance=Provenance(net_fingerprint=fingerprint(net), seed=storms.seed),
        notes=(NO_OVERHEAD_LINE,),
        start=first,
        line_names=element_names(net.line),
        tracks=storms.tracks,
        model=model.name,
        batts_exponent=model.batts_exponent,
        member_starts=(first,) * len(storms),
        storms_per_year=storms.storms_per_year,
    )


def _notes(
    study: WindStudy, land: Land, chosen: StudyHours, storms: Ensemble, terrain: str, stretch: float
) -> tuple[str, ...]:
    has_radii = study.model.wind_radii and any(t.wind_radii_km is not None for t in chosen.storms.tracks)
    notes = [
        f"Wind follows the {study.model.name.capitalize()} model{' and the reported radii' if has_radii else ''}, "
        f"{land.note()}, with gusts for terrain {terrain!r}.",
        *study.sites.structures.notes(),
        f"The hours shown hold {chosen.covered:.1%} of the line failures that the whole storm is expected "
        "to cause before any hardening.",
    ]
    if storms.note:
        notes.append(storms.note)
    if chosen.missing:
        notes.append(
            f"{chosen.missing} of the catalogue's {chosen.surveyed} storms never reach the grid, and are left out."
        )
    if not 0.5 < stretch < 2:
        notes.append(
            f"The routes are {stretch:.3g} times as long as net.line.length_km. Towers follow the longer, but never "
            "a placeholder of 1 km."
        )
    return tuple(notes)


def _stop_notes(cutoff: Cutoff, done: int, chosen: StudyHours, storms: Ensemble) -> tuple[str, ...]:
    return cutoff.notes(
        f"a random {done / len(chosen.storms) * chosen.surveyed / len(storms):.0%} of the {len(storms):,} storms. "
        "They stand for all: the worst may be missing, and no standard error allows for that"
    )


def _doubt(exposure: Exposure, study: WindStudy, chosen: StudyHours, *, has_land: bool) -> str | None:
    """Why the risk may be lower, or higher, than the user meant."""
    wind = exposure.peak_wind_m_per_s.max()
    if (wind < GALE_M_PER_S and exposure.track) or not (exposure.expected_failures or chosen.covered < 0.5):
        distance_km, track, _ = closest_approach(exposure.tracks, study.sites.vectors)
        return (
            f"The risk is next to none: {track.label} passes {distance_km:,.0f} km from the nearest line, "
            f"and the wind on the grid peaks at {wind:.0f} m/s. Check the storm, the geodata and the curve."
        )
    if chosen.covered < 0.5:
        return (
            f"The {chosen.hours} hours from {chosen.main_start:%Y-%m-%d %H:%M} UTC hold only "
            f"{chosen.covered:.0%} of the expected line failures. Leave out start and hours to see all."
        )
    if has_land and (study.sites.wind_factor == 1).all():
        return "No tower lies inside the land polygons. Check their coordinate system."
    return None
