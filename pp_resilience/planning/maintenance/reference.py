"""The paper's two methods: the extensive form (eq. 47), and progressive hedging (its section III-B)."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache, lru_cache
from typing import Protocol

import numpy as np

from ...errors import InfeasibleError
from ...operation.dispatch import check_dispatched
from ...operation.network import Operation, add_operation
from ...operation.substations import NO_SWITCHING, Configuration
from ...parallel import run_tasks
from ...solver import Deadline, Model, OutOfTime, WarmLP, solve
from ..outage_scheduling import (
    HourDispatch,
    HourlyData,
    Jobs,
    JobSet,
    add_hourly_cost,
    any_schedule,
    no_dispatch_error,
)
from ..search import GRACE_S, Search, SolveOptions
from .model import MaintenanceSolution, build_model

_MIP_GAP_SHARE = 0.9  # the rest of the gap covers the MIP's tolerances, which the final dispatch is free of
_DISPATCH_TIME_SHARE = 0.15  # the most that is kept back for that dispatch
_KEPT_LPS = 32  # a schedule has a few configurations in many hours
_SCENARIO_GAP_SHARE = 0.25  # the scenarios' gaps go straight into the Lagrangian bound
_EVALUATION_GAP_SHARE = 0.1  # so that a schedule's cost is known well enough to rank it
_PATIENCE = 8  # iterations without agreement before one more job is fixed
_LEAST_PENALTY_SHARE = 0.1  # of the mean, so that a job without cost or effect is still drawn to agree


class ScheduleSolver(Protocol):
    """A way to solve the model of `model.py`, which progressive hedging applies to each scenario."""

    data: HourlyData

    def for_scenario(self, number: int) -> "ScheduleSolver": ...

    def find_incumbent(self, search: Search[MaintenanceSolution]) -> None: ...

    def solve(self, jobs: Jobs, search: Search[MaintenanceSolution]) -> None:
        """Minimise with the costs and windows of `jobs`, which may differ from the data's."""

    def hourly_cost(self, job_set: JobSet, deadline: Deadline) -> np.ndarray:
        """An estimate of each hour's expected operating cost while these jobs are going on."""


def solve_extensive_form(data: HourlyData, search: Search[MaintenanceSolution]) -> None:
    form = ExtensiveForm(data)
    form.offer_any_schedule(search)
    if not search.done:
        form.solve(data.jobs, search)


class ExtensiveForm:
    """All scenarios and hours in one MIP."""

    def __init__(self, data: HourlyData):
        self.data = data

    def for_scenario(self, number: int) -> "ExtensiveForm":
        return ExtensiveForm(self.data.scenario(number))

    def offer_any_schedule(self, search: Search[MaintenanceSolution]) -> None:
        """Without switching, so that a time limit leaves a plan."""
        jobs, deadline = self.data.jobs, search.deadline.extended(GRACE_S)
        starts = any_schedule(jobs, solver=search.options.solver, time_limit_s=deadline.remaining_s)
        self._offer(jobs, starts, lambda _: NO_SWITCHING, search, deadline)
        search.end_iteration()

    def find_incumbent(self, search: Search[MaintenanceSolution]) -> None:
        self.offer_any_schedule(search)
        if search.incumbent is None:
            self.solve(self.data.jobs, search)

    def solve(self, jobs: Jobs, search: Search[MaintenanceSolution]) -> None:
        search.show("solving the extensive form")
        # The time used so far has covered a dispatch of every hour, so it is enough for the final one.
        reserve_s = min(search.deadline.elapsed_s, _DISPATCH_TIME_SHARE * search.deadline.remaining_s)
        built = build_model(replace(self.data, jobs=jobs))
        solution = solve(
            built.model,
            solver=search.options.solver,
            gap=_MIP_GAP_SHARE * search.gap,
            time_limit_s=search.deadline.extended(-reserve_s).remaining_s,
        )
        if solution.status == "infeasible" and search.incumbent is None:
            raise no_dispatch_error(self.data, {})
        if solution.status == "time_limit":
            search.stop_for_time()
        search.prove(np.inf if solution.status == "infeasible" else solution.bound)
        if solution.found:
            starts = built.schedule.starts(solution)
            self._offer(
                jobs, starts, lambda at: built.second_stage.configuration(solution, at), search, Deadline()
            )
        search.end_iteration()

    def hourly_cost(self, job_set: JobSet, deadline: Deadline) -> np.ndarray:
        dispatch = _dispatcher(self.data, deadline)
        found = [dispatch(k, job_set, NO_SWITCHING) for k in range(len(self.data.snapshots))]
        return self.data.expected(np.array([hour.cost if hour else np.inf for hour in found]))

    def _offer(
        self,
        jobs: Jobs,
        starts: np.ndarray,
        configuration_at: Callable[[tuple[int, ...]], Configuration],
        search: Search[MaintenanceSolution],
        deadline: Deadline,
    ) -> None:
        """Dispatch each hour as an LP without big-M, and offer the schedule if all are feasible."""
        dispatch, job_sets = _dispatcher(self.data, deadline), jobs.job_sets(starts)
        dispatches: list[list[HourDispatch]] = [[] for _ in self.data.weights]
        for (scenario, hour), snapshot in np.ndenumerate(self.data.snapshot_of):
            found = dispatch(int(snapshot), job_sets[hour], configuration_at((scenario, hour)))
            if found is None:
                return
            dispatches[scenario].append(found)
        solution = MaintenanceSolution(starts, dispatches)
        search.offer(solution.cost(jobs, self.data.weights), solution)


