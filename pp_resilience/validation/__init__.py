"""AC checks and AC repair of plans, and a check of their own rules that shares no constraints with the planners."""

from .check import validate_ac
from .result import AcCheck

__all__ = ["AcCheck", "validate_ac"]
