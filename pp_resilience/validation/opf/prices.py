"""What each move of a control costs in the OPF of a state."""

from dataclasses import dataclass
from enum import Enum, auto

import numpy as np

from ...grid.model import Units

_FRICTION = 1e-3  # of the marginal price, on each MW moved: it breaks ties in favour of the plan
_OUT_OF_MERIT_FRICTION = 0.05
_UNPRICED_SHEDDING = 1e3  # where a MW of redispatch costs from 0.5 to 1.5
_MOST_SHEDDING = 1e4  # times the marginal price; a wider spread only costs digits
_CURTAILING = 0.1  # of the dearest shedding, where the plan sets no price


class Aim(Enum):
    LEAST_COST = auto()
    # The same, but a unit that the plan runs out of merit order is there for a ramp, a reserve or an outage that
    # this one state does not show. Moving it back earns nothing.
    KEEP_POSITION = auto()
    # For a dispatch of the user's own, and where the plan does not price energy.
    LEAST_CHANGE = auto()


@dataclass(frozen=True)
class Prices:
    """A plan's prices for one of its states, per MWh."""

    aim: Aim
    units: Units  # with the plan's own cost segments
    shedding: np.ndarray  # by load
    curtailment: float | None = None  # below a unit's range, and of what an uncontrollable unit could give


@dataclass(frozen=True)
class MoveCosts:
    """Per MW, in multiples of `money`. A unit moves away from its start in pieces, one for each cost segment."""

    money: float
    unit: np.ndarray  # by piece
    direction: np.ndarray
    length_mw: np.ndarray
    piece: np.ndarray
    shedding: np.ndarray
    curtailment: float
    link: np.ndarray  # down and up, by DC line
    marginal: float  # a guess at the cost of one more MW


def move_costs(
    prices: Prices, link_price: np.ndarray, lower: np.ndarray, start: np.ndarray, upper: np.ndarray
) -> MoveCosts:
    """For units that start within these finite limits."""
    units = prices.units
    edges = np.c_[lower, np.clip(units.break_mw, lower[:, None], upper[:, None]), upper]
    lengths = np.diff([np.minimum(edges, start[:, None]), np.maximum(edges, start[:, None])])
    side, unit, segment = np.nonzero(lengths > 0)
    length_mw, direction, price = lengths[side, unit, segment], 2.0 * side - 1, units.price[unit, segment]
    dearest = prices.shedding.max(initial=0.0) or 1.0
    both_ways = np.array([[-1.0], [1.0]])
    if prices.aim is Aim.LEAST_CHANGE:
        money = 2 * (np.abs(units.price).max(initial=0.0) or 1.0)
        piece, link, marginal = 1 + direction * price / money, np.ones((2, len(link_price))), 1.0
        shedding = _UNPRICED_SHEDDING * np.clip(prices.shedding / dearest, 0.02, 1)
        curtailment = _UNPRICED_SHEDDING * (
            _CURTAILING if prices.curtailment is None else np.clip(prices.curtailment / dearest, 2e-3, 1)
        )
        return MoveCosts(money, unit, direction, length_mw, piece, shedding, curtailment, link, marginal)
    curtailment = _CURTAILING * dearest if prices.curtailment is None else prices.curtailment
    price = price - (prices.curtailment or 0.0) * ~units.controllable[unit]
    clearing = _clearing_price(price, length_mw, length_mw[side == 0].sum())
    money = max(clearing, np.abs(units.price).mean(), dearest / _MOST_SHEDDING)
    piece = direction * price / money + _FRICTION
    if prices.aim is Aim.KEEP_POSITION:
        out_of_merit = direction * (price - clearing) < 0
        piece = np.where(out_of_merit, direction * clearing / money + _OUT_OF_MERIT_FRICTION, piece)
    link = both_ways * link_price / money + _FRICTION
    return MoveCosts(
        money,
        unit,
        direction,
        length_mw,
        piece,
        prices.shedding / money,
        curtailment / money,
        link,
        max(clearing / money, 0),
    )


def _clearing_price(price: np.ndarray, length_mw: np.ndarray, needed_mw: float) -> float:
    """That of the last piece needed, in merit order."""
    if not len(price):
        return 0.0
    order = np.argsort(price)
    last = int(np.searchsorted(np.cumsum(length_mw[order]), needed_mw))
    return float(price[order[min(last, len(order) - 1)]])
