"""Line maintenance under uncertain wind, with bus splitting (Zhang et al., doi:10.35833/MPCE.2020.000937)."""

from .plan import MaintenancePlan
from .planner import plan_maintenance
from .scenarios import reduce_scenarios, scenarios_from_history, wind_power_mw

__all__ = [
    "MaintenancePlan",
    "plan_maintenance",
    "reduce_scenarios",
    "scenarios_from_history",
    "wind_power_mw",
]
