"""What both methods share: the inputs, the true cost of a schedule, and the plan made from the best one."""

from collections.abc import Sequence
from concurrent.futures import Executor
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ...operation.network import add_operation
from ...operation.states import INTACT, States
from ...operation.substations import Layout, Substations
from ...result import Provenance
from ...solver import Model, solve
from ..schedule import NOT_DONE, Jobs, schedule_fields
from ..search import Search
from .period import Period
from .plan import STORM, StormMaintenancePlan
from .runs import Run, Runner
from .storm import Storm
from .threat import Threat

_LISTED_ATTACKS = 10
_DAY_H = 24


@dataclass(frozen=True, kw_only=True)
class Problem:
    jobs: Jobs
    stations: Substations
    before: Period
    during: Period
    threat: Threat
    solver: str
    executor: Executor | None


@dataclass(frozen=True)
class Candidate:
    starts: np.ndarray
    defective: np.ndarray
    run: Run
    cost: float  # of jobs and operation before the storm


class Study:
    """It starts from the plan to do nothing, so that there is one whenever the search is stopped."""

    def __init__(self, problem: Problem, search: Search, attack_method: str):
        self.problem, self.search = problem, search
        self._before = Runner(problem.before, problem.stations, INTACT)
        self._during = Runner(problem.during, problem.stations, STORM, len(problem.before))
        intact = float(self._storm_run(()).costs.sum())
        self.storm = Storm(problem.during, problem.threat, intact, search, problem.solver, attack_method)
        self._candidates: dict[bytes, Candidate] = {}
        self._bounded_with_ramps = False
        self.nothing_done = np.full(len(problem.jobs), NOT_DONE)
        self.consider(self.nothing_done)

    def defective(self, starts: np.ndarray) -> np.ndarray:
        return self.problem.threat.defective(self.problem.jobs, starts)

    def consider(
        self, starts: np.ndarray, layouts: Sequence[Layout] | None = None, *, time_limit_s: float = 0.0
    ) -> Run:
        """Dispatch a schedule with its ramps, and offer it with what is proven about its storm.

        `time_limit_s` may be spent on long stretches of hours that ramps tie together.
        """
        jobs, defective = self.problem.jobs, self.defective(starts)
        run = self._before.run(jobs.out(starts), layouts, time_limit_s=time_limit_s)
        candidate = Candidate(starts, defective, run, float(run.costs.sum() + jobs.costs(starts).sum()))
        rival = self._candidates.get(defective.tobytes(), candidate)
        self._candidates[defective.tobytes()] = min(rival, candidate, key=lambda entry: entry.cost)
        self._offer_all()
        return run

    def examine(self, defective: np.ndarray, stop_above: float = np.inf) -> None:
        self.storm.examine(defective, stop_above)
        best = self.search.best  # its bound rises if an assumed limit on dual values has been refuted
        self.search.upper = max(self.search.upper, best.cost + self.storm.upper_bound(best.defective))
        self._offer_all()

    def bound_with_ramps(self) -> None:
        """Once, prove a bound from ramps within each day, where no branch that a plan can touch follows its angles."""
        if self._bounded_with_ramps:
            return
        self._bounded_with_ramps = True
        before, stations, total = self.problem.before, self.problem.stations, 0.0
        loose = np.r_[self.problem.jobs.branches, stations.switchable, stations.ends.position]
        for first in range(0, len(before), _DAY_H):
            model = Model("a day with any outages and layouts")
            operation = add_operation(model, before.grid, before.demand_mw[first : first + _DAY_H])
            model.set_bounds(operation.network.kirchhoff[:, loose], -np.inf, np.inf)
            model.minimize(before.add_hours(model, operation))
            solution = solve(model, time_limit_s=self.search.remaining_s)
            if solution.status == "time_limit":
                return
            total += solution.require_optimal().objective
        sound = np.zeros(len(before.grid.lines), bool)
        self.search.prove(total + self.storm.costs[self.storm.worst_known(sound)])

    def _offer_all(self) -> None:
        for candidate in self._candidates.values():
            self.search.offer(candidate.cost + self.storm.upper_bound(candidate.defective), candidate)

    def _storm_run(self, attack: Sequence[int]) -> Run:
        return self._during.run(np.isin(np.arange(len(self.problem.during.grid.branches)), attack))

    def plan(self, settings: dict[str, Any], notes: tuple[str, ...]) -> StormMaintenancePlan:
        outcome, best = self.search.outcome(), self.search.best
        problem, grid = self.problem, self.problem.before.grid
        attack = self.storm.worst_known(best.defective)
        storm = self._storm_run(attack)
        states = States.collect(grid, best.run.states + storm.states)
        surplus = np.vstack([best.run.surplus_mw, storm.surplus_mw]).round(9)
        over_generation = pd.DataFrame(surplus, states.index, grid.units.index[problem.before.ramped])
        unproven = outcome["objective"] - best.cost - self.storm.costs[attack]
        unproven = unproven if unproven > 1e-9 * abs(outcome["objective"]) else 0.0
        costs = {
            "maintenance": problem.jobs.costs(best.starts).sum(),
            **best.run.costs,
            **storm.costs.add_prefix("storm_"),
            "storm_unproven": unproven,
        }
        if unproven:
            notes += ("The search for attacks was cut short: the objective counts its upper bound.",)
        return StormMaintenancePlan(
            provenance=Provenance(net_fingerprint=grid.fingerprint),
            notes=grid.notes + problem.stations.notes + notes + self.storm.notes,
            costs=pd.Series(costs, name="cost"),
            settings=settings,
            storm_start_hour=len(problem.before),
            worst_attack=tuple(grid.lines[list(attack)].tolist()),
            attacks=self._attack_table(attack, best.defective),
            **outcome,
            **schedule_fields(problem.jobs, best.starts, states, over_generation),
        )

    def _attack_table(self, worst: tuple[int, ...], defective: np.ndarray) -> pd.DataFrame:
        costs, threat, lines = self.storm.costs, self.problem.threat, self.problem.before.grid.lines
        dearer = [attack for attack in costs if costs[attack] > costs[worst] and attack != worst]
        listed = [*sorted(dearer, key=lambda attack: -costs[attack])[:_LISTED_ATTACKS], worst]
        rows = [
            (
                ", ".join(map(str, lines[list(attack)])),
                costs[attack],
                threat.spent(attack, defective),
                not threat.affords(attack, defective),
            )
            for attack in listed
        ]
        table = pd.DataFrame(rows, columns=["lines", "storm_cost", "budget_needed", "prevented"])
        return table.rename_axis("attack")
