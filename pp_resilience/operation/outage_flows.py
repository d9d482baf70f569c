"""Compiled DC flows of a damaged grid, by low-rank updates of the intact grid's factors.

Branches that would cut the grid in two are left in. Once each island balances they carry nothing, so the flows
are those of the islands, and the matrix stays regular.

The kernels are plain loops: array expressions, fancy indexing and `np.linalg` each take numba seconds to compile.
"""

from typing import NamedTuple

import numpy as np
from numba import njit
from scipy import sparse

from ..grid import Grid, Topology

kernel = njit(cache=True, nogil=True, error_model="numpy", no_cfunc_wrapper=True)
subroutine = njit(error_model="numpy", no_cfunc_wrapper=True, no_cpython_wrapper=True)
"""Only kernels may call these: the wrapper that unpacks Python's arguments is costly to compile, and left out."""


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


@subroutine
def zeros(size: int) -> np.ndarray:
    """`np.zeros`, for a fraction of its time to compile."""
    values = np.empty(size)
    for position in range(size):
        values[position] = 0.0
    return values


@subroutine
def _solve_intact(grid: Factors, vector: np.ndarray) -> None:
    """Turn injections into the intact grid's angles, in place."""
    values = np.empty(len(vector))
    for node in range(len(values)):
        values[grid.row_order[node]] = vector[node]
    for column in range(len(values)):
        if values[column] != 0:
            for entry in range(grid.lower_starts[column], grid.lower_starts[column + 1]):
                values[grid.lower_rows[entry]] -= grid.lower_values[entry] * values[column]
    for column in range(len(values) - 1, -1, -1):
        values[column] /= grid.pivots[column]
        for entry in range(grid.upper_starts[column], grid.upper_starts[column + 1]):
            values[grid.upper_rows[entry]] -= grid.upper_values[entry] * values[column]
    for node in range(len(values)):
        vector[node] = values[grid.column_order[node]]


@subroutine
def _root(parent: np.ndarray, node: int) -> int:
    while parent[node] != node:
        parent[node] = parent[parent[node]]
        node = parent[node]
    return node


@subroutine
def _join(parent: np.ndarray, first: int, second: int) -> bool:
    """Join the parts of two nodes under the lower root, and tell whether they were apart."""
    first, second = _root(parent, first), _root(parent, second)
    if first < second:
        parent[second] = first
    else:
        parent[first] = second
    return first != second


@subroutine
def _invert(matrix: np.ndarray) -> None:
    """Gauss-Jordan elimination in place, with the largest pivot of each column."""
    size = len(matrix)
    swapped = np.empty(size, np.int64)
    for step in range(size):
        best = step
        for row in range(step, size):
            if abs(matrix[row, step]) > abs(matrix[best, step]):
                best = row
        pivot, swapped[step] = matrix[best, step], best
        if pivot == 0:
            raise np.linalg.LinAlgError("Negative reactances make the damaged grid singular.")
        matrix[best, step] = 1.0
        for column in range(size):
            matrix[best, column], matrix[step, column] = matrix[step, column], matrix[best, column] / pivot
        for row in range(size):
            if row != step:
                factor, matrix[row, step] = matrix[row, step], 0.0
                add_multiple(matrix[row], -factor, matrix[step])
    for step in range(size - 1, -1, -1):
        for row in range(size):
            matrix[row, step], matrix[row, swapped[step]] = matrix[row, swapped[step]], matrix[row, step]


@subroutine
def add_multiple(target: np.ndarray, factor: float, source: np.ndarray) -> None:
    for position in range(len(target)):
        target[position] += factor * source[position]


@kernel
def damage(grid: Factors, out: np.ndarray) -> Damage:
    """Prepare the flows of the grid without the branches at which `out` is true."""
    nodes, start, end = len(grid.pivots), grid.from_node, grid.to_node
    parent, island, islands = np.empty(nodes, np.int64), np.empty(nodes, np.int64), 0
    for node in range(nodes):
        parent[node] = node
    for branch in range(len(out)):
        if not out[branch]:
            _join(parent, start[branch], end[branch])
    for node in range(nodes):
        root = _root(parent, node)
        island[node] = islands if root == node else island[root]
        islands += root == node
    removed, count = np.empty(len(out), np.int64), 0
    for branch in range(len(out)):
        if out[branch] and not _join(parent, start[branch], end[branch]):
            removed[count] = branch
            count += 1
    response, coupling = np.empty((count, nodes)), np.empty((count, count))
    for row in range(count):
        angles = response[row]
        for node in range(nodes):
            angles[node] = (node == start[removed[row]]) - (node == end[removed[row]])
        _solve_intact(grid, angles)
        for column in range(count):
            coupling[row, column] = angles[end[removed[column]]] - angles[start[removed[column]]]
        coupling[row, row] += 1 / grid.susceptance[removed[row]]
    _invert(coupling)
    return Damage(out, island, removed[:count], response, coupling)


@subroutine
def _solve_damaged(grid: Factors, damaged: Damage, vector: np.ndarray) -> None:
    """Turn injections into the damaged grid's angles, in place."""
    _solve_intact(grid, vector)
    spans = np.empty(len(damaged.removed))
    for row in range(len(spans)):
        branch = damaged.removed[row]
        spans[row] = vector[grid.from_node[branch]] - vector[grid.to_node[branch]]
    for row in range(len(spans)):
        weight = 0.0
        for column in range(len(spans)):
            weight += damaged.coupling[row, column] * spans[column]
        add_multiple(vector, weight, damaged.response[row])


@kernel
def flows(grid: Factors, damaged: Damage, injection: np.ndarray) -> np.ndarray:
    """The flow on each branch. It is the true one if each island's injections add up to 0."""
    angles, flow = np.empty(len(injection)), np.empty(len(grid.shift))
    for node in range(len(angles)):
        angles[node] = injection[node]
    for branch in range(len(flow)):
        if grid.shift[branch] != 0 and not damaged.out[branch]:
            angles[grid.from_node[branch]] += grid.susceptance[branch] * grid.shift[branch]
            angles[grid.to_node[branch]] -= grid.susceptance[branch] * grid.shift[branch]
    _solve_damaged(grid, damaged, angles)
    for branch in range(len(flow)):
        span = angles[grid.from_node[branch]] - angles[grid.to_node[branch]] - grid.shift[branch]
        flow[branch] = 0.0 if damaged.out[branch] else grid.susceptance[branch] * span
    return flow


@kernel
def shift_factors(grid: Factors, damaged: Damage, branch: int) -> np.ndarray:
    """What a live branch's flow gains per MW put in at each node."""
    factors = zeros(len(grid.pivots))
    factors[grid.from_node[branch]] += grid.susceptance[branch]
    factors[grid.to_node[branch]] -= grid.susceptance[branch]
    _solve_damaged(grid, damaged, factors)
    return factors
