"""Column-and-constraint generation: the master proposes a plan, and the histories it underrates join it."""

import copy
from dataclasses import replace

import numpy as np

from ...operation.plan import relative_gap
from ...solver import Solution, solve
from .cuts import Blocks
from .judge import Judge
from .master import Master, Proposal
from .rounding import solve_whole
from .schedule import widest_reserve_mw
from .settling import Settler

_ROUNDS_BETWEEN_BOUNDS = 10
_PROBES_PER_ROUND = 20
_SHARE_OF_GAP = 0.8
_LOOSEST_GAP, _TIGHTEST_GAP = 0.01, 1e-11


def search_with_blocks(master: Master, judge: Judge) -> None:
    """The plain method: one MIP and one worst history in each iteration."""
    search, blocks, gap = judge.search, Blocks(master), _SHARE_OF_GAP * judge.search.gap
    master.restrict()
    while not search.done:
        solution = master.solve_mip(judge.solver, gap * abs(search.lower), search.remaining_s)
        search.prove(_bound(solution))
        if not solution.found or master.add_violated_limits(solution):
            continue
        proposal = master.proposal(solution)
        if not blocks.add(judge.offer(proposal.schedule, proposal.hardened)):
            if gap < _TIGHTEST_GAP:
                break
            gap /= 4
        search.end_iteration()


