"""The Benders cut loop: the LP relaxation of the master for one hardening, tightened until its cost is true."""

import numpy as np

from ....operation.contingency.sets import count_sets
from ....solver import Solution
from ...search import Search
from ..decision import HardeningDecision, first_stage_cost
from . import tuning
from .cuts import RecourseCuts
from .greedy import costly_histories
from .investment import LineInvestmentMaster
from .master import CommitmentMaster, MasterPoint
from .mir import add_mir_cuts
from .subproblem import WorstHistorySubproblem


class CutLoop:
    def __init__(
        self, master: CommitmentMaster, subproblem: WorstHistorySubproblem, search: Search[HardeningDecision]
    ):
        self._master = master
        self._subproblem = subproblem
        self._search = search
        self._uncertainty = master.data.uncertainty
        self.cuts = RecourseCuts(master, subproblem.redispatch)
        self.investment = LineInvestmentMaster(self._uncertainty, search.lower_bound)

    @property
    def tolerance(self) -> float:
        """The amount by which the master may underestimate the worst history."""
        data, search = self._master.data, self._search
        share = tuning.SHARE_OF_GAP_FOR_CUTS * search.gap
        return max(share * abs(search.lower_bound), 1e-9 * data.price_scale * data.hours)

    def probe(self, hardened: np.ndarray) -> Solution:
        """One LP for this hardening, with the commitment relaxed. Its duals give the investment master a cut."""
        self._master.fix(hardened)
        solution = self._master.solve_lp(self._search.deadline)
        if solution.status != "time_limit":
            cost = solution.require_optimal().objective - self._uncertainty.hardening_cost @ hardened
            self.investment.add_cut(cost, hardened, self.savings(solution, hardened))
        return solution

    def savings(self, solution: Solution, hardened: np.ndarray) -> np.ndarray:
        """The most that changing each line takes off the operating cost, by the reduced costs of an LP."""
        slope = solution.dual(self._master.hardened) - self._uncertainty.hardening_cost
        savings = np.where(hardened, slope, -slope)
        return np.where(savings > 1e-12 * self._uncertainty.hardening_cost, savings, 0.0)

    def run(
        self, hardened: np.ndarray, on: np.ndarray | None, cutoff: float, rounds: int = tuning.MOST_CUT_ROUNDS
    ) -> tuple[Solution, bool]:
        """Add cuts until none is violated or the LP reaches the cutoff. Also returns whether it came to that."""
        master, search = self._master, self._search
        master.fix(hardened, on)
        before = -np.inf
        for _ in range(rounds):
            solution = self.probe(hardened) if on is None else master.solve_lp(search.deadline)
            if solution.status != "optimal":
                return solution, solution.status == "infeasible"
            if solution.objective >= cutoff:
                return solution, True
            # MIR cuts tail off, so they stop when the bound no longer moves.
            tightened = solution.objective > before + self.tolerance and add_mir_cuts(master, solution)
            before = solution.objective
            if not (self._separate(master.point(solution)) or tightened):
                return solution, True
            if search.done:
                break
        return solution, False

    def _separate(self, point: MasterPoint) -> bool:
        """Add cuts for the histories that the point underestimates, and offer it if it may beat the incumbent."""
        subproblem, uncertainty = self._subproblem, self._uncertainty
        schedule, hardened = point.schedule, point.hardened
        estimate, most = point.worst_cost + self.tolerance, uncertainty.max_outages
        lines = int(uncertainty.at_risk(hardened).sum())
        # On a large table, smaller sets get their cuts before larger ones are solved.
        small = [
            size
            for size in range(1, most + 1)
            if count_sets(lines, size) * uncertainty.hours <= tuning.SMALL_TABLE
        ]
        for size in range(max(small, default=min(most, 1)), most + 1):
            table = subproblem.table(schedule, hardened, size)
            histories = [(), *costly_histories(table, hardened, tuning.HISTORIES_PER_ROUND)]
            violated = [history for history in histories if table.total(history) > estimate]
            grown = self.cuts.add(point, table, violated, self.tolerance)
            if grown and size < most:
                return True
        at_least = first_stage_cost(subproblem.data, schedule, hardened) + max(
            map(table.total, violated), default=0
        )
        if not grown or (schedule.is_integer and at_least < self._search.upper_bound):
            worst = subproblem.offer(schedule, hardened, table)  # exact separation
            if table.total(worst) > estimate:
                grown |= self.cuts.add(point, table, [worst], self.tolerance)
        return grown
