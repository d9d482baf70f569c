"""Column-and-constraint generation as published (Zhang et al., doi:10.3389/fenrg.2022.1116564).

The master holds every hour before the storm, and a copy of the storm's hours for each attack found.
"""

import numpy as np

from ...operation.big_m import make_switchable, transfer_bound_mw
from ...operation.network import add_operation
from ...operation.substations import add_switched_operation
from ...solver import Expression, Model, Variables, solve
from ..schedule import add_schedule
from .study import Problem, Study
from .threat import add_repairs


def generate_columns_and_constraints(study: Study) -> None:
    problem, search = study.problem, study.search
    study.examine(study.defective(study.nothing_done))
    if search.done:
        return
    model = Model("maintenance before a storm")
    schedule = add_schedule(model, problem.jobs, optional=True)
    repaired = add_repairs(model, schedule)
    switched = add_switched_operation(
        model,
        problem.stations,
        problem.before.demand_mw,
        outages=schedule.outages,
        working=schedule.working.sum(axis=1),
    )
    storm_cost = model.variables("storm cost", lower=-np.inf)
    model.minimize(schedule.cost + problem.before.add_hours(model, switched.operation) + storm_cost)
    defective, added = study.defective(study.nothing_done), set()
    while not search.done:
        attack = study.storm.worst_known(defective)
        weak = tuple(line for line in attack if defective[line])
        if (attack, weak) in added:
            return
        added.add((attack, weak))
        model.add("storm", storm_cost >= _add_attack(model, problem, repaired, attack, weak))
        solution = solve(
            model, solver=problem.solver, gap=search.gap / 2, time_limit_s=0.9 * search.remaining_s
        )
        solution.require_optimal_or_time_limit()
        search.prove(solution.bound)
        if not solution.found:
            return
        starts = schedule.starts(solution)
        defective = study.defective(starts)
        layouts = [switched.layout(solution, hour) for hour in range(len(problem.before))]
        study.consider(starts, layouts, time_limit_s=0.9 * search.remaining_s)
        study.examine(defective)
        search.end_iteration()


def _add_attack(
    model: Model, problem: Problem, repaired: Variables, attack: tuple[int, ...], weak: tuple[int, ...]
) -> Expression:
    """The cost of an attack that hits the `weak` lines only hard enough to break them if they are not repaired."""
    period, grid, spared = problem.during, problem.during.grid, np.array(weak, int)
    out = np.isin(np.arange(len(grid.branches)), np.setdiff1d(attack, spared))
    switchable = None
    if weak:
        closed = repaired[np.searchsorted(problem.jobs.branches, spared)]
        transfer = transfer_bound_mw(grid, period.demand_mw)
        switchable = make_switchable(grid, spared, closed, transfer, out=out, max_open=len(weak))
    return period.add_hours(
        model, add_operation(model, grid, period.demand_mw, out=out, switchable=switchable)
    )
