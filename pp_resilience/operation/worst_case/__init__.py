"""The outages within a budget that make a recourse LP dearest."""

from .enumeration import affordable_sets, count_sets
from .find import find_worst_case
from .problem import Attack, WorstCase
from .recourse import Outages, Recourse

__all__ = ["Attack", "Outages", "Recourse", "WorstCase", "affordable_sets", "count_sets", "find_worst_case"]
