"""What each set of lines out would cost in each hour of a schedule."""

from collections import defaultdict
from concurrent.futures import Executor
from dataclasses import dataclass

import numpy as np

from ...grid import Topology
from ...operation.worst_case import count_sets
from ...parallel import run_tasks
from ..search import Search
from .outage_sets import OutageSets
from .recourse import Recourse
from .schedule import Hour, Schedule
from .threat import History, Threat

MAX_PRICED = 20_000_000
"""The most hours times outage sets in one table."""

_TOLERANCE_MW = 1e-7
_SINGULAR = 1e-4  # far above the rounding at very short lines, which must not pass for a path to an island
_MARGINS = (0.15, 0.05, 0.01)
_CELLS_AT_ONCE = 1_000_000
_CELLS_PER_TASK = 5_000_000


@dataclass(frozen=True)
class OutageCosts:
    """`cost` is hours by sets, with 0 where a set cannot be out. `unpriced` marks the hours in which a set that
    can be out is missing, because it is too large or time ran out."""

    threat: Threat
    sets: OutageSets
    cost: np.ndarray
    unpriced: np.ndarray

    def by_hour(self, history: History) -> np.ndarray:
        return self.cost[np.arange(len(self.cost)), self.sets.rows(self.threat.out(history))]

    def total(self, history: History) -> float:
        return float(self.by_hour(history).sum())


class Pricer:
    """Most sets cost nothing, which a dispatch with room on its lines shows without an LP."""

    def __init__(self, recourse: Recourse):
        self.recourse, grid = recourse, recourse.problem.grid
        self._branches = np.r_[recourse.problem.threat.branches, -1]
        topology, branches = Topology(grid), self._branches[:-1]
        still = topology.flows_mw(np.zeros(grid.node_count))
        # An outage acts as a transfer between the line's ends that the line alone would carry. These are the
        # flows that 1 MW of it adds. The last row stands for no line.
        self._gain = np.zeros((branches.size + 1, len(grid.branches) + 1))
        if branches.size:
            self._gain[:-1, :-1] = topology.flows_mw(grid.incidence[branches].toarray()) - still
        self._gain[np.arange(branches.size + 1), self._branches] -= 1.0

    def table(
        self, schedule: Schedule, hardened: np.ndarray, size: int, search: Search, executor: Executor | None
    ) -> OutageCosts:
        """Price the sets of up to `size` lines that can be out, or smaller ones if these are too many."""
        problem = self.recourse.problem
        threat = problem.threat
        possible = threat.latest_failure(hardened) >= 0
        lines = np.flatnonzero(possible.any(axis=0))
        while size and count_sets(lines.size, size) * threat.hours > MAX_PRICED:
            size -= 1
        sets = OutageSets(lines, size)
        wanted, cost = sets.within(possible), np.zeros((threat.hours, len(sets)))
        parts = self._parts(schedule, wanted)
        tasks = [(hour, sets.members[rows]) for hour, _, rows in parts]
        done = 0
        for costs in run_tasks(Pricer.price, self, tasks, executor=executor):
            _, hours, rows = parts[done]
            cost[np.array(hours)[:, None], rows] = costs
            done += 1
            if search.remaining_s == 0 and len(sets) > 1:
                break
        unpriced = np.minimum(possible.sum(axis=1), threat.max_outages) > size
        for _, hours, _ in parts[done:]:
            unpriced[hours] = True
        cost[~wanted | (cost < _TOLERANCE_MW / 100 * problem.top_price)] = 0.0
        return OutageCosts(threat, sets, cost, unpriced)

    def _parts(self, schedule: Schedule, wanted: np.ndarray) -> list[tuple[Hour, list[int], np.ndarray]]:
        """Pieces of work: an hour's schedule, all hours that share it, and rows of sets."""
        problem, alike = self.recourse.problem, defaultdict(list)
        for number in range(problem.hours):
            alike[schedule.hour(problem, number).key()].append(number)
        parts, step = [], max(_CELLS_PER_TASK // self._gain.shape[1], 1)
        for hours in alike.values():
            hour, rows = schedule.hour(problem, hours[0]), np.flatnonzero(wanted[hours].any(axis=0))
            parts += [(hour, hours, rows[first : first + step]) for first in range(0, rows.size, step)]
        return parts

    def price(self, task: tuple[Hour, np.ndarray]) -> np.ndarray:
        hour, members = task
        costs, open_rows = np.zeros(len(members)), np.arange(len(members))
        if roomy := self._with_room(hour):
            hour, flow = roomy
            open_rows = np.flatnonzero(~self._survived(np.r_[flow, 0.0], members))
        costs[open_rows] = self.recourse.costs(hour, self._branches[members[open_rows]])
        return costs

    def _with_room(self, hour: Hour) -> tuple[Hour, np.ndarray] | None:
        """The hour moved within its reserves to where the intact lines have most room, and its flows."""
        recourse = self.recourse
        intact = np.zeros(recourse.rating_mw.size, bool)
        for margin in (*_MARGINS, 0.0):
            response = recourse.respond_by_moves(hour, intact, recourse.rating_mw * (1 - margin))
            if response and response.cost <= _TOLERANCE_MW / 100 * recourse.problem.top_price:
                moved = hour._replace(output_mw=response.output_mw, link_mw=response.link_mw)
                return moved, recourse.flows_mw(response, intact)
        return None

    def _survived(self, flow: np.ndarray, members: np.ndarray) -> np.ndarray:
        """Whether the flows after each set's outages keep within the ratings. Sets that split the grid do not."""
        own = -self._gain[members[:, None, :], self._branches[members][:, :, None]]
        own = np.where((members < 0)[:, :, None], np.eye(members.shape[1]), own)
        survived = np.abs(np.linalg.det(own)) > _SINGULAR
        rows = np.flatnonzero(survived)
        members = members[rows]
        transfer = np.linalg.solve(own[rows], flow[self._branches[members]][:, :, None])[:, :, 0]
        largest = np.zeros(len(self._gain))
        np.maximum.at(largest, members, np.abs(transfer))
        reach = np.sort(np.abs(self._gain[:, :-1]) * largest[:, None], axis=0)[-members.shape[1] :].sum(
            axis=0
        )
        limit = self.recourse.rating_mw + _TOLERANCE_MW
        watched = np.flatnonzero(np.abs(flow[:-1]) + reach > limit)
        gain, step = self._gain[:, watched], max(_CELLS_AT_ONCE // (watched.size * members.shape[1] + 1), 1)
        for first in range(0, rows.size, step):
            part = slice(first, first + step)
            after = flow[watched] + np.einsum("sk,skb->sb", transfer[part], gain[members[part]])
            survived[rows[part]] = (np.abs(after) <= limit[watched]).all(axis=1)
        return survived
