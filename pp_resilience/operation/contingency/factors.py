"""Islands, DC flows and PTDFs of a grid with any branches out, from a sparse LDL' factorisation.

An outage only sets a susceptance to 0, so the elimination order and the pattern of fill-in are found once, and a
state costs the same with three hundred branches out as with one. Nodes are eliminated by Kron reduction, in which
a pivot is the sum of the susceptances left at its node: nothing is subtracted, so very short lines lose no digits.

The last node of each island is its reference. It is tied to ground, and the flow on that tie is the island's imbalance.
"""

from functools import cached_property
from itertools import combinations
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from ...grid import Grid, Topology
from .compiling import copy, in_place, kernel, zeros

_CANCELLED = 1e-9  # a pivot this small against its terms: negative reactances have cancelled the others
_NEGLIGIBLE_PTDF = 1e-11  # rounding; left in, it would make LP rows dense


class Pattern(NamedTuple):
    """The intact grid, and the entries of L: one for each pair of nodes that a branch or fill-in joins.

    Indices are unsigned, which spares numba a test for negative ones at each use.
    """

    from_node: np.ndarray
    to_node: np.ndarray
    susceptance: np.ndarray
    shift: np.ndarray
    shifting: np.ndarray  # the branches with a phase shift
    ground_susceptance: float
    order: np.ndarray  # the nodes as they are eliminated
    starts: np.ndarray  # where the entries of each step begin
    later_node: np.ndarray  # by entry
    entry_of_branch: np.ndarray  # past the last entry for a branch from a node to itself
    fill_in: np.ndarray  # for each step and each pair of its entries, the entry that joins their later nodes


class Factorization(NamedTuple):
    susceptance: np.ndarray  # 0 where a branch is out
    island: np.ndarray  # by node
    references: np.ndarray  # by island
    multipliers: np.ndarray  # by entry: -L
    inverse_pivots: np.ndarray  # by node
    regular: bool


class Factors:
    """What all damaged states of one grid share."""

    def __init__(self, grid: Grid):
        self.grid = grid
        self.pattern = _pattern(grid)

    def without(self, out: np.ndarray) -> "DamagedGrid":
        return DamagedGrid(self, out)


class DamagedGrid:
    """A grid without the branches at which `out` is true."""

    def __init__(self, factors: Factors, out: np.ndarray):
        self.grid = factors.grid
        self.out = np.array(out, bool)
        self._pattern = factors.pattern
        self._factorization = factorize(self._pattern, self.out)
        self.island = self._factorization.island
        self.island_count = len(self._factorization.references)

    def flows_mw(self, injection_mw: np.ndarray) -> np.ndarray:
        """Branch flows for injections shaped (nodes,) or (cases, nodes). An imbalance leaves at the reference."""
        if not self._factorization.regular:
            return self._pivoted.flows_mw(injection_mw)
        injection = np.array(injection_mw, float, order="C")
        if injection.ndim == 1:
            return flows(self._pattern, self._factorization, injection)
        rows = [flows(self._pattern, self._factorization, case) for case in injection]
        return np.reshape(rows, (len(injection), self.out.size))

    def ptdf(self, branches: np.ndarray) -> np.ndarray:
        """Branches by nodes. flow = `ptdf` @ injection + `flows_mw` of no injection, if each island balances."""
        if self._factorization.regular:
            each = [ptdf_row(self._pattern, self._factorization, int(branch)) for branch in branches]
            rows = np.reshape(each, (len(branches), self.island.size))
        else:
            rows = self._pivoted.shift_factors(branches)
        return np.where(np.abs(rows) > _NEGLIGIBLE_PTDF, rows, 0.0)

    @cached_property
    def _pivoted(self) -> Topology:
        """With negative reactances the fixed order can fail where a pivoting LU does not."""
        return Topology(self.grid, self.out)


