"""Teach the master the true cost of one choice of lines, with warm LPs."""

from dataclasses import replace

import numpy as np

from ...operation.worst_case import count_sets
from ...solver import Solution
from .capacity import add_capacity_cuts
from .choices import Choices
from .cuts import Cuts
from .greedy import dear_histories, harden_greedily
from .judge import Judge
from .master import Master, Proposal
from .schedule import Schedule

_HISTORIES_PER_ROUND = 20
_SMALL_TABLE = 50_000
_SHARE_OF_GAP = 0.1


class Settler:
    def __init__(self, master: Master, judge: Judge):
        self._master, self._judge, self._search = master, judge, judge.search
        self._threat = master.problem.threat
        self.intact_cost = judge.search.lower  # bounds the cost of the schedule alone
        self.cuts, self.choices = Cuts(master, judge.recourse), Choices(self._threat, self.intact_cost)

    @property
    def tolerance(self) -> float:
        """The amount by which the master may underrate the worst history."""
        problem, search = self._master.problem, self._search
        return max(_SHARE_OF_GAP * search.gap * abs(search.lower), 1e-9 * problem.top_price * problem.hours)

    def choose_greedily(self, first: Proposal, schedule: Schedule) -> np.ndarray:
        """Lines to harden for a given schedule, which is offered with them."""
        hardened, lessons = np.zeros(len(self._threat), bool), []
        # Single lines come first: most dear pairs hold a line that is dear alone.
        for size in range(1, self._threat.max_outages + 1):
            table = self._judge.table(schedule, hardened, size)
            hardened, histories = harden_greedily(table, hardened)
            lessons.append((table, histories))
            if self._search.remaining_s == 0:
                return hardened
        self._judge.offer(schedule, hardened)
        for table, histories in lessons:
            if not self._search.done:
                self.cuts.add(replace(first, schedule=schedule), table, histories, self.tolerance)
        return hardened

    def probe(self, hardened: np.ndarray) -> Solution:
        """The LP for these lines, with units partly on. `choices` learns the bound that its dual values prove."""
        self._master.restrict(hardened)
        solution = self._master.solve_lp(self._search.remaining_s)
        if solution.status != "time_limit":
            cost = solution.require_optimal().objective - self._threat.hardening_cost @ hardened
            self.choices.add(cost, hardened, self.relief(solution, hardened))
        return solution

    def relief(self, solution: Solution, hardened: np.ndarray) -> np.ndarray:
        """The most that changing each line takes off the cost of operation in an LP with the lines fixed."""
        slope = solution.dual(self._master.hardened) - self._threat.hardening_cost
        relief = np.where(hardened, slope, -slope)
        return np.where(relief > 1e-12 * self._threat.hardening_cost, relief, 0.0)

    def settle(
        self, hardened: np.ndarray, on: np.ndarray | None, to_beat: float, rounds: int = 1000
    ) -> tuple[Solution, bool]:
        """Add cuts until the master prices this choice truly or rules it out, and tell whether it came to that."""
        master, search = self._master, self._search
        master.restrict(hardened, on)
        before = -np.inf
        for _ in range(rounds):
            solution = self.probe(hardened) if on is None else master.solve_lp(search.remaining_s)
            if solution.status != "optimal":
                return solution, solution.status == "infeasible"
            if solution.objective >= to_beat:
                return solution, True
            # Rounding cuts go on for ever in small steps, so they stop when the bound no longer moves.
            tightened = solution.objective > before + self.tolerance and add_capacity_cuts(master, solution)
            before = solution.objective
            if not (self._examine(master.proposal(solution)) or tightened):
                return solution, True
            if search.done:
                break
        return solution, False

    def _examine(self, proposal: Proposal) -> bool:
        """Add cuts for histories that the proposal underrates, and offer it if it may be the best plan so far."""
        judge, threat = self._judge, self._threat
        schedule, hardened = proposal.schedule, proposal.hardened
        believed, most = proposal.worst_cost + self.tolerance, threat.max_outages
        lines = int(threat.at_risk(hardened).sum())
        # On a large table, smaller sets get their cuts before larger ones are priced.
        small = [
            size for size in range(1, most + 1) if count_sets(lines, size) * threat.hours <= _SMALL_TABLE
        ]
        for size in range(max(small, default=min(most, 1)), most + 1):
            table = judge.table(schedule, hardened, size)
            dear = [(), *dear_histories(table, hardened, _HISTORIES_PER_ROUND)]
            dear = [history for history in dear if table.total(history) > believed]
            grown = self.cuts.add(proposal, table, dear, self.tolerance)
            if grown and size < most:
                return True
        at_least = judge.first_stage_cost(schedule, hardened) + max(map(table.total, dear), default=0.0)
        if not grown or (schedule.whole and at_least < self._search.upper):
            worst = judge.offer(schedule, hardened, table)
            if table.total(worst) > believed:
                grown |= self.cuts.add(proposal, table, [worst], self.tolerance)
        return grown
