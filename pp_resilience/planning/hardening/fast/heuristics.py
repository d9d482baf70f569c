"""Primal heuristics: the first schedule, rounding a relaxed commitment, and polishing the incumbent."""

import numpy as np

from ....solver import Deadline, OutOfTime, Solution
from ...search import GRACE_S, Search
from ...unit_commitment.master import add_violated_ratings, no_schedule_error
from ..decision import HardeningDecision, first_stage_cost
from . import tuning
from .greedy import costly_histories
from .master import CommitmentMaster, MasterPoint
from .subproblem import WorstHistorySubproblem


def first_schedule(
    subproblem: WorstHistorySubproblem, search: Search[HardeningDecision]
) -> tuple[CommitmentMaster, MasterPoint]:
    """A master and an integer schedule for the intact grid. It may shed load only if no schedule serves all."""
    data, deadline = subproblem.data, search.deadline.extended(GRACE_S)
    none = np.zeros(len(data.uncertainty), bool)
    search.show("scheduling the intact grid")
    for shedding in (False, True):
        master = CommitmentMaster(data, subproblem.redispatch.factors, shedding=shedding)
        master.fix(none)
        relaxed = master.solve_lp(deadline)
        if relaxed.status == "infeasible":
            continue
        on = master.point(_in_time(relaxed)).schedule.on
        master.fix(none, np.ceil(on))
        solution = master.solve_lp(deadline)
        slack = tuning.FIRST_MIP_GAP * abs(relaxed.objective)
        for near in (on, None):
            if solution.status == "infeasible":
                solution = round_by_mip(master, none, near, search.options.solver, slack, deadline)
        if solution.status != "infeasible":
            search.prove(relaxed.objective)
            return master, master.point(_in_time(solution))
    raise no_schedule_error()


def _in_time(solution: Solution) -> Solution:
    if solution.status == "time_limit":
        raise OutOfTime
    return solution.require_optimal()


def round_by_mip(
    master: CommitmentMaster,
    hardened: np.ndarray,
    near: np.ndarray | None,
    solver: str,
    slack: float,
    deadline: Deadline,
) -> Solution:
    """An integer commitment within `slack` of the best that agrees with `near` wherever that is 0 or 1 (RENS)."""
    while True:
        master.fix(hardened, near)
        solution = master.solve_mip(solver, slack, deadline)
        if not solution.found or not add_violated_ratings(master.first_stage, solution):
            return solution
        master.fix(hardened, solution[master.first_stage.on])
        if (solution := master.solve_lp(deadline)).status != "infeasible":
            return solution


def keep_free_units_on(
    master: CommitmentMaster, subproblem: WorstHistorySubproblem, search: Search[HardeningDecision]
) -> None:
    """Among plans of one cost, prefer the one in which the units without a no-load cost run."""
    data, best = master.data, search.require_incumbent()
    on = np.maximum(best.schedule.on, data.limits.may_run & (data.grid.units.no_load_cost <= 0))
    if search.deadline.expired or (on == best.schedule.on).all():
        return
    master.fix(best.hardened, on)
    solution = master.solve_lp(search.deadline)
    enough = search.upper_bound + 1e-10 * abs(search.upper_bound) + 1e-9
    if solution.status == "optimal" and solution.objective <= enough:
        cost, decision = subproblem.evaluate(master.point(solution).schedule, best.hardened)
        if cost <= enough:
            search.replace_incumbent(decision, cost)


def drop_idle_lines(subproblem: WorstHistorySubproblem, search: Search[HardeningDecision]) -> None:
    """Drop hardened lines one by one while that gains with the incumbent's own schedule, and while time lasts.

    Fuel is most of the cost, so a plan can be within the gap and still harden lines that buy nothing.
    """
    data, uncertainty, best = subproblem.data, subproblem.data.uncertainty, search.require_incumbent()
    # The first plan is offered with a blackout as its bound.
    if not search.deadline.expired and best.unproven > 0:
        subproblem.offer(best.schedule, best.hardened)
        best = search.require_incumbent()
    # Where a blackout stands in for contingencies that are not solved, every line would seem to buy nothing.
    if search.deadline.expired or best.unproven > 0 or not best.hardened.any():
        return
    search.show("dropping lines that do not pay")
    schedule = best.schedule
    # Dropping a line takes no history away, so these stay lower bounds, unless hardening makes a failure possible.
    worst_without = cost_of_failing_alone(subproblem, best)
    tried = np.zeros(len(uncertainty), bool)
    while not search.deadline.expired:
        hardened = search.require_incumbent().hardened
        worst = search.upper_bound - first_stage_cost(data, schedule, hardened)
        gain = np.where(hardened & ~tried, uncertainty.hardening_cost + worst - worst_without, -np.inf)
        if gain[line := gain.argmax()] <= 0:
            return
        fewer = hardened & (np.arange(len(uncertainty)) != line)
        table = subproblem.table(schedule, fewer)
        worst_without[line] = max(map(table.total, costly_histories(table, fewer, 1)), default=0.0)
        tried[line] = True
        if worst_without[line] >= worst + uncertainty.hardening_cost[line]:
            continue
        cost, decision = subproblem.evaluate(schedule, fewer, table)
        worst_without[line] = table.total(decision.history)
        if decision.unproven == 0 and search.offer(cost, decision):
            tried[:] = False
            if uncertainty.hardening_can_harm[line]:
                worst_without = cost_of_failing_alone(subproblem, decision)


def cost_of_failing_alone(subproblem: WorstHistorySubproblem, plan: HardeningDecision) -> np.ndarray:
    """For each hardened line, the cost of the worst history in which it alone fails, were it not hardened."""
    uncertainty = subproblem.data.uncertainty
    table = subproblem.table(plan.schedule, ~plan.hardened, min(uncertainty.max_outages, 1))
    lines = table.sets.members[1:, 0]
    added = np.vstack([np.zeros(lines.size), (table.cost[:, 1:] - table.cost[:, :1]).cumsum(axis=0)])
    repaired = np.minimum(
        np.arange(uncertainty.hours)[:, None] + uncertainty.repair_h[lines], uncertainty.hours
    )
    by_failure = (np.take_along_axis(added, repaired, axis=0) - added[:-1]) * uncertainty.fails_as_is[
        :, lines
    ]
    costs = np.zeros(len(uncertainty))
    costs[lines] = table.total(()) + by_failure.max(axis=0)
    return costs
