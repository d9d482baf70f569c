"""The second stage for one hour and one set of lines out (the paper's eq. 28 to 34), and bounds on its cost."""

from typing import Any, NamedTuple

import numpy as np
from numba import njit

from ...operation.dispatch import check_dispatched_without
from ...operation.network import Network, Switchable, add_network, link_margin, node_injection
from ...operation.outage_flows import Factors, damage, factorize, flows
from ...operation.shedding_kernel import Moves, cheapest_moves
from ...solver import Expression, Model, Variables, solve
from .problem import Problem
from .schedule import Hour

# Shares of the top price. A trace of cost on every move keeps units at their schedule unless they must move.
_TRACE = 1e-10
_NEGLIGIBLE_PRICE = 1e-8


class Response(NamedTuple):
    cost: float
    output_mw: np.ndarray
    served_mw: np.ndarray
    link_mw: np.ndarray
    prices: np.ndarray  # what one more MW at each node would save


class Cut(NamedTuple):
    """For any schedule, the cost is at least `constant` plus these weights times the fields of its `Hour`.

    If one of the lines is in service after all, the bound falls by at most that line's `relief`.
    """

    constant: float
    lowest: np.ndarray
    highest: np.ndarray
    floor: np.ndarray
    demand: np.ndarray
    relief: np.ndarray


class Block(NamedTuple):
    output: Variables
    served: Expression
    network: Network
    cost: Expression  # in top prices


def add_recourse(
    model: Model, problem: Problem, hour: Any, *, out: Any = False, switchable: Switchable | None = None
) -> Block:
    """One hour as an LP. `hour` has the fields of an `Hour`, as numbers or as the master's expressions."""
    grid, sign = problem.grid, np.sign(problem.grid.loads.mw)
    output = model.variables("output after failures", len(grid.units), lower=problem.fleet.floor_mw)
    curtailed, shed = model.variables("curtailed", len(grid.units)), model.variables("shed", len(grid.loads))
    served = hour.demand_mw - shed * sign
    model.add("within reserve above", output <= hour.highest_mw)
    model.add("within reserve below", output + curtailed >= hour.lowest_mw)
    model.add("curtailed no further than the floor", output >= hour.floor_mw)
    model.add("shed no more than the load", served * sign >= 0)
    network = add_network(model, grid, node_injection(grid, output, served), out=out, switchable=switchable)
    cost = (shed @ problem.shed_price + curtailed.sum() * problem.curtailment_cost) / problem.top_price
    return Block(output, served, network, cost)


