"""The scheduling model in which each hour picks the set of jobs going on, at a price."""

from dataclasses import dataclass
from itertools import combinations

import numpy as np
from scipy import sparse

from ...operation.worst_case import count_sets
from ...solver import Expression, Model, solve
from ..schedule import Jobs, add_schedule
from .prices import JobSet, Prices

MAX_PAIRS = 200_000  # of an hour and a set of jobs going on, that a `Master` may list
_IN_USE = 1e-6


@dataclass(frozen=True)
class Choice:
    bound: float  # infinite if there is no schedule below the cutoff
    used: list[tuple[int, JobSet]]
    starts: np.ndarray | None  # None if the solution is fractional


def job_sets(jobs: Jobs, starts: np.ndarray) -> list[JobSet]:
    """The jobs going on in each hour."""
    return [tuple(np.flatnonzero(row).tolist()) for row in jobs.working(starts)]


def _sure_and_possible(jobs: Jobs, optional: bool) -> list[tuple[list[int], list[int]]]:
    """For each hour, the jobs whose windows force them to be going on, and the others that may be."""
    hour = np.arange(jobs.hours)[:, None]
    sure = (hour > jobs.latest - jobs.duration_h) & (hour < jobs.earliest + jobs.duration_h) & (not optional)
    may = (hour >= jobs.earliest) & (hour <= jobs.latest) & ~sure
    return [(np.flatnonzero(a).tolist(), np.flatnonzero(b).tolist()) for a, b in zip(sure, may, strict=True)]


def count_pairs(jobs: Jobs, *, optional: bool = False) -> int:
    """The number of (hour, set of jobs) that a `Master` would have."""
    return sum(
        count_sets(len(may), min(crews - len(sure), len(may)))
        for (sure, may), crews in zip(_sure_and_possible(jobs, optional), jobs.crews, strict=True)
    )


class Master:
    """With `optional`, any job may be left undone."""

    def __init__(self, jobs: Jobs, solver: str, *, optional: bool = False):
        self.jobs, self._solver, self.model = jobs, solver, Model("schedule")
        self.pairs = [
            (hour, tuple(sorted([*sure, *more])))
            for hour, (sure, may) in enumerate(_sure_and_possible(jobs, optional))
            for size in range(min(jobs.crews[hour] - len(sure), len(may)) + 1)
            for more in combinations(may, size)
        ]
        self.sets = {chosen: number for number, chosen in enumerate({chosen: 0 for _, chosen in self.pairs})}
        self._hour = np.array([hour for hour, _ in self.pairs], int)
        self._set = np.array([self.sets[chosen] for _, chosen in self.pairs], int)
        model, self.schedule = self.model, add_schedule(self.model, jobs, optional=optional)
        self._picked = model.variables("set of jobs", len(self.pairs))
        cells = [(k, hour * len(jobs) + job) for k, (hour, chosen) in enumerate(self.pairs) for job in chosen]
        places = tuple(np.array(cells, int).reshape(-1, 2).T)
        members = sparse.coo_array((np.ones(len(cells)), places), (len(self.pairs), jobs.hours * len(jobs)))
        model.add("one set an hour", self._picked.sum_by(self._hour, jobs.hours) == 1)
        model.add(
            "its jobs", (self._picked @ members).reshape(jobs.hours, len(jobs)) == self.schedule.working
        )
        self._regret = np.zeros(len(self.pairs))
        self._relaxed_bound = -np.inf

    def update(self, prices: Prices) -> Expression:
        """Take the present lower bounds as prices, and return the operating cost of each hour."""
        table = np.array([prices.study.expected(prices.lower(chosen)) for chosen in self.sets])
        price = table.reshape(-1, self.jobs.hours)[self._set, self._hour]
        possible, least = np.isfinite(price), np.full(self.jobs.hours, np.inf)
        np.minimum.at(least, self._hour, price)
        least[np.isinf(least)] = 0.0
        # Solvers see only what a set costs above its hour's cheapest, which keeps the numbers small.
        extra = self._picked * np.where(possible, price - least[self._hour], 0)
        hourly = extra.sum_by(self._hour, self.jobs.hours) + least
        self.model.set_bounds(self._picked, 0.0, np.where(possible, np.inf, 0.0))
        self.model.minimize(hourly.sum() + self.schedule.cost)
        return hourly

    def relax(self, time_limit_s: float) -> Choice:
        solution = solve(self.model, relax=True, time_limit_s=time_limit_s)
        if solution.status != "optimal":
            return Choice(np.inf if solution.status == "infeasible" else -np.inf, [], None)
        self._regret, self._relaxed_bound = solution.dual(self._picked), solution.objective
        started = solution[self.schedule.started]
        whole = np.allclose(started, started.round(), atol=_IN_USE)
        used = [self.pairs[k] for k in np.flatnonzero(solution[self._picked] > _IN_USE)]
        return Choice(self._relaxed_bound, used, self.schedule.starts(solution) if whole else None)

    def choose(self, cutoff: float, absolute_gap: float, time_limit_s: float) -> Choice:
        """The best schedule, after `relax`. Sets whose reduced cost alone passes the cutoff are left out."""
        useless = self._regret > cutoff - self._relaxed_bound + 1e-6
        self.model.set_bounds(self._picked[useless], 0.0, 0.0)
        solution = solve(
            self.model, solver=self._solver, gap=0.0, absolute_gap=absolute_gap, time_limit_s=time_limit_s
        )
        bound = min(cutoff, np.inf if solution.status == "infeasible" else solution.bound)
        if not solution.found:
            return Choice(bound, [], None)
        starts = self.schedule.starts(solution)
        return Choice(bound, list(enumerate(job_sets(self.jobs, starts))), starts)
