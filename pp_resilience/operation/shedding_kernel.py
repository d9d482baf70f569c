"""The least shedding of one damaged state, by a small dual simplex that adds line limits as they are violated.

A state needs a handful of rows and pivots, far less work than handing an LP to a solver. The answer is not taken
on trust: it must balance every node, keep every limit, and meet the bound that its dual values prove.
"""

from typing import Any, NamedTuple

import numpy as np

from .outage_flows import (
    Damage,
    Factors,
    add_multiple,
    damage,
    flows,
    kernel,
    shift_factors,
    subroutine,
    zeros,
)

_TOLERANCE_MW = 1e-7
_PROOF_TOLERANCE_MW = 1e-5
_SMALLEST_PIVOT = 1e-9
_MAX_LIMITS = 600
_MAX_PIVOTS = 5000
# For a plain integer, numba would compile a second copy of each function that gets it.
_NONE: Any = np.int64(-1)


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


@subroutine
def _effects(moves: Moves, weights: np.ndarray) -> np.ndarray:
    effect = np.empty(len(moves.cost))
    for move in range(len(effect)):
        effect[move] = (
            weights[moves.node[move]] * moves.gain[move]
            + weights[moves.other_node[move]] * moves.other_gain[move]
        )
    return effect


@subroutine
def _add_row(
    table: _Tableau, row: int, moves: Moves, weights: np.ndarray, below: float, above: float
) -> None:
    """Let the weighted sum of injections move from its present value by `below` to `above`."""
    count, effect = len(moves.cost), _effects(moves, weights)
    activity = 0.0
    for column in range(count):
        table.body[row, column] = effect[table.free[column]] if table.free[column] < count else 0.0
        activity += effect[column] * table.value[column]
    for earlier in range(row):
        if table.basic[earlier] < count:
            add_multiple(table.body[row], effect[table.basic[earlier]], table.body[earlier])
    for node in range(len(weights)):
        table.node_weights[row, node] = weights[node]
    own = table.basic[row] = count + row
    table.value[own], table.lower[own], table.upper[own] = activity, activity + below, activity + above


@subroutine
def _shift(table: _Tableau, rows: int, column: int, step: float) -> None:
    table.value[table.free[column]] += step
    for row in range(rows):
        table.value[table.basic[row]] += table.body[row, column] * step


@subroutine
def _entering(table: _Tableau, rows: int, row: int, target: float) -> int:
    """Take the cheapest moves to their far bound until one brings the row to its target, and return that one."""
    leaving = table.basic[row]
    direction = 1.0 if target > table.value[leaving] else -1.0
    columns, ratios, count = np.empty(len(table.free), np.int64), np.empty(len(table.free)), 0
    for column in range(len(table.free)):
        variable = table.free[column]
        low, high = table.lower[variable], table.upper[variable]
        slope = table.body[row, column] * direction
        if high > low and (slope if 2 * table.value[variable] < low + high else -slope) > _SMALLEST_PIVOT:
            columns[count], ratios[count] = column, abs(table.reduced_cost[column] / slope)
            count += 1
    for _ in range(count):
        best, least = 0, np.inf
        for candidate in range(count):
            if ratios[candidate] < least:
                best, least = candidate, ratios[candidate]
        column, ratios[best] = columns[best], np.inf
        variable = table.free[column]
        room = table.upper[variable] - table.lower[variable]
        step = (target - table.value[leaving]) / table.body[row, column]
        if (abs(step) - room) * abs(table.body[row, column]) <= _TOLERANCE_MW / 100:
            _shift(table, rows, column, step)
            return column
        _shift(table, rows, column, room if step > 0 else -room)
    return -1


@subroutine
def _pivot(table: _Tableau, rows: int, row: int, column: int) -> None:
    pivot_row, pivot = table.body[row], table.body[row, column]
    pivot_row[column] = -1.0
    for other in range(len(pivot_row)):
        pivot_row[other] /= -pivot
    for index in range(rows + 1):
        line = table.body[index] if index < rows else table.reduced_cost
        factor = line[column]
        if index != row and factor != 0:
            line[column] = 0.0
            add_multiple(line, factor, pivot_row)
    table.basic[row], table.free[column] = table.free[column], table.basic[row]


