"""The outer loop: take the hardening that the investment master proposes, and raise its bound by LPs, then MIPs."""

from dataclasses import dataclass, replace

import numpy as np

from ....operation.plan import relative_gap
from ...search import Search
from ...unit_commitment.master import add_violated_ratings
from ...unit_commitment.schedule import most_reserve_mw
from ..decision import HardeningDecision
from . import tuning
from .greedy import harden_greedily
from .heuristics import cost_of_failing_alone, keep_free_units_on, round_by_mip
from .master import CommitmentMaster, MasterPoint
from .relaxation import CutLoop
from .subproblem import WorstHistorySubproblem


@dataclass
class _ConvergedHardening:
    """A hardening whose LP relaxation has no violated cut, so that only a MIP can raise its bound."""

    hardened: np.ndarray
    support: np.ndarray | None = None  # the lines on which its MIP's cut rests
    tightening: float = 1.0  # a factor on that MIP's gap


class BendersSearch:
    def __init__(
        self, master: CommitmentMaster, subproblem: WorstHistorySubproblem, search: Search[HardeningDecision]
    ):
        self._master = master
        self._subproblem = subproblem
        self._search = search
        self._uncertainty = master.data.uncertainty
        self._loop = CutLoop(master, subproblem, search)
        self._intact_cost = search.lower_bound  # bounds the cost of the schedule alone
        self._converged: dict[bytes, _ConvergedHardening] = {}
        self._best_relaxed = np.inf  # the cost of the best plan whose units may be partly on
        self._unrounded: tuple[np.ndarray, np.ndarray] | None = None  # its hardening and commitment
        self._has_solved_mip = False

    def run(self, start: MasterPoint) -> None:
        search = self._search
        self._start_greedily(start)
        bounds_deadline, searched_locally = search.deadline.share_of_limit(tuning.SHARE_FOR_BOUNDS), False
        while not search.done:
            if bounds_deadline.expired and not searched_locally:
                searched_locally = True
                self._local_search()
            hardened, bound = self._loop.investment.solve(search)
            search.prove(bound)
            if hardened is None or search.done:
                break
            if (converged := self._converged.get(hardened.tobytes())) is None:
                if not self._probe_critical_sets(hardened):
                    self._solve_relaxation(hardened)
            elif self._unrounded:
                self._round_best()
            elif converged.tightening > tuning.LEAST_TIGHTENING:
                self._solve_commitment(converged)
            else:
                break
            search.end_iteration()
        keep_free_units_on(self._master, self._subproblem, search)

    def _start_greedily(self, start: MasterPoint) -> None:
        """Harden greedily for the intact grid's schedule, and cut on the histories met on the way."""
        search, data, schedule = self._search, self._master.data, start.schedule
        search.show("screening contingencies")
        if data.spinning_reserve <= 1:  # reserve is cheap beside hardening, so count on all there is
            occupied = schedule.output_mw + schedule.regulation_up_mw
            schedule = replace(schedule, reserve_mw=most_reserve_mw(data, schedule.on, occupied))
        hardened, met = np.zeros(len(self._uncertainty), bool), []
        # Single lines come first: most costly pairs hold a line that is costly alone.
        for size in range(1, self._uncertainty.max_outages + 1):
            table = self._subproblem.table(schedule, hardened, size)
            hardened, histories = harden_greedily(table, hardened)
            met.append((table, histories))
            self._subproblem.unpriced = schedule, hardened, table
            search.deadline.check()
        table = self._subproblem.table(schedule, hardened)
        self._subproblem.offer(schedule, hardened, table)
        self._subproblem.has_priced_rival = not table.incomplete.any()
        for table, histories in met:
            if not search.done:
                self._loop.cuts.add(replace(start, schedule=schedule), table, histories, self._loop.tolerance)
        search.end_iteration()
        if not search.done:  # what hardening cannot prevent is part of every bound
            self._loop.run(self._uncertainty.hardenable, None, np.inf, tuning.CUT_ROUNDS)
        if not search.done:
            self._solve_relaxation(hardened)

    def _local_search(self) -> None:
        """Drop one line after another from the incumbent, each time with a new dispatch.

        The investment master proposes too few lines, so it yields a better plan only when the bounds nearly meet.
        """
        search, uncertainty, misses = self._search, self._uncertainty, 0
        search.show("trying fewer lines")
        best = search.require_incumbent()
        lines = np.flatnonzero(best.hardened)
        benefit = cost_of_failing_alone(self._subproblem, best) / (uncertainty.hardening_cost + 1e-9)
        for line in lines[np.argsort(benefit[lines], kind="stable")]:
            if search.done or misses == tuning.MOST_MISSES:
                break
            before = search.upper_bound
            fewer = search.require_incumbent().hardened & (np.arange(len(uncertainty)) != line)
            self._loop.run(fewer, best.schedule.on, before, tuning.CUT_ROUNDS)
            misses = 0 if search.upper_bound < before else misses + 1

    def _probe_critical_sets(self, hardened: np.ndarray) -> bool:
        """Cut on costly sets that this hardening leaves possible, each with all other lines hardened, so that
        the cut rests on its own lines alone. Returns whether there were any."""
        uncertainty = self._uncertainty
        critical = self._loop.cuts.take_critical(hardened, tuning.PROBES_PER_ROUND)
        for lines, unavoidable in critical:
            in_set = np.isin(np.arange(len(uncertainty)), lines)
            if self._intact_cost + unavoidable >= self._search.upper_bound:
                self._loop.investment.add_cut(
                    self._intact_cost + unavoidable, hardened, np.where(in_set, np.inf, 0)
                )
            elif not self._search.deadline.expired:
                self._loop.probe(np.where(in_set, hardened, uncertainty.hardenable))
        return bool(critical)

    def _solve_relaxation(self, hardened: np.ndarray) -> None:
        """Bound a hardening by LPs, and if it is the best so far, round its commitment up to make a plan."""
        search, loop = self._search, self._loop
        # A hardening is left as soon as it falls behind the best, and taken further if it is proposed again.
        behind = self._best_relaxed if search.lower_bound < self._best_relaxed - loop.tolerance else np.inf
        solution, converged = loop.run(hardened, None, min(behind, search.upper_bound), tuning.CUT_ROUNDS)
        if solution.status != "optimal" or solution.objective >= behind:
            return
        if converged:
            self._converged[hardened.tobytes()] = _ConvergedHardening(hardened)
        if solution.objective >= min(self._best_relaxed - loop.tolerance, search.upper_bound):
            return
        on = self._master.point(solution).schedule.on
        loop.run(hardened, np.ceil(on), search.upper_bound, tuning.CUT_ROUNDS)
        if not converged or search.done:
            return
        self._best_relaxed = solution.objective
        self._unrounded = hardened, on
        if search.upper_bound - solution.objective > solution.objective - search.lower_bound:
            self._round_best()

    def _round_best(self) -> None:
        """A small MIP over the units that the best relaxed plan leaves partly on."""
        search, best = self._search, self._unrounded
        self._unrounded = None
        if best and search.upper_bound - self._best_relaxed > search.gap * abs(search.lower_bound) / 2:
            search.show("rounding the commitment")
            deadline = search.deadline.share(tuning.SHARE_FOR_ROUNDING_MIP)
            slack = self._mip_slack(self._best_relaxed)
            solution = round_by_mip(self._master, *best, search.options.solver, slack, deadline)
            if solution.found:
                self._loop.run(best[0], solution[self._master.first_stage.on], search.upper_bound)

    def _mip_slack(self, lower_bound: float) -> float:
        search = self._search
        loose = tuning.SHARE_OF_OPEN_GAP * relative_gap(lower_bound, search.upper_bound)
        gap = max(tuning.SHARE_OF_GAP_FOR_MIP * search.gap, min(loose, tuning.LOOSEST_MIP_GAP))
        return gap * abs(search.lower_bound)

    def _support(self, hardened: np.ndarray) -> np.ndarray:
        """The few lines whose hardening would save more than a little, found by a deletion filter on LPs."""
        loop, uncertainty = self._loop, self._uncertainty
        support = uncertainty.hardening_can_harm
        if (solution := loop.probe(hardened)).status != "optimal":
            return np.ones(len(uncertainty), bool)
        savings = loop.savings(solution, hardened) * uncertainty.hardenable
        behind = max(solution.objective - self._best_relaxed, 0.0)
        enough = solution.objective - uncertainty.hardening_cost @ hardened - 2 * loop.tolerance - behind / 2
        needed = np.flatnonzero((savings > 0) & ~support)
        support[needed] = True
        for line in needed[np.argsort(savings[needed])]:
            if self._search.deadline.expired:
                break
            support[line] = False
            without = np.where(support, hardened, uncertainty.hardenable)
            support[line] = not loop.probe(without).objective - uncertainty.hardening_cost @ without >= enough
        return support

    def _solve_commitment(self, target: _ConvergedHardening) -> None:
        """A MIP with all lines outside the support hardened, so that its bound holds however those are chosen."""
        master, search, loop, uncertainty = self._master, self._search, self._loop, self._uncertainty
        search.show("committing units")
        support = target.support = (
            self._support(target.hardened) if target.support is None else target.support
        )
        hardened = np.where(support, target.hardened, uncertainty.hardenable)
        spent, spent_in_mip = (
            uncertainty.hardening_cost @ target.hardened,
            uncertainty.hardening_cost @ hardened,
        )
        # The first MIP has no cutoff: a plan that is only a little better eases the cutoff of all that follow.
        cutoff = self._cutoff() - spent + spent_in_mip if self._has_solved_mip else np.inf
        self._has_solved_mip = True
        master.fix(hardened)
        # The last second is not shared out, or ever shorter MIPs would follow each other.
        share = tuning.SHARE_FOR_COMMITMENT_MIP if search.deadline.remaining_s > 1 else 1.0
        solution = master.solve_mip(
            search.options.solver,
            target.tightening * self._mip_slack(search.lower_bound),
            search.deadline.share(share),
            cutoff,
            clustered=target.tightening == 1,
        )
        cut_off = solution.status == "infeasible" and np.isfinite(cutoff)
        bound = cutoff if cut_off else min(solution.require_optimal_or_time_limit().bound, cutoff)
        if np.isfinite(bound):
            loop.investment.add_cut(bound - spent_in_mip, hardened, np.where(support, np.inf, 0.0))
        if not solution.found:
            target.tightening = 0.0 if cut_off else target.tightening
            return
        rows = master.model.row_lower.size
        add_violated_ratings(master.first_stage, solution)
        dispatch, _ = loop.run(target.hardened, solution[master.first_stage.on], search.upper_bound)
        if search.done or solution.status != "optimal":
            return
        # The next MIP for this hardening must differ: by new rows, a wider support, or else a tighter gap.
        too_low = not dispatch.objective - spent <= solution.objective - spent_in_mip + 3 * loop.tolerance
        grown = rows < master.model.row_lower.size
        if too_low and dispatch.status == "optimal":
            grown |= master.keep_binding_cuts(dispatch)
            target.support = support | (loop.savings(dispatch, target.hardened) > 0)
        if grown or (target.support != support).any():
            return
        if (too_low or target.tightening < tuning.TIGHTENING) and (hardened != target.hardened).any():
            target.support = np.ones(len(uncertainty), bool)
        else:  # no MIP can close a gap that sets left out of the tables leave
            target.tightening *= 0 if self._subproblem.has_met_too_many_sets else tuning.TIGHTENING

    def _cutoff(self) -> float:
        """A plan that cannot cost less than this need not be looked at."""
        search = self._search
        scale = min(abs(search.lower_bound), abs(search.upper_bound))
        return search.upper_bound - tuning.CUTOFF_SHARE_OF_GAP * search.gap * scale
