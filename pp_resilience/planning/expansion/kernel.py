"""Compiled shedding of many outage sets on one grid, with a quick search for lines worth opening."""

from typing import NamedTuple

import numpy as np
from numba import njit

from ...operation.outage_flows import Factors, damage, flows
from ...operation.shedding_kernel import Moves, cheapest_moves, injection_after_moves

_TOLERANCE = 1e-6
_LINES_TRIED = 5


class Hour(NamedTuple):
    """The arguments of `cheapest_moves` for one grid and demand."""

    factors: Factors
    rating: np.ndarray
    moves: Moves
    room: np.ndarray
    start: np.ndarray
    shed_price: np.ndarray  # by move
    switchable: np.ndarray
    position: np.ndarray  # in this grid, of each branch of the study; -1 if it is not built, and at the end


@njit(cache=True)
def _solve(hour: Hour, out: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
    proven, moved, prices = cheapest_moves(hour.factors, hour.rating, out, hour.moves, hour.room, hour.start)
    cost = 0.0
    for move in range(moved.size):
        cost += moved[move] * hour.shed_price[move]
    return cost if proven else np.inf, moved, prices


@njit(cache=True)
def injection_after(hour: Hour, moved: np.ndarray) -> np.ndarray:
    return injection_after_moves(hour.moves, moved, hour.start)


@njit(cache=True)
def _harm(hour: Hour, out: np.ndarray, moved: np.ndarray, prices: np.ndarray) -> np.ndarray:
    """What each line loses by carrying power from a dear node to a cheap one: the sign that opening it may pay."""
    grid = hour.factors
    harm = flows(grid, damage(grid, out), injection_after(hour, moved))
    for branch in range(harm.size):
        harm[branch] *= (prices[grid.from_node[branch]] - prices[grid.to_node[branch]]) * hour.switchable[
            branch
        ]
    return harm


@njit(cache=True)
def open_greedily(hour: Hour, out: np.ndarray, enough: float, opened: np.ndarray) -> tuple[float, np.ndarray]:
    """The shedding and the moves after opening the best line, then the next. `out` and `opened` gain those lines."""
    cost, moved, prices = _solve(hour, out)
    for step in range(opened.size):
        if cost <= enough or cost == np.inf:
            break
        harm = _harm(hour, out, moved, prices)
        for _ in range(_LINES_TRIED):
            branch = harm.argmax()
            if harm[branch] <= _TOLERANCE or cost <= enough:
                break
            harm[branch], out[branch] = 0.0, True
            trial = _solve(hour, out)
            out[branch] = False
            if trial[0] < cost - _TOLERANCE:
                cost, moved, prices = trial
                opened[step] = branch
        if opened[step] < 0:
            break
        out[opened[step]] = True
    return cost, moved


@njit(cache=True, nogil=True)
def shed_costs(hour: Hour, sets: np.ndarray, opened: np.ndarray) -> np.ndarray:
    """The cost of each padded set, or infinity where the solve is not proven.

    As many lines may be opened as `opened` has columns. It receives their positions.
    """
    costs = np.empty(len(sets))
    for row in range(len(sets)):
        out = np.zeros(hour.rating.size, np.bool_)
        for branch in sets[row]:
            if hour.position[branch] >= 0:
                out[hour.position[branch]] = True
        costs[row] = open_greedily(hour, out, _TOLERANCE, opened[row])[0]
    return costs
