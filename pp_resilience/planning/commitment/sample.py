"""What either method returns for one sample."""

from typing import NamedTuple

import numpy as np

from ..unit_commitment.schedule import UnitSchedule


class Trial(NamedTuple):
    """An integer schedule on a sample."""

    schedule: UnitSchedule
    cost: float  # of both stages
    state_cost: np.ndarray


class SampleSolution(NamedTuple):
    start: Trial
    best: Trial
    lower_bound: float  # on the sample's optimum
    is_finished: bool