def _dispatcher(
    data: HourlyData, deadline: Deadline
) -> Callable[[int, JobSet, Configuration], HourDispatch | None]:
    """The second stage of one snapshot with its binaries fixed, as an LP on the split grid."""
    snapshots, stations = data.snapshots, data.stations

    @lru_cache(_KEPT_LPS)
    def lp_for(configuration: Configuration) -> tuple[WarmLP, Operation]:
        model = Model("an hour")
        operation = add_operation(model, stations.split_grid(configuration), snapshots.demand_mw[0])
        model.minimize(add_hourly_cost(model, snapshots, operation, 0))
        return WarmLP(model), operation

    @cache
    def dispatch(snapshot: int, job_set: JobSet, configuration: Configuration) -> HourDispatch | None:
        deadline.check()
        lp, operation = lp_for(configuration)
        out = np.isin(np.arange(data.jobs.branch_count), data.jobs.branch[list(job_set)])
        operation.network.set_out(out | stations.opened_mask(configuration))
        operation.set_demand(snapshots.demand_mw[snapshot])
        lp.model.set_bounds(operation.output, snapshots.lower_mw, snapshots.upper_mw[snapshot])
        solution = lp.solve()
        if solution.status == "infeasible":
            return None
        cost = check_dispatched(solution, "an hour").objective + snapshots.curtailment_offset[snapshot]
        parts = (operation.output, operation.served, operation.network.link, operation.network.flow)
        return HourDispatch(cost, configuration, *(solution[part] for part in parts))

    return dispatch


@dataclass(frozen=True)
class _ScenarioTask:
    solver: ScheduleSolver  # with what it has learnt in earlier iterations
    lagrangian: Jobs  # with the multipliers in their costs
    augmented: Jobs | None  # with the proximal term and the fixed jobs too
    deadline: Deadline


@dataclass(frozen=True)
class _ScenarioAnswer:
    solver: ScheduleSolver
    lower_bound: float
    starts: np.ndarray | None  # None if time ran out first


