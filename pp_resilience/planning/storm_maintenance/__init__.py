"""Choose and time line maintenance before a storm, against the worst attack within a budget."""

from .plan import StormMaintenancePlan
from .planner import plan_storm_maintenance

__all__ = ["StormMaintenancePlan", "plan_storm_maintenance"]
