"""Choosing storms from a source."""

from __future__ import annotations

import difflib
import os
from collections.abc import Sequence
from dataclasses import replace
from itertools import compress
from typing import Any, TypeAlias

import pandas as pd

from ...errors import InputError
from ...inputs import TableSource
from ...inputs.remarks import some
from ..ensembles import Ensemble, catalogue, ensemble
from ..track import Track, UtcTime, storm_key
from ..units import WindMeasure
from .aids import Purpose, choose_forecasts, storm_of
from .catalogues import Storm, yearly_frequencies
from .containers import is_list_of_sources
from .fixes import StormRecord, warn, warn_of_faults
from .formats import storms_in
from .seasons import FIRST_INVEST

TrackSource: TypeAlias = TableSource | Sequence[str | os.PathLike[str] | pd.DataFrame]

_MOST_LISTED = 40


class SeveralMembersError(InputError):
    """One track was asked for, of an ensemble."""


def read_track(
    path: TrackSource,
    storm: str | int | None = None,
    *,
    agency: str | None = None,
    cycle: UtcTime | None = None,
    model: str | None = None,
    measure: WindMeasure | None = None,
) -> Track:
    """Read one storm.

    Parameters
    ----------
    path
        An agency's best tracks or forecast, a simulated catalogue, or a plain table as a file or
        (Geo)DataFrame; or a list, folder or zip of these. The format is detected.
    storm
        Its name, its id, or "name year", where the source has several.
    agency
        For IBTrACS, whose figures to take, such as "usa", "tokyo", "cma" or "wmo". By default, the first that
        reports a wind for the storm.
    cycle
        For forecasts, the cycle, such as 2018091100. By default the last.
    model
        For forecasts, the model or member. By default the official forecast.
    measure
        For a plain table or CXML, the averaging period of the wind. By default "1min", unless the column's
        name says otherwise.

    Returns
    -------
    Track
    """
    storms = _chosen(path, storm, agency, cycle, model, measure, "one")
    if len(storms) > 1:
        fitting = "" if storm is None else f" that fit {storm!r}"
        has = f"{_name(path)} has {len(storms)} tracks{fitting}: {_listed(storms)}."
        if len(set(map(storm_of, storms))) == 1 and all(each.forecast_model for each in storms):
            raise SeveralMembersError(f"{has} Choose one with model=, or take all with read_ensemble.")
        raise InputError(f'{has} Choose one with storm=, giving its id or "name year".')
    return storms[0].track()


def read_tracks(
    path: TrackSource,
    storm: str | int | None = None,
    *,
    agency: str | None = None,
    cycle: UtcTime | None = None,
    model: str | Sequence[str] | None = None,
    measure: WindMeasure | None = None,
) -> list[Track]:
    """Read all storms of a source, or all models of one forecast cycle.

    Parameters
    ----------
    path
        An agency's best tracks or forecast, a simulated catalogue, or a plain table as a file or
        (Geo)DataFrame; or a list, folder or zip of these. The format is detected.
    storm
        Read only those with this name, id, or "name year".
    agency
        For IBTrACS, whose figures to take, such as "usa", "tokyo", "cma" or "wmo". By default, the first that
        reports a wind for the storm.
    cycle
        For forecasts, the cycle, such as 2018091100. By default the last.
    model
        For an a-deck, a model or a list of them, with wildcards such as "AP*". By default all.
    measure
        For a plain table or CXML, the averaging period of the wind. By default "1min", unless the column's
        name says otherwise.

    Returns
    -------
    list of Track
    """
    storms = _chosen(path, storm, agency, cycle, model, measure, "all")
    return [track for _, track in _readable(storms)]


def read_ensemble(
    path: TrackSource,
    storm: str | int | None = None,
    *,
    cycle: UtcTime | None = None,
    model: str | Sequence[str] | None = None,
    measure: WindMeasure | None = None,
) -> Ensemble:
    """Read the models or members of one forecast cycle as equally likely storms.

    Members with neither wind nor pressure are left out, with a warning.

    Parameters
    ----------
    path
        An ATCF a-deck, CXML, or a table with a column `member` or `sample`, as a file or (Geo)DataFrame; or a
        list, folder or zip of these.
    storm
        Its name, its id, or "name year", where the source has several.
    cycle
        The forecast cycle, such as 2018091100. By default the last that has the members.
    model
        A model or member, or a list of them, with wildcards such as "AP*". By default an a-deck's ensemble
        members or, if it has none, its dynamical models and the official forecast.
    measure
        For a plain table or CXML, the averaging period of the wind. By default "1min", unless the column's
        name says otherwise.

    Returns
    -------
    Ensemble
    """
    storms = _chosen(path, storm, None, cycle, model, measure, "members")
    models = [each.forecast_model for each in storms if each.forecast_model]
    if len(set(map(storm_of, storms))) > 1 and (len(set(models)) < len(models) or storms[0].source == "cxml"):
        one_each = {storm_of(each): replace(each, forecast_model="") for each in storms}
        raise InputError(
            f"{_name(path)} has forecasts of {len(one_each)} storms: {_listed(list(one_each.values()))}. "
            "Choose one with storm=."
        )
    return ensemble(track for _, track in _with_intensity(_readable(storms), path))


