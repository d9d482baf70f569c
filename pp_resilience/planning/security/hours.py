"""Operate one state within given unit ranges, with the least loss and then the least movement."""

from collections import defaultdict, deque
from dataclasses import dataclass

import numpy as np

from ...grid import Grid
from ...operation.shedding_kernel import Moves, cheapest_moves
from ...solver import Model, WarmLP
from .block import Block, Hour, require_operable
from .study import NOISE_MW, SURPLUS_WEIGHT, Study

_MOVE_COST = 1e-7  # against 1 for a MW shed
_TANGENT_MOVE_COST = 1e-10  # it tilts the tangent, by far less than a tolerance over any real range
_UNLIMITED_MW = 1e6
_REMEMBERED = 4


@dataclass(frozen=True, eq=False)
class Floors:
    """For each state, an hour with the least loss that any outputs within the units' limits allow."""

    hours: list[Hour]
    shed_mwh: np.ndarray
    surplus_mwh: np.ndarray

    @staticmethod
    def of(hours: list[Hour]) -> "Floors":
        return Floors(hours, *np.transpose([(hour.shed_mwh, hour.surplus_mwh) for hour in hours]))


def is_within(output_mw: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> bool:
    return not ((output_mw < lower - NOISE_MW) | (output_mw > upper + NOISE_MW)).any()


class Operator:
    """Finds hours, and remembers those that reach their state's floor."""

    def __init__(self, study: Study):
        self._study, self._moves = study, _moves(study.grid, 1.0, _MOVE_COST)
        self._tangent_moves = [_moves(study.grid, weight, _TANGENT_MOVE_COST) for weight in (0.0, 1.0)]
        self._at_floor: dict[int, deque[Hour]] = defaultdict(lambda: deque(maxlen=_REMEMBERED))

    def operate(
        self, state: int, lower: np.ndarray, upper: np.ndarray, before: Hour, floor: Hour, *, tidy: bool
    ) -> Hour:
        """An hour of least loss. Unless it must be `tidy`, one from memory will do, wherever its units stand."""
        for hour in () if tidy else (*self._at_floor[state], floor):
            if is_within(hour.output_mw, lower, upper):
                return hour
        hour = self.solve(state, lower, upper, before)
        if hour.loss <= floor.loss + NOISE_MW:
            self._at_floor[state].appendleft(hour)
        return hour

    def solve(self, state: int, lower: np.ndarray, upper: np.ndarray, before: Hour) -> Hour:
        units, demand = self._study.grid.units, self._study.demand(state)
        start, link = np.clip(before.output_mw, lower, upper), before.link_mw
        room = self._room(state, lower, upper, start, link)
        proven, moved, _ = self._cheapest(state, self._moves, room, start, link)
        if not proven:
            return self._solve_as_lp(state, start, room[: 4 * len(units)].reshape(4, -1))
        moves, shed, link_moves = np.split(moved, np.cumsum([4 * len(units), len(demand)]))
        raised, lowered, surplus, lack = moves.reshape(4, -1)
        output, link = start + raised - lowered, link + np.subtract(*link_moves.reshape(2, -1))
        return Hour.of(output, output - surplus + lack, shed * np.sign(demand), link)

    def tangent(
        self, state: int, hour: Hour, is_given: np.ndarray, *, with_shedding: bool
    ) -> tuple[float, np.ndarray] | None:
        """The least loss, or the least weighted surplus, with some of the hour's outputs given and the rest free.

        It is convex in the given outputs. Returns it with its slope in them, or None if it is not proven.
        """
        units, start, link = self._study.grid.units, hour.output_mw, hour.link_mw
        lower, upper = np.where(is_given, start, [units.min_mw, units.max_mw])
        moves = self._tangent_moves[with_shedding]
        proven, moved, price = self._cheapest(
            state, moves, self._room(state, lower, upper, start, link), start, link
        )
        if not proven:
            return None
        slope = np.clip(
            -price[units.node], np.where(units.min_mw < 0, -SURPLUS_WEIGHT, -np.inf), SURPLUS_WEIGHT
        )
        return float(moves.cost.round() @ moved), slope * (
            is_given & (np.abs(slope) > 10 * _TANGENT_MOVE_COST)
        )

    def _room(
        self, state: int, lower: np.ndarray, upper: np.ndarray, start: np.ndarray, link: np.ndarray
    ) -> np.ndarray:
        grid, units, demand = self._study.grid, self._study.grid.units, self._study.demand(state)
        not_absorbed = _distance(upper, np.maximum(units.max_mw, 0)) * (units.min_mw < 0)
        unit_room = [upper - start, start - lower, _distance(units.floor_mw, lower), not_absorbed]
        room = np.concatenate([*unit_room, np.abs(demand), grid.links.max_mw - link, link])
        return room.clip(0, _UNLIMITED_MW)

    def _cheapest(
        self, state: int, moves: Moves, room: np.ndarray, start: np.ndarray, link: np.ndarray
    ) -> tuple[bool, np.ndarray, np.ndarray]:
        study, grid = self._study, self._study.grid
        injection, rating = (
            grid.injection_mw(start, study.demand(state), link),
            grid.branches.rating_mw.copy(),
        )
        try:
            return cheapest_moves(study.factors, rating, study.network(state).out, moves, room, injection)
        except np.linalg.LinAlgError:
            return False, room, injection

    def _solve_as_lp(self, state: int, start: np.ndarray, room: np.ndarray) -> Hour:
        model = Model("one hour")
        moves = model.variables("moves", room.shape, upper=room)
        output = start + moves[0] - moves[1]
        block = Block(model, self._study, state, output, output - moves[2] + moves[3])
        model.minimize(moves.reshape(-1) @ self._moves.cost[: room.size] + block.total_shed)
        lp = WarmLP(model)
        while True:
            solution = require_operable(lp.solve(), self._study, state)
            if not block.limit_broken(solution):
                return block.hour(solution)


def _moves(grid: Grid, shed_cost: float, move_cost: float) -> Moves:
    """For units: up, down, surplus, and power that a unit should absorb but does not get. Then loads and DC lines."""
    units, loads, links = grid.units, grid.loads, grid.links
    node = np.r_[np.tile(units.node, 4), loads.node, links.to_node, links.to_node]
    gain = np.r_[
        np.repeat([1.0, -1, -1, 1], len(units)), np.sign(loads.mw), links.efficiency, -links.efficiency
    ]
    local = len(node) - 2 * len(links)
    other_node = np.r_[node[:local], links.from_node, links.from_node]
    other_gain = np.r_[np.zeros(local), np.repeat([-1.0, 1.0], len(links))]
    loss = np.r_[
        np.repeat([0, SURPLUS_WEIGHT], 2 * len(units)), shed_cost * loads.consumes, np.zeros(2 * len(links))
    ]
    # Unequal costs leave no ties, on which the simplex could cycle.
    cost = loss + move_cost * np.random.default_rng(0).uniform(1, 1.1, len(node))
    return Moves(node, gain, other_node, other_gain, cost)


def _distance(low: np.ndarray, high: np.ndarray) -> np.ndarray:
    """`high - low` where that is positive, up to a finite limit."""
    return np.subtract(high, low, out=np.zeros(len(low)), where=high > low).clip(max=_UNLIMITED_MW)
