"""Choose and time line maintenance before a storm, against the worst attack within a budget."""

from .plan import StormMaintenancePlan

__all__ = ["StormMaintenancePlan"]
