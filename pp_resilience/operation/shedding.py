"""The least load that a damaged grid must shed in one hour."""

from typing import NamedTuple

import numpy as np

from ..grid import Grid
from .big_m import finite_limits_mw
from .dispatch import Dispatcher, check_dispatched_without
from .outage_flows import factorize
from .shedding_kernel import Moves, cheapest_moves

# A trace of cost on redispatch keeps units near a dispatch with room on its lines, so that few limits come up.
# Against 1 for a MW shed, it can add at most 0.002 MW of shedding where 100,000 MW must move.
_REDISPATCH_COST = 1e-8
_START_LOADING = 0.8


class Shedding(NamedTuple):
    shed_mw: np.ndarray  # by load; spilling a negative load does not count
    prices: np.ndarray  # by node: MW more shed for a MW more of demand


class LeastShedding:
    """Units run from 0 to their maximum. An answer depends on its own state alone, not on those before it."""

    def __init__(self, grid: Grid, demands_mw: np.ndarray):
        """`demands_mw` holds, by hour, the demands that will be asked about."""
        self.grid, self.factors = grid, factorize(grid)
        lower, self._upper = finite_limits_mw(grid, demands_mw)
        self._lower, self.rating_mw = np.minimum(lower, 0), grid.branches.rating_mw.copy()
        self.moves = _moves(grid)
        self._shares = np.maximum(self._upper, 0)
        peak = demands_mw[demands_mw.sum(axis=1).argmax()]
        output, room, injection = self.starting_point(peak)
        intact = np.zeros(len(grid.branches), bool)
        proven, moved, _ = cheapest_moves(
            self.factors, _START_LOADING * self.rating_mw, intact, self.moves, room, injection
        )
        if proven:
            raised, lowered = moved[: 2 * len(output)].reshape(2, -1)
            self._shares = np.maximum(output + raised - lowered, 0)

    def starting_point(self, demand_mw: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Outputs that roughly meet the demand, the room of each move from there, and the injections."""
        links = self.grid.links
        output = np.clip(
            self._shares * (demand_mw.sum() / max(self._shares.sum(), 1e-9)), self._lower, self._upper
        )
        room = np.concatenate([self._upper - output, output - self._lower, np.abs(demand_mw), links.max_mw])
        return output, room, self.grid.injection_mw(output, demand_mw, np.zeros(len(links)))

    def solve(
        self, demand_mw: np.ndarray, out: np.ndarray, start: tuple[np.ndarray, ...] | None = None
    ) -> Shedding:
        """Pass the demand's `starting_point` to save working it out again."""
        _, room, injection = start or self.starting_point(demand_mw)
        try:
            proven, moved, prices = cheapest_moves(
                self.factors, self.rating_mw, out, self.moves, room, injection
            )
        except np.linalg.LinAlgError:  # negative reactances can make the update singular
            proven = False
        if not proven:
            return self._solve_in_full(demand_mw, out)
        first = 2 * len(self.grid.units)
        return Shedding(moved[first : first + len(demand_mw)] * (demand_mw > 0), prices)

    def _solve_in_full(self, demand_mw: np.ndarray, out: np.ndarray) -> Shedding:
        dispatcher = Dispatcher(self.grid, self.grid.loads.consumes * 1.0, energy_priced=False)
        solution = check_dispatched_without(dispatcher.solve(demand_mw, out), self.grid, out)
        operation = dispatcher.operation
        return Shedding(np.maximum(solution[operation.shed], 0), solution.dual(operation.network.balance))


def _moves(grid: Grid) -> Moves:
    """Raise each unit, lower each unit, shed or spill each load, and load each DC line."""
    units, loads, links = grid.units, grid.loads, grid.links
    node = np.concatenate([units.node, units.node, loads.node, links.to_node])
    gain = np.concatenate([np.ones(len(units)), -np.ones(len(units)), np.sign(loads.mw), links.efficiency])
    local = len(node) - len(links)
    sheds = np.concatenate([np.zeros(2 * len(units)), loads.consumes, np.zeros(len(links))])
    # Unequal costs leave no ties, on which the simplex could cycle.
    cost = sheds + _REDISPATCH_COST * np.random.default_rng(0).uniform(1, 2, len(node))
    other_gain = np.concatenate([np.zeros(local), -np.ones(len(links))])
    return Moves(node, gain, np.concatenate([node[:local], links.from_node]), other_gain, cost)
