"""Sparse LU of matrices with a 2 x 2 block for each node and branch end of one grid.

The elimination order and the fill are found once, for the intact grid. Outages, islands and bus types only change
values, so every factorisation of every state reuses them. SciPy's SuperLU cannot keep that analysis.
"""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from ...jit import cached_njit
from ...operation.contingency.factors import filled_columns

_kernel = cached_njit(nogil=True, error_model="numpy")
_LEAST_PIVOT = 1e-10  # of its row: added to a singular block, and the next Newton step makes up for that


class BlockPattern:
    """The blocks of L and U, by rows in the order of elimination.

    `place` says where a matrix's entries go: from-from, from-to, to-from and to-to of each branch, then each node.
    """

    def __init__(self, node_count: int, ends: np.ndarray):
        start, end = ends
        nodes = np.arange(node_count)
        self.rows, self.columns = np.r_[start, start, end, end, nodes], np.r_[start, end, start, end, nodes]
        weights = np.r_[np.repeat([1.0, -1.0, -1.0, 1.0], len(start)), np.ones(node_count)]
        laplacian = sparse.csc_array((weights, (self.rows, self.columns)))
        self.rank = splu(
            laplacian, permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0.0, options={"SymmetricMode": True}
        ).perm_c.astype(np.int64)
        later = filled_columns(np.sort(self.rank[ends], axis=0).T.tolist(), node_count)
        pairs = [(node, neighbour) for node, neighbours in enumerate(later) for neighbour in neighbours]
        first, second = np.array(pairs, np.int64).reshape(-1, 2).T
        keys = np.sort(np.r_[first, second, nodes] * node_count + np.r_[second, first, nodes])
        self.row_start = np.searchsorted(keys, np.arange(node_count + 1) * node_count)
        self.column = keys % node_count
        self.diagonal = np.searchsorted(keys, nodes * (node_count + 1))
        self.place = np.searchsorted(keys, self.rank[self.rows] * node_count + self.rank[self.columns])


class BlockLu:
    """The factors of the real equations `by_first` x + `by_second` y = a complex number, for each node.

    The entries follow `pattern.rows`. Where `free_first` is false, x is 0 and the real part is not asked for;
    likewise y and the imaginary part.
    """

    def __init__(
        self,
        pattern: BlockPattern,
        by_first: np.ndarray,
        by_second: np.ndarray,
        free_first: np.ndarray,
        free_second: np.ndarray,
    ):
        self._pattern = pattern
        self._free = free = np.stack([free_first, free_second], axis=1).astype(float)
        self._blocks = np.zeros((len(pattern.column), 4))
        _assemble(self._blocks, pattern.place, pattern.rows, pattern.columns, by_first, by_second, free)
        _factorise(self._blocks, pattern.row_start, pattern.column, pattern.diagonal)

    def solve(self, right: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """x and y, by node."""
        pattern = self._pattern
        values = np.empty(self._free.shape)
        values[pattern.rank, 0] = right.real * self._free[:, 0]
        values[pattern.rank, 1] = right.imag * self._free[:, 1]
        _substitute(self._blocks, pattern.row_start, pattern.column, pattern.diagonal, values)
        return values[pattern.rank, 0], values[pattern.rank, 1]


@_kernel
def _assemble(
    blocks: np.ndarray,
    place: np.ndarray,
    rows: np.ndarray,
    columns: np.ndarray,
    by_first: np.ndarray,
    by_second: np.ndarray,
    free: np.ndarray,
) -> None:
    for entry in range(len(place)):
        at, row, column = place[entry], rows[entry], columns[entry]
        blocks[at, 0] += by_first[entry].real * free[row, 0] * free[column, 0]
        blocks[at, 1] += by_second[entry].real * free[row, 0] * free[column, 1]
        blocks[at, 2] += by_first[entry].imag * free[row, 1] * free[column, 0]
        blocks[at, 3] += by_second[entry].imag * free[row, 1] * free[column, 1]
    for node in range(len(free)):
        at = place[len(place) - len(free) + node]
        blocks[at, 0] += 1 - free[node, 0]
        blocks[at, 3] += 1 - free[node, 1]


@_kernel
def _factorise(blocks: np.ndarray, row_start: np.ndarray, column: np.ndarray, diagonal: np.ndarray) -> None:
    """In place and row by row, pivoting only within blocks. The diagonal ends up inverted."""
    place = np.empty(len(diagonal), np.int64)
    for row in range(len(diagonal)):
        for at in range(row_start[row], row_start[row + 1]):
            place[column[at]] = at
        for at in range(row_start[row], diagonal[row]):
            pivot = diagonal[column[at]]
            a = blocks[at, 0] * blocks[pivot, 0] + blocks[at, 1] * blocks[pivot, 2]
            b = blocks[at, 0] * blocks[pivot, 1] + blocks[at, 1] * blocks[pivot, 3]
            c = blocks[at, 2] * blocks[pivot, 0] + blocks[at, 3] * blocks[pivot, 2]
            d = blocks[at, 2] * blocks[pivot, 1] + blocks[at, 3] * blocks[pivot, 3]
            blocks[at, 0], blocks[at, 1], blocks[at, 2], blocks[at, 3] = a, b, c, d
            for above in range(pivot + 1, row_start[column[at] + 1]):
                target = place[column[above]]
                e, f, g, h = blocks[above, 0], blocks[above, 1], blocks[above, 2], blocks[above, 3]
                blocks[target, 0] -= a * e + b * g
                blocks[target, 1] -= a * f + b * h
                blocks[target, 2] -= c * e + d * g
                blocks[target, 3] -= c * f + d * h
        at = diagonal[row]
        a, b, c, d = blocks[at, 0], blocks[at, 1], blocks[at, 2], blocks[at, 3]
        if a * d == b * c:
            size = 1.0
            for other in range(row_start[row], row_start[row + 1]):
                size = max(size, abs(blocks[other, 0]))
            a, d = a + _LEAST_PIVOT * size, d + _LEAST_PIVOT * size
        scale = 1 / (a * d - b * c)
        blocks[at, 0], blocks[at, 1], blocks[at, 2], blocks[at, 3] = (
            d * scale,
            -b * scale,
            -c * scale,
            a * scale,
        )


@_kernel
def _substitute(
    blocks: np.ndarray, row_start: np.ndarray, column: np.ndarray, diagonal: np.ndarray, values: np.ndarray
) -> None:
    for row in range(len(diagonal)):
        x, y = values[row, 0], values[row, 1]
        for at in range(row_start[row], diagonal[row]):
            x -= blocks[at, 0] * values[column[at], 0] + blocks[at, 1] * values[column[at], 1]
            y -= blocks[at, 2] * values[column[at], 0] + blocks[at, 3] * values[column[at], 1]
        values[row, 0], values[row, 1] = x, y
    for row in range(len(diagonal) - 1, -1, -1):
        x, y = values[row, 0], values[row, 1]
        for at in range(diagonal[row] + 1, row_start[row + 1]):
            x -= blocks[at, 0] * values[column[at], 0] + blocks[at, 1] * values[column[at], 1]
            y -= blocks[at, 2] * values[column[at], 0] + blocks[at, 3] * values[column[at], 1]
        at = diagonal[row]
        values[row, 0] = blocks[at, 0] * x + blocks[at, 1] * y
        values[row, 1] = blocks[at, 2] * x + blocks[at, 3] * y
