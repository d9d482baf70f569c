"""Typhoon risk, resilience planning and AC checking for pandapower grids."""

from importlib import import_module
from typing import Any

# Names load on first use, so that the command line starts without pandapower, numba or a solver.
_HOMES = {
    "errors": ("ResilienceError", "InputError", "InfeasibleError", "SolverError", "ResilienceWarning"),
    "inputs": ("read_net", "read_table", "time_column"),
    "grid.geodata": ("place", "attach_geodata"),
    "hazard": (
        *("read_track", "read_tracks", "read_ensemble", "read_catalogue", "batts_track", "batts_ensemble"),
        *("peak_wind", "read_fragility", "expose", "expose_to_wind"),
    ),
    "operation.dispatch": ("dispatch",),
    "operation.assessment": ("assess",),
    "planning.hardening": ("plan_hardening",),
    "planning.maintenance": (
        "plan_maintenance",
        "scenarios_from_history",
        "reduce_scenarios",
        "wind_power_mw",
    ),
    "planning.storm_maintenance": ("plan_storm_maintenance",),
    "planning.expansion": ("plan_expansion", "double_corridors", "candidate_net"),
    "planning.security": ("security_region", "plan_secure_dispatch"),
    "planning.worth": ("worth",),
    "validation": ("validate_ac", "repair_ac", "check_rules"),
    "report": ("write_report",),
    "report.gis": ("to_geodataframes", "write_gis"),
    "storage": ("save", "load"),
}
_MODULES = {name: module for module, names in _HOMES.items() for name in names}
__all__ = sorted(_MODULES)


def __getattr__(name: str) -> Any:
    if name == "hazard":
        return import_module(".hazard", __name__)
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f".{_MODULES[name]}", __name__), name)


def __dir__() -> list[str]:
    return __all__
