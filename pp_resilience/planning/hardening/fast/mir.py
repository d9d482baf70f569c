"""Mixed-integer rounding (MIR) cuts on each hour's capacity, which bring the relaxed commitment close to integer.

The units that are on must be able to cover the load. Dividing that row by the size of a unit that is partly on,
and rounding it, cuts off the fraction while every integer commitment stays.
"""

from typing import NamedTuple

import numpy as np

from ....solver import Solution, weighted_rows
from ...unit_commitment.data import UnitLimits
from . import tuning
from .master import CommitmentMaster


class _MirCut(NamedTuple):
    violation: float
    on_weights: np.ndarray
    output_weights: np.ndarray
    least: float


def add_mir_cuts(master: CommitmentMaster, solution: Solution) -> bool:
    """Add the deepest cut for each hour that has one, and tell whether there was any."""
    if master.shedding:
        return False
    limits, stage = master.data.limits, master.first_stage
    found = {}
    by_hour = zip(solution[stage.on], solution[stage.output], master.data.demand_mw.sum(axis=1), strict=True)
    for hour, (on, output, load) in enumerate(by_hour):
        sizes = np.unique(limits.ceiling_mw[(on > tuning.MIR_PARTLY_ON) & (on < 1 - tuning.MIR_PARTLY_ON)])
        cuts = [
            _rounded(limits, on, output, load, size, complemented)
            for size in sizes[sizes > 0]
            for complemented in (on > 1 - tuning.MIR_PARTLY_ON, on > 0.5)
        ]
        if deep := [cut for cut in cuts if cut and cut.violation > tuning.MIR_LEAST_VIOLATION]:
            found[hour] = max(deep, key=lambda cut: cut.violation)
    if found:
        hours = np.array(list(found))
        _, on_weights, output_weights, least = (np.array(part) for part in zip(*found.values(), strict=True))
        covered = weighted_rows(stage.on, hours, on_weights) + weighted_rows(
            stage.output, hours, output_weights
        )
        master.model.add("rounded capacity", covered >= least)
    return bool(found)


def _rounded(
    limits: UnitLimits, on: np.ndarray, output: np.ndarray, load: float, size: float, complemented: np.ndarray
) -> _MirCut | None:
    """Units that are `complemented` enter by what their stopping takes away, the others by what they add."""
    lacking = (load - limits.ceiling_mw @ complemented) / size
    fraction = lacking % 1
    if not tuning.MIR_LEAST_FRACTION < fraction < 1 - tuning.MIR_LEAST_FRACTION:
        return None
    sign = np.where(complemented, -1.0, 1.0)
    share = sign * limits.ceiling_mw / size
    weight = np.floor(share) + np.minimum(share % 1 / fraction, 1)
    by_output = ~complemented & (limits.lower_mw >= 0) & (output < weight * on * size * fraction)
    on_weights, output_weights = np.where(by_output, 0.0, sign * weight), by_output / (size * fraction)
    least = float(np.ceil(lacking) - weight @ complemented)
    return _MirCut(
        float(least - on_weights @ on - output_weights @ output), on_weights, output_weights, least
    )
