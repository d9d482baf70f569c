"""Arguments and groups of options that several commands share."""

import functools
import inspect
from collections.abc import Callable
from dataclasses import dataclass, is_dataclass
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option


def option(text: str, panel: str | None = None, metavar: str | None = None) -> Any:
    return Option(help=text, rich_help_panel=panel, metavar=metavar)


NetFile = Annotated[Path, Argument(metavar="NET", help="pandapower JSON or Excel, or a MATPOWER case.")]
TrackFile = Annotated[Path, Argument(metavar="TRACK", help="A storm from any agency, or a plain table.")]
JobsFile = Annotated[Path, Argument(metavar="JOBS", help="CSV or Excel with columns line and hours.")]
OutFolder = Annotated[Path, option("Folder for the tables and report.html.", metavar="DIR")]
LoadScale = Annotated[
    str, option("A factor on all loads, or a table with a row per hour.", metavar="NUMBER|FILE")
]
RepairHours = Annotated[int | None, option("Hours that a failed line stays out. Default: to the end.")]
Voll = Annotated[float | None, option("Price of lost load per MWh. Default: 10000.")]
Samples = Annotated[int, option("Storm histories to draw.")]
Seed = Annotated[int, option("The same seed gives the same result.")]

_GRID, _STORM, _SEARCH, _RUN, _WORK = "Grid and files", "Storm", "Search", "Running", "Crews and substations"


@dataclass(frozen=True)
class Files:
    buses: Annotated[Path | None, option("Bus points: CSV, GeoPackage, Shapefile or GeoJSON.", _GRID)] = None
    routes: Annotated[Path | None, option("Line routes, in the same formats.", _GRID)] = None
    crs: Annotated[
        str | None, option("Coordinate system of sources that name none, as EPSG:4326.", _GRID)
    ] = None
    encoding: Annotated[
        str | None, option("Encoding of the net and tables, where it is ambiguous.", _GRID)
    ] = None
    decimal: Annotated[str | None, option("Decimal mark of tables, where it is ambiguous.", _GRID)] = None


@dataclass(frozen=True)
class Storm:
    storm: Annotated[str | None, option('Name, id or "name year", where the file has several.', _STORM)] = (
        None
    )
    agency: Annotated[str | None, option("Whose figures to take from IBTrACS.", _STORM)] = None
    cycle: Annotated[str | None, option("Forecast cycle of an a-deck, as 2018091112.", _STORM)] = None
    forecast_model: Annotated[str | None, option("Model of an a-deck, as OFCL.", _STORM)] = None
    ensemble: Annotated[bool, option("Take all models or members as equally likely.", _STORM)] = False
    catalogue_years: Annotated[
        float | None, option("Take all storms, as those of so many years.", _STORM)
    ] = None
    wind_model: Annotated[str | None, option("batts or holland.", _STORM)] = None
    fragility: Annotated[str | None, option("A curve's name, or a table.", _STORM, "NAME|FILE")] = None
    land: Annotated[Path | None, option("Polygons inside which the wind is reduced.", _STORM)] = None
    start: Annotated[str | None, option("UTC time of hour 0. Default: when the risk begins.", _STORM)] = None
    hours: Annotated[int | None, option("Hours to study. Default: until the risk ends.", _STORM)] = None


@dataclass(frozen=True)
class Solving:
    gap: Annotated[float, option("Stop once the plan is proven this near the optimum.", _SEARCH)] = 1e-3
    time_limit: Annotated[
        float, option("Then take the best plan so far, as Ctrl-C does.", _SEARCH, "SECONDS")
    ] = 300.0
    solver: Annotated[str | None, option("highs or scip.", _SEARCH)] = None
    method: Annotated[str | None, option("One of the planner's methods. Default: the fastest.", _SEARCH)] = (
        None
    )
    ac: Annotated[bool, option("Check the plan in AC.", _SEARCH)] = True
    repair: Annotated[bool, option("Repair a plan that fails the AC check.", _SEARCH)] = False
    worth: Annotated[bool, option("Compare the plan with doing without it.", _SEARCH)] = True


@dataclass(frozen=True)
class Running:
    scheduler: Annotated[str | None, option("Spread the work over this Dask cluster.", _RUN, "ADDRESS")] = (
        None
    )
    progress: Annotated[bool, option("Show progress.", _RUN)] = True


@dataclass(frozen=True)
class Work:
    crews: Annotated[int, option("Jobs that may go on at once.", _WORK)] = 1
    split: Annotated[str, option("Buses that may split: labels or names, with commas.", _WORK, "BUSES")] = ""
    max_splits: Annotated[int, option("Buses split at once.", _WORK)] = 1
    min_lines_per_bar: Annotated[int, option("Live lines that each bar keeps.", _WORK)] = 2
    open_lines: Annotated[str, option("Lines that may be opened, with commas.", _WORK, "LINES")] = ""
    max_switched: Annotated[int, option("Lines opened at once.", _WORK)] = 1
    switching: Annotated[str, option("during_work or always.", _WORK)] = "during_work"


def with_groups(command: Callable[..., None]) -> Callable[..., None]:
    """Show Typer the fields of each dataclass parameter as options, and hand the command the dataclass."""
    own = inspect.signature(command).parameters
    groups: dict[str, Any] = {
        name: parameter.annotation for name, parameter in own.items() if is_dataclass(parameter.annotation)
    }
    members = {name: inspect.signature(group).parameters for name, group in groups.items()}
    flat = [
        parameter.replace(kind=parameter.KEYWORD_ONLY)
        for name in own
        for parameter in (members[name].values() if name in groups else [own[name]])
    ]

    @functools.wraps(command)
    def flattened(**values: Any) -> None:
        built = {
            name: group(**{field: values.pop(field) for field in members[name]})
            for name, group in groups.items()
        }
        command(**values, **built)

    flattened.__signature__ = inspect.Signature(flat)  # type: ignore[attr-defined]
    flattened.__annotations__ = {parameter.name: parameter.annotation for parameter in flat}
    return flattened
