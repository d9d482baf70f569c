"""New lines against storms whose failure probabilities are uncertain."""

from .candidates import candidate_net, double_corridors
from .result import ExpansionPlan

__all__ = ["ExpansionPlan", "candidate_net", "double_corridors"]
