"""The extensive form: all scenarios and hours in one MIP."""

import numpy as np

from ...errors import InfeasibleError
from ...operation.substations import add_switched_operation
from ...solver import Model, solve
from ..schedule import add_schedule
from ..search import Search
from .infeasible import explain
from .master import job_sets
from .prices import Prices
from .pricing import offer


def search_extensive_form(prices: Prices, search: Search, *, reserve_s: float) -> None:
    """`reserve_s` is kept back to dispatch the MIP's layouts again, free of its big-M tolerances."""
    study, model = prices.study, Model("maintenance")
    cases, rows = study.cases, study.case_of
    schedule = add_schedule(model, study.jobs)
    switched = add_switched_operation(
        model,
        study.stations,
        cases.demand_mw[rows],
        lower_mw=cases.lower_mw,
        upper_mw=cases.upper_mw[rows],
        outages=schedule.outages,
        working=schedule.working.sum(axis=1),
    )
    model.minimize(
        schedule.cost + cases.add_cost(model, switched.operation, rows).sum(axis=1) @ study.weights
    )
    search.show("solving the extensive form")
    solution = solve(
        model, solver=study.solver, gap=0.9 * search.gap, time_limit_s=search.remaining_s - reserve_s
    )
    if solution.status == "infeasible" and search.best is None:
        raise InfeasibleError(explain(prices))
    search.prove(np.inf if solution.status == "infeasible" else solution.bound)
    if solution.found:
        starts = schedule.starts(solution)
        layouts = [
            [switched.layout(solution, (s, hour)) for hour in range(rows.shape[1])] for s in range(len(rows))
        ]
        prices.try_layouts(job_sets(study.jobs, starts), layouts)
        offer(prices, study.jobs, starts, search)
    search.end_iteration()