class Recourse:
    """Solves by moves from the schedule: up, down and curtailed for each unit, shed, and DC lines either way."""

    def __init__(self, problem: Problem):
        self.problem, grid = problem, problem.grid
        units, loads, links = grid.units, grid.loads, grid.links
        self._factors, self.rating_mw = factorize(grid), grid.branches.rating_mw.copy()
        each, sent = np.ones(len(units)), np.ones(len(links))
        local = np.concatenate([np.tile(units.node, 3), loads.node])
        price = np.r_[
            0 * each, 0 * each, problem.curtailment_cost * each, problem.shed_price, 0 * sent, 0 * sent
        ]
        self._price = price
        self._moves = Moves(
            np.r_[local, links.to_node, links.to_node],
            np.r_[each, -each, -each, np.sign(loads.mw), links.efficiency, -links.efficiency],
            np.r_[local, links.from_node, links.from_node],
            np.r_[np.zeros(local.size), -sent, sent],
            price / problem.top_price + _TRACE * np.random.default_rng(0).uniform(1, 2, price.size),
        )

    def costs(self, hour: Hour, sets: np.ndarray) -> np.ndarray:
        """The cost for each row of branches out, filled up with -1."""
        try:
            costs = _cost_of_each(
                self._factors, self.rating_mw, sets, self._moves, self._price, *self._start(hour)
            )
        except np.linalg.LinAlgError:
            costs = np.full(len(sets), np.nan)
        for row in np.flatnonzero(np.isnan(costs)):
            costs[row] = self.respond(hour, sets[row][sets[row] >= 0]).cost
        return costs

    def respond(self, hour: Hour, branches: np.ndarray) -> Response:
        out = np.zeros(self.rating_mw.size, bool)
        out[branches] = True
        return self.respond_by_moves(hour, out, self.rating_mw) or self._respond_by_lp(hour, out)

    def respond_by_moves(self, hour: Hour, out: np.ndarray, rating_mw: np.ndarray) -> Response | None:
        """None if the small simplex cannot prove its answer."""
        try:
            proven, moved, prices = cheapest_moves(
                self._factors, rating_mw, out, self._moves, *self._start(hour)
            )
        except np.linalg.LinAlgError:  # negative reactances can make the update singular
            return None
        if not proven:
            return None
        sizes = [hour.output_mw.size] * 3 + [hour.demand_mw.size, hour.link_mw.size]
        up, down, curtailed, shed, more, less = np.split(moved, np.cumsum(sizes))
        return Response(
            float(moved @ self._price),
            hour.output_mw + up - down - curtailed,
            hour.demand_mw - shed * np.sign(hour.demand_mw),
            hour.link_mw + more - less,
            prices * self.problem.top_price,
        )

    def flows_mw(self, response: Response, out: np.ndarray) -> np.ndarray:
        injection = self.problem.grid.injection_mw(response.output_mw, response.served_mw, response.link_mw)
        return flows(self._factors, damage(self._factors, out), injection)

    def _start(self, hour: Hour) -> tuple[np.ndarray, np.ndarray]:
        """The room for each move, and the injections before any."""
        grid = self.problem.grid
        room = np.concatenate(
            [
                hour.highest_mw - hour.output_mw,
                hour.output_mw - hour.lowest_mw,
                np.minimum(hour.lowest_mw, hour.output_mw) - hour.floor_mw,
                np.abs(hour.demand_mw),
                grid.links.max_mw - hour.link_mw,
                hour.link_mw,
            ]
        )
        return np.maximum(room, 0), grid.injection_mw(hour.output_mw, hour.demand_mw, hour.link_mw)

    def _respond_by_lp(self, hour: Hour, out: np.ndarray) -> Response:
        model, money = Model("second stage"), self.problem.top_price
        block = add_recourse(model, self.problem, hour, out=out)
        model.minimize(block.cost)
        solution = check_dispatched_without(solve(model), self.problem.grid, out)
        return Response(
            solution.objective * money,
            solution[block.output],
            solution[block.served],
            solution[block.network.link],
            solution.dual(block.network.balance) * money,
        )

    def cut(self, response: Response, branches: np.ndarray) -> Cut:
        """The Lagrangian bound at the response's prices: every unit, load and DC line does its best at them."""
        problem, prices = self.problem, response.prices
        grid, fleet, links = problem.grid, problem.fleet, problem.grid.links
        at_unit, at_load = prices[grid.units.node], prices[grid.loads.node]
        highest, lowest = np.minimum(-at_unit, 0), np.clip(-at_unit, 0, problem.curtailment_cost)
        floor = np.maximum(-at_unit - problem.curtailment_cost, 0)
        demand = np.where(
            grid.loads.consumes, np.minimum(at_load, problem.shed_price), np.maximum(at_load, 0)
        )
        injection = grid.injection_mw(response.output_mw, response.served_mw, response.link_mw)
        constant = prices @ injection - link_margin(grid, prices) @ links.max_mw
        # Terms too small to matter are taken at their least, which keeps the cut sparse and true.
        small = np.abs(at_unit) < _NEGLIGIBLE_PRICE * problem.top_price
        constant += (highest * fleet.ceiling_mw + (lowest + floor) * fleet.floor_mw) @ small
        # A line in service does no more good than any transfer between its ends within its rating.
        spread = np.abs(prices[grid.branches.from_node[branches]] - prices[grid.branches.to_node[branches]])
        relief = np.where(spread > 0, self.rating_mw[branches], 0) * spread
        return Cut(float(constant), lowest * ~small, highest * ~small, floor * ~small, demand, relief)


@njit(cache=True, nogil=True)
def _cost_of_each(
    grid: Factors,
    rating: np.ndarray,
    sets: np.ndarray,
    moves: Moves,
    price: np.ndarray,
    room: np.ndarray,
    start: np.ndarray,
) -> np.ndarray:
    """NaN where the answer is not proven."""
    costs = np.empty(len(sets))
    for row in range(len(sets)):
        out = np.zeros(rating.size, np.bool_)
        for branch in sets[row]:
            if branch >= 0:
                out[branch] = True
        proven, moved, _ = cheapest_moves(grid, rating, out, moves, room, start)
        costs[row] = (moved * price).sum() if proven else np.nan
    return costs
