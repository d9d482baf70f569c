"""Operate one state within given unit ranges: from memory, by a guess that a flow confirms, or by an LP."""

from collections import defaultdict, deque
from dataclasses import dataclass

import numpy as np

from ...solver import Model, WarmLP
from .block import Block, Hour, require_operable
from .study import NOISE_MW, SURPLUS_WEIGHT, Study

_MOVE_WEIGHT = 1e-4  # keeps an LP near its reference, where few branches are overloaded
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
    """Finds hours, and remembers those that may serve again."""

    def __init__(self, study: Study):
        self.study = study
        self._best: dict[int, deque[Hour]] = defaultdict(lambda: deque(maxlen=_REMEMBERED))
        self._recent: deque[Hour] = deque(maxlen=_REMEMBERED)

    def floor(self, state: int, reference: Hour) -> Hour:
        """An hour of least loss, with the units anywhere between their limits."""
        lower, upper = self.study.grid.units.min_mw, self.study.grid.units.max_mw
        hour, bound = self._near(state, lower, upper, reference, 0.0)
        if hour.loss <= bound + NOISE_MW:
            return hour
        exact = self._solve(
            state, lower, upper, hour.output_mw, hour.flows_mw(self.study, state) * 1.001, 0.0
        )
        return exact if exact.loss < hour.loss - NOISE_MW else hour

    def operate(
        self, state: int, lower: np.ndarray, upper: np.ndarray, reference: Hour, floor: Hour, *, tidy: bool
    ) -> Hour:
        """An hour of least loss within the ranges. If `tidy`, units stay where they are whenever they can."""
        for hour in () if tidy else (*self._best[state], floor):
            if is_within(hour.output_mw, lower, upper):
                return hour
        hour = self._near(state, lower, upper, reference, floor.loss, borrow=not tidy)[0]
        if hour.loss <= floor.loss + NOISE_MW:
            self._best[state].appendleft(hour)
        return hour

    def _near(
        self,
        state: int,
        lower: np.ndarray,
        upper: np.ndarray,
        reference: Hour,
        enough: float,
        *,
        borrow: bool = True,
    ) -> tuple[Hour, float]:
        """An hour near the reference, and a lower bound on the loss within the ranges."""
        study, own_flow = self.study, None
        rating, bound = study.grid.branches.rating_mw, enough
        for start in (reference, *(self._recent if borrow and (lower < upper).any() else ())):
            guess = _rebalanced(study, state, lower, upper, start)
            if guess is None:
                break
            if not len(study.grid.links):  # a guess then loses only what its islands cannot balance
                bound = max(bound, guess.loss)
            flow = guess.flows_mw(study, state)
            if guess.loss <= bound + NOISE_MW and (np.abs(flow) <= rating + NOISE_MW).all():
                return guess, bound
            own_flow = flow if own_flow is None else own_flow
        hour = self._solve(state, lower, upper, reference.output_mw, own_flow, _MOVE_WEIGHT)
        self._recent.appendleft(hour)
        return hour, bound

    def _solve(
        self,
        state: int,
        lower: np.ndarray,
        upper: np.ndarray,
        reference_mw: np.ndarray,
        likely_flow_mw: np.ndarray | None,
        move_weight: float,
    ) -> Hour:
        units, model = self.study.grid.units, Model("one hour")
        start = np.clip(reference_mw, lower, upper)
        can_lack = np.where(units.min_mw < 0, np.maximum(units.max_mw, 0), 0.0)
        # Rows: up, down, surplus, and the power that a unit which must absorb does not get.
        rooms = [
            upper - start,
            start - lower,
            _distance(units.floor_mw, lower),
            _distance(upper, can_lack) * (units.min_mw < 0),
        ]
        moves = model.variables("moves", (4, len(units)), upper=np.array(rooms))
        output, delivered = (start + moves.T @ np.array(signs) for signs in ([1, -1, 0, 0], [1, -1, -1, 1]))
        block = Block(model, self.study, state, output, delivered)
        weights = np.array([move_weight, move_weight, SURPLUS_WEIGHT, SURPLUS_WEIGHT])
        model.minimize((moves * weights[:, None]).sum() + block.total_shed + move_weight * block.total_spill)
        if likely_flow_mw is not None:
            block.limit(np.abs(likely_flow_mw))
        lp = WarmLP(model)
        while True:
            solution = require_operable(lp.solve(), self.study, state)
            if not block.limit_broken(solution):
                return block.hour(solution)


def _distance(low: np.ndarray, high: np.ndarray) -> np.ndarray:
    """`high - low` where that is positive, and 0 between equal infinities."""
    return np.subtract(high, low, out=np.zeros(len(low)), where=high > low)


def _rebalanced(study: Study, state: int, lower: np.ndarray, upper: np.ndarray, start: Hour) -> Hour | None:
    """Move the units of each island in proportion to their room; then shed, spill or leave a surplus."""
    grid, demand, network = study.grid, study.demand(state), study.network(state)
    count, units, loads = (
        network.island_count,
        network.island[grid.units.node],
        network.island[grid.loads.node],
    )
    output = np.clip(start.output_mw, lower, upper)
    short = -np.bincount(network.island, grid.injection_mw(output, demand, start.link_mw), count)
    if np.abs(short).max() <= NOISE_MW / 10:
        return Hour.of(output, output, np.zeros(len(demand)), start.link_mw)

    def cover(sign: int, room: np.ndarray, island: np.ndarray) -> np.ndarray:
        needed = np.maximum(sign * short, 0)
        room = np.minimum(room, needed[island])
        total = np.bincount(island, room, count)
        taken = np.minimum(needed, total)
        short[:] -= sign * taken
        return sign * room * (taken / np.where(total > 0, total, 1))[island]

    output = output + cover(1, upper - output, units) + cover(-1, output - lower, units)
    shed = cover(1, np.maximum(demand, 0), loads) + cover(-1, np.maximum(-demand, 0), loads)
    delivered = output + cover(-1, np.maximum(output, 0), units)
    return Hour.of(output, delivered, shed, start.link_mw) if np.abs(short).max() <= NOISE_MW else None
