"""Typhoon risk, resilience planning and AC checking for pandapower grids."""

from importlib import import_module
from typing import TYPE_CHECKING

__version__: str

# Editors and type checkers read the imports. At run time each name loads on first use, so that the command line
# starts without pandapower, numba or a solver. A test holds that the two lists agree.
if TYPE_CHECKING:
    from . import hazard as hazard
    from .errors import InfeasibleError as InfeasibleError
    from .errors import InputError as InputError
    from .errors import ResilienceError as ResilienceError
    from .errors import ResilienceWarning as ResilienceWarning
    from .errors import SolverError as SolverError
    from .grid.geodata import attach_geodata as attach_geodata
    from .grid.geodata import place as place
    from .grid.lengths import line_length_km as line_length_km
    from .hazard import Ensemble as Ensemble
    from .hazard import Exposure as Exposure
    from .hazard import Fragility as Fragility
    from .hazard import FragilityFit as FragilityFit
    from .hazard import Track as Track
    from .hazard import batts_ensemble as batts_ensemble
    from .hazard import batts_track as batts_track
    from .hazard import expose as expose
    from .hazard import expose_to_wind as expose_to_wind
    from .hazard import fit_fragility as fit_fragility
    from .hazard import forecast_ensemble as forecast_ensemble
    from .hazard import peak_wind as peak_wind
    from .hazard import read_catalogue as read_catalogue
    from .hazard import read_ensemble as read_ensemble
    from .hazard import read_fragility as read_fragility
    from .hazard import read_track as read_track
    from .hazard import read_tracks as read_tracks
    from .inputs import read_net as read_net
    from .inputs import read_table as read_table
    from .inputs import time_column as time_column
    from .operation.assessment import Assessment as Assessment
    from .operation.assessment import assess as assess
    from .operation.dispatch import Dispatch as Dispatch
    from .operation.dispatch import dispatch as dispatch
    from .operation.plan import Plan as Plan
    from .operation.restoration import Restoration as Restoration
    from .operation.states import States as States
    from .planning.commitment import CommitmentPlan as CommitmentPlan
    from .planning.commitment import plan_commitment as plan_commitment
    from .planning.expansion import ExpansionPlan as ExpansionPlan
    from .planning.expansion import candidate_net as candidate_net
    from .planning.expansion import double_corridors as double_corridors
    from .planning.expansion import plan_expansion as plan_expansion
    from .planning.hardening import HardeningPlan as HardeningPlan
    from .planning.hardening import plan_hardening as plan_hardening
    from .planning.maintenance import MaintenancePlan as MaintenancePlan
    from .planning.maintenance import plan_maintenance as plan_maintenance
    from .planning.maintenance import reduce_scenarios as reduce_scenarios
    from .planning.maintenance import scenarios_from_history as scenarios_from_history
    from .planning.maintenance import wind_power_mw as wind_power_mw
    from .planning.protection import ProtectionPlan as ProtectionPlan
    from .planning.protection import plan_protection as plan_protection
    from .planning.security import Obstacles as Obstacles
    from .planning.security import Projection as Projection
    from .planning.security import ScenarioSet as ScenarioSet
    from .planning.security import SecureDispatch as SecureDispatch
    from .planning.security import SecurityCheck as SecurityCheck
    from .planning.security import SecurityRegion as SecurityRegion
    from .planning.security import UnitRanges as UnitRanges
    from .planning.security import plan_secure_dispatch as plan_secure_dispatch
    from .planning.security import security_region as security_region
    from .planning.storm_maintenance import StormMaintenancePlan as StormMaintenancePlan
    from .planning.storm_maintenance import plan_storm_maintenance as plan_storm_maintenance
    from .planning.worth import Worth as Worth
    from .planning.worth import worth as worth
    from .report import write_report as write_report
    from .report import write_workbook as write_workbook
    from .report.gis import to_geodataframes as to_geodataframes
    from .report.gis import write_gis as write_gis
    from .result import Provenance as Provenance
    from .result import Result as Result
    from .storage import load as load
    from .storage import save as save
    from .validation import AcCheck as AcCheck
    from .validation import AcRepair as AcRepair
    from .validation import check_rules as check_rules
    from .validation import plan_for_ac as plan_for_ac
    from .validation import repair_ac as repair_ac
    from .validation import validate_ac as validate_ac
else:
    _HOMES = {
        "errors": "InfeasibleError InputError ResilienceError ResilienceWarning SolverError",
        "grid.geodata": "attach_geodata place",
        "grid.lengths": "line_length_km",
        "hazard": (
            "FragilityFit fit_fragility "
            "Ensemble Exposure Fragility Track batts_ensemble batts_track expose expose_to_wind "
            "forecast_ensemble peak_wind read_catalogue read_ensemble read_fragility read_track read_tracks"
        ),
        "inputs": "read_net read_table time_column",
        "operation.assessment": "Assessment assess",
        "operation.dispatch": "Dispatch dispatch",
        "operation.plan": "Plan",
        "operation.restoration": "Restoration",
        "operation.states": "States",
        "planning.expansion": "ExpansionPlan candidate_net double_corridors plan_expansion",
        "planning.hardening": "HardeningPlan plan_hardening",
        "planning.maintenance": (
            "MaintenancePlan plan_maintenance reduce_scenarios scenarios_from_history wind_power_mw"
        ),
        "planning.commitment": "CommitmentPlan plan_commitment",
        "planning.protection": "ProtectionPlan plan_protection",
        "planning.security": (
            "Obstacles Projection ScenarioSet SecureDispatch SecurityCheck SecurityRegion "
            "UnitRanges plan_secure_dispatch security_region"
        ),
        "planning.storm_maintenance": "StormMaintenancePlan plan_storm_maintenance",
        "planning.worth": "Worth worth",
        "report": "write_report write_workbook",
        "report.gis": "to_geodataframes write_gis",
        "result": "Provenance Result",
        "storage": "load save",
        "validation": "AcCheck AcRepair check_rules plan_for_ac repair_ac validate_ac",
    }
    _MODULES = {name: module for module, names in _HOMES.items() for name in names.split()}
    __all__ = sorted(_MODULES)

    # Hidden from type checkers, which would otherwise accept any misspelt name.
    def __getattr__(name: str) -> object:
        if name == "__version__":  # it stands in setup.cfg alone
            return import_module("importlib.metadata").version(__name__)
        if name == "hazard":
            return import_module(".hazard", __name__)
        if name not in _MODULES:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(import_module(f".{_MODULES[name]}", __name__), name)

    def __dir__() -> list[str]:
        return [*__all__, "hazard"]