def read_catalogue(
    path: TrackSource,
    *,
    years: float | None = None,
    agency: str | None = None,
    measure: WindMeasure | None = None,
) -> Ensemble:
    """Read all storms of a source as a record, in which each occurred once.

    Storms with neither wind nor pressure are left out, with a warning.

    Parameters
    ----------
    path
        An agency's best tracks or forecast, a simulated catalogue, or a plain table as a file or
        (Geo)DataFrame; or a list, folder or zip of these. The format is detected.
    years
        The length of the record. By default, the agency's seasons from the first to the last, without those
        that have no winds; or the years and frequencies that a simulation states.
    agency
        For IBTrACS, whose figures to take, such as "usa", "tokyo", "cma" or "wmo". By default, the first that
        reports a wind for the storm.
    measure
        For a plain table or CXML, the averaging period of the wind. By default "1min", unless the column's
        name says otherwise.

    Returns
    -------
    Ensemble
        With `storms_per_year`.
    """
    place = _name(path)
    records = _chosen(path, None, agency, None, None, measure, "all")
    if records[0].cycle is not None:
        raise InputError(f"{place} holds forecasts, which are no catalogue. Use read_ensemble.")
    invests = {r.id for r in records if r.source in ("atcf", "tcvitals") and int(r.id[2:-4]) >= FIRST_INVEST}
    if invests and (numbered := [record for record in records if record.id not in invests]):
        warn(
            f"{place}: suspect areas and tests are no storms, and are left out: {', '.join(sorted(invests))}."
        )
        records = numbered
    if len(sources := {record.source for record in records}) > 1:
        warn(
            f"{place} mixes the formats {sorted(sources)}. A storm that has another id in each counts twice."
        )
    storms = _readable(records)
    usable = _with_intensity(storms, path)
    if years is not None:
        return catalogue([track for _, track in usable], years=years)
    frequency = dict(zip((track for _, track in storms), yearly_frequencies(storms, place), strict=True))
    tracks = [track for _, track in usable if frequency[track] > 0]
    return catalogue(tracks, frequency_per_year=[frequency[track] for track in tracks])


def _readable(records: list[StormRecord]) -> list[Storm]:
    """Each storm with its track. One that cannot be read does not hold up the others."""
    storms, faults = [], []
    for record in records:
        try:
            storms.append((record, record.track()))
        except InputError as error:
            faults.append((record, error))
    if not storms:
        raise faults[0][1]
    warn_of_faults([f"{_listed([record])} is left out. {error}" for record, error in faults])
    return storms


def _with_intensity(storms: list[Storm], path: Any) -> list[Storm]:
    is_usable = [
        any(track.table[name].notna().any() for name in ("vmax_m_per_s", "pressure_hpa"))
        for _, track in storms
    ]
    if not any(is_usable):
        raise InputError(f"{_name(path)}: none of the chosen tracks has a wind or a pressure.")
    if others := [record for (record, _), usable in zip(storms, is_usable, strict=True) if not usable]:
        warn(
            f"{_name(path)}: {len(others)} tracks have no wind or pressure, and are left out: {_listed(others)}."
        )
    return list(compress(storms, is_usable))


def _chosen(
    path: Any, storm: Any, agency: str | None, cycle: Any, model: Any, measure: str | None, purpose: Purpose
) -> list[StormRecord]:
    storms = storms_in(path, agency=agency, measure=measure)
    place = _name(path)
    if not storms:
        raise InputError(f"{place} holds no storm. Check that it is not cut short.")
    sources = {each.source for each in storms}
    has_forecasts = "atcf" in sources or any(each.cycle is not None or each.forecast_model for each in storms)
    for option, value, applies, kind in (
        ("agency", agency, "ibtracs" in sources, "IBTrACS"),
        ("cycle", cycle, has_forecasts, "forecasts"),
        ("model", model, has_forecasts, "forecasts"),
        ("measure", measure, sources & {"table", "cxml"}, "tables and CXML"),
    ):
        if value is not None and not applies:
            raise InputError(f"{option}= applies to {kind}, but {place} has format {storms[0].source!r}.")
    if storm is not None:
        storms = _fitting(storms, storm, place if agency is None else f"{place}, for agency {agency!r},")
    if parts := [each for each in storms if each.part_of_another]:
        storms = [each for each in storms if not each.part_of_another] or parts
        if storm is None and storms is not parts:
            warn(f"{place}: a {parts[0].part_of_another} is no storm of its own. Left out: {_listed(parts)}.")
    return choose_forecasts(storms, cycle, model, purpose, place) if has_forecasts else storms


def _fitting(storms: list[StormRecord], wanted: Any, place: str) -> list[StormRecord]:
    key = storm_key(wanted)
    by_id = [storm for storm in storms if key in map(storm_key, (storm.id, *storm.other_ids))]
    by_name = [
        storm for storm in storms if key in (storm_key(storm.name), storm_key(f"{storm.name} {storm.year}"))
    ]
    if key and (by_id or by_name):
        return by_id or by_name
    near = difflib.get_close_matches(
        key.rstrip("0123456789"), {storm_key(storm.name) for storm in storms}, cutoff=0.75
    )
    likely = [storm for storm in storms if storm.name and storm_key(storm.name) in near]
    advice = f"Did you mean {_listed(likely)}?" if likely else f"It has {_listed(storms)}."
    raise InputError(f"{place} has no storm {wanted!r}. {advice}")


def _listed(storms: list[StormRecord]) -> str:
    names = list(
        dict.fromkeys(
            " ".join(filter(None, [s.name and f"{s.name} {s.year}", s.id and f"({s.id})", s.forecast_model]))
            for s in storms
        )
    )
    return some(names, _MOST_LISTED) or "one unnamed storm"


def _name(path: Any) -> str:
    if is_list_of_sources(path):
        return _name(path[0]) + f" and {len(path) - 1} more" * (len(path) > 1)
    return str(path) if isinstance(path, str | os.PathLike) else "The table"
