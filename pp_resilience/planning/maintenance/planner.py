"""`plan_maintenance`: read the study, search, and turn the best schedule into a plan."""

import copy
from concurrent.futures import Executor
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ...errors import InfeasibleError, InputError
from ...grid import read_grid
from ...grid.arguments import DEFAULT_VOLL, choice, whole_number
from ...grid.read import PLANNING_COST_SEGMENTS
from ...operation.substations import read_substations
from ...result import Provenance
from ...solver import check_solver
from ..schedule import any_schedule, read_jobs
from ..search import DEFAULT_GAP, GRACE_S, Search
from .extensive import search_extensive_form
from .hedging import search_by_hedging
from .infeasible import explain
from .master import MAX_PAIRS, count_pairs
from .plan import MaintenancePlan, plan_fields
from .prices import Prices
from .pricing import dispatch_and_offer, search_by_pricing
from .study import Study, read_cases, read_scenarios

METHODS = ("pricing", "extensive", "progressive_hedging")


def plan_maintenance(
    net: Any,
    jobs: Any,
    load_scale: Any = 1.0,
    renewable_mw: Any = None,
    weights: Any = None,
    crews: Any = 1,
    splittable_buses: Any = (),
    max_splits: int | None = 1,
    voll: Any = DEFAULT_VOLL,
    curtailment_cost: Any = 0.0,
    *,
    min_lines_per_bar: int = 2,
    switching: str = "during_work",
    switchable_lines: Any = (),
    max_switched: int | None = 1,
    unit_minimums: bool = True,
    cost_segments: int = PLANNING_COST_SEGMENTS,
    gap: float = DEFAULT_GAP,
    time_limit_s: float | None = None,
    solver: str = "highs",
    method: str = "pricing",
    progress: bool = False,
    executor: Executor | None = None,
) -> MaintenancePlan:
    """Schedule every job for the least expected cost of work, energy, curtailment and shedding.

    `jobs` has columns `line` and `hours`, and optionally `name`, `earliest`, `latest`, `cost_per_hour`, `after`
    and `after_finish`. `load_scale` or `renewable_mw` (scenarios, each a table of hours by sgen) sets the hours.
    One schedule serves all scenarios; dispatch, splits and opened lines are chosen for each scenario and hour.
    `switching` is "during_work" or "always". `method` is "pricing", "extensive" or "progressive_hedging".
    """
    search = Search("maintenance", gap=gap, time_limit_s=time_limit_s, progress=progress)
    check_solver(solver)
    choice(method, "method", METHODS)
    grid = read_grid(net, cost_segments=whole_number(cost_segments, "cost_segments", at_least=1))
    scenarios, probabilities = read_scenarios(net, renewable_mw, weights)
    pricing = {"voll": voll, "curtailment_cost": curtailment_cost, "unit_minimums": unit_minimums}
    cases, case_of = read_cases(net, grid, scenarios, load_scale, **pricing)
    study = Study(
        stations=read_substations(
            net,
            grid,
            splittable_buses,
            max_splits,
            min_lines_per_bar=min_lines_per_bar,
            switching=switching,
            switchable_lines=switchable_lines,
            max_switched=max_switched,
        ),
        jobs=read_jobs(net, grid, jobs, case_of.shape[1], crews),
        cases=cases,
        case_of=case_of,
        weights=probabilities,
        solver=solver,
    )
    with search:
        _search(study, search, method, executor)
    settings = {
        "load_scale": load_scale,
        "renewable_mw": scenarios or None,
        "weights": probabilities.tolist(),
    }
    settings |= pricing | study.jobs.settings | study.stations.settings | {"cost_segments": cost_segments}
    settings |= {"gap": gap, "time_limit_s": time_limit_s, "solver": solver, "method": method}
    return MaintenancePlan(
        **search.outcome(),
        **plan_fields(study, search.best),
        provenance=Provenance(net_fingerprint=grid.fingerprint),
        notes=(*grid.notes, *study.stations.notes, *_notes(study, scenarios)),
        settings=copy.deepcopy(settings),
    )


def _search(study: Study, search: Search, method: str, executor: Executor | None) -> None:
    jobs, enumerable = study.jobs, count_pairs(study.jobs) <= MAX_PAIRS
    if method == "progressive_hedging" and not enumerable:
        raise InputError(
            "Too many sets of jobs can be going on at once for progressive hedging. "
            "Give fewer crews or narrower windows, or choose another method."
        )
    starts = any_schedule(jobs, solver=study.solver, time_limit_s=search.remaining_s + GRACE_S)
    prices = Prices(study, executor)
    if np.isposinf(prices.floor).any():
        raise InfeasibleError(explain(prices))
    search.prove(study.expected(prices.floor).sum() + jobs.cost_per_hour.min(axis=1) @ jobs.duration_h)
    search.show("pricing a first schedule")
    dispatch_and_offer(prices, jobs, starts, search, grace_s=GRACE_S)
    search.end_iteration()
    first_plan_s = search.elapsed_s
    if enumerable and (method == "pricing" or search.best is None) and not search.done:
        search_by_pricing(prices, jobs, search, until_any=method != "pricing")
    if method == "pricing" and not enumerable:
        _search_with_fewer_crews(prices, search)
    if search.done:
        return
    if method == "progressive_hedging":
        search_by_hedging(prices, search, executor)
    elif method == "extensive" or not enumerable:
        search_extensive_form(prices, search, reserve_s=min(first_plan_s, 0.15 * search.remaining_s))


def _search_with_fewer_crews(prices: Prices, search: Search) -> None:
    """Find a good plan where there are too many sets of jobs to list. Its bounds hold only for fewer crews."""
    jobs = prices.study.jobs
    while count_pairs(jobs) > MAX_PAIRS // 10 and jobs.crews.max() > 1:
        jobs = replace(jobs, crews=np.minimum(jobs.crews, jobs.crews.max() - 1))
    time_limit_s = None if np.isinf(search.remaining_s) else search.remaining_s / 2
    narrower = Search(search.name, gap=search.gap, time_limit_s=time_limit_s, progress=False)
    try:
        search_by_pricing(prices, jobs, narrower)
    except InfeasibleError:
        return  # the jobs need the crews that were taken away
    finally:
        if narrower.best is not None:
            search.offer(narrower.upper, narrower.best)


def _notes(study: Study, scenarios: list[pd.DataFrame]) -> list[str]:
    idle = [str(line) for line, branch in zip(study.jobs.line, study.jobs.branch, strict=True) if branch < 0]
    notes = (
        [f"Lines {', '.join(idle)} carry no power anyway, so their jobs only take a crew."] if idle else []
    )
    units = study.stations.grid.units
    if scenarios and (off := [str(sgen) for sgen in scenarios[0] if ("sgen", sgen) not in units.index]):
        notes.append(f"The sgens {', '.join(off)} are out of service, so their renewable_mw is not used.")
    if np.isfinite(units.ramp_mw_per_min).any():
        notes.append("Hours are independent: ramp limits are not applied.")
    if units.no_load_cost.any():
        notes.append("Every unit is on in every hour, so no-load costs are fixed and are left out.")
    return notes
