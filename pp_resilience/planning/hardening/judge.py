"""The true cost of a schedule and a choice of lines to harden."""

from concurrent.futures import Executor
from typing import NamedTuple

import numpy as np

from ..search import Search
from .histories import worst_history
from .pricing import OutageCosts, Pricer
from .problem import Problem
from .recourse import Recourse
from .schedule import Schedule
from .threat import History


class Candidate(NamedTuple):
    schedule: Schedule
    hardened: np.ndarray
    history: History
    unproven: float  # by how much another history might be worse


class Judge:
    def __init__(self, problem: Problem, search: Search, solver: str, executor: Executor | None):
        self.problem, self.search, self.solver, self._executor = problem, search, solver, executor
        self.recourse = Recourse(problem)
        self._pricer = Pricer(self.recourse)
        self.has_met_too_many_sets = False

    def table(self, schedule: Schedule, hardened: np.ndarray, size: int | None = None) -> OutageCosts:
        """The costs of the sets of up to `size` lines, by default of all that can be out."""
        size = self.problem.threat.max_outages if size is None else size
        table = self._pricer.table(schedule, hardened, size, self.search, self._executor)
        self.has_met_too_many_sets |= table.sets.size < min(size, table.sets.lines.size)
        return table

    def first_stage_cost(self, schedule: Schedule, hardened: np.ndarray) -> float:
        return sum(schedule.costs(self.problem).values()) + float(
            self.problem.threat.hardening_cost @ hardened
        )

    def weigh(
        self, schedule: Schedule, hardened: np.ndarray, table: OutageCosts | None = None
    ) -> tuple[Candidate, float]:
        """The plan with its worst history, and a bound on its cost."""
        table = table or self.table(schedule, hardened)
        history, bound = worst_history(table, hardened, self.solver, self.search.remaining_s)
        if table.unpriced.any():
            bound = np.where(table.unpriced, self._blackout_cost(schedule), table.cost.max(axis=1)).sum()
        unproven = bound - table.total(history)
        cost = self.first_stage_cost(schedule, hardened) + bound
        return Candidate(schedule, hardened, history, unproven), cost

    def offer(self, schedule: Schedule, hardened: np.ndarray, table: OutageCosts | None = None) -> History:
        """Offer the plan to the search if it keeps all rules, and return its worst history."""
        candidate, cost = self.weigh(schedule, hardened, table)
        if schedule.whole and self.problem.threat.affords(hardened):
            self.search.offer(cost, candidate)
        return candidate.history

    def _blackout_cost(self, schedule: Schedule) -> np.ndarray:
        """By hour, the cost of shedding and curtailing everything, which any outage allows."""
        problem = self.problem
        hours = [schedule.hour(problem, hour) for hour in range(problem.hours)]
        return np.array(
            [
                hour.demand_mw @ problem.shed_price
                + hour.lowest_mw.clip(min=0).sum() * problem.curtailment_cost
                for hour in hours
            ]
        )
