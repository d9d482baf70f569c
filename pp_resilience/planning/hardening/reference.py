"""Column-and-constraint generation, the paper's Algorithm 1: one MIP and one worst history in each iteration.

The master is that of `model.py`. In place of the dualised subproblem (36), the contingency engine solves the second
stage for every set of lines that can be out, with no screening.
"""

import numpy as np

from ...operation.contingency.redispatch import BasePoint, Redispatch
from ...operation.network import add_network
from ...parallel import run_tasks
from ...solver import Expression, solve, stack
from ..search import Search
from ..unit_commitment.schedule import UnitSchedule, read_schedule
from .data import HardeningData, History
from .decision import HardeningDecision, check_recourse, first_stage_cost
from .model import HourlyContingency, add_contingency, build_master
from .worst_history import ContingencyCosts, list_contingencies, worst_history_by_mip

_SHARE_OF_GAP = 0.8  # for the master: the rest covers what a new history adds to its solution
_TIGHTEST_GAP = 1e-11  # below this the solvers' tolerances decide
_SETS_PER_TASK = 2000  # the deadline is checked between tasks


def solve_by_ccg(data: HardeningData, search: Search[HardeningDecision], *, shedding: bool) -> None:
    master = build_master(data, add_network, shedding=shedding)
    redispatch = Redispatch(data.grid, data.shed_price, data.curtailment_cost)
    blocks: dict[HourlyContingency, Expression] = {}  # histories that share an hour's outages share its block
    histories: set[History] = set()
    gap = _SHARE_OF_GAP * search.gap
    while not search.done:
        solution = solve(
            master.model, solver=search.options.solver, gap=gap, time_limit_s=search.deadline.check()
        )
        search.prove(solution.require_optimal_or_time_limit().bound)
        if not solution.found:
            search.stop_for_time()
            return
        schedule = read_schedule(data, master.first_stage, solution)
        hardened = solution[master.hardened] > 0.5

        table = _enumerate(data, redispatch, schedule, hardened, search)
        history, bound = worst_history_by_mip(table, hardened, search)
        if not table.incomplete.any():
            decision = HardeningDecision(schedule, hardened, history, bound - table.total(history))
            search.offer(first_stage_cost(data, schedule, hardened) + bound, decision)
        search.end_iteration()

        if history not in histories:  # eq. 37
            histories.add(history)
            contingencies = list(enumerate(data.uncertainty.failures_by_hour(history)))
            for hour, failures in contingencies:
                # With nothing out and the load as scheduled, the second stage costs nothing.
                if (hour, failures) not in blocks and (failures or (data.storm_factor[hour] != 1).any()):
                    blocks[hour, failures] = add_contingency(master, data, (hour, failures))
            cost = stack([blocks.get(contingency, 0.0) for contingency in contingencies]).sum()
            master.model.add("history", master.worst_cost >= cost)
        elif gap < _TIGHTEST_GAP or table.incomplete.any():
            return
        else:  # the master knows this history, so what is left of the gap is the master's own
            gap /= 4


def _enumerate(
    data: HardeningData, redispatch: Redispatch, schedule: UnitSchedule, hardened: np.ndarray, search: Search
) -> ContingencyCosts:
    """Solve the second stage for every set of lines that can be out, in every hour."""
    table, possible = list_contingencies(data.uncertainty, hardened, data.uncertainty.max_outages)
    bases, branches = schedule.base_points(data), np.r_[data.uncertainty.branches, -1][table.sets.members]
    cells = [
        (hour, rows[first : first + _SETS_PER_TASK])
        for hour, rows in enumerate(map(np.flatnonzero, possible))
        for first in range(0, rows.size, _SETS_PER_TASK)
    ]
    tasks = [(bases[hour], branches[rows]) for hour, rows in cells]
    answers = run_tasks(_costs, redispatch, tasks, executor=search.options.executor)
    for (hour, rows), costs in zip(cells, answers, strict=True):
        table.cost[hour, rows] = costs
        search.deadline.check()
    return table


def _costs(redispatch: Redispatch, task: tuple[BasePoint, np.ndarray]) -> np.ndarray:
    return check_recourse(redispatch, *task, redispatch.costs(*task))
