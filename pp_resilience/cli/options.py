"""Arguments and groups of options that several commands share."""

import math
import re
import sys
from collections.abc import Collection
from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import Annotated, Any, ClassVar

from typer import Argument, Option

from ..errors import InputError

# Help must come without importing the planners, so it reads their defaults here. A test holds the two equal.
LIBRARY_DEFAULTS = {
    "plan_hardening.max_outages": 2,
    "plan_hardening.threshold": 0.001,
    "plan_hardening.hardening_cost": 6000,
    "plan_hardening.curtailment_cost": 1000,
    "plan_commitment.curtailment_cost": 1000,
    "plan_hardening.voll": 10_000,
    "plan_expansion.uncertainty": 0.15,
    "plan_maintenance.curtailment_cost": 0,
    "plan_storm_maintenance.attack_budget": 3,
}


def option(text: str, panel: str | None = None, metavar: str | None = None) -> Any:
    return Option(help=text, rich_help_panel=panel, metavar=metavar)


def library_option(text: str, argument: str) -> Any:
    """An option that, left out, leaves the library's own default in force."""
    return option(f"{text} Default: {LIBRARY_DEFAULTS[argument]}.")


def given(**options: Any) -> dict[str, Any]:
    """The options that were set, so that the library's defaults stand for the rest."""
    return {name: value for name, value in options.items() if value is not None}


class ConflictError(InputError):
    """Options that do not go together. `ruled_out` has, for each that could be left out, those that are why."""

    def __init__(self, message: str, **ruled_out: Collection[str]):
        super().__init__(message)
        self.ruled_out = ruled_out


def flag(name: str) -> str:
    return f"--{name.replace('_', '-')}"


def options_in(text: str) -> list[str]:
    """The names of the options whose flags a message has."""
    return [name.replace("-", "_") for name in re.findall(r"--(?:no-)?([\w-]+)", text)]


def refuse_both(**pair: Any) -> None:
    """Raise an error if two options that stand for each other are both set."""
    if len(given(**pair)) > 1:
        raise ConflictError(f"Give {' or '.join(map(flag, pair))}, not both.", **dict.fromkeys(pair, pair))


def listed(text: str) -> list[str]:
    return [item.strip() for item in text.split(",") if item.strip()]


NetFile = Annotated[Path, Argument(metavar="NET", help="pandapower JSON or Excel, MATPOWER, CGMES or UCTE.")]
TrackFile = Annotated[
    Path, Argument(metavar="TRACK", help="A track or forecast, a plain table, or a folder or zip.")
]
JobsFile = Annotated[Path, Argument(metavar="JOBS", help="CSV or Excel with columns line and hours.")]
OutFolder = Annotated[Path, option("Folder for the tables and report.html.", metavar="DIR")]
LoadScale = Annotated[
    str, option("A factor on all loads, or a table with a row per hour.", metavar="NUMBER|FILE")
]
RepairHours = Annotated[
    int | None,
    option(
        "Hours that a failed line stays out. Default: until its repair is done; in a paper's model, to the end."
    ),
]
Voll = Annotated[float | None, library_option("Price of lost load per MWh.", "plan_hardening.voll")]
Samples = Annotated[int, option("Storm histories to draw.")]

_GRID, _STORM, SEARCH, _RUN, _WORK = "Grid and files", "Storm", "Search", "Running", "Crews and substations"
_LIMITS = "Time limits: each step then returns what it has, as on Ctrl-C"
LONG_STEP_S = 600.0


def seconds(text: str) -> Any:
    return option(text, _LIMITS, "SECONDS")


CheckTimeLimit = Annotated[float, seconds("For the AC check.")]
RepairTimeLimit = Annotated[float, seconds("For making the plan hold in AC.")]
WorthTimeLimit = Annotated[
    float, seconds("For the comparison with doing without. The default yields to a number of samples.")
]


@dataclass(frozen=True)
class OptionGroup:
    """Each field is an option of every command that takes the group. `chosen` names those that the user set."""

    chosen: frozenset[str] = field(default=frozenset(), kw_only=True, repr=False)
    left_out: ClassVar[tuple[str, ...]] = ()
    """Inherited fields that the commands of a subclass do not offer."""

    @classmethod
    def names(cls) -> list[str]:
        return [item.name for item in fields(cls) if item.name not in ("chosen", *cls.left_out)]

    def keywords(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in self.names()}

    def refuse(self, when: str, *, only: Collection[str] = (), but: Collection[str] = ()) -> None:
        """Raise an error if an option that does not apply is set to anything but its default."""
        names = [name for name in only or self.names() if name not in but]
        if idle := [name for name in names if getattr(self, name) != getattr(type(self), name)]:
            message = f"{flag(idle[0])} has no effect {when}. Leave it out."
            raise ConflictError(message, **dict.fromkeys(idle, options_in(when)))


