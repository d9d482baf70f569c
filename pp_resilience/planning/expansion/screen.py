"""Hold millions of outage sets to their allowed shedding. Most are survived by a dispatch made for an earlier set.

Sets that follow one another share all but their last lines, so a trial takes a few passes over the branches.
"""

import numpy as np
from numba import njit

from ...operation.outage_flows import Factors, damage, flows, shift_factors
from .kernel import Hour, injection_after, open_greedily

_TOLERANCE_MW = 1e-7
_BRIDGE = 1e-4  # far above the rounding at very short lines, which must not pass for a path to an island
_DISPATCHES = 2048
_TRIALS = 16


@njit(cache=True, inline="always")
def _copy(source: np.ndarray, target: np.ndarray) -> None:
    """Assigning to a slice takes numba seconds to compile."""
    for place in range(source.size):
        target[place] = source[place]


@njit(cache=True)
def _remove(transfer: np.ndarray, lines: np.ndarray, depth: int, spread: np.ndarray) -> None:
    """Work out where each MW of a line's flow goes, once the lines before it are out. A bridge's goes nowhere."""
    line, column = lines[depth], spread[depth]
    _copy(transfer, column)
    for earlier in range(depth):
        factor = column[lines[earlier]]
        for branch in range(column.size):
            column[branch] += factor * spread[earlier, branch]
    detour = 1 - column[line]
    scale = 1 / detour if abs(detour) > _BRIDGE else 0.0
    for branch in range(column.size):
        column[branch] *= scale
    column[line] = -1.0 if scale else 0.0


@njit(cache=True)
def _survives(
    flow: np.ndarray, rating: np.ndarray, lines: np.ndarray, spread: np.ndarray, after: np.ndarray
) -> bool:
    _copy(flow, after)
    for depth in range(lines.size):
        lost = after[lines[depth]]
        if spread[depth, lines[depth]] == 0 and abs(lost) > _TOLERANCE_MW:
            return False
        for branch in range(flow.size):
            after[branch] += lost * spread[depth, branch]
    faults = 0
    for branch in range(flow.size):
        faults += abs(after[branch]) > rating[branch] + _TOLERANCE_MW
    for line in lines:
        faults += abs(after[line]) > _TOLERANCE_MW
    return faults == 0


@njit(cache=True)
def _transfer(grid: Factors, line: int) -> np.ndarray:
    """What each branch of the intact grid gains when a MW is sent from one end of a line to the other."""
    angles = shift_factors(grid, damage(grid, np.zeros(grid.susceptance.size, np.bool_)), line)
    flow = np.empty(grid.susceptance.size)
    for branch in range(flow.size):
        span = angles[grid.from_node[branch]] - angles[grid.to_node[branch]]
        flow[branch] = span * grid.susceptance[branch] / grid.susceptance[line]
    return flow


@njit(cache=True)
def _new_dispatch(hour: Hour, lines: np.ndarray, enough: float, max_opened: int) -> tuple[float, np.ndarray]:
    """The cost with these lines out, and the flows that this dispatch would cause in the intact grid."""
    out = np.zeros(hour.rating.size, np.bool_)
    intact = damage(hour.factors, out.copy())
    for line in lines:
        out[line] = True
    cost, moved = open_greedily(hour, out, enough, np.full(max_opened, -1))
    return cost, flows(hour.factors, intact, injection_after(hour, moved))


@njit(cache=True, nogil=True)
def held_costs(hour: Hour, sets: np.ndarray, enough: np.ndarray, max_opened: int) -> np.ndarray:
    """A cost that each padded set can be held to: `enough` or less, or else the least found. Infinite if unproven."""
    rating, position, count = hour.rating, hour.position, hour.rating.size
    transfers, known = np.empty((count, count)), np.zeros(count, np.bool_)
    dispatches, dispatch_costs = np.empty((_DISPATCHES, count)), np.full(_DISPATCHES, np.inf)
    favourites = np.zeros((count + 1, _TRIALS + 1), np.int64)  # by last line, the latest success first
    lines, spread = np.zeros(sets.shape[1] + 1, np.int64), np.empty((sets.shape[1], count))
    costs, after = np.empty(len(sets)), np.empty(count)
    made = latest = prepared = 0
    for row in range(len(sets)):
        depth = 0
        for member in range(sets.shape[1]):
            line = position[sets[row, member]]
            if line >= 0 and (depth >= prepared or lines[depth] != line):
                if not known[line]:
                    _copy(_transfer(hour.factors, line), transfers[line])
                    known[line] = True
                lines[depth], prepared = line, depth + 1
                _remove(transfers[line], lines, depth, spread)
            depth += line >= 0
        removed, slots, trial = lines[:depth], favourites[lines[max(depth - 1, 0)]], 0
        slots[_TRIALS] = latest
        while trial <= _TRIALS and not (
            dispatch_costs[slots[trial]] <= enough[row]
            and _survives(dispatches[slots[trial]], rating, removed, spread, after)
        ):
            trial += 1
        if trial > _TRIALS:
            trial, latest, made = _TRIALS, made % _DISPATCHES, made + 1
            dispatch_costs[latest], flow = _new_dispatch(hour, removed, enough[row], max_opened)
            _copy(flow, dispatches[latest])
        else:
            latest = slots[trial]
        costs[row] = dispatch_costs[latest]
        for later in range(trial, 0, -1):
            slots[later] = slots[later - 1]
        slots[0] = latest
    return costs
