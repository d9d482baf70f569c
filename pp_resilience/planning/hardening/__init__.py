"""Line hardening and unit commitment against the worst history of failures."""

from .plan import HardeningPlan
from .planner import plan_hardening

__all__ = ["HardeningPlan", "plan_hardening"]
