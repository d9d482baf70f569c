"""The scheduling model of the default method. It has no network, except in hours that ramps tie together."""

from dataclasses import dataclass

import numpy as np

from ...operation.substations import ChosenOutages, Layout, SwitchedOperation, add_switched_operation
from ...solver import Constraints, Expression, solve, stack
from ..maintenance.master import Master
from ..maintenance.prices import Prices
from .study import Study
from .threat import add_repairs


@dataclass(frozen=True)
class Choice:
    starts: np.ndarray
    layouts: dict[int, Layout]  # of the hours that have a network
    cost_before_storm: float


@dataclass(frozen=True)
class _Hour:
    switched: SwitchedOperation
    cost: Expression
    generated: Expression


class StormMaster:
    """In `priced`, each hour picks its jobs at a lower bound on their cost. Attacks and ramps are added to that."""

    def __init__(self, study: Study):
        self._problem, self._storm, jobs = study.problem, study.storm, study.problem.jobs
        self.priced = Master(jobs, study.problem.solver, optional=True)
        self._model, self._schedule = self.priced.model, self.priced.schedule
        self._repaired = add_repairs(self._model, self._schedule)
        self._defects = study.defective(study.nothing_done)
        self._damage = self._model.variables("storm cost above that of the intact grid")
        self._cuts: set[tuple[tuple[int, ...], tuple[int, ...]]] = set()
        self._ramp_cost = self._model.variables("cost of an hour above its price", jobs.hours)
        self._ramp_rows: Constraints | None = None
        self._networks: dict[int, _Hour] = {}
        self._tied = np.zeros(jobs.hours, bool)
        self._cost_before = Expression.of(0.0)

    def update(self, prices: Prices) -> None:
        model, price = self._model, self.priced.update(prices)
        if self._ramp_rows is not None:  # they hold the old prices
            model.set_bounds(self._ramp_rows, -np.inf, np.inf)
        if self._networks:
            hours, cost = list(self._networks), stack([hour.cost for hour in self._networks.values()])
            self._ramp_rows = model.add("cost with ramps", (price + self._ramp_cost)[hours] >= cost)
        self._cost_before = (price + self._ramp_cost).sum() + self._schedule.cost
        model.minimize(self._cost_before + self._storm.intact_cost + self._damage)

    def add_attack(self, defective: np.ndarray) -> bool:
        """Count the worst attack known against these defects; false if it is counted already."""
        storm, problem, count = self._storm, self._problem, len(self._cuts)
        attack = storm.worst_known(defective)
        damage = storm.costs[attack] - storm.intact_cost
        for lines in problem.threat.enabling_defects(attack, defective, self._defects):
            if (attack, lines) not in self._cuts:
                self._cuts.add((attack, lines))
                repaired = self._repaired[np.searchsorted(problem.jobs.branches, lines)]
                self._model.add("attack", self._damage >= damage * (1 - repaired.sum()))
        return len(self._cuts) > count

    def add_ramps(self, binding: np.ndarray) -> bool:
        """Tie the marked hours to the next ones; false if they all are tied already."""
        new = np.flatnonzero(binding & ~self._tied).tolist()
        for hour in new:
            self._problem.before.add_ramps(self._model, self._generated(hour), self._generated(hour + 1))
        self._tied |= binding
        return bool(new)

    def _generated(self, hour: int) -> Expression:
        if hour not in self._networks:
            before, outages = self._problem.before, self._schedule.outages
            switched = add_switched_operation(
                self._model,
                self._problem.stations,
                before.demand_mw[hour],
                outages=ChosenOutages(outages.branches, outages.out[hour], outages.most),
                working=self._schedule.working[hour].sum(),
            )
            self._networks[hour] = _Hour(switched, *before.add_cost(self._model, switched.operation))
        return self._networks[hour].generated

    def choose(self, gap: float, time_limit_s: float) -> tuple[float, Choice | None]:
        """A bound, and the best schedule found."""
        solution = solve(self._model, solver=self._problem.solver, gap=gap, time_limit_s=time_limit_s)
        solution.require_optimal_or_time_limit()
        if not solution.found:
            return solution.bound, None
        layouts = {hour: network.switched.layout(solution) for hour, network in self._networks.items()}
        return solution.bound, Choice(
            self._schedule.starts(solution), layouts, float(solution[self._cost_before])
        )
