"""The least-cost dispatch of a period, for given outages and layouts.

Hours are dispatched one by one. Only those between which a ramp is then broken are solved again together.
"""

import time
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import lru_cache
from itertools import pairwise

import numpy as np
import pandas as pd
from scipy.ndimage import binary_dilation

from ...errors import InfeasibleError
from ...grid import Grid
from ...operation.dispatch import check_dispatched
from ...operation.network import Operation, add_operation
from ...operation.states import State
from ...operation.substations import Layout, Substations
from ...solver import Model, Solution, WarmLP, solve, stack
from .period import Period

_KEPT_LAYOUTS = 32
_SMALL_BLOCK = 1000  # hours times nodes, up to which an LP is too quick to be worth skipping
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
        link_mw = np.array([state.link_mw for state in self.states])
        return pd.Series(
            {
                "energy": grid.energy_cost(generated, link_mw).sum(),
                "over_generation": self.surplus_mw.sum() * period.surplus_price,
                "shedding": sum(state.shed_mw @ period.shed_price for state in self.states),
            }
        )


class _HourLP:
    """One hour in one layout, solved again warm."""

    def __init__(self, period: Period, grid: Grid):
        self._model = model = Model("an hour")
        self.operation = add_operation(model, grid, period.demand_mw[0])
        cost, self.generated = period.add_cost(model, self.operation)
        self._reach = model.add("within a ramp", self.generated.between(-np.inf, np.inf))
        model.minimize(cost)
        self._period, self._lp = period, WarmLP(model)

    def solve(self, hour: int, dead: np.ndarray, neighbour_mw: np.ndarray | None) -> Solution:
        self.operation.set_demand(self._period.demand_mw[hour])
        self.operation.network.set_out(dead)
        middle, reach = (0.0, np.inf) if neighbour_mw is None else (neighbour_mw, self._period.ramp_mw)
        self._model.set_bounds(self._reach, middle - reach, middle + reach)
        return self._lp.solve()


class Runner:
    """Dispatches a period again and again, and remembers the blocks of hours that it has solved."""

    def __init__(self, period: Period, stations: Substations, scenario: str, first_hour: int = 0):
        self.period, self.stations, self.scenario, self.first_hour = period, stations, scenario, first_hour
        self._lp = lru_cache(_KEPT_LAYOUTS)(lambda layout: _HourLP(period, stations.split_grid(layout)))
        self._block = lru_cache(_KEPT_BLOCKS)(self._solve_block)
        self._deadline = np.inf

    def run(
        self, out: np.ndarray, layouts: Sequence[Layout] | None = None, *, time_limit_s: float = np.inf
    ) -> Run:
        """`out` is hours by branches, or one mask for all hours.

        If ramps tie many hours together and these cannot be solved within `time_limit_s`, the dispatch keeps the
        ramps but may cost more than it need.
        """
        hours, self._deadline = len(self.period), time.monotonic() + time_limit_s
        masks = np.broadcast_to(out, (hours, len(self.period.grid.branches)))
        settings = [(h, masks[h].tobytes(), layouts[h] if layouts else Layout()) for h in range(hours)]
        tied, reach = np.zeros(hours - 1, bool), 0
        while True:
            ends = [0, *(np.flatnonzero(~tied) + 1).tolist(), hours]
            try:
                run = _joined([self._block(tuple(settings[a:b])) for a, b in pairwise(ends)])
            except TimeoutError:
                with suppress(InfeasibleError):
                    return self._step_by_step(settings)
                # Without foresight, a unit that absorbs power may be cut off before it can stop.
                return self.run(out, layouts)
            steep = self.period.too_steep(run.generated_mw) & ~tied
            if not steep.any():
                return run
            # Mending one step tends to break the next, so each round ties more of their neighbours.
            tied |= binary_dilation(steep, iterations=reach) if reach else steep
            reach = 2 * reach + 1

    def _step_by_step(self, settings: list[Setting]) -> Run:
        """Outwards from the lightest hour, since it is dear to start with more output than can be used."""
        first = int(self.period.demand_mw.sum(axis=1).argmin())
        runs = {first: self._solve_hour(settings[first])}
        for hour in [*range(first + 1, len(settings)), *range(first - 1, -1, -1)]:
            neighbour = runs[hour - 1 if hour > first else hour + 1]
            runs[hour] = self._solve_hour(settings[hour], neighbour.generated_mw[0])
        return _joined([runs[hour] for hour in range(len(settings))])

    def _dead(self, setting: Setting) -> np.ndarray:
        return np.frombuffer(setting[1], bool) | self.stations.opened_mask(setting[2])

    def _solve_block(self, settings: tuple[Setting, ...]) -> Run:
        return self._solve_together(settings) if len(settings) > 1 else self._solve_hour(settings[0])

    def _solve_hour(self, setting: Setting, neighbour_mw: np.ndarray | None = None) -> Run:
        hour, lp = setting[0], self._lp(setting[2])
        solution = lp.solve(hour, self._dead(setting), neighbour_mw)
        check_dispatched(solution, f"hour {self.first_hour + hour}")
        state = self._state(setting, lp.operation, solution)
        return Run([state], solution[lp.generated][None], np.zeros(1, bool), self.period)

    def _solve_together(self, settings: tuple[Setting, ...]) -> Run:
        model, period = Model("hours tied by ramps"), self.period
        small = len(settings) * period.grid.node_count <= _SMALL_BLOCK
        time_limit_s = np.inf if small else self._deadline - time.monotonic()
        if time_limit_s <= 0:
            raise TimeoutError
        operations = [
            add_operation(model, self.stations.split_grid(s[2]), period.demand_mw[s[0]], out=self._dead(s))
            for s in settings
        ]
        costs, outputs = zip(*(period.add_cost(model, operation) for operation in operations), strict=True)
        generated = stack(list(outputs))
        ramps = period.add_ramps(model, generated[:-1], generated[1:])
        model.minimize(stack(list(costs)))
        solution = solve(model, time_limit_s=time_limit_s)
        if solution.status == "time_limit":
            raise TimeoutError
        check_dispatched(solution, f"the hours from {self.first_hour + settings[0][0]}")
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


def _joined(runs: list[Run]) -> Run:
    states, generated = [state for run in runs for state in run.states], [run.generated_mw for run in runs]
    return Run(states, np.vstack(generated), np.concatenate([run.binding for run in runs]), runs[0].period)
