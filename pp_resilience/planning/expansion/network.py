"""The least shedding of one choice of candidates, for any outages."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from ...errors import InfeasibleError
from ...operation.dispatch import Dispatcher, check_dispatched_without
from ...operation.outage_flows import damage, flows
from ...operation.shedding import LeastShedding
from ...operation.shedding_kernel import cheapest_moves
from ...operation.states import State
from ...operation.worst_case import Outages
from ...solver import Solution
from .kernel import Hour, injection_after, shed_costs
from .screen import held_costs
from .study import Study, unpadded

_FULL_WITHIN_MW = 1e-4


class BuiltGrid(LeastShedding):
    """The grid with some candidates built, at one demand. Outages name branches by their position in the study."""

    def __init__(self, study: Study, built: np.ndarray, level: int):
        self.study, self.demand_mw = study, study.demands_mw[level]
        self.branches = np.flatnonzero(study.present(built))
        grid = replace(study.grid, branches=study.grid.branches.take(self.branches))
        super().__init__(grid, self.demand_mw[None])
        self._output, room, injection = self.starting_point(self.demand_mw)
        self._sheds = slice(2 * len(grid.units), 2 * len(grid.units) + len(grid.loads))
        price, cost = np.zeros(room.size), self.moves.cost.copy()
        price[self._sheds] = study.price
        cost[self._sheds] += study.price - grid.loads.consumes
        position = np.full(len(study.grid.branches) + 1, -1)
        position[self.branches] = np.arange(self.branches.size)
        moves, switchable = self.moves._replace(cost=cost), study.switchable[self.branches]
        self.hour = Hour(self.factors, self.rating_mw, moves, room, injection, price, switchable, position)

    def __getstate__(self) -> dict:
        return {name: value for name, value in vars(self).items() if name != "_dispatcher"}

    def mask(self, out: Outages) -> np.ndarray:
        """Marks these branches among those of this grid."""
        marked = np.zeros(self.branches.size + 1, bool)
        marked[self.hour.position[list(out)]] = True
        return marked[:-1]

    def costs(
        self,
        sets: np.ndarray,
        max_opened: int = 0,
        *,
        tolerant: bool = False,
    ) -> tuple[np.ndarray, np.ndarray]:
        """The cost of each padded set after a quick choice of lines to open, and those lines, padded too.

        Phase shifts can leave a set without any dispatch. If `tolerant`, its cost is then infinite.
        """
        opened = np.full((len(sets), max_opened), -1)
        try:
            costs = shed_costs(self.hour, np.ascontiguousarray(sets), opened)
        except np.linalg.LinAlgError:  # negative reactances can make an update singular
            costs, opened[:] = np.full(len(sets), np.inf), -1
        for row in np.flatnonzero(np.isinf(costs)):
            try:
                costs[row] = self._solve_by_lp(unpadded(sets[[row]])[0]).objective
            except InfeasibleError:
                if not tolerant:
                    raise
        return np.maximum(costs, 0.0), np.append(self.branches, -1)[opened]

    def ceilings(self, sets: np.ndarray, enough: np.ndarray) -> np.ndarray:
        """Costs that the padded sets can be held to. One is above `enough` only if nothing lower was found."""
        try:
            costs = held_costs(self.hour, sets, enough, self.study.max_switched)
        except np.linalg.LinAlgError:
            costs = np.full(len(sets), np.inf)
        unproven = np.isinf(costs)
        costs[unproven] = self.costs(sets[unproven])[0]
        return costs

    def node_prices(self, out: Outages) -> np.ndarray | None:
        """None where the compiled solve is not proven."""
        answer = self._solve_compiled(out)
        return None if answer is None else answer[1]

    def full_candidates(self, out: Outages) -> np.ndarray:
        """Marks the candidates that are built and loaded to their rating."""
        full = np.abs(np.asarray(self.state(out, ()).flow_mw)) >= self.rating_mw - _FULL_WITHIN_MW
        return np.append(full, False)[self.hour.position[self.study.candidates]]

    def state(self, out: Outages, opened: Outages) -> State:
        """The dispatch of least shedding, still without its scenario and hour."""
        if answer := self._solve_compiled(out + opened):
            moved, factors = answer[0], self.hour.factors
            raised, lowered = moved[: self._sheds.start].reshape(2, -1)
            output, link = self._output + raised - lowered, moved[self._sheds.stop :]
            shed = moved[self._sheds] * np.sign(self.demand_mw)
            flow = flows(factors, damage(factors, self.mask(out + opened)), injection_after(self.hour, moved))
        else:
            solution, operation = self._solve_by_lp(out + opened), self._dispatcher.operation
            parts = (operation.output, operation.shed, operation.network.link, operation.network.flow)
            output, shed, link, flow = (solution[part] for part in parts)
        return State(
            scenario="",
            hour=0,
            output_mw=output,
            demand_mw=self.demand_mw,
            shed_mw=shed,
            link_mw=link,
            flow_mw=flow,
            out=self.mask(out),
            opened=self.mask(opened),
        )

    def _solve_compiled(self, out: Outages) -> tuple[np.ndarray, np.ndarray] | None:
        hour = self.hour
        try:
            proven, moved, prices = cheapest_moves(
                hour.factors, hour.rating, self.mask(out), hour.moves, hour.room, hour.start
            )
        except np.linalg.LinAlgError:
            return None
        return (moved, prices) if proven else None

    @cached_property
    def _dispatcher(self) -> Dispatcher:
        return Dispatcher(self.grid, self.study.price, energy_priced=False)

    def _solve_by_lp(self, out: Outages) -> Solution:
        marked = self.mask(out)
        solution = self._dispatcher.solve(self.demand_mw, marked)
        return check_dispatched_without(solution, self.grid, marked)