@dataclass(frozen=True)
class Sampling(OptionGroup):
    samples: Samples = 1000
    seed: Annotated[int, option("The same seed gives the same result.")] = 0


@dataclass(frozen=True)
class ScenarioSampling(Sampling):
    samples: Samples = 200


@dataclass(frozen=True)
class AcSampling(Sampling):
    samples: Samples = 10


_REPAIR, _ACCURACY = "Restoration", "Accuracy"


@dataclass(frozen=True)
class Restoring(OptionGroup):
    restoration: Annotated[
        bool, option("Count the loss until the last line is back, or only while the storm lasts.", _REPAIR)
    ] = True
    outage_repair_hours: Annotated[
        float | None, option("Median repair of a line that still stands. Default: by voltage.", _REPAIR)
    ] = None
    collapse_repair_hours: Annotated[
        float | None, option("Median repair of a line that has collapsed. Default: by voltage.", _REPAIR)
    ] = None
    repair_spread: Annotated[
        float | None, option("Standard deviation of the logarithm of a repair time; 0 fixes it.", _REPAIR)
    ] = None
    wind_limit: Annotated[
        float | None, option("No work starts in a higher wind. Default: 13.4.", _REPAIR, "M/S")
    ] = None
    crews: Annotated[int | None, option("Lines repaired at once. Default: all.", _REPAIR)] = None
    switching_hours: Annotated[
        int | None, option("Close normally open switches so long after a failure. Default: never.", _REPAIR)
    ] = None

    def __post_init__(self) -> None:
        if not self.restoration:
            self.refuse("with --no-restoration", but=("restoration",))

    def argument(self, repair_hours: int | None = None) -> Any:
        """The library's `restoration`, checked before any long work."""
        from ..operation.restoration import Restoration

        if repair_hours is not None:
            self.refuse(
                "with --repair-hours, which fixes how long a line is out",
                but=("restoration", "switching_hours"),
            )
        choices = given(
            outage_repair_hours=self.outage_repair_hours,
            collapse_repair_hours=self.collapse_repair_hours,
            spread=self.repair_spread,
            wind_limit_m_per_s=self.wind_limit,
            crews=self.crews,
            switching_hours=self.switching_hours,
        )
        return self.restoration and Restoration(**choices)


@dataclass(frozen=True)
class Accuracy(OptionGroup):
    relative_error: Annotated[
        float | None,
        option("Draw samples until the standard error is this share of the loss, as 0.05.", _ACCURACY),
    ] = None
    max_samples: Annotated[int | None, option("But no more than this. Default: 100000.", _ACCURACY)] = None
    importance_sampling: Annotated[
        bool | None, option("Draw damaging storms more often. Default: for a catalogue.", _ACCURACY)
    ] = None
    time_limit: Annotated[
        float, seconds("For the samples. The default yields to --samples and --relative-error.")
    ] = LONG_STEP_S

    def __post_init__(self) -> None:
        if self.relative_error is None:
            self.refuse("without --relative-error", only=("max_samples",))


@dataclass(frozen=True)
class Files(OptionGroup):
    buses: Annotated[Path | None, option("Bus points or substations: a table, or any GIS file.", _GRID)] = (
        None
    )
    routes: Annotated[Path | None, option("Line routes, in the same formats.", _GRID)] = None
    crs: Annotated[
        str | None, option("Coordinate system of sources that name none, as EPSG:4326.", _GRID)
    ] = None
    encoding: Annotated[
        str | None, option("Encoding of the net, tables and Shapefiles, where it is ambiguous.", _GRID)
    ] = None
    decimal: Annotated[str | None, option("Decimal mark of tables, where it is ambiguous.", _GRID)] = None
    bus_key: Annotated[str | None, option("Column of --buses that names each bus.", _GRID, "COLUMN")] = None
    route_key: Annotated[
        str | None,
        option("Column of --routes that names each line; geometry matches by ends.", _GRID, "COLUMN"),
    ] = None
    bus_layer: Annotated[str | None, option("Layer of --buses, where several fit.", _GRID)] = None
    route_layer: Annotated[str | None, option("Layer of --routes, where several fit.", _GRID)] = None
    swap_axes: Annotated[bool, option("The coordinates have latitude first.", _GRID)] = False
    between_levels: Annotated[
        str, option("MATPOWER branches between voltage levels: auto, lines or transformers.", _GRID)
    ] = "auto"

    def __post_init__(self) -> None:
        if not self.buses:
            self.refuse("without --buses", only=("bus_key", "bus_layer"))
        if not self.routes:
            self.refuse("without --routes", only=("route_key", "route_layer"))


