"""For each kind of result, a function that yields what there is to say about it, the main chart first."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

from ...operation.plan import row_of_kind
from ..items import Item
from ..wording import Names
from . import (
    ac,
    calibration,
    commitment,
    expansion,
    hardening,
    maintenance,
    plans,
    protection,
    risk,
    security,
    worth,
)


@dataclass(frozen=True)
class View:
    title: str
    items: Callable[[Any, Names], Iterator[Item]]


# By class name, so that showing one result does not import every planner. The earliest leads a report.
VIEWS = {
    "ProtectionPlan": View("Protection plan", protection.protection),
    "CommitmentPlan": View("Commitment plan", commitment.commitment),
    "HardeningPlan": View("Hardening plan", hardening.hardening),
    "ExpansionPlan": View("Expansion plan", expansion.expansion),
    "StormMaintenancePlan": View("Maintenance before a storm", maintenance.storm_maintenance),
    "MaintenancePlan": View("Maintenance plan", maintenance.maintenance),
    "SchedulePlan": View("Schedule", maintenance.schedule),
    "SecureDispatch": View("Recommended dispatch", security.secure_dispatch),
    "Dispatch": View("Dispatch", plans.dispatch),
    "UnitSchedulePlan": View("Schedule of the units", plans.any_plan),
    "Plan": View("Plan", plans.any_plan),
    "Worth": View("Worth of the plan", worth.worth),
    "SecurityCheck": View("Security check", security.check),
    "RideThrough": View("Ride-through", security.ride_through),
    "Projection": View("Security region", security.projection),
    "UnitRanges": View("Secure ranges", security.unit_ranges),
    "Obstacles": View("Obstacles to security", security.obstacles),
    "Assessment": View("Storm risk", risk.assessment),
    "AcCheck": View("AC check", ac.check),
    "AcRepair": View("AC repair", ac.repair),
    "Exposure": View("Storm exposure", risk.exposure),
    "FragilityFit": View("Fitted outage curve", calibration.fragility_fit),
    "ScenarioSet": View("Scenarios", security.scenario_set),
}


def view_of(result: object) -> View:
    refusal = f"Expected results such as an exposure or a plan, not a {type(result).__name__}."
    return row_of_kind(VIEWS, result, refusal)
