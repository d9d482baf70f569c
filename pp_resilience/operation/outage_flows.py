"""Compiled DC flows of a damaged grid, by low-rank updates of the intact grid's factors.

Branches that would cut the grid in two are left in. Once each island balances they carry nothing, so the flows
are those of the islands, and the matrix stays regular.
"""

from typing import NamedTuple

import numpy as np
from numba import njit
from scipy import sparse

from ..grid import Grid, Topology


class Factors(NamedTuple):
    """The intact grid, with the LU factors of its susceptance matrix by columns and without diagonals."""

    from_node: np.ndarray
    to_node: np.ndarray
    susceptance: np.ndarray
    shift: np.ndarray
    lower_starts: np.ndarray
    lower_rows: np.ndarray
    lower_values: np.ndarray
    upper_starts: np.ndarray
    upper_rows: np.ndarray
    upper_values: np.ndarray
    pivots: np.ndarray
    row_order: np.ndarray
    column_order: np.ndarray


class Damage(NamedTuple):
    out: np.ndarray
    island: np.ndarray
    removed: np.ndarray  # the branches out, less those left in to hold the islands together
    response: np.ndarray  # the intact grid's angles for a transfer across each of them
    coupling: np.ndarray


def factorize(grid: Grid) -> Factors:
    lu, branches = Topology(grid).factors, grid.branches
    lower, upper = sparse.tril(lu.L, -1, format="csc"), sparse.triu(lu.U, 1, format="csc")
    parts = (
        *(branches.from_node, branches.to_node, branches.susceptance_mw_per_rad, branches.shift_rad),
        *(lower.indptr, lower.indices, lower.data, upper.indptr, upper.indices, upper.data),
        *(lu.U.diagonal(), lu.perm_r, lu.perm_c),
    )
    # One set of types, so that the kernels are compiled once.
    return Factors(*(np.array(part, float if part.dtype.kind == "f" else np.int64) for part in parts))


@njit(cache=True)
def _intact_angles(grid: Factors, injection: np.ndarray) -> np.ndarray:
    values = np.empty(injection.size)
    for node in range(values.size):
        values[grid.row_order[node]] = injection[node]
    for column in range(values.size):
        if values[column] != 0:
            for entry in range(grid.lower_starts[column], grid.lower_starts[column + 1]):
                values[grid.lower_rows[entry]] -= grid.lower_values[entry] * values[column]
    for column in range(values.size - 1, -1, -1):
        values[column] /= grid.pivots[column]
        for entry in range(grid.upper_starts[column], grid.upper_starts[column + 1]):
            values[grid.upper_rows[entry]] -= grid.upper_values[entry] * values[column]
    return values[grid.column_order]


@njit(cache=True)
def _root(parent: np.ndarray, node: int) -> int:
    while parent[node] != node:
        parent[node] = parent[parent[node]]
        node = parent[node]
    return node


@njit(cache=True)
def _join(parent: np.ndarray, first: int, second: int) -> bool:
    """Join the parts of two nodes under the lower root, and tell whether they were apart."""
    first, second = _root(parent, first), _root(parent, second)
    parent[max(first, second)] = min(first, second)
    return first != second


@njit(cache=True)
def _across(grid: Factors, branch: int) -> np.ndarray:
    transfer = np.zeros(grid.pivots.size)
    transfer[grid.from_node[branch]] += 1.0
    transfer[grid.to_node[branch]] -= 1.0
    return transfer


@njit(cache=True)
def damage(grid: Factors, out: np.ndarray) -> Damage:
    """Prepare the flows of the grid without the branches at which `out` is true."""
    nodes = grid.pivots.size
    parent, island, islands = np.arange(nodes), np.empty(nodes, np.int64), 0
    for branch in range(out.size):
        if not out[branch]:
            _join(parent, grid.from_node[branch], grid.to_node[branch])
    for node in range(nodes):
        root = _root(parent, node)
        island[node] = islands if root == node else island[root]
        islands += root == node
    removed, count = np.flatnonzero(out), 0
    for branch in removed.copy():
        if not _join(parent, grid.from_node[branch], grid.to_node[branch]):
            removed[count] = branch
            count += 1
    response, capacitance = np.empty((count, nodes)), np.empty((count, count))
    for row in range(count):
        angles = _intact_angles(grid, _across(grid, removed[row]))
        for node in range(nodes):
            response[row, node] = angles[node]
        for column in range(count):
            capacitance[row, column] = (
                angles[grid.to_node[removed[column]]] - angles[grid.from_node[removed[column]]]
            )
        capacitance[row, row] += 1 / grid.susceptance[removed[row]]
    return Damage(
        out, island, removed[:count], response, np.linalg.inv(capacitance) if count else capacitance
    )


@njit(cache=True)
def _angles(grid: Factors, damaged: Damage, injection: np.ndarray) -> np.ndarray:
    angles = _intact_angles(grid, injection)
    spans = angles[grid.from_node[damaged.removed]] - angles[grid.to_node[damaged.removed]]
    for row in range(spans.size):
        weight = (damaged.coupling[row] * spans).sum()
        for node in range(angles.size):
            angles[node] += weight * damaged.response[row, node]
    return angles


@njit(cache=True)
def flows(grid: Factors, damaged: Damage, injection: np.ndarray) -> np.ndarray:
    """The flow on each branch. It is the true one if each island's injections add up to 0."""
    susceptance, pushed = grid.susceptance.copy(), injection.copy()
    for branch in damaged.removed:
        susceptance[branch] = 0.0
    for branch in np.flatnonzero(grid.shift):
        pushed[grid.from_node[branch]] += susceptance[branch] * grid.shift[branch]
        pushed[grid.to_node[branch]] -= susceptance[branch] * grid.shift[branch]
    angles, flow = _angles(grid, damaged, pushed), np.zeros(susceptance.size)
    for branch in range(flow.size):
        if not damaged.out[branch]:
            span = angles[grid.from_node[branch]] - angles[grid.to_node[branch]] - grid.shift[branch]
            flow[branch] = susceptance[branch] * span
    return flow


@njit(cache=True)
def shift_factors(grid: Factors, damaged: Damage, branch: int) -> np.ndarray:
    """What a live branch's flow gains per MW put in at each node."""
    return grid.susceptance[branch] * _angles(grid, damaged, _across(grid, branch))
