"""The default method: a scheduling MIP on lower bounds, which are raised only where it wants to go.

Three kinds of bound are raised in turn: the price of an hour without ramps, the cost of the storm, and the
cost of ramps. Each round ends with a schedule dispatched in full, which gives the upper bound.
"""

from contextlib import suppress

import numpy as np

from ...errors import InfeasibleError
from ...operation.substations import Layout
from ...solver import Model, solve
from ..maintenance import study as hourly
from ..maintenance.master import MAX_PAIRS, count_pairs, job_sets
from ..maintenance.prices import Prices
from ..maintenance.pricing import LEAST_SHARE, hourly_tolerance
from ..schedule import add_schedule
from .generation import generate_columns_and_constraints
from .master import Choice, StormMaster
from .study import Problem, Study

_FIRST_SHARE = 0.6  # of the gap, left open in the prices of hours


def search_by_pricing(study: Study) -> None:
    problem, search = study.problem, study.search
    defective = _start_with_most_jobs(study)
    if count_pairs(problem.jobs, optional=True) > MAX_PAIRS:
        generate_columns_and_constraints(study)
    elif not search.done:
        master = StormMaster(study)
        master.add_attack(defective)
        _close_gap(study, master, Prices(_hourly_study(problem), problem.executor))


def _start_with_most_jobs(study: Study) -> np.ndarray:
    """With the fewest defects there are the fewest attacks, so that this plan is the quickest to prove."""
    problem, search, model = study.problem, study.search, Model("most jobs")
    schedule = add_schedule(model, problem.jobs, optional=True)
    load = problem.before.demand_mw.clip(0).sum(axis=1)
    at_light_load = schedule.working.sum(axis=1) @ load / (1 + 2 * load.sum() * len(problem.jobs))
    model.maximize(schedule.done.sum() - at_light_load)
    solution = solve(model, solver=problem.solver, gap=0.02, time_limit_s=min(search.remaining_s / 10, 5.0))
    starts = schedule.starts(solution) if solution.found else study.nothing_done
    with suppress(InfeasibleError):
        study.consider(starts)
    study.examine(study.defective(starts))
    return study.defective(starts)


def _hourly_study(problem: Problem) -> hourly.Study:
    """The hours before the storm as independent cases, which they are without ramps."""
    before, units = problem.before, problem.before.grid.units
    demand, case_of = np.unique(before.demand_mw, axis=0, return_inverse=True)
    cases = hourly.Cases(
        demand_mw=demand,
        upper_mw=np.tile(units.max_mw, (len(demand), 1)),
        lower_mw=units.floor_mw,
        renewable=np.empty(0, int),
        curtailment_price=np.empty(0),
        shed_price=before.shed_price,
    )
    return hourly.Study(
        stations=problem.stations,
        jobs=problem.jobs,
        cases=cases,
        case_of=case_of.reshape(1, -1),
        weights=np.ones(1),
        solver=problem.solver,
    )


def _close_gap(study: Study, master: StormMaster, prices: Prices) -> None:
    jobs, search, share, next_plan = study.problem.jobs, study.search, _FIRST_SHARE, 0
    prices.narrow(master.priced.pairs, share * hourly_tolerance(prices, jobs, search), search.remaining_s / 2)
    while not search.done and share > LEAST_SHARE:
        master.update(prices)
        relaxed = master.priced.relax(search.remaining_s)
        search.prove(relaxed.bound)
        tolerance = share * hourly_tolerance(prices, jobs, search)
        # The relaxed model is quick, and steers the pricing. A plan is made whenever the effort has doubled.
        early = prices.spent < next_plan and search.remaining_s > search.elapsed_s
        if search.done or (early and prices.narrow(relaxed.used, tolerance, search.remaining_s / 2)):
            continue
        bound, choice = master.choose(share * search.gap / 3, 0.9 * search.remaining_s)
        search.prove(bound)
        if choice is None or search.proven:
            return
        if not _raise_bounds(study, master, prices, choice, tolerance):
            share /= 4
        next_plan = 2 * prices.spent
        search.end_iteration()


def _raise_bounds(
    study: Study, master: StormMaster, prices: Prices, choice: Choice, tolerance: float
) -> bool:
    """Learn the true cost of the master's choice; false if the master has nothing to learn from it."""
    search, defective = study.search, study.defective(choice.starts)
    if master.add_attack(defective):
        return True
    study.examine(defective, stop_above=search.upper - choice.cost_before_storm)
    learned = master.add_attack(defective)
    if not study.storm.is_settled(defective):
        return learned
    sets = job_sets(study.problem.jobs, choice.starts)
    learned |= prices.narrow(enumerate(sets), tolerance, search.remaining_s / 2)
    prices.dispatch(sets, search.remaining_s)
    operated = prices.operated(sets)
    if operated is None:
        return learned
    layouts: list[Layout] = [choice.layouts.get(hour, best.layout) for hour, best in enumerate(operated[0])]
    run = study.consider(choice.starts, layouts, time_limit_s=0.0 if learned else 0.9 * search.remaining_s)
    cost_of_ramps = run.costs.sum() - sum(best.cost for best in operated[0])
    if cost_of_ramps <= tolerance * len(sets) / 4:
        return learned
    study.bound_with_ramps()
    # Networks make the master slow, so ramps enter it last.
    return learned or master.add_ramps(run.binding)
