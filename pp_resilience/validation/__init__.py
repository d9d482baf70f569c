"""AC checks and AC repair of plans, and a check of their rules that shares no constraints with the planners."""

from .check import check_rules, validate_ac
from .for_ac import plan_for_ac
from .repair.repair_plan import repair_ac
from .result import AcCheck, AcRepair

__all__ = ["AcCheck", "AcRepair", "check_rules", "plan_for_ac", "repair_ac", "validate_ac"]
