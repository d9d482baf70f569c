"""From the files and texts of a command line to the library's arguments."""

import warnings
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import pandas as pd

from .. import hazard
from ..errors import InputError, ResilienceWarning
from ..grid.geodata import attach_geodata
from ..grid.geofiles import takes_encoding
from ..grid.lengths import line_length_km
from ..hazard.readers.reading import SeveralMembersError
from ..inputs import locate, number_column, read_net, read_table
from ..inputs.header import is_number
from ..inputs.hourly import in_hour_order, no_header, refuse_lost_first_row, value_columns, with_header_units
from ..inputs.labels import LabelFinder
from ..inputs.nets import is_text_file
from ..inputs.remarks import some
from .options import Files, TrackChoice, given, listed

_DRAWING = ("members", "forecast_errors", "ensemble_seed")


def _encoding(path: Path, files: Files) -> str | None:
    """One option serves all the files of a command, of which some may be workbooks."""
    return files.encoding if files.encoding and is_text_file(path) else None


def net_from(path: Path, files: Files) -> Any:
    levels: Any = files.between_levels
    net = read_net(path, encoding=_encoding(path, files), between_levels=levels)
    if not (files.buses or files.routes or files.crs or files.swap_axes):
        return net
    buses, routes = (table_from(source, files) for source in (files.buses, files.routes))
    return attach_geodata(
        net,
        buses=buses,
        lines=routes,
        crs=files.crs,
        swap_axes=files.swap_axes,
        bus_key=files.bus_key,
        line_key=files.route_key,
        bus_layer=files.bus_layer,
        line_layer=files.route_layer,
        encoding=files.encoding if any(map(takes_encoding, (buses, routes))) else None,
    )


def table_from(path: Path | None, files: Files) -> Any:
    """The path itself, for the library to read, unless the options say how to read it."""
    if (
        path is None
        or path.suffix.lower() not in (".csv", ".tsv", ".txt")
        or not (files.encoding or files.decimal)
    ):
        return path
    return read_table(path, what=path.name, encoding=_encoding(path, files), decimal=files.decimal)


def hourly_table(net: Any, element: str, path: Path, files: Files) -> pd.DataFrame | pd.Series:
    """Hours by labels, or a Series for a single column that names no element.

    Where the table has dates, `attrs["start"]` is the time of its first hour.
    """
    table = read_table(
        path, what=f"the hourly {element} table", encoding=_encoding(path, files), decimal=files.decimal
    )
    refuse_lost_first_row(table)
    finder = LabelFinder.of(net, element)
    table = with_header_units(table, finder.knows)
    columns = value_columns(table, finder.knows)
    if not columns:
        raise InputError(f"{path} has only a time column. Add a column of values.")
    if table.shape[1] == 1 and is_number(columns[0]):
        # pandas heads an unnamed column with 0, and a unit's table needs a label there.
        if element == "load" and str(columns[0]) != "0":
            raise no_header(table)
        message = f"{path}: the first row, {columns[0]}, is taken as the header, and not as an hour."
        warnings.warn(message, ResilienceWarning, stacklevel=2)
    table, start = in_hour_order(table)
    unit = "p.u." if element == "load" else "MW"
    values = pd.DataFrame({name: number_column(table, name, minimum=0, unit=unit) for name in columns})
    values = values.reset_index(drop=True)
    if element == "load" and len(columns) == 1 and not finder.knows(columns[0]):
        values = values[columns[0]]
    else:
        values = values.set_axis(finder.resolve(columns, f"{path}, header"), axis=1)
    values.attrs = {"start": start} if start else {}
    return values


def scale_from(net: Any, text: str, files: Files, hours: int | None = None) -> Any:
    """A number, repeated for `hours` if they are given, or the table in a file."""
    try:
        factor = float(text)
    except ValueError:
        table = hourly_table(net, "load", Path(text), files)
        if hours not in (None, len(table)):
            raise InputError(
                f"{text} covers {len(table)} hours, but {hours} are asked for. Make them equal."
            ) from None
        return table
    return factor if hours is None else pd.Series(factor, pd.RangeIndex(hours))