@subroutine
def _restore_feasibility(table: _Tableau, rows: int) -> bool:
    for _ in range(_MAX_PIVOTS):
        worst, worst_row, target = _TOLERANCE_MW, _NONE, 0.0
        for row in range(rows):
            variable = table.basic[row]
            value, low, high = table.value[variable], table.lower[variable], table.upper[variable]
            nearest = low if value < low else high if value > high else value
            if abs(nearest - value) > worst:
                worst, worst_row, target = abs(nearest - value), row, nearest
        if worst_row < 0:
            return True
        column = _entering(table, rows, worst_row, target)
        if column < 0:
            return False
        _pivot(table, rows, worst_row, column)
    return False


@kernel
def injection_after_moves(moves: Moves, amount: np.ndarray, start: np.ndarray) -> np.ndarray:
    injection = np.empty(len(start))
    for node in range(len(start)):
        injection[node] = start[node]
    for move in range(len(moves.cost)):
        injection[moves.node[move]] += moves.gain[move] * amount[move]
        injection[moves.other_node[move]] += moves.other_gain[move] * amount[move]
    return injection


@subroutine
def _prove(table: _Tableau, moves: Moves, prices: np.ndarray) -> bool:
    """Fill in the nodes' prices. Check each move's room, and the cost against the bound that the prices give."""
    count, gap = len(moves.cost), 0.0
    for column in range(count):
        variable = table.free[column]
        if variable >= count:
            dual = table.reduced_cost[column]
            gap -= dual * (table.lower[variable] if dual > 0 else table.upper[variable])
            add_multiple(prices, dual, table.node_weights[variable - count])
    effect = _effects(moves, prices)
    for move in range(count):
        amount, room, reduced_cost = table.value[move], table.upper[move], moves.cost[move] - effect[move]
        if not -_PROOF_TOLERANCE_MW <= amount <= room + _PROOF_TOLERANCE_MW:
            return False
        gap += moves.cost[move] * amount - (reduced_cost * room if reduced_cost < 0 else 0.0)
    return abs(gap) <= _PROOF_TOLERANCE_MW


@subroutine
def _balances(grid: Factors, flow: np.ndarray, injection: np.ndarray) -> bool:
    left, total = zeros(len(injection)), 0.0
    for branch in range(len(flow)):
        left[grid.from_node[branch]] -= flow[branch]
        left[grid.to_node[branch]] += flow[branch]
    for node in range(len(left)):
        total += abs(injection[node] + left[node])
    return total <= _PROOF_TOLERANCE_MW


@subroutine
def _start(
    damaged: Damage, moves: Moves, room: np.ndarray, injection: np.ndarray, limits: int
) -> tuple[_Tableau, Any]:
    """No move made, and a row for the balance of each island."""
    islands, count, nodes = np.int64(0), len(room), len(injection)
    for node in range(nodes):
        islands += damaged.island[node] == islands  # they are numbered by their first nodes
    size = islands + (limits if limits < _MAX_LIMITS else _MAX_LIMITS)
    table = _Tableau(
        np.empty((size, count)),
        np.empty(count),
        np.empty(size, np.int64),
        np.empty(count, np.int64),
        zeros(count + size),
        zeros(count + size),
        zeros(count + size),
        np.empty((size, nodes)),
    )
    for move in range(count):
        table.reduced_cost[move], table.free[move], table.upper[move] = moves.cost[move], move, room[move]
    members = np.empty(nodes)
    for island in range(islands):
        lacking = 0.0
        for node in range(nodes):
            members[node] = damaged.island[node] == island
            if members[node]:
                lacking -= injection[node]
        _add_row(table, island, moves, members, lacking, lacking)
    return table, islands


@kernel
def cheapest_moves(
    grid: Factors, rating: np.ndarray, out: np.ndarray, moves: Moves, room: np.ndarray, start: np.ndarray
) -> tuple[bool, np.ndarray, np.ndarray]:
    """Whether it is proven, how far to take each move within its `room`, and the price at each node."""
    damaged, prices = damage(grid, out), zeros(len(start))
    table, rows = _start(damaged, moves, room, start, len(rating))
    while _restore_feasibility(table, rows):
        injection = injection_after_moves(moves, table.value, start)
        flow = flows(grid, damaged, injection)
        worst, branch = 10 * _TOLERANCE_MW, _NONE
        for other in range(len(flow)):
            if abs(flow[other]) - rating[other] > worst:
                worst, branch = abs(flow[other]) - rating[other], other
        if branch < 0:
            return (
                _balances(grid, flow, injection) and _prove(table, moves, prices),
                table.value[: len(room)],
                prices,
            )
        if rows == len(table.basic):
            break
        weights = shift_factors(grid, damaged, branch)
        _add_row(table, rows, moves, weights, -rating[branch] - flow[branch], rating[branch] - flow[branch])
        rows += 1
    return False, room, prices