def solve_by_progressive_hedging(solver: ScheduleSolver, search: Search[MaintenanceSolution]) -> None:
    """Each scenario plans alone, and multipliers on its working hours draw the schedules together.

    With integers this is a heuristic, so three things are added to the paper's steps. The multipliers have a
    weighted sum of 0, so the scenarios' optima without the proximal term add up to a Lagrangian bound. The
    schedule nearest the mean is evaluated in all scenarios. And a cycle is broken by fixing a job.
    """
    solver.find_incumbent(search)
    jobs, weights = solver.data.jobs, solver.data.weights
    options = replace(search.options, gap=_SCENARIO_GAP_SHARE * search.gap, progress=False, executor=None)
    scenario_solvers = [solver.for_scenario(number) for number in range(len(weights))]
    multipliers = np.zeros((len(weights), len(jobs), jobs.hours))
    penalty = proximal = None
    fixed = np.zeros(len(jobs), bool)
    seen: list[bytes] = []
    while not search.done and search.incumbent is not None:
        # Steps 1 and 5: decomposition. Jobs are fixed as in the incumbent, which is feasible in all scenarios.
        narrowed = jobs.fixed_at(search.incumbent.starts, fixed)
        tasks = [
            _ScenarioTask(
                scenario_solver,
                replace(jobs, cost_per_hour=cost),
                None if proximal is None else replace(narrowed, cost_per_hour=cost + proximal),
                search.deadline,
            )
            for scenario_solver, cost in zip(scenario_solvers, jobs.cost_per_hour + multipliers, strict=True)
        ]
        answers = list(run_tasks(_solve_scenario, options, tasks, executor=search.options.executor))
        scenario_solvers = [answer.solver for answer in answers]
        search.prove(sum(w * answer.lower_bound for w, answer in zip(weights, answers, strict=True) if w))
        starts = np.array([search.incumbent.starts if a.starts is None else a.starts for a in answers])

        # Step 3: aggregation.
        working = np.array([jobs.working(row).T for row in starts], float)
        mean = np.tensordot(weights, working, 1)
        nearest = starts[np.abs(working - mean).sum(axis=(1, 2)).argmin()]
        evaluation = search.subsearch(search.deadline, gap=_EVALUATION_GAP_SHARE * search.gap)
        offer_restricted(solver, jobs.fixed_at(nearest), evaluation, search)
        search.end_iteration()

        # Step 6: termination.
        if any(answer.starts is None for answer in answers):
            raise OutOfTime
        disputed = np.ptp(starts[weights > 0], axis=0) > 0
        if not disputed.any():
            return

        # Step 4: the multipliers. On binaries, the proximal term of step 5 is linear.
        if penalty is None:
            penalty = _penalty(scenario_solvers, jobs, working, search.deadline)
        multipliers += penalty * (working - mean)
        proximal = penalty * (0.5 - mean)

        # Slow drift repeats a pattern too, so only a return after a change counts as a cycle.
        pattern = starts.tobytes()
        if (pattern in seen and pattern != seen[-1]) or len(seen) >= _PATIENCE:
            dissent = (mean * (1 - mean)).sum(axis=1) / jobs.duration_h
            fixed[np.argmin(np.where(disputed, dissent, np.inf))] = True
            seen.clear()
        else:
            seen.append(pattern)


def _solve_scenario(options: SolveOptions, task: _ScenarioTask) -> _ScenarioAnswer:
    def solved(jobs: Jobs) -> Search[MaintenanceSolution]:
        search: Search[MaintenanceSolution] = Search("scenario", options, task.deadline)
        task.solver.solve(jobs, search)
        return search

    bounding = solved(task.lagrangian)
    best = (bounding if task.augmented is None else solved(task.augmented)).incumbent
    lower_bound = min(bounding.lower_bound, bounding.upper_bound)
    return _ScenarioAnswer(task.solver, lower_bound, None if best is None else best.starts)


def offer_restricted(
    solver: ScheduleSolver,
    jobs: Jobs,
    restricted: Search[MaintenanceSolution],
    search: Search[MaintenanceSolution],
) -> None:
    """Solve with narrower rules for the jobs. That gives `search` a plan, but proves nothing to it."""
    try:
        solver.solve(jobs, restricted)
    except InfeasibleError:
        return
    finally:  # after Ctrl-C too
        if restricted.incumbent is not None:
            search.offer(restricted.upper_bound, restricted.incumbent)


def _penalty(
    solvers: list[ScheduleSolver], jobs: Jobs, working: np.ndarray, deadline: Deadline
) -> np.ndarray:
    """Eq. 48, the same in all scenarios. Its cost is the job's own, plus the spread of its effect on operation."""
    intact = np.array([solver.hourly_cost((), deadline) for solver in solvers])
    spread = np.zeros(len(jobs))
    for job in range(len(jobs)):
        during = np.array([solver.hourly_cost((job,), deadline) for solver in solvers])
        feasible = np.isfinite(during) & np.isfinite(intact)
        spread[job] = np.std(during[feasible] - intact[feasible]) if feasible.any() else 0.0
    cost = jobs.cost_per_hour + spread[:, None]
    return np.maximum(cost, _LEAST_PENALTY_SHARE * cost.mean() or 1.0) / (np.ptp(working, axis=0) + 1)
