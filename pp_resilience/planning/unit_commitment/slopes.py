"""How the cost of the second stage follows the range that the first leaves it, from the nodal prices."""

from typing import NamedTuple

import numpy as np

from .data import CommitmentData


class RangeSlopes(NamedTuple):
    """A subgradient: cost per MW of each part of an `OperatingRange`. The last axis is by unit, or by load."""

    lower: np.ndarray
    upper: np.ndarray
    floor: np.ndarray
    demand: np.ndarray


def range_slopes(data: CommitmentData, prices: np.ndarray) -> RangeSlopes:
    """Every unit and load does its best at these prices, whose last axis is by node."""
    grid = data.grid
    at_unit, at_load = prices[..., grid.units.node], prices[..., grid.loads.node]
    return RangeSlopes(
        lower=np.clip(-at_unit, 0, data.curtailment_cost),
        upper=np.minimum(-at_unit, 0),
        floor=np.maximum(-at_unit - data.curtailment_cost, 0),
        demand=np.where(grid.loads.consumes, np.minimum(at_load, data.shed_price), np.maximum(at_load, 0)),
    )