def line_costs(net: Any, text: str | None, per_km: float | None, files: Files) -> Any:
    """One number for every line, or a Series by label. Lines without a cost in the table are left out."""
    if text is None:
        return None if per_km is None else per_km * line_length_km(net)
    with suppress(ValueError):
        return float(text)
    path, columns = Path(text), ("cost", "cost_per_km")
    reading: dict[str, Any] = {"encoding": _encoding(path, files), "decimal": files.decimal}
    table = read_table(path, what="hardening costs", required=("line",), optional=columns, **reading)
    lines = pd.Index(LabelFinder.of(net, "line").resolve(table["line"], "hardening costs"), name="line")
    whole, by_km = (number_column(table, name, default=float("nan"), minimum=0) for name in columns)
    faults = {
        "this line has an earlier row. Keep one": lines.duplicated(),
        "there is a cost and a cost_per_km. Give one of them": (whole.notna() & by_km.notna()).to_numpy(),
    }
    for fault, rows in faults.items():
        if rows.any():
            raise InputError(f"{locate(table, table.index[rows.argmax()])}: {fault}.")
    costs = whole.set_axis(lines)
    if by_km.notna().any():
        costs = costs.fillna(by_km.set_axis(lines) * line_length_km(net).loc[lines])
    if costs.isna().all():
        raise InputError(f"{path} has no costs. Give them in a column cost, or cost_per_km.")
    return costs.dropna()


def storms_from(path: Path, choice: TrackChoice, say: Callable[[str], None]) -> Any:
    """A single forecast becomes an ensemble, since the storm will not keep to it. `say` is told what was made."""
    if choice.catalogue or choice.catalogue_years is not None:
        flag = "--catalogue" if choice.catalogue_years is None else "--catalogue-years"
        choice.refuse(
            f"with {flag}, which takes every storm in the file",
            only=("storm", "ensemble", "cycle", "forecast_model", *_DRAWING),
        )
        reading = given(years=choice.catalogue_years, agency=choice.agency, measure=choice.measure)
        storms = hazard.read_catalogue(path, **reading)
        say(f"{storms!r}.")
        return storms
    found = _forecast_or_track(path, choice)
    if isinstance(found, hazard.Ensemble):
        choice.refuse(f"for the {len(found)} members in {path}", only=_DRAWING)
        models = [track.forecast_model or track.label for track in found.tracks]
        cycle = "" if found.tracks[0].cycle is None else f" from {found.tracks[0].cycle:%Y-%m-%d %H} UTC"
        say(f"The storms are the file's {len(found)} members{cycle}: {some(models)}.")
        return found
    is_forecast = found.cycle is not None and found.table.index[-1] > found.cycle and len(found.table) > 1
    if choice.members == 0 or (choice.members is None and not is_forecast):
        choice.refuse("without --members to draw", only=_DRAWING[1:])
        return found
    options = given(members=choice.members, errors=choice.forecast_errors)
    storms = hazard.forecast_ensemble(found, seed=choice.ensemble_seed, **options)
    say(f"{storms.note} --members 0 takes the forecast as certain.")
    return storms


def _forecast_or_track(path: Path, choice: TrackChoice) -> Any:
    options: dict[str, Any] = {"cycle": choice.cycle, "measure": choice.measure}
    models = listed(choice.forecast_model or "")
    if not choice.ensemble and len(models) < 2:
        with suppress(SeveralMembersError):
            return hazard.read_track(
                path, choice.storm, agency=choice.agency, model=choice.forecast_model, **options
            )
    choice.refuse("with --ensemble", only=("agency",))
    storms = hazard.read_ensemble(path, choice.storm, model=models or None, **options)
    return storms if len(storms) > 1 else storms.tracks[0]
