"""Line maintenance under uncertain wind, with bus splitting (Zhang et al., doi:10.35833/MPCE.2020.000937)."""

from .plan import MaintenancePlan

__all__ = ["MaintenancePlan"]
