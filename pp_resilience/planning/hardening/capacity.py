"""Rounding cuts on each hour's capacity, which bring the relaxed commitment close to a whole one.

The units that are on must be able to cover the load. Dividing that row by the size of a unit that is partly on,
and rounding it (mixed-integer rounding), cuts off the fraction while every whole commitment stays.
"""

import numpy as np

from ...solver import Solution
from .master import Master, weighted_rows

_PARTLY = 1e-4
_LEAST_FRACTION = 0.01
_LEAST_VIOLATION = 0.02


def add_capacity_cuts(master: Master, solution: Solution) -> bool:
    """Add the deepest cut for each hour that has one, and tell whether there was any."""
    if master.shedding:
        return False
    fleet, units = master.problem.fleet, master.units
    on, output, load = solution[units.on], solution[units.output], master.problem.demand_mw.sum(axis=1)
    found = []
    for hour in range(len(on)):
        sizes = np.unique(fleet.ceiling_mw[(on[hour] > _PARTLY) & (on[hour] < 1 - _PARTLY)])
        cuts = [
            _rounded(
                fleet.ceiling_mw, fleet.lower_mw >= 0, on[hour], output[hour], load[hour], size, counted_on
            )
            for size in sizes[sizes > 0]
            for counted_on in (on[hour] > 1 - _PARTLY, on[hour] > 0.5)
        ]
        violation, *cut = max(cuts, key=lambda cut: cut[0], default=(0.0,))
        if violation > _LEAST_VIOLATION:
            found.append((hour, *cut))
    if found:
        hours, by_state, by_output, least = (np.array(part) for part in zip(*found, strict=True))
        covered = weighted_rows(units.on, hours, by_state) + weighted_rows(units.output, hours, by_output)
        master.rounding_cuts.append(master.model.add("rounded capacity", covered >= least))
    return bool(found)


def _rounded(
    capacity: np.ndarray,
    never_absorbs: np.ndarray,
    on: np.ndarray,
    output: np.ndarray,
    load: float,
    size: float,
    counted_on: np.ndarray,
) -> tuple[float, np.ndarray, np.ndarray, float]:
    """The cut's violation, its weights on `on` and on `output`, and its least value.

    Units that are `counted_on` enter by what their stopping takes away, the others by what they add.
    """
    lacking = (load - capacity @ counted_on) / size
    fraction = lacking % 1
    if not _LEAST_FRACTION < fraction < 1 - _LEAST_FRACTION:
        return 0.0, on, output, 0.0
    sign = np.where(counted_on, -1.0, 1.0)
    share = sign * capacity / size
    weight = np.floor(share) + np.minimum(share % 1 / fraction, 1)
    by_output = (~counted_on & never_absorbs & (output < weight * on * size * fraction)) / (size * fraction)
    by_state = np.where(by_output > 0, 0.0, sign * weight)
    least = np.ceil(lacking) - weight @ counted_on
    return float(least - by_state @ on - by_output @ output), by_state, by_output, float(least)
