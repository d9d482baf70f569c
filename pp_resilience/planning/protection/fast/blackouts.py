"""Load that is cut off from every source. It depends on the graph alone, and its cuts are cut sets.

A fragment is an island without a source that a state has when all its lines of choice are out. It is dark if it
lies in a set of fragments into which no line is in:

    dark >= 1 - the number of lines of choice on the border of that set that are in

That is what makes the master see two lines in series, or both circuits of a corridor.
"""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from ....operation.contingency.choices import fragments
from ...sampled_states import Scenarios
from ..shedding import Shedding
from .pool import Cuts


class Blackouts:
    """The fragments of a sample. Number 0 stands for every island that has a source."""

    def __init__(self, shedding: Shedding, scenarios: Scenarios):
        data, states = shedding.data, scenarios.states
        grid = data.grid
        sources = grid.units.node[grid.units.grid_forming].astype(np.int64)
        ends, state, cost = [np.empty((0, 2), np.int64)], [np.zeros(1, np.int64)], [np.zeros(1)]
        for demand in np.unique(scenarios.demand):
            rows, before = np.flatnonzero(scenarios.demand == demand), sum(map(len, cost)) - 1
            node_cost = grid.at_nodes(shedding.demand_mw(demand) * data.shed_price, grid.loads.node)
            own_ends, own_state, own_cost = fragments(shedding.graph, states.take(rows), sources, node_cost)
            ends.append(own_ends + before * (own_ends > 0))
            state.append(rows[own_state[1:]])
            cost.append(own_cost[1:])
        self._cost = np.concatenate(cost)
        self.count = self._cost.size
        loaded = np.flatnonzero(self._cost)
        places = np.concatenate(state)[loaded], loaded
        self.cost = sparse.csr_array((self._cost[loaded], places), shape=(states.size, self.count))
        every = np.concatenate(ends)
        joins = every[:, 0] != every[:, 1]
        self._ends = every[joins]
        self._literal = (states.line + data.price.size * states.in_if)[joins]  # true while the line is in

    def cuts(self, design: np.ndarray, *, only_feeders: bool = False) -> Cuts:
        """One for each fragment with load that is dark at this design.

        With `only_feeders`, lines that lead to another dark island are left out. Those are no true cuts, but say
        what one more line would do.
        """
        start, end = self._ends[np.r_[~design, design][self._literal]].T
        graph = sparse.coo_array((np.ones(start.size), (start, end)), shape=(self.count, self.count))
        islands, island = connected_components(graph, directed=False)
        sides = island[self._ends]
        crosses = sides[:, 0] != sides[:, 1]
        if only_feeders:
            crosses &= (sides == island[0]).any(axis=1)
        places = sides[crosses].ravel(), np.repeat(self._literal[crosses], 2)
        borders = sparse.csr_array((np.ones(places[0].size), places), shape=(islands, 2 * design.size))
        dark = np.flatnonzero((island != island[0]) & (self._cost > 0))
        return Cuts(dark, np.ones(dark.size), borders[island[dark]])
