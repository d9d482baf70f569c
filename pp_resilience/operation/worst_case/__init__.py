"""The outages within a budget that make a recourse LP dearest."""

from .find import WORST_CASE_METHODS, find_worst_case
from .problem import Attack, WorstCase
from .recourse import Recourse

__all__ = ["WORST_CASE_METHODS", "Attack", "Recourse", "WorstCase", "find_worst_case"]
