"""The least shedding of one damaged state, by a small dual simplex that adds line limits as they are violated.

A state needs a handful of rows and pivots, far less work than handing an LP to a solver. The answer is not taken
on trust: it must balance every node, keep every limit, and meet the bound that its dual values prove.
"""

from typing import NamedTuple

import numpy as np
from numba import njit

from .outage_flows import Damage, Factors, damage, flows, shift_factors

_TOLERANCE_MW = 1e-7
_PROOF_TOLERANCE_MW = 1e-5
_SMALLEST_PIVOT = 1e-9
_MAX_LIMITS = 600
_MAX_PIVOTS = 5000


class Moves(NamedTuple):
    """Ways to leave a starting point. One MW of a move puts `gain` into `node` and `other_gain` into `other_node`."""

    node: np.ndarray
    gain: np.ndarray
    other_node: np.ndarray
    other_gain: np.ndarray
    cost: np.ndarray  # not negative, so that making no move is dual feasible


class _Tableau(NamedTuple):
    """Variables are the moves, then one for the activity of each row. basic = `body` @ free ones."""

    body: np.ndarray
    reduced_cost: np.ndarray
    basic: np.ndarray
    free: np.ndarray
    value: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    node_weights: np.ndarray  # each row as a weighted sum of what the moves put into the nodes


@njit(cache=True)
def _effects(moves: Moves, weights: np.ndarray) -> np.ndarray:
    effect = np.empty(moves.cost.size)
    for move in range(effect.size):
        effect[move] = (
            weights[moves.node[move]] * moves.gain[move]
            + weights[moves.other_node[move]] * moves.other_gain[move]
        )
    return effect


@njit(cache=True)
def _add_row(
    table: _Tableau, row: int, moves: Moves, weights: np.ndarray, below: float, above: float
) -> None:
    """Let the weighted sum of injections move from its present value by `below` to `above`."""
    count, effect = moves.cost.size, _effects(moves, weights)
    activity = 0.0
    for column in range(count):
        table.body[row, column] = effect[table.free[column]] if table.free[column] < count else 0.0
        activity += effect[column] * table.value[column]
    for earlier in range(row):
        if table.basic[earlier] < count:
            factor = effect[table.basic[earlier]]
            for column in range(count):
                table.body[row, column] += factor * table.body[earlier, column]
    for node in range(weights.size):
        table.node_weights[row, node] = weights[node]
    own = table.basic[row] = count + row
    table.value[own], table.lower[own], table.upper[own] = activity, activity + below, activity + above


@njit(cache=True)
def _shift(table: _Tableau, rows: int, column: int, step: float) -> None:
    table.value[table.free[column]] += step
    for row in range(rows):
        table.value[table.basic[row]] += table.body[row, column] * step


@njit(cache=True)
def _entering(table: _Tableau, rows: int, row: int, target: float) -> int:
    """Take the cheapest moves to their far bound until one brings the row to its target, and return that one."""
    leaving = table.basic[row]
    direction = np.sign(target - table.value[leaving])
    columns, ratios, count = np.empty(table.free.size, np.int64), np.empty(table.free.size), 0
    for column, variable in enumerate(table.free):
        low, high = table.lower[variable], table.upper[variable]
        slope = table.body[row, column] * direction
        if high > low and (slope if 2 * table.value[variable] < low + high else -slope) > _SMALLEST_PIVOT:
            columns[count], ratios[count] = column, abs(table.reduced_cost[column] / slope)
            count += 1
    for _ in range(count):
        best = ratios[:count].argmin()
        column, ratios[best] = columns[best], np.inf
        variable = table.free[column]
        room = table.upper[variable] - table.lower[variable]
        step = (target - table.value[leaving]) / table.body[row, column]
        if (abs(step) - room) * abs(table.body[row, column]) <= _TOLERANCE_MW / 100:
            _shift(table, rows, column, step)
            return column
        _shift(table, rows, column, np.sign(step) * room)
    return -1


@njit(cache=True)
def _pivot(table: _Tableau, rows: int, row: int, column: int) -> None:
    pivot_row, pivot = table.body[row], table.body[row, column]
    pivot_row[column] = -1.0
    for other in range(pivot_row.size):
        pivot_row[other] /= -pivot
    for index in range(rows + 1):
        line = table.body[index] if index < rows else table.reduced_cost
        factor = line[column]
        if index != row and factor != 0:
            line[column] = 0.0
            for other in range(line.size):
                line[other] += factor * pivot_row[other]
    table.basic[row], table.free[column] = table.free[column], table.basic[row]


