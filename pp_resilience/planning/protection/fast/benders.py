"""Benders decomposition of one sample, with local search where congestion keeps the gap open."""

import numpy as np
from scipy import sparse

from ....operation.contingency.choices import ChoiceCosts, ChoiceStates, Wanted
from ....solver import Deadline
from ...sample_bounds import SAMPLE_GAP_SHARE
from ...sampled_states import Scenarios
from ...search import SolveOptions
from ..sample import SampleProblem
from ..shedding import Evaluator
from . import tuning
from .blackouts import Blackouts
from .local_search import search_locally
from .master import InvestmentMaster, MasterSolution, Surrogate
from .pool import Cuts, cuts_at, merge_alike


class Decomposition(SampleProblem):
    """The parts of its cuts are the fragments, and then the states."""

    def __init__(self, evaluator: Evaluator, scenarios: Scenarios, options: SolveOptions):
        super().__init__(evaluator, scenarios, options)
        self._gap = SAMPLE_GAP_SHARE * options.gap
        self._blackouts = Blackouts(evaluator.shedding, scenarios)
        self._parts = self._blackouts.count + scenarios.states.size
        self._cuts = self._blackouts.cuts(self.data.nothing)
        self._master = InvestmentMaster(self.data, options.solver, self._gap / 2)
        self._congested: dict[bytes, np.ndarray] = {}  # by design with cuts: where no transport cut is tight
        self._doubtful = self.data.nothing  # lines that the master has wanted otherwise than the best design
        self._lifted: set[bytes] = set()

    @staticmethod
    def most_work(_evaluator: Evaluator, /) -> float:
        return tuning.MOST_SAMPLE_WORK

    def solve(self, budget: float, deadline: Deadline, *, passes: int | None = None) -> None:
        work_before, gaps, has_searched = self.evaluator.work, [], False
        while self.open_share(budget) > self._gap:
            solution = self._solve_master(budget, deadline)
            if self.open_share(budget) <= self._gap:
                return
            is_new = solution.design.tobytes() not in self._congested
            if is_new:
                self.record(solution.design, self._costs(solution.design, deadline))
            gaps.append(self.open_share(budget))
            if passes is not None:
                if len(gaps) >= passes or not is_new:
                    return
                continue
            is_costly = (
                self.evaluator.work - work_before > tuning.FREE_WORK or len(gaps) > tuning.FREE_ITERATIONS
            )
            # A better plan matters more than a better bound, so this does not wait for the cuts to run out.
            if not has_searched and (is_costly or not is_new):
                has_searched = True
                search_locally(self, solution.design, budget, deadline)
            best = self.ranked(budget)[0].design
            self._doubtful = self._doubtful | (np.abs(solution.relaxed - best) > tuning.DOUBTFUL_SHARE)
            earlier = gaps[: -tuning.STALL_ITERATIONS]
            if is_costly and earlier and gaps[-1] > tuning.STALL_SHARE * earlier[-1]:
                return
            if not (self._lift(best, deadline) or is_new):
                return

    def _solve_master(self, budget: float, deadline: Deadline) -> MasterSolution:
        """With as many cut sets as its designs call for, since those cost next to nothing."""
        best_cost, scale = self.ranked(budget)[0].cost, self.at_stake(budget)
        surrogate = self._surrogate()
        for _ in range(tuning.CUT_SET_ROUNDS):
            solution = self._master.solve(surrogate, budget, best_cost, scale, deadline)
            self.prove(budget, solution.lower_bound)
            self._add_violated(self._blackouts.cuts(solution.design), solution.design)
            known, surrogate = surrogate.loss(solution.design), self._surrogate()
            missed = surrogate.loss(solution.design) - known
            if missed <= max(self._gap, tuning.MISSED_SHARE * self.open_share(budget)) * scale:
                break
        return solution

    def _surrogate(self) -> Surrogate:
        scenarios, risk = self.scenarios, self.data.risk
        trials = list(self.trials.values())[: None if risk.tail_weight else 1]
        hours = np.array([risk.factors(t.losses.cost, t.losses.weight) @ scenarios.hours for t in trials])
        cuts, merging = merge_alike(self._cuts, self._parts)
        cost = sparse.hstack([self._blackouts.cost, sparse.eye_array(scenarios.states.size)], format="csr")
        uncounted = self.evaluator.shedding.uncounted_cost[scenarios.demand]
        return Surrogate(cuts, hours @ (cost @ merging), hours @ uncounted)

    def _costs(self, design: np.ndarray, deadline: Deadline) -> ChoiceCosts:
        """Every evaluation leaves its cuts."""
        states = self.scenarios.states
        known = self._cuts.bounds(design, self._parts)[self._blackouts.count :]
        wanted = Wanted(known * (1 + self._gap / 100), True, False, design, 0)
        costs = self.evaluator.solve(states, self.scenarios.demand, design, deadline, wanted)
        rows = np.arange(states.size)
        self._add_violated(self._blackouts.cuts(design), design)
        self._add_violated(
            self._live(cuts_at(design, states, costs.transport_value, costs.transport_credit), rows), design
        )
        self._add_dual_cuts(design, states, rows, costs)
        self._congested[design.tobytes()] = np.flatnonzero(costs.live_cost > costs.transport_value)
        return costs

    def _lift(self, design: np.ndarray, deadline: Deadline) -> bool:
        """Cuts at this design in which the doubtful lines get what they truly save. False if there is nothing new."""
        is_new = design.tobytes() not in self._congested
        if is_new:
            self._costs(design, deadline)
        rows, key = self._congested[design.tobytes()], design.tobytes() + self._doubtful.tobytes()
        states = self.scenarios.states.take(rows)
        doubtful = np.bincount(states.state_of_entry, self._doubtful[states.line], states.size)
        rows, doubtful = rows[doubtful > 0], doubtful[doubtful > 0]
        most = tuning.MOST_LIFTED
        while (
            most
            and (2 ** np.minimum(doubtful, most)).sum() * self.evaluator.shedding.work_per_solve
            > tuning.LIFTING_WORK
        ):
            most -= 1
        if key in self._lifted or not (rows.size and most):
            return is_new
        self._lifted.add(key)
        states, wanted = (
            self.scenarios.states.take(rows),
            Wanted(np.zeros(rows.size), True, False, self._doubtful, most),
        )
        self._add_dual_cuts(
            design,
            states,
            rows,
            self.evaluator.solve(states, self.scenarios.demand[rows], design, deadline, wanted),
        )
        return True

    def _add_dual_cuts(
        self, design: np.ndarray, states: ChoiceStates, rows: np.ndarray, costs: ChoiceCosts
    ) -> None:
        """They are dense, so only so many are kept: those that the fewest changes void come last."""
        cuts = self._live(cuts_at(design, states, costs.dual_value, costs.dual_credit), rows)
        order = np.argsort(cuts.credit.sum(axis=1) / cuts.value, kind="stable")
        fits = np.cumsum(np.diff(cuts.credit.indptr)[order]) <= tuning.DUAL_NONZEROS_PER_PASS
        self._cuts = Cuts.joined([self._cuts, cuts.take(order[fits])])

    def _live(self, cuts: Cuts, rows: np.ndarray) -> Cuts:
        return cuts._replace(part=self._blackouts.count + rows[cuts.part])

    def _add_violated(self, cuts: Cuts, design: np.ndarray) -> None:
        known = self._cuts.bounds(design, self._parts)
        self._cuts = Cuts.joined(
            [self._cuts, cuts.take(np.flatnonzero(cuts.value > known[cuts.part] * (1 + 1e-9)))]
        )
