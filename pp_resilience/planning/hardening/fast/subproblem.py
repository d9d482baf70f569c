"""The subproblem: what each contingency costs under a schedule, the worst history, and so an upper bound."""

from collections import defaultdict

import numpy as np

from ....operation.contingency.redispatch import BasePoint, Redispatch
from ....operation.contingency.screen import cost_bounds
from ....parallel import run_tasks
from ...search import Search
from ...unit_commitment.schedule import UnitSchedule
from ..data import HardeningData, History
from ..decision import HardeningDecision, check_recourse, first_stage_cost
from ..worst_history import ContingencyCosts, list_contingencies, worst_history_by_mip
from . import tuning

_NO_COST_MW = 1e-9  # a hundredth of the solvers' tolerance


class WorstHistorySubproblem:
    def __init__(self, data: HardeningData, search: Search[HardeningDecision]):
        self.data = data
        self.redispatch = Redispatch(data.grid, data.shed_price, data.curtailment_cost)
        self.has_met_too_many_sets = False
        # The greedy start so far, with the table that it was chosen on.
        self.unpriced: tuple[UnitSchedule, np.ndarray, ContingencyCosts] | None = None
        self.has_priced_rival = False  # to the plan that hardens all it may
        self._search = search

    def table(
        self, schedule: UnitSchedule, hardened: np.ndarray, size: int | None = None
    ) -> ContingencyCosts:
        """The costs of the sets of up to `size` lines, by default of all that can be out."""
        data, search = self.data, self._search
        size = data.uncertainty.max_outages if size is None else size
        table, possible = list_contingencies(data.uncertainty, hardened, size)
        self.has_met_too_many_sets |= table.sets.size < min(size, table.sets.lines.size)
        bases, branches = schedule.base_points(data), np.r_[data.uncertainty.branches, -1]
        equal_hours = defaultdict(list)
        for hour, base in enumerate(bases):
            equal_hours[base_key(base)].append(hour)
        step, cells = max(tuning.CELLS_PER_TASK // (len(data.grid.branches) + 1), 1), []
        for hours in equal_hours.values():
            rows = np.flatnonzero(possible[hours].any(axis=0))
            cells += [(hours, rows[first : first + step]) for first in range(0, rows.size, step)]
        no_cost = _NO_COST_MW * data.price_scale
        tasks = [(bases[hours[0]], branches[table.sets.members[rows]], no_cost) for hours, rows in cells]
        for costs in run_tasks(_screened_costs, self.redispatch, tasks, executor=search.options.executor):
            hours, rows = cells.pop(0)
            table.cost[np.ix_(np.array(hours), rows)] = costs
            if search.deadline.expired and len(table.sets) > 1:
                break
        for hours, _ in cells:
            table.incomplete[hours] = True
        table.cost[~possible | (table.cost <= no_cost)] = 0.0
        return table

    def evaluate(
        self, schedule: UnitSchedule, hardened: np.ndarray, table: ContingencyCosts | None = None
    ) -> tuple[float, HardeningDecision]:
        """An upper bound on the plan's cost, and the plan with its worst history."""
        table = table or self.table(schedule, hardened)
        history, bound = worst_history(table, hardened, self._search)
        if table.incomplete.any():
            bound = np.where(table.incomplete, self._blackout_cost(schedule), table.cost.max(axis=1)).sum()
        decision = HardeningDecision(schedule, hardened, history, bound - table.total(history))
        return first_stage_cost(self.data, schedule, hardened) + bound, decision

    def offer(
        self, schedule: UnitSchedule, hardened: np.ndarray, table: ContingencyCosts | None = None
    ) -> History:
        """Offer the plan to the search if it is feasible, and return its worst history."""
        cost, decision = self.evaluate(schedule, hardened, table)
        if schedule.is_integer and self.data.uncertainty.within_budget(hardened):
            self._search.offer(cost, decision)
        return decision.history

    def _blackout_cost(self, schedule: UnitSchedule) -> list[float]:
        """By hour, the cost of shedding and curtailing everything, which any contingency allows."""
        data = self.data
        return [
            base.demand_mw @ data.shed_price + base.lower_mw.clip(min=0).sum() * data.curtailment_cost
            for base in schedule.base_points(data)
        ]


def base_key(base: BasePoint) -> bytes:
    """Equal for base points that differ by no more than the solver's noise."""
    return (np.concatenate([part for part in base if part is not None]).round(8) + 0.0).tobytes()


def _screened_costs(redispatch: Redispatch, task: tuple[BasePoint, np.ndarray, float]) -> np.ndarray:
    """Most sets cost nothing, which the LODF screen shows from a dispatch with room on its lines."""
    base, sets, no_cost = task
    base = next(filter(None, (redispatch.with_margin(base, margin) for margin in tuning.MARGINS)), base)
    return check_recourse(redispatch, base, sets, cost_bounds(redispatch, base, sets, no_cost))


def worst_history(table: ContingencyCosts, hardened: np.ndarray, search: Search) -> tuple[History, float]:
    """As `worst_history_by_mip`, which is needed only if a line can be repaired within the hours."""
    uncertainty = table.uncertainty
    can_fail = uncertainty.can_fail(hardened)
    repaired = can_fail.argmax(axis=0) + uncertainty.repair_h < uncertainty.hours
    if repaired[table.sets.lines].any() or not table.cost[:, 1:].any():
        return worst_history_by_mip(table, hardened, search)
    history = table.trimmed(_longest_path(table, can_fail))
    return history, table.total(history)


def _longest_path(table: ContingencyCosts, can_fail: np.ndarray) -> History:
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
            value[rows][better] = value[smaller[better]]
            origin[rows][better] = origin[smaller[better]]
        value += cost
    row, history = int(value.argmax()), []
    for hour in reversed(range(len(can_fail))):
        earlier = origins[hour, row]
        failed = np.setdiff1d(sets.members[row], np.r_[sets.members[earlier], -1])
        history += [(int(line), hour) for line in failed]
        row = earlier
    return tuple(sorted(history))