@njit(cache=True)
def _restore_feasibility(table: _Tableau, rows: int) -> bool:
    for _ in range(_MAX_PIVOTS):
        worst, worst_row, target = _TOLERANCE_MW, -1, 0.0
        for row in range(rows):
            variable = table.basic[row]
            nearest = min(max(table.value[variable], table.lower[variable]), table.upper[variable])
            if abs(nearest - table.value[variable]) > worst:
                worst, worst_row, target = abs(nearest - table.value[variable]), row, nearest
        if worst_row < 0:
            return True
        column = _entering(table, rows, worst_row, target)
        if column < 0:
            return False
        _pivot(table, rows, worst_row, column)
    return False


@njit(cache=True)
def _moved(moves: Moves, amount: np.ndarray, start: np.ndarray) -> np.ndarray:
    injection = start.copy()
    for move in range(moves.cost.size):
        injection[moves.node[move]] += moves.gain[move] * amount[move]
        injection[moves.other_node[move]] += moves.other_gain[move] * amount[move]
    return injection


@njit(cache=True)
def _prove(table: _Tableau, moves: Moves, prices: np.ndarray) -> bool:
    """Fill in the prices at the nodes, and check the cost against the lower bound that they give."""
    count, gap = moves.cost.size, 0.0
    for column, variable in enumerate(table.free):
        if variable >= count:
            dual = table.reduced_cost[column]
            gap -= min(dual * table.lower[variable], dual * table.upper[variable])
            for node in range(prices.size):
                prices[node] += dual * table.node_weights[variable - count, node]
    for move, effect in enumerate(_effects(moves, prices)):
        gap += moves.cost[move] * table.value[move] - min(moves.cost[move] - effect, 0.0) * table.upper[move]
    return abs(gap) <= _PROOF_TOLERANCE_MW


@njit(cache=True)
def _balances(grid: Factors, flow: np.ndarray, injection: np.ndarray) -> bool:
    left = injection.copy()
    for branch in range(flow.size):
        left[grid.from_node[branch]] -= flow[branch]
        left[grid.to_node[branch]] += flow[branch]
    return np.abs(left).sum() <= _PROOF_TOLERANCE_MW


@njit(cache=True)
def _start(
    damaged: Damage, moves: Moves, room: np.ndarray, injection: np.ndarray, limits: int
) -> tuple[_Tableau, int]:
    """No move made, and a row for the balance of each island."""
    islands, count = damaged.island.max() + 1, room.size
    size = islands + limits
    table = _Tableau(
        np.empty((size, count)),
        moves.cost.copy(),
        np.empty(size, np.int64),
        np.arange(count),
        np.zeros(count + size),
        np.zeros(count + size),
        np.concatenate((room, np.zeros(size))),
        np.empty((size, injection.size)),
    )
    for island in range(islands):
        members = (damaged.island == island) * 1.0
        lacking = -(members * injection).sum()
        _add_row(table, island, moves, members, lacking, lacking)
    return table, islands


@njit(cache=True, nogil=True)
def cheapest_moves(
    grid: Factors, rating: np.ndarray, out: np.ndarray, moves: Moves, room: np.ndarray, start: np.ndarray
) -> tuple[bool, np.ndarray, np.ndarray]:
    """Whether it is proven, how far to take each move within its `room`, and the price at each node."""
    damaged, prices = damage(grid, out), np.zeros(start.size)
    table, rows = _start(damaged, moves, room, start, min(rating.size, _MAX_LIMITS))
    while _restore_feasibility(table, rows):
        injection = _moved(moves, table.value, start)
        flow = flows(grid, damaged, injection)
        worst, branch = 10 * _TOLERANCE_MW, -1
        for other in range(flow.size):
            if abs(flow[other]) - rating[other] > worst:
                worst, branch = abs(flow[other]) - rating[other], other
        if branch < 0:
            return (
                _balances(grid, flow, injection) and _prove(table, moves, prices),
                table.value[: room.size],
                prices,
            )
        if rows == table.basic.size:
            break
        weights = shift_factors(grid, damaged, branch)
        _add_row(table, rows, moves, weights, -rating[branch] - flow[branch], rating[branch] - flow[branch])
        rows += 1
    return False, room, prices
