"""Line hardening and unit commitment against the worst history of failures."""

from .plan import HardeningPlan

__all__ = ["HardeningPlan"]