@dataclass(frozen=True)
class TrackChoice(OptionGroup):
    storm: Annotated[str | None, option('Name, id or "name year", where the file has several.', _STORM)] = (
        None
    )
    agency: Annotated[str | None, option("Whose figures to take from IBTrACS.", _STORM)] = None
    cycle: Annotated[str | None, option("Forecast cycle, as 2018091112.", _STORM)] = None
    forecast_model: Annotated[str | None, option("Model or members, as OFCL or AP*,EP*.", _STORM)] = None
    ensemble: Annotated[bool, option("Take an a-deck's members, and not its official forecast.", _STORM)] = (
        False
    )
    catalogue_years: Annotated[
        float | None, option("Take all storms, as those of so many years.", _STORM)
    ] = None
    catalogue: Annotated[bool, option("The same, over the seasons that the files cover.", _STORM)] = False
    members: Annotated[
        int | None,
        option("Storms to draw around a single forecast. Default: 100. 0 takes it as certain.", _STORM),
    ] = None
    forecast_errors: Annotated[Path | None, option("Errors by lead time, in place of NHC's.", _STORM)] = None
    ensemble_seed: Annotated[int, option("Fixes the storms drawn around a forecast.", _STORM)] = 0
    measure: Annotated[
        str | None, option("Averaging period of a table's wind, as 10min. Default: 1min.", _STORM)
    ] = None


@dataclass(frozen=True)
class WindChoice(OptionGroup):
    wind_model: Annotated[str | None, option("batts or holland. Default: batts.", _STORM)] = None
    land: Annotated[
        Path | None, option("Polygons inside which the wind is reduced. Default: the world's land.", _STORM)
    ] = None
    land_factor: Annotated[float | None, option("Multiplies the wind on land. Default: 0.8.", _STORM)] = None
    open_sea: Annotated[bool, option("Reduce the wind nowhere.", _STORM)] = False

    def wind_arguments(self) -> dict[str, Any]:
        if self.open_sea:
            self.refuse("with --open-sea", only=("land", "land_factor"))
        land = False if self.open_sea else self.land
        return given(model=self.wind_model, land=land, land_factor=self.land_factor)


@dataclass(frozen=True)
class StormChoice(WindChoice, TrackChoice):
    wind_radii: Annotated[bool | None, option("Follow the track's 34, 50 and 64 kt radii.", _STORM)] = None
    fragility: Annotated[
        str | None,
        option("A curve's name, a table, or calibrate's fit.ppr. Default: by_voltage.", _STORM, "NAME|FILE"),
    ] = None
    hardened_strength: Annotated[
        float | None, option("How many times as strong a wind a hardened line withstands.", _STORM)
    ] = None
    start: Annotated[str | None, option("UTC time of hour 0. Default: when the risk begins.", _STORM)] = None
    hours: Annotated[int | None, option("Hours to study. Default: until the risk ends.", _STORM)] = None
    expose_time_limit: Annotated[float, seconds("For the winds of many storms.")] = LONG_STEP_S

    def exposure_arguments(self) -> dict[str, Any]:
        return self.wind_arguments() | given(
            fragility=self.fragility,
            wind_radii=self.wind_radii,
            hardened_strength=self.hardened_strength,
            start=self.start,
            hours=self.hours,
        )


