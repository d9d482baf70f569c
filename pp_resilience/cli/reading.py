"""From the files and texts of a command line to the library's arguments."""

from pathlib import Path
from typing import Any

import pandas as pd

from .. import hazard
from ..errors import InputError
from ..grid.geodata import attach_geodata
from ..inputs import number_column, read_net, read_table, resolve_labels
from .options import Files, Solving, Storm, Work

_TIME_COLUMNS = {"", "hour", "time", "date", "datetime", "timestamp", "period"}


def given(**options: Any) -> dict[str, Any]:
    """The options that were set, so that the library's defaults stand for the rest."""
    return {name: value for name, value in options.items() if value is not None}


def listed(text: str) -> list[str]:
    return [item.strip() for item in text.split(",") if item.strip()]


def net_from(path: Path, files: Files) -> Any:
    net = read_net(path, encoding=files.encoding)
    if files.buses or files.routes or files.crs:
        return attach_geodata(
            net, buses=table_from(files.buses, files), lines=table_from(files.routes, files), crs=files.crs
        )
    return net


def table_from(path: Path | None, files: Files) -> Any:
    """The path itself, for the library to read, unless the options say how to read it."""
    if (
        path is None
        or path.suffix.lower() not in (".csv", ".tsv", ".txt")
        or not (files.encoding or files.decimal)
    ):
        return path
    return read_table(path, what=path.name, encoding=files.encoding, decimal=files.decimal)


def hourly_table(net: Any, element: str, path: Path, files: Files) -> pd.DataFrame | pd.Series:
    """Hours by labels, or a Series for a single column that names no element. Rows are hours, in their order."""
    table = read_table(
        path, what=f"the hourly {element} table", encoding=files.encoding, decimal=files.decimal
    )
    columns = [
        name
        for name in table
        if str(name).lower() not in _TIME_COLUMNS and not str(name).startswith("Unnamed")
    ]
    if not columns:
        raise InputError(f"{path} has only a time column. Add a column of values.")
    values = pd.DataFrame({name: number_column(table, name, minimum=0) for name in columns}).reset_index(
        drop=True
    )
    try:
        labels = resolve_labels(net, element, columns, what=f"{path}, header")
    except InputError:
        if element != "load" or len(columns) > 1:
            raise
        return values[columns[0]]
    return values.set_axis(labels, axis=1)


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


def storms_from(path: Path, choice: Storm) -> Any:
    if choice.catalogue_years is not None:
        if choice.ensemble or choice.storm:
            raise InputError(
                "--catalogue-years takes every storm in the file. Leave out --ensemble and --storm."
            )
        return hazard.read_catalogue(path, years=choice.catalogue_years, agency=choice.agency)
    if choice.ensemble:
        models = listed(choice.forecast_model or "") or None
        return hazard.read_ensemble(path, choice.storm, cycle=choice.cycle, model=models)
    return hazard.read_track(
        path, choice.storm, agency=choice.agency, cycle=choice.cycle, model=choice.forecast_model
    )


def exposure_options(choice: Storm) -> dict[str, Any]:
    return given(
        model=choice.wind_model,
        fragility=choice.fragility,
        land=choice.land,
        start=choice.start,
        hours=choice.hours,
    )


def search_options(solving: Solving) -> dict[str, Any]:
    return given(
        gap=solving.gap, time_limit_s=solving.time_limit, solver=solving.solver, method=solving.method
    )


def work_options(work: Work) -> dict[str, Any]:
    return {
        "crews": work.crews,
        "splittable_buses": listed(work.split),
        "max_splits": work.max_splits,
        "min_lines_per_bar": work.min_lines_per_bar,
        "switchable_lines": listed(work.open_lines),
        "max_switched": work.max_switched,
        "switching": work.switching,
    }
