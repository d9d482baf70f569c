"""The dispatches from which a storm can be ridden out (Wang et al., doi:10.1016/j.rser.2021.111533)."""

from .region import SecurityRegion, plan_secure_dispatch, security_region
from .results import Obstacles, Projection, ScenarioSet, SecureDispatch, SecurityCheck, UnitRanges

__all__ = [
    "Obstacles",
    "Projection",
    "ScenarioSet",
    "SecureDispatch",
    "SecurityCheck",
    "SecurityRegion",
    "UnitRanges",
    "plan_secure_dispatch",
    "security_region",
]
