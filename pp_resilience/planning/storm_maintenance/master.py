"""The scheduling model of the default method. It has no network, except in hours that ramps tie together."""

from dataclasses import dataclass
from itertools import combinations
from math import comb

import numpy as np
from scipy import sparse

from ...operation.substations import Layout, Outages, SwitchedOperation, add_switched_operation
from ...solver import Constraints, Expression, Model, solve
from ..maintenance.prices import JobSet, Prices
from ..schedule import NOT_DONE, Jobs, add_schedule
from .storm import Storm
from .study import Problem
from .threat import add_repairs

_IN_USE = 1e-6


@dataclass(frozen=True)
class Choice:
    starts: np.ndarray
    layouts: dict[int, Layout]  # of the hours that have a network
    cost_before_storm: float


def _possible(jobs: Jobs) -> list[list[int]]:
    return [np.flatnonzero((jobs.earliest <= h) & (h <= jobs.latest)).tolist() for h in range(jobs.hours)]


def count_pairs(jobs: Jobs) -> int:
    return sum(
        comb(len(may), k)
        for may, crews in zip(_possible(jobs), jobs.crews, strict=True)
        for k in range(min(crews, len(may)) + 1)
    )


class Master:
    """Each hour picks the set of jobs going on, at a lower bound on its cost. Attacks bound the storm's cost."""

    def __init__(self, problem: Problem, storm: Storm):
        self._problem, self._storm = problem, storm
        self._model = model = Model("schedule before a storm")
        jobs = problem.jobs
        self._schedule = add_schedule(model, jobs, optional=True)
        self._repaired = add_repairs(model, self._schedule)
        self._storm_cost = model.variables("storm cost above that of the intact grid")
        self._cuts: set[tuple[tuple[int, ...], tuple[int, ...]]] = set()
        self.pairs = [
            (hour, chosen)
            for hour, may in enumerate(_possible(jobs))
            for size in range(min(jobs.crews[hour], len(may)) + 1)
            for chosen in combinations(may, size)
        ]
        self._hour = np.array([hour for hour, _ in self.pairs], int)
        self._picked = model.variables("set of jobs", len(self.pairs))
        cells = [(k, hour * len(jobs) + job) for k, (hour, chosen) in enumerate(self.pairs) for job in chosen]
        places = tuple(np.array(cells, int).reshape(-1, 2).T)
        members = sparse.coo_array((np.ones(len(cells)), places), (len(self.pairs), jobs.hours * len(jobs)))
        model.add("one set an hour", self._picked.sum_by(self._hour, jobs.hours) == 1)
        model.add(
            "its jobs", (self._picked @ members).reshape(jobs.hours, len(jobs)) == self._schedule.working
        )
        self._hourly = model.variables("cost of an hour", jobs.hours, lower=-np.inf)
        self._price_rows: Constraints | None = None
        self._networks: dict[int, tuple[SwitchedOperation, Expression]] = {}
        self._tied = np.zeros(jobs.hours, bool)
        self._cost_before = self._hourly.sum() + self._schedule.cost
        model.minimize(self._cost_before + self._storm_cost + storm.intact_cost)

    def update(self, prices: Prices) -> None:
        table = {chosen: prices.study.expected(prices.lower(chosen)) for chosen in {c for _, c in self.pairs}}
        price = np.array([table[chosen][hour] for hour, chosen in self.pairs])
        possible, hours, model = np.isfinite(price), self._problem.jobs.hours, self._model
        model.set_bounds(self._picked, 0.0, np.where(possible, np.inf, 0.0))
        if self._price_rows is not None:
            model.set_bounds(self._price_rows, -np.inf, np.inf)
        idle = table[()]
        above = self._picked * np.where(possible, price - idle[self._hour], 0.0)
        self._price_rows = model.add("price", self._hourly >= above.sum_by(self._hour, hours) + idle)

    def add_attack(self, defective: np.ndarray) -> bool:
        """Count the worst attack known against these defects; false if it is counted already."""
        storm, problem, count = self._storm, self._problem, len(self._cuts)
        attack = storm.worst_known(defective)
        damage = storm.costs[attack] - storm.intact_cost
        every = problem.threat.defective(problem.jobs, np.full(len(problem.jobs), NOT_DONE))
        for lines in problem.threat.enabling_defects(attack, defective, every):
            if (attack, lines) not in self._cuts:
                self._cuts.add((attack, lines))
                repaired = self._repaired[np.searchsorted(problem.jobs.branches, lines)]
                self._model.add("attack", self._storm_cost >= damage * (1 - repaired.sum()))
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
                outages=Outages(outages.branches, outages.out[hour], outages.most),
                working=self._schedule.working[hour].sum(),
            )
            cost, generated = before.add_cost(self._model, switched.operation)
            self._model.add("cost with ramps", self._hourly[hour] >= cost)
            self._networks[hour] = switched, generated
        return self._networks[hour][1]

    def relax(self, seconds: float) -> tuple[float, list[tuple[int, JobSet]]]:
        """A bound without whole numbers, and the hours and sets of jobs that it rests on."""
        solution = solve(self._model, relax=True, time_limit_s=seconds)
        if solution.status == "time_limit":
            return -np.inf, []
        used = np.flatnonzero(solution.require_optimal()[self._picked] > _IN_USE)
        return solution.bound, [self.pairs[k] for k in used]

    def choose(self, gap: float, seconds: float) -> tuple[float, Choice | None]:
        """A bound, and the best schedule found."""
        solution = solve(self._model, solver=self._problem.solver, gap=gap, time_limit_s=seconds)
        if solution.status != "time_limit":
            solution.require_optimal()
        if not solution.found:
            return solution.bound, None
        layouts = {hour: switched.layout(solution) for hour, (switched, _) in self._networks.items()}
        return solution.bound, Choice(
            self._schedule.starts(solution), layouts, float(solution[self._cost_before])
        )
