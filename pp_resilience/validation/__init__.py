"""AC checks and AC repair of plans, and a check of their rules that shares no constraints with the planners."""

from .check import validate_ac
from .repair import repair_ac
from .result import AcCheck, AcRepair
from .rules import check_rules

__all__ = ["AcCheck", "AcRepair", "check_rules", "repair_ac", "validate_ac"]