class CutSearch:
    """Settles the lines first, by LPs in which units may be partly on, so that few MIPs are needed after."""

    def __init__(self, master: Master, judge: Judge):
        self._master, self._judge, self._search = master, judge, judge.search
        self._threat, self._settler = master.problem.threat, Settler(master, judge)
        self._relaxed: Proposal | None = None  # the best plan whose units may be partly on

    def run(self, first: Proposal) -> None:
        self._search.show("pricing outages")
        # Reserve is cheap beside hardening, so the first choice of lines counts on all there is.
        schedule = first.schedule
        reserve = widest_reserve_mw(
            self._master.problem, schedule.on, schedule.output_mw + schedule.regulation_up_mw
        )
        if self._master.problem.spinning_reserve <= 1:
            schedule = replace(schedule, reserve_mw=reserve)
        greedy = self._settler.choose_greedily(first, schedule)
        self._search.end_iteration()
        self._choose_lines(greedy)
        if self._relaxed:
            self._commit_units(self._relaxed, self._relaxed.schedule.on)
            if self._threat.hardenable.any():
                self._commit_units(self._relaxed, None)
        self._choose_both()
        self._keep_free_units_on()

    def _choose_lines(self, greedy: np.ndarray) -> None:
        search, settler, settled = self._search, self._settler, set()
        if not search.done:  # what hardening cannot prevent is part of every bound
            settler.settle(self._threat.hardenable, None, np.inf, _ROUNDS_BETWEEN_BOUNDS)
        if not search.done and self._try_lines(greedy, search.upper):
            settled.add(greedy.tobytes())
        while not search.done:
            hardened, bound = settler.choices.best(self._judge.solver, search.upper, search.remaining_s)
            search.prove(bound)
            to_beat = self._relaxed.objective if self._relaxed else search.upper
            if hardened is None or search.done or hardened.tobytes() in settled:
                return
            if to_beat - search.lower <= 3 * settler.tolerance:
                return
            if not self._probe_outages(hardened) and self._try_lines(hardened, to_beat):
                settled.add(hardened.tobytes())
            search.end_iteration()

    def _probe_outages(self, hardened: np.ndarray) -> bool:
        """Bound the cost of sets that this choice leaves open, each alone. Returns whether there were any."""
        threat = self._threat
        suspects = self._settler.cuts.take_suspects(hardened, _PROBES_PER_ROUND)
        for lines, unavoidable in suspects:
            alone = np.where(np.isin(np.arange(len(threat)), lines), hardened, threat.hardenable)
            if self._settler.intact_cost + unavoidable >= self._search.upper:
                relief = np.where(np.isin(np.arange(len(threat)), lines), np.inf, 0.0)
                self._settler.choices.add(self._settler.intact_cost + unavoidable, hardened, relief)
            elif self._search.remaining_s > 0:
                self._settler.probe(alone)
        return bool(suspects)

    def _try_lines(self, hardened: np.ndarray, to_beat: float) -> bool:
        """Returns whether nothing is left to learn about this choice from LPs."""
        settler = self._settler
        solution, settled = settler.settle(hardened, None, to_beat, _ROUNDS_BETWEEN_BOUNDS)
        if solution.status == "optimal" and solution.objective < to_beat:
            proposal = self._master.proposal(solution)
            self._relaxed = proposal if settled else self._relaxed
            settler.settle(
                hardened, np.ceil(proposal.schedule.on), self._search.upper, _ROUNDS_BETWEEN_BOUNDS
            )
        return settled

    def _commit_units(self, relaxed: Proposal, near: np.ndarray | None) -> None:
        search, hardened = self._search, relaxed.hardened
        if search.done:
            return
        search.show("committing units")
        solution = solve_whole(self._master, search, self._judge.solver, self._slack(), hardened, near)
        if solution.found:
            self._settler.settle(hardened, solution[self._master.units.on], search.upper)
        search.end_iteration()

    def _slack(self) -> float:
        """The gap for a MIP. While the bounds are far apart, a loose one finds the missing cuts just as well."""
        search = self._search
        gap = max(_SHARE_OF_GAP * search.gap, min(relative_gap(search.lower, search.upper) / 8, _LOOSEST_GAP))
        return gap * abs(search.lower)

    def _choose_both(self) -> None:
        master, search, tightening = self._master, self._search, 1.0
        while not search.done and tightening > _TIGHTEST_GAP:
            search.show("choosing lines and units")
            solution, rows = self._find_better(tightening * self._slack()), master.model.row_lower.size
            if solution.found:
                hardened = solution[master.hardened] == 1
                master.add_violated_limits(solution)
                self._settler.settle(hardened, solution[master.units.on], search.upper)
                if not search.done:
                    self._settler.probe(hardened)
            if solution.status != "time_limit" and rows == master.model.row_lower.size:
                # No MIP can close a gap that unpriced outages leave.
                tightening *= 0 if self._judge.has_met_too_many_sets else 0.25
            search.end_iteration()

    def _find_better(self, slack: float) -> Solution:
        """Solve the whole master for a plan that beats the best by the gap, or prove that there is none."""
        master, search, money = self._master, self._search, self._master.problem.top_price
        master.restrict()
        model = copy.deepcopy(master.model)  # the dense row would slow the warm LP
        cutoff = search.upper - 0.999 * search.gap * min(abs(search.lower), abs(search.upper))
        known = self._settler.choices.add_bounds(model, master.hardened, search.upper)
        model.add("bound by lines", known / money <= cutoff / money)
        model.add("cutoff", model.objective / money <= cutoff / money)
        # Some time is kept back, to price what the MIP finds.
        limit_s = search.remaining_s * (0.85 if search.remaining_s > 1 else 1)
        solution = solve(model, solver=self._judge.solver, gap=0.0, absolute_gap=slack, time_limit_s=limit_s)
        search.prove(cutoff if solution.status == "infeasible" else min(_bound(solution), cutoff))
        return solution

    def _keep_free_units_on(self) -> None:
        """Among plans of one cost, prefer the one in which the units without a no-load cost run."""
        problem, search = self._master.problem, self._search
        best = search.best
        on = np.maximum(best.schedule.on, problem.fleet.may_run & (problem.grid.units.no_load_cost <= 0))
        if search.remaining_s == 0 or (on == best.schedule.on).all():
            return
        self._master.restrict(best.hardened, on)
        solution = self._master.solve_lp(search.remaining_s)
        enough = search.upper + 1e-10 * abs(search.upper) + 1e-9
        if solution.status == "optimal" and solution.objective <= enough:
            candidate, cost = self._judge.weigh(self._master.proposal(solution).schedule, best.hardened)
            if cost <= enough:
                search.best, search.upper = candidate, cost


def _bound(solution: Solution) -> float:
    """The master always has a solution once it has had one."""
    return solution.bound if solution.status == "time_limit" else solution.require_optimal().bound
