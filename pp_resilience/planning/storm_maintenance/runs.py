"""The least-cost dispatch of a period, for given outages and layouts.

Hours are dispatched one by one. Only those between which a ramp is then broken are solved again together.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import pandas as pd
from scipy.ndimage import binary_dilation

from ...operation.dispatch import Dispatcher, check_dispatched
from ...operation.network import Operation, add_operation
from ...operation.states import State
from ...operation.substations import Layout, Substations
from ...solver import Model, Solution, solve, stack
from .period import Period

_KEPT_DISPATCHERS = 32
_KEPT_BLOCKS = 4096
_NEGLIGIBLE_PRICE = 1e-7

Setting = tuple[int, bytes, Layout]
"""An hour, the mask of its outages, and its layout."""


@dataclass(frozen=True)
class Run:
    """Consecutive hours of a period."""

    states: list[State]
    generated_mw: np.ndarray  # hours by ramped units
    binding: np.ndarray  # for each hour: whether a ramp to the next one raises the cost
    period: Period

    @property
    def surplus_mw(self) -> np.ndarray:
        delivered = np.array([state.output_mw[self.period.ramped] for state in self.states])
        return np.maximum(self.generated_mw - delivered, 0.0)

    @property
    def costs(self) -> pd.Series:
        period, grid = self.period, self.period.grid
        generated = np.array([state.output_mw for state in self.states])
        generated[:, period.ramped] = self.generated_mw
        links = sum(state.link_mw @ grid.links.price for state in self.states)
        return pd.Series(
            {
                "energy": grid.units.energy_cost(generated).sum() + links,
                "over_generation": self.surplus_mw.sum() * period.surplus_price,
                "shedding": sum(state.shed_mw @ period.shed_price for state in self.states),
            }
        )


class Runner:
    """Dispatches a period again and again, and remembers the blocks of hours that it has solved."""

    def __init__(self, period: Period, stations: Substations, scenario: str, first_hour: int = 0):
        self.period, self.stations, self.scenario, self.first_hour = period, stations, scenario, first_hour
        self._dispatcher: Callable[[Layout], Dispatcher] = lru_cache(_KEPT_DISPATCHERS)(
            lambda layout: Dispatcher(stations.split_grid(layout), period.shed_price)
        )
        self._block = lru_cache(_KEPT_BLOCKS)(self._solve_block)

    def run(self, out: np.ndarray, layouts: Sequence[Layout] | None = None) -> Run:
        """`out` is hours by branches, or one mask for all hours."""
        hours = len(self.period)
        masks = np.broadcast_to(out, (hours, len(self.period.grid.branches)))
        settings = [(h, masks[h].tobytes(), layouts[h] if layouts else Layout()) for h in range(hours)]
        tied, reach = np.zeros(hours - 1, bool), 0
        while True:
            ends = [0, *(np.flatnonzero(~tied) + 1).tolist(), hours]
            blocks = [self._block(tuple(settings[a:b])) for a, b in zip(ends, ends[1:], strict=False)]
            generated = np.vstack([block.generated_mw for block in blocks])
            steep = self.period.too_steep(generated) & ~tied
            if not steep.any():
                states = [state for block in blocks for state in block.states]
                return Run(states, generated, np.concatenate([b.binding for b in blocks]), self.period)
            # Mending one step tends to break the next, so each round ties more of their neighbours.
            tied |= binary_dilation(steep, iterations=reach) if reach else steep
            reach = 2 * reach + 1

    def _dead(self, setting: Setting) -> np.ndarray:
        return np.frombuffer(setting[1], bool) | self.stations.opened_mask(setting[2])

    def _solve_block(self, settings: tuple[Setting, ...]) -> Run:
        period, (hour, _, layout) = self.period, settings[0]
        if len(settings) > 1:
            return self._solve_together(settings)
        dispatcher = self._dispatcher(layout)
        solution = dispatcher.solve(period.demand_mw[hour], self._dead(settings[0]))
        check_dispatched(solution, f"hour {self.first_hour + hour}")
        state = self._state(settings[0], dispatcher.operation, solution)
        return Run([state], state.output_mw[None, period.ramped], np.zeros(1, bool), period)

    def _solve_together(self, settings: tuple[Setting, ...]) -> Run:
        model, period = Model("hours tied by ramps"), self.period
        operations = [
            add_operation(model, self.stations.split_grid(s[2]), period.demand_mw[s[0]], out=self._dead(s))
            for s in settings
        ]
        costs, outputs = zip(*(period.add_cost(model, operation) for operation in operations), strict=True)
        generated = stack(list(outputs))
        ramps = period.add_ramps(model, generated[:-1], generated[1:])
        model.minimize(stack(list(costs)))
        solution = check_dispatched(solve(model), f"the hours from {self.first_hour + settings[0][0]}")
        states = [self._state(*pair, solution) for pair in zip(settings, operations, strict=True)]
        binding = (np.abs(solution.dual(ramps)) > _NEGLIGIBLE_PRICE).any(axis=1)
        return Run(states, solution[generated], np.r_[binding, False], period)

    def _state(self, setting: Setting, operation: Operation, solution: Solution) -> State:
        hour, out, layout = setting
        return State(
            scenario=self.scenario,
            hour=self.first_hour + hour,
            output_mw=solution[operation.output],
            demand_mw=self.period.demand_mw[hour],
            shed_mw=solution[operation.shed],
            link_mw=solution[operation.network.link],
            flow_mw=solution[operation.network.flow],
            out=np.frombuffer(out, bool),
            opened=self.stations.opened_mask(layout),
            second_bar=self.stations.second_bar(layout),
        )
