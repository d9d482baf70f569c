"""Column-and-constraint generation: the master proposes a plan, and the histories it underrates join it."""

from dataclasses import dataclass, replace

import numpy as np

from ...operation.plan import relative_gap
from ...solver import Solution
from .cuts import Blocks
from .judge import Judge
from .master import Master, Proposal
from .pruning import cost_alone
from .rounding import solve_whole
from .schedule import widest_reserve_mw
from .settling import Settler

_ROUNDS_BETWEEN_BOUNDS = 10
_PROBES_PER_ROUND = 20
_SHARE_OF_GAP = 0.8
_SHARE_FOR_BOUNDS = 0.4  # of a time limit, after which the plan itself is improved
_MOST_MISSES = 3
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


@dataclass
class _Choice:
    """A choice of lines about which LPs have nothing more to say."""

    hardened: np.ndarray
    core: np.ndarray | None = None  # the lines that its MIP leaves as chosen
    tightening: float = 1.0


class CutSearch:
    """Takes the choice of lines that looks cheapest and raises its bound: by LPs, then by MIPs for the units."""

    def __init__(self, master: Master, judge: Judge):
        self._master, self._judge, self._search = master, judge, judge.search
        self._threat, self._settler = master.problem.threat, Settler(master, judge)
        self._settled: dict[bytes, _Choice] = {}
        self._least_relaxed = np.inf  # the cost of the best plan whose units may be partly on
        self._unrounded: tuple[np.ndarray, np.ndarray] | None = None  # its lines and units
        self._has_committed = False

    def run(self, first: Proposal) -> None:
        search, settler = self._search, self._settler
        self._start_greedily(first)
        open_lines_at_s = _SHARE_FOR_BOUNDS * search.time_limit_s
        while not search.done:
            if search.elapsed_s >= open_lines_at_s:
                open_lines_at_s = np.inf
                self._open_lines()
            hardened, bound = settler.choices.best(self._judge.solver, search.upper, search.remaining_s)
            search.prove(bound)
            if hardened is None or search.done:
                break
            if (choice := self._settled.get(hardened.tobytes())) is None:
                if not self._probe_outages(hardened):
                    self._try_lines(hardened)
            elif self._unrounded:
                self._round_best()
            elif choice.tightening > _TIGHTEST_GAP:
                self._commit_units(choice)
            else:
                break
            search.end_iteration()
        self._keep_free_units_on()

    @property
    def _cutoff(self) -> float:
        """A plan that cannot cost less than this need not be looked at."""
        search = self._search
        return search.upper - 0.999 * search.gap * min(abs(search.lower), abs(search.upper))

    def _start_greedily(self, first: Proposal) -> None:
        search, problem, schedule = self._search, self._master.problem, first.schedule
        search.show("pricing outages")
        if problem.spinning_reserve <= 1:  # reserve is cheap beside hardening, so count on all there is
            occupied = schedule.output_mw + schedule.regulation_up_mw
            schedule = replace(schedule, reserve_mw=widest_reserve_mw(problem, schedule.on, occupied))
        hardened = self._settler.choose_greedily(first, schedule)
        search.end_iteration()
        if not search.done:  # what hardening cannot prevent is part of every bound
            self._settler.settle(self._threat.hardenable, None, np.inf, _ROUNDS_BETWEEN_BOUNDS)
        if not search.done:
            self._try_lines(hardened)

    def _open_lines(self) -> None:
        """Improve the best plan: leave one line after another open, and plan the dispatch anew for that.

        The bounds come from choices with too few lines, so they yield a better plan only when they nearly meet.
        """
        search, threat, misses = self._search, self._threat, 0
        search.show("trying fewer lines")
        on, lines = search.best.schedule.on, np.flatnonzero(search.best.hardened)
        at_stake = cost_alone(self._judge) / (threat.hardening_cost + 1e-9)
        for line in lines[np.argsort(at_stake[lines], kind="stable")]:
            if search.done or misses == _MOST_MISSES:
                break
            before, fewer = search.upper, search.best.hardened & (np.arange(len(threat)) != line)
            self._settler.settle(fewer, on, before, _ROUNDS_BETWEEN_BOUNDS)
            misses = 0 if search.upper < before else misses + 1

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

    def _try_lines(self, hardened: np.ndarray) -> None:
        """Price a choice by LPs, and if it is the best so far, make a plan of it."""
        search, settler = self._search, self._settler
        # A choice is left as soon as it falls behind the best, and taken further if it comes up again.
        behind = self._least_relaxed if search.lower < self._least_relaxed - settler.tolerance else np.inf
        solution, stopped = settler.settle(hardened, None, min(behind, search.upper), _ROUNDS_BETWEEN_BOUNDS)
        if solution.status != "optimal" or solution.objective >= behind:
            return
        if stopped:
            self._settled[hardened.tobytes()] = _Choice(hardened)
        if solution.objective >= min(self._least_relaxed - settler.tolerance, search.upper):
            return
        on = self._master.proposal(solution).schedule.on
        settler.settle(hardened, np.ceil(on), search.upper, _ROUNDS_BETWEEN_BOUNDS)
        if not stopped or search.done:
            return
        self._least_relaxed, self._unrounded = solution.objective, (hardened, on)
        if search.upper - solution.objective > solution.objective - search.lower:
            self._round_best()

    def _round_best(self) -> None:
        """A small MIP over the units that the best relaxed plan leaves partly on."""
        search, best, self._unrounded = self._search, self._unrounded, None
        if best and search.upper - self._least_relaxed > search.gap * abs(search.lower) / 2:
            search.show("rounding the commitment")
            whole = solve_whole(
                self._master, search, self._judge.solver, self._slack(self._least_relaxed), *best
            )
            if whole.found:
                self._settler.settle(best[0], whole[self._master.units.on], search.upper)

    def _slack(self, lower: float) -> float:
        """The gap for a MIP. While the bounds are far apart, a loose one finds the missing cuts just as well."""
        search = self._search
        gap = max(_SHARE_OF_GAP * search.gap, min(relative_gap(lower, search.upper) / 8, _LOOSEST_GAP))
        return gap * abs(search.lower)

    def _core(self, hardened: np.ndarray) -> np.ndarray:
        """The open lines whose hardening would save more than a little."""
        settler, threat, search = self._settler, self._threat, self._search
        core = threat.hardening_can_harm
        if (solution := settler.probe(hardened)).status != "optimal":
            return np.ones(len(threat), bool)
        relief = settler.relief(solution, hardened) * threat.hardenable
        behind = max(solution.objective - self._least_relaxed, 0.0)
        enough = solution.objective - threat.hardening_cost @ hardened - 2 * settler.tolerance - behind / 2
        needed = np.flatnonzero((relief > 0) & ~core)
        core[needed] = True
        for line in needed[np.argsort(relief[needed])]:
            core[line] = False
            without = np.where(core, hardened, threat.hardenable)
            cost = (
                settler.probe(without).objective - threat.hardening_cost @ without
                if search.remaining_s
                else np.nan
            )
            core[line] = not cost >= enough
        return core

    def _commit_units(self, choice: _Choice) -> None:
        """A MIP with all lines outside the core hardened, so that its bound holds however those are chosen."""
        master, search, settler, threat = self._master, self._search, self._settler, self._threat
        search.show("committing units")
        core = choice.core = self._core(choice.hardened) if choice.core is None else choice.core
        hardened = np.where(core, choice.hardened, threat.hardenable)
        spent, spent_in_mip = threat.hardening_cost @ choice.hardened, threat.hardening_cost @ hardened
        # The first MIP may find a plan that is only a little better, which eases the cutoff of all that follow.
        cutoff = self._cutoff - spent + spent_in_mip if self._has_committed else np.inf
        self._has_committed = True
        master.restrict(hardened)
        # Some time is kept back, to price what the MIP finds.
        limit_s = search.remaining_s * (0.85 if search.remaining_s > 1 else 1)
        solution = master.solve_mip(
            self._judge.solver,
            choice.tightening * self._slack(search.lower),
            limit_s,
            cutoff,
            by_counts=choice.tightening == 1,
        )
        bound = (
            cutoff
            if solution.status == "infeasible" and np.isfinite(cutoff)
            else min(_bound(solution), cutoff)
        )
        if np.isfinite(bound):
            settler.choices.add(bound - spent_in_mip, hardened, np.where(core, np.inf, 0.0))
        if not solution.found:
            choice.tightening *= solution.status == "time_limit"
            return
        rows = master.model.row_lower.size
        master.add_violated_limits(solution)
        priced, _ = settler.settle(choice.hardened, solution[master.units.on], search.upper)
        if search.done or solution.status != "optimal":
            return
        underrated = not priced.objective - spent <= solution.objective - spent_in_mip + 3 * settler.tolerance
        grown = rows < master.model.row_lower.size
        if underrated and priced.status == "optimal":
            grown |= master.keep_binding_cuts(priced)
            choice.core = core | (settler.relief(priced, choice.hardened) > 0)
        if not grown and (choice.core == core).all():
            if (underrated or choice.tightening < 0.25) and (hardened != choice.hardened).any():
                choice.core = np.ones(len(threat), bool)
            else:  # no MIP can close a gap that unpriced outages leave
                choice.tightening *= 0 if self._judge.has_met_too_many_sets else 0.25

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
    return solution.require_optimal_or_time_limit().bound
