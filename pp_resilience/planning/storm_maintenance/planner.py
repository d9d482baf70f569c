"""`plan_storm_maintenance`, after Zhang, Shao, Hu and Xie (doi:10.3389/fenrg.2022.1116564)."""

import copy
import warnings
from concurrent.futures import Executor
from typing import Any

import numpy as np
import pandas as pd

from ...errors import ResilienceWarning
from ...grid import Grid, read_grid
from ...grid.arguments import DEFAULT_VOLL, choice, demand_mw, shed_price, whole_number
from ...grid.read import PLANNING_COST_SEGMENTS
from ...operation.substations import read_substations
from ...solver import Model, check_solver, solve
from ..schedule import Jobs, add_schedule, read_jobs
from ..search import DEFAULT_GAP, Search
from .generation import generate_columns_and_constraints
from .period import Period
from .plan import StormMaintenancePlan
from .pricing import search_by_pricing
from .study import Problem, Study
from .threat import DEFECTIVE_COST, SOUND_COST, read_threat

# How each method plans, and how it searches for the worst attack.
_METHODS = {"pricing": (search_by_pricing, "auto"), "ccg": (generate_columns_and_constraints, "dual")}


def plan_storm_maintenance(
    net: Any,
    jobs: Any,
    load_scale: Any = 1.0,
    storm_load_scale: Any = 1.0,
    attack_budget: float = 3,
    crews: Any = 1,
    splittable_buses: Any = (),
    max_splits: int | None = 1,
    voll: Any = DEFAULT_VOLL,
    storm_voll: Any = None,
    *,
    hours: int | None = None,
    storm_hours: int | None = None,
    attackable_lines: Any = None,
    threshold: float = 0.01,
    attack_cost: Any = SOUND_COST,
    defective_attack_cost: Any = DEFECTIVE_COST,
    min_lines_per_bar: int = 2,
    switching: str = "during_work",
    switchable_lines: Any = (),
    max_switched: int | None = 1,
    cost_segments: int = PLANNING_COST_SEGMENTS,
    gap: float = DEFAULT_GAP,
    time_limit_s: float | None = None,
    solver: str = "highs",
    method: str = "pricing",
    progress: bool = False,
    executor: Executor | None = None,
) -> StormMaintenancePlan:
    """Choose and time `jobs` for the least cost before a storm plus the worst cost during it.

    The storm takes lines out for its whole length. It spends `attack_budget`: `defective_attack_cost` for a line
    with a job left undone, and `attack_cost` for any other. It can reach `attackable_lines`: all by default, a
    list, or those of an exposure that fail with a probability of at least `threshold`. `load_scale` and
    `storm_load_scale` set the lengths of the two periods; for a single number, `hours` and `storm_hours` do.
    `storm_voll` defaults to `voll`. Buses may split before the storm only. `method` is "pricing" or "ccg".
    """
    search = Search("Storm maintenance", gap=gap, time_limit_s=time_limit_s, progress=progress)
    improve, attack_method = _METHODS[choice(method, "method", tuple(_METHODS))]
    check_solver(solver)
    grid = read_grid(net, cost_segments=whole_number(cost_segments, "cost_segments", at_least=1))
    storm_voll = voll if storm_voll is None else storm_voll
    if storm_hours is None and np.isscalar(storm_load_scale):
        storm_hours = _exposed_hours(attackable_lines)
    before = _read_period(grid, load_scale, hours, voll, "")
    during = _read_period(grid, storm_load_scale, storm_hours, storm_voll, "storm_")
    work = read_jobs(net, grid, jobs, len(before), crews)
    stations = read_substations(
        net,
        grid,
        splittable_buses,
        max_splits,
        min_lines_per_bar=min_lines_per_bar,
        switching=switching,
        switchable_lines=switchable_lines,
        max_switched=max_switched,
    )
    threat = read_threat(
        net, grid, work, attack_budget, attackable_lines, threshold, (attack_cost, defective_attack_cost)
    )
    notes = _jobs_that_never_fit(work, solver) + _units_that_never_move(before)
    for note in notes:
        warnings.warn(note, ResilienceWarning, stacklevel=2)
    problem = Problem(
        jobs=work,
        stations=stations,
        before=before,
        during=during,
        threat=threat,
        solver=solver,
        executor=executor,
    )
    with search:
        study = Study(problem, search, attack_method)
        improve(study)
    settings = {
        "load_scale": load_scale,
        "storm_load_scale": storm_load_scale,
        "hours": len(before),
        "storm_hours": len(during),
        "voll": voll,
        "storm_voll": storm_voll,
        "cost_segments": cost_segments,
        "gap": gap,
        "time_limit_s": time_limit_s,
        "solver": solver,
        "method": method,
    }
    return study.plan(copy.deepcopy(work.settings | stations.settings | threat.settings | settings), notes)


def _exposed_hours(attackable_lines: Any) -> int | None:
    table = getattr(attackable_lines, "failure_probability", attackable_lines)
    return len(table) or None if isinstance(table, pd.DataFrame) else None


def _read_period(grid: Grid, scale: Any, hours: int | None, voll: Any, prefix: str) -> Period:
    length = None if hours is None else whole_number(hours, f"{prefix}hours", at_least=1)
    demand = demand_mw(grid, scale, length, what=f"{prefix}load_scale")
    return Period(grid, demand, shed_price(grid, voll, what=f"{prefix}voll"))


def _jobs_that_never_fit(jobs: Jobs, solver: str) -> tuple[str, ...]:
    """Such a job is no error: it still says that its line is defective."""
    if not jobs.crews.any():  # the way to ask what the storm costs without maintenance
        return ()
    idle = np.r_[0, np.cumsum(jobs.crews == 0)]
    notes = []
    for job, may_start in enumerate(jobs.may_start):
        starts = np.flatnonzero(may_start)
        firsts = " and ".join(jobs.name(order.first) for order in jobs.orders if order.job == job)
        if not (idle[starts + jobs.duration_h[job]] == idle[starts]).any():
            rule = "has no stretch with a crew" if starts.size else "does not fit"
        elif firsts and not _can_be_done(jobs, job, solver):
            rule = f"cannot follow {firsts}"
        else:
            continue
        notes.append(
            f"The line stays defective: {jobs.name(job)} {rule} in hours {jobs.earliest[job]} to "
            f"{jobs.latest[job]}. Check earliest, latest, crews and the length of load_scale."
        )
    return tuple(notes)


def _can_be_done(jobs: Jobs, job: int, solver: str) -> bool:
    model = Model("one job and those it follows")
    add_schedule(model, jobs, optional=np.arange(len(jobs)) != job)
    return solve(model, solver=solver).found


def _units_that_never_move(period: Period) -> tuple[str, ...]:
    stuck = period.ramped[period.ramp_mw == 0]
    if stuck.size == 0:
        return ()
    return (
        f"ramp_mw_per_min is 0 for {stuck.size} of the units, first {period.grid.units.name(stuck[0])}, so each holds "
        "one output through a period, which also slows the search. If 0 stands for unknown, set it to NaN.",
    )
