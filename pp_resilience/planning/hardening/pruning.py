"""Take out of the best plan the hardened lines that do not pay for themselves.

Fuel is most of the cost, so a plan can be within the gap and still harden lines that buy nothing.
"""

import numpy as np

from .greedy import dear_histories
from .judge import Judge


def drop_idle_lines(judge: Judge) -> None:
    """Drop lines one by one while that gains with the plan's own schedule, and while time lasts."""
    search, threat = judge.search, judge.problem.threat
    if search.remaining_s > 0 and search.best.unproven > 0:  # the first plan is offered unpriced
        judge.offer(search.best.schedule, search.best.hardened)
    # Where a blackout stands in for outages that are not priced, every line would seem to buy nothing.
    if search.remaining_s == 0 or search.best.unproven > 0 or not search.best.hardened.any():
        return
    search.show("dropping lines that do not pay")
    schedule = search.best.schedule
    # Opening a line takes no history away, so these stay lower bounds, unless hardening makes a failure possible.
    worst_if_open = cost_alone(judge)
    tried = np.zeros(len(threat), bool)
    while search.remaining_s > 0:
        hardened = search.best.hardened
        worst = search.upper - judge.first_stage_cost(schedule, hardened)
        gain = np.where(hardened & ~tried, threat.hardening_cost + worst - worst_if_open, -np.inf)
        if gain[line := gain.argmax()] <= 0:
            return
        fewer = hardened & (np.arange(len(threat)) != line)
        table = judge.table(schedule, fewer)
        worst_if_open[line] = max(map(table.total, dear_histories(table, fewer, 1)), default=0.0)
        tried[line] = True
        if worst_if_open[line] >= worst + threat.hardening_cost[line]:
            continue
        candidate, cost = judge.weigh(schedule, fewer, table)
        worst_if_open[line] = table.total(candidate.history)
        if candidate.unproven == 0 and search.offer(cost, candidate):
            tried[:] = False
            if threat.hardening_can_harm[line]:
                worst_if_open = cost_alone(judge)


def cost_alone(judge: Judge) -> np.ndarray:
    """For each hardened line of the best plan, what the worst history of that line alone would cost without it."""
    threat, best = judge.problem.threat, judge.search.best
    table = judge.table(best.schedule, ~best.hardened, min(threat.max_outages, 1))
    lines = table.sets.members[1:, 0]
    added = np.vstack([np.zeros(lines.size), (table.cost[:, 1:] - table.cost[:, :1]).cumsum(axis=0)])
    repaired = np.minimum(np.arange(threat.hours)[:, None] + threat.repair_h[lines], threat.hours)
    by_failure = (np.take_along_axis(added, repaired, axis=0) - added[:-1]) * threat.fails_as_is[:, lines]
    costs = np.zeros(len(threat))
    costs[lines] = table.total(()) + by_failure.max(axis=0)
    return costs