def _pattern(grid: Grid) -> Pattern:
    branches = grid.branches
    order = _minimum_degree_order(grid)
    columns, height = filled_columns(_ends(grid, order), order.size), np.zeros(order.size, int)
    for step, column in enumerate(columns):
        if column:
            height[column[0]] = max(height[column[0]], height[step] + 1)
    # The same fill-in, but neighbouring steps are independent and equally long, which a processor runs faster.
    order = order[np.lexsort([np.array([len(column) for column in columns]), height])]
    ends = _ends(grid, order)
    columns = filled_columns(ends, order.size)
    pairs = [(step, other) for step, column in enumerate(columns) for other in column]
    entry = {pair: position for position, pair in enumerate(pairs)}
    susceptance = np.array(branches.susceptance_mw_per_rad, float)

    def unsigned(values: object) -> np.ndarray:
        return np.array(values, np.uint32)

    return Pattern(
        from_node=unsigned(branches.from_node),
        to_node=unsigned(branches.to_node),
        susceptance=susceptance,
        shift=np.array(branches.shift_rad, float),
        shifting=unsigned(np.flatnonzero(branches.shift_rad)),
        ground_susceptance=float(np.abs(susceptance).max(initial=1.0)),
        order=unsigned(order),
        starts=unsigned(np.cumsum([0, *map(len, columns)])),
        later_node=unsigned(order[[other for _, other in pairs]]),
        entry_of_branch=unsigned([entry.get((first, second), len(pairs)) for first, second in ends]),
        fill_in=unsigned([entry[pair] for column in columns for pair in combinations(column, 2)]),
    )


def _ends(grid: Grid, order: np.ndarray) -> list[list[int]]:
    """For each branch, the steps at which its nodes are eliminated, the earlier first."""
    nodes = np.array([grid.branches.from_node, grid.branches.to_node], int)
    return np.sort(np.argsort(order)[nodes], axis=0).T.tolist()


def filled_columns(ends: list[list[int]], steps: int) -> list[list[int]]:
    """For each step, the later ones that its node is joined to by then."""
    later: list[set[int]] = [set() for _ in range(steps)]
    for first, second in ends:
        if first != second:
            later[first].add(second)
    for neighbours in later:
        if neighbours:
            parent = min(neighbours)
            later[parent] |= neighbours - {parent}
    return [sorted(neighbours) for neighbours in later]


def _minimum_degree_order(grid: Grid) -> np.ndarray:
    """SciPy offers the ordering only as part of an LU."""
    matrix = sparse.csc_array(grid.incidence.T @ grid.incidence + sparse.eye_array(grid.node_count))
    lu = splu(matrix, permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True})
    return np.argsort(lu.perm_c)


@kernel
def factorize(pattern: Pattern, out: np.ndarray) -> Factorization:
    """The factors of the grid without the branches at which `out` is true."""
    nodes = len(pattern.order)
    susceptance, weights = np.empty(len(out)), zeros(len(pattern.later_node) + 1)
    for branch in range(len(out)):
        susceptance[branch] = 0.0 if out[branch] else pattern.susceptance[branch]
        weights[pattern.entry_of_branch[branch]] += susceptance[branch]
    inverse_pivots, island, references = np.empty(nodes), np.empty(nodes, np.int64), np.empty(nodes, np.int64)
    regular = _eliminate(pattern, weights, inverse_pivots, island)
    count = 0
    for step in range(nodes - 1, -1, -1):
        node = pattern.order[step]
        if island[node] < 0:
            island[node], references[count] = count, node
            count += 1
        else:
            island[node] = island[island[node]]
    for branch in range(len(out)):  # parallel branches may have cancelled exactly
        if susceptance[branch] < 0 and island[pattern.from_node[branch]] != island[pattern.to_node[branch]]:
            regular = False
    if not regular:
        count = _search_islands(pattern, out, island, references)
    return Factorization(susceptance, island, references[:count], weights, inverse_pivots, regular)


