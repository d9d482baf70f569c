"""The worst history of failures, given what each set of lines out costs in each hour.

Nothing here assumes that more outages cost more.
"""

import numpy as np

from ...solver import Model, solve
from .pricing import OutageCosts
from .threat import History


def worst_history(
    table: OutageCosts, hardened: np.ndarray, solver: str, time_limit_s: float
) -> tuple[History, float]:
    """The worst history and a bound on the cost of any. The two agree unless time runs out."""
    can_fail = table.threat.can_fail(hardened)
    if not table.cost[:, 1:].any():
        return (), table.total(())
    if (can_fail.argmax(axis=0) + table.threat.repair_h >= table.threat.hours)[table.sets.lines].all():
        history = trimmed(table, _longest_path(table, can_fail))
        return history, table.total(history)
    return _worst_with_repair(table, can_fail, solver, time_limit_s)


def _longest_path(table: OutageCosts, can_fail: np.ndarray) -> History:
    """Without repair the set only grows, so the worst history is a longest path through (hour, set)."""
    sets = table.sets
    steps = [
        (sets.rows_of_size(size), place, sets.rows_without(size, place))
        for size in range(1, sets.size + 1)
        for place in range(size)
    ]
    value = np.r_[0.0, np.full(len(sets) - 1, -np.inf)]
    origins = np.tile(np.arange(len(sets), dtype=np.int32), (len(can_fail), 1))
    for origin, failing, cost in zip(origins, can_fail, table.cost, strict=True):
        for rows, place, smaller in steps:
            better = failing[sets.members[rows, place]] & (value[smaller] > value[rows])
            value[rows][better], origin[rows][better] = value[smaller[better]], origin[smaller[better]]
        value += cost
    row, history = int(value.argmax()), []
    for hour in reversed(range(len(can_fail))):
        earlier = origins[hour, row]
        history += [
            (int(line), hour) for line in np.setdiff1d(sets.members[row], np.r_[sets.members[earlier], -1])
        ]
        row = earlier
    return tuple(sorted(history))


def _worst_with_repair(
    table: OutageCosts, can_fail: np.ndarray, solver: str, time_limit_s: float
) -> tuple[History, float]:
    """A MIP that picks failures, and in each hour at most one of the sets that cost something."""
    threat, sets = table.threat, table.sets
    (hours, lines), most = can_fail.shape, sets.size
    hour, row = np.nonzero(table.cost)
    members, money = sets.members[row], table.cost.max()
    spare = most - (members >= 0).sum(axis=1)
    model = Model("worst history")
    fails = model.binaries("fails", can_fail.shape, allowed=can_fail)
    model.add("at most once", fails.sum(axis=0) <= 1)
    lag = np.arange(hours)[:, None] - np.arange(hours)
    now, then, line = np.nonzero(((lag >= 0)[:, :, None] & (lag[:, :, None] < threat.repair_h)) & can_fail)
    out = fails[then, line].sum_by(now * lines + line, hours * lines).reshape(hours, lines)
    # A full set's share is whole by itself: no other full set fits the lines that are out.
    chosen = model.variables("chosen", hour.size, upper=1.0, integer=spare > 0)
    entry, place = np.nonzero(members >= 0)
    used = chosen[entry].sum_by(hour[entry] * lines + members[entry, place], hours * lines)
    model.add("one set an hour", chosen.sum_by(hour, hours) <= 1)
    model.add("its lines are out", used.reshape(hours, lines) <= out)
    model.add("and no others", out.sum(axis=1) + (chosen * spare).sum_by(hour, hours) <= most)
    model.maximize(chosen @ (table.cost[hour, row] * (1e3 / money)))
    solution = solve(model, solver=solver, gap=1e-9, time_limit_s=time_limit_s)
    history: History = ()
    if solution.found:
        history = trimmed(
            table, tuple((int(line), int(hour)) for line, hour in np.argwhere(solution[fails].T))
        )
    if solution.status == "time_limit":
        bound = min(solution.bound * money / 1e3, table.cost.max(axis=1).sum())
        return history, max(bound, table.total(history))
    solution.require_optimal()
    return history, table.total(history)


def trimmed(table: OutageCosts, history: History) -> History:
    """The history without the failures that add nothing."""
    enough = table.total(history) * (1 - 1e-10)
    for failure in history:
        rest = tuple(other for other in history if other != failure)
        if table.total(rest) >= enough:
            history = rest
    return history
