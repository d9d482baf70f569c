"""A hardening with its schedule, as the search keeps it."""

from typing import NamedTuple

import numpy as np

from ...errors import SolverError
from ...operation.contingency.redispatch import BasePoint, Contingency, Redispatch
from ..unit_commitment.schedule import UnitSchedule
from .data import HardeningData, History


class HardeningDecision(NamedTuple):
    """What the search keeps as its incumbent."""

    schedule: UnitSchedule
    hardened: np.ndarray
    history: History  # the worst found
    unproven: float  # by how much another history might be worse


def first_stage_cost(data: HardeningData, schedule: UnitSchedule, hardened: np.ndarray) -> float:
    """Eq. 2."""
    return sum(schedule.costs(data).values()) + float(data.uncertainty.hardening_cost @ hardened)


def check_recourse(
    redispatch: Redispatch, base: BasePoint, sets: np.ndarray, costs: np.ndarray
) -> np.ndarray:
    """The `costs` of these sets, if each has a dispatch. A phase shift in a loop can leave none."""
    if np.isinf(costs).any():
        branches = sets[costs.argmax()]
        redispatch.solve(base, Contingency(branches[branches >= 0].tolist()))  # raises, and names the lines
        raise SolverError("The solvers disagree on whether the second stage has a dispatch.")
    return costs