@in_place
def _eliminate(pattern: Pattern, weights: np.ndarray, inverse_pivots: np.ndarray, parent: np.ndarray) -> bool:
    """Turn susceptances into multipliers. `parent` gets a later node of the same island, or -1 if there is none."""
    pair, one, regular = np.uint64(0), np.uint32(1), True
    for step in range(len(pattern.order)):
        node, first, end = pattern.order[step], pattern.starts[step], pattern.starts[step + 1]
        pivot, size, parent[node] = 0.0, 0.0, -1
        for entry in range(first, end):
            pivot += weights[entry]
            size += abs(weights[entry])
            if weights[entry] != 0:
                parent[node] = pattern.later_node[entry]
        regular &= abs(pivot) >= _CANCELLED * size
        inverse_pivots[node] = inverse = 1 / (pivot if size else pattern.ground_susceptance)
        for entry in range(first, end):
            weights[entry] = multiplier = weights[entry] * inverse
            for other in range(np.uint32(entry + one), end):
                weights[pattern.fill_in[pair]] += multiplier * weights[other]
                pair += one
    return regular


@in_place
def _search_islands(pattern: Pattern, out: np.ndarray, island: np.ndarray, references: np.ndarray) -> int:
    """Number the islands from the graph alone, by spreading the lowest node over each."""
    for node in range(len(island)):
        island[node] = node
    changed = True
    while changed:
        changed = False
        for branch in range(len(out)):
            start, end = pattern.from_node[branch], pattern.to_node[branch]
            if not out[branch] and island[start] != island[end]:
                island[start] = island[end] = island[start if island[start] < island[end] else end]
                changed = True
    count = 0
    for node in range(len(island)):
        if island[node] == node:
            island[node], references[count] = count, node
            count += 1
        else:
            island[node] = island[island[node]]
    return count


@in_place
def solve_angles(pattern: Pattern, factors: Factorization, vector: np.ndarray) -> None:
    """Turn injections into angles, in place."""
    order, starts, later, multipliers = pattern.order, pattern.starts, pattern.later_node, factors.multipliers
    for step in range(len(order)):
        value = vector[order[step]]
        if value != 0:
            for entry in range(starts[step], starts[step + 1]):
                vector[later[entry]] += multipliers[entry] * value
    for back in range(len(order)):
        at = np.uint64(len(order) - 1 - back)
        value = vector[order[at]] * factors.inverse_pivots[order[at]]
        for entry in range(starts[at], starts[at + np.uint64(1)]):
            value += multipliers[entry] * vector[later[entry]]
        vector[order[at]] = value


@in_place
def solve_with_shifts(
    pattern: Pattern, factors: Factorization, injection: np.ndarray, angles: np.ndarray
) -> None:
    """A phase shift acts as a pair of injections at its branch's ends."""
    copy(injection, angles)
    for branch in pattern.shifting:
        angles[pattern.from_node[branch]] += factors.susceptance[branch] * pattern.shift[branch]
        angles[pattern.to_node[branch]] -= factors.susceptance[branch] * pattern.shift[branch]
    solve_angles(pattern, factors, angles)


@in_place
def flows_at(pattern: Pattern, factors: Factorization, angles: np.ndarray, flow: np.ndarray) -> None:
    for branch in range(len(flow)):
        span = angles[pattern.from_node[branch]] - angles[pattern.to_node[branch]] - pattern.shift[branch]
        flow[branch] = factors.susceptance[branch] * span


@kernel
def flows(pattern: Pattern, factors: Factorization, injection: np.ndarray) -> np.ndarray:
    """The flow on each branch. It is the true one if each island's injections add up to 0."""
    angles, flow = np.empty(len(injection)), np.empty(len(pattern.shift))
    solve_with_shifts(pattern, factors, injection, angles)
    flows_at(pattern, factors, angles, flow)
    return flow


@kernel
def ptdf_row(pattern: Pattern, factors: Factorization, branch: int) -> np.ndarray:
    """What a branch's flow gains per MW put in at each node and taken out at its island's reference."""
    row = zeros(len(pattern.order))
    row[pattern.from_node[branch]] += factors.susceptance[branch]
    row[pattern.to_node[branch]] -= factors.susceptance[branch]
    solve_angles(pattern, factors, row)
    return row
