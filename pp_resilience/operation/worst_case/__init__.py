"""The outages within a budget that make a recourse LP dearest."""

from .find import find_worst_case
from .problem import Attack, WorstCase
from .recourse import Recourse

__all__ = ["Attack", "Recourse", "WorstCase", "find_worst_case"]