@dataclass(frozen=True)
class Solving(OptionGroup):
    gap: Annotated[float, option("Stop once the plan is proven this near the optimum.", SEARCH)] = 1e-3
    time_limit: Annotated[float, seconds("For the search.")] = 300.0
    solver: Annotated[str | None, option("highs or scip.", SEARCH)] = None
    method: Annotated[str | None, option("One of the planner's methods. Default: the fastest.", SEARCH)] = (
        None
    )
    ac: Annotated[bool, option("Check the plan in AC.", SEARCH)] = True
    repair: Annotated[bool, option("Make it hold in AC, as repaired_plan.ppr.", SEARCH)] = True
    worth: Annotated[bool, option("Compare the plan with doing without it.", SEARCH)] = True
    # With the search these come to twelve minutes, which leaves three for reading, overruns and the report.
    check_time_limit: CheckTimeLimit = 60.0
    repair_time_limit: RepairTimeLimit = 270.0
    worth_time_limit: WorthTimeLimit = 90.0

    def __post_init__(self) -> None:
        if not self.ac:
            if self.repair and "repair" in self.chosen:
                raise ConflictError("--repair needs the AC check. Leave out --no-ac.", repair=["ac"])
            self.refuse("with --no-ac", only=("check_time_limit", "repair_time_limit"))
        if not self.repair:
            self.refuse("with --no-repair", only=("repair_time_limit",))
        if not self.worth:
            self.refuse("with --no-worth", only=("worth_time_limit",))

    def worth_limit_s(self, *, has_samples: bool) -> float:
        """Whoever asks for a number of samples gets them, unless they set a limit too."""
        return math.inf if has_samples and "worth_time_limit" not in self.chosen else self.worth_time_limit

    def comparison(self, sampling: Sampling) -> dict[str, Any]:
        """Arguments of `worth`."""
        return sampling.keywords() | {
            "time_limit_s": self.worth_limit_s(has_samples="samples" in sampling.chosen)
        }

    def arguments(self) -> dict[str, Any]:
        return given(gap=self.gap, time_limit_s=self.time_limit, solver=self.solver, method=self.method)


@dataclass(frozen=True)
class SampledSolving(Solving):
    gap: Annotated[
        float, option("Stop once the plan is this near the optimum, with 95% confidence.", SEARCH)
    ] = 0.02
    samples: Annotated[
        int | None, option("Storm histories in the first sample. Default: by the grid's size.", SEARCH)
    ] = None
    max_samples: Annotated[
        int | None, option("More are drawn, up to this, while the gap needs them. Default: 250000.", SEARCH)
    ] = None
    worth_samples: Annotated[int, option("Histories for the comparison with doing nothing.", SEARCH)] = 1000
    seed: Annotated[int, option("The same seed gives the same storms.", SEARCH)] = 0

    def sampling(self) -> dict[str, Any]:
        """Arguments of the planner."""
        return {"samples": self.samples, "max_samples": self.max_samples, "seed": self.seed}

    def fresh_storms(self) -> dict[str, Any]:
        """Arguments of `worth`."""
        limit_s = self.worth_limit_s(has_samples="worth_samples" in self.chosen)
        return {"samples": self.worth_samples, "seed": self.seed + 1, "time_limit_s": limit_s}


@dataclass(frozen=True)
class ScheduleSolving(Solving):
    """The comparison is a second search."""

    worth_time_limit: Annotated[float, seconds("For the comparison with doing without.")] = 300.0


@dataclass(frozen=True)
class Running(OptionGroup):
    scheduler: Annotated[str | None, option("Spread the work over this Dask cluster.", _RUN, "ADDRESS")] = (
        None
    )
    progress: Annotated[bool, option("Show progress. By default only on a terminal.", _RUN)] = True

    @property
    def shows_progress(self) -> bool:
        return self.progress and ("progress" in self.chosen or sys.stderr.isatty())


@dataclass(frozen=True)
class Reporting(OptionGroup):
    currency: Annotated[str | None, option("Written beside money in the report, as EUR.", _RUN)] = None


@dataclass(frozen=True)
class Work(OptionGroup):
    crews: Annotated[int, option("Jobs that may go on at once.", _WORK)] = 1
    split: Annotated[str, option("Buses that may split: labels or names, with commas.", _WORK, "BUSES")] = ""
    max_splits: Annotated[int, option("Buses split at once.", _WORK)] = 1
    min_lines_per_bar: Annotated[int, option("Live lines that each busbar keeps.", _WORK)] = 2
    open_lines: Annotated[str, option("Lines that may be opened, with commas.", _WORK, "LINES")] = ""
    max_switched: Annotated[int, option("Lines opened at once.", _WORK)] = 1
    switching: Annotated[str, option("during_work or always.", _WORK)] = "during_work"

    def __post_init__(self) -> None:
        if not listed(self.split):
            self.refuse("without --split", only=("max_splits", "min_lines_per_bar"))
        if not listed(self.open_lines):
            self.refuse("without --open-lines", only=("max_switched",))
        if not listed(self.split) and not listed(self.open_lines):
            self.refuse("without --split or --open-lines", only=("switching",))

    def arguments(self) -> dict[str, Any]:
        return {
            "crews": self.crews,
            "splittable_buses": listed(self.split),
            "max_splits": self.max_splits,
            "min_lines_per_bar": self.min_lines_per_bar,
            "switchable_lines": listed(self.open_lines),
            "max_switched": self.max_switched,
            "switching": self.switching,
        }
