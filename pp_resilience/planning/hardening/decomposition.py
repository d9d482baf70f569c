"""Column-and-constraint generation: the master proposes a plan, and the histories that it underrates join it."""

import numpy as np

from ...operation.plan import relative_gap
from ...solver import Solution
from .cuts import Blocks, Cuts
from .greedy import dear_histories, harden_greedily
from .judge import Judge
from .master import Master, Proposal
from .outage_sets import count_sets
from .rounding import rounded_up, solve_whole

_HISTORIES_PER_ROUND = 20
_ROUNDS_BETWEEN_BOUNDS = 10
_SMALL_TABLE = 50_000
# Shares of the gap asked for.
_CUT_SHARE, _LINES_SHARE, _MASTER_SHARE = 0.1, 0.2, 0.8
_TIGHTEST_GAP = 1e-10


def search_with_blocks(master: Master, judge: Judge) -> None:
    """The plain method: one MIP and one worst history in each iteration."""
    search, blocks, gap = judge.search, Blocks(master), _MASTER_SHARE * judge.search.gap
    master.restrict()
    while not search.done and gap >= 0:
        solution = master.solve_mip(units=True, solver=judge.solver, gap=gap, time_limit_s=search.remaining_s)
        search.prove(_bound(solution))
        if not solution.found or master.add_violated_limits(solution):
            continue
        proposal = master.proposal(solution)
        if not blocks.add(judge.offer(proposal.schedule, proposal.hardened == 1)):
            gap = _tighter(gap)
        search.end_iteration()


class CutSearch:
    """Most cuts are found with warm LPs at a fixed choice of lines, so that few MIPs are needed.

    The choices come from ever tighter masters: the LP relaxation, then whole lines, then whole units too.
    """

    def __init__(self, master: Master, judge: Judge):
        self._master, self._judge, self._search = master, judge, judge.search
        self._threat, self._cuts = master.problem.threat, Cuts(master, judge.recourse)
        self._relaxed: Proposal | None = None  # the best plan whose units may be partly on
        self._settled: set[bytes] = set()

    def run(self, first: Proposal) -> None:
        self._start_greedily(first)
        self._choose_lines(whole=False)
        if self._threat.hardenable.any():
            self._choose_lines(whole=True)
        self._choose_everything()
        self._keep_free_units_on()

    @property
    def _tolerance(self) -> float:
        """The amount by which the master may underrate the worst history."""
        problem, search = self._master.problem, self._search
        return max(_CUT_SHARE * search.gap * abs(search.lower), 1e-9 * problem.top_price * problem.hours)

    def _start_greedily(self, first: Proposal) -> None:
        """Single lines come first, since most pairs that cost something hold a line that does so alone."""
        hardened = np.zeros(len(self._threat), bool)
        for size in range(1, self._threat.max_outages + 1):
            self._search.show(f"pricing outages of {size} lines")
            table = self._judge.table(first.schedule, hardened, size)
            hardened, histories = harden_greedily(table, hardened)
            self._cuts.add(first, table, histories, self._tolerance)
            if self._search.remaining_s == 0:
                return
        self._judge.offer(first.schedule, hardened)
        self._search.end_iteration()

    def _choose_lines(self, *, whole: bool) -> None:
        master, search, before = self._master, self._search, self._relaxed
        while not search.done:
            search.show("choosing lines")
            if whole:
                best = self._relaxed
                hint = self._hint(best.hardened, None) if best else None
                solution = self._solve_mip(units=False, gap=_LINES_SHARE * search.gap, hint=hint)
            else:
                master.restrict()
                solution = master.solve_lp(search.remaining_s)
            search.prove(_bound(solution))
            if not solution.found or search.done:
                break
            hardened = self._threat.within_budget(master.proposal(solution).hardened)
            to_beat = self._relaxed.objective if self._relaxed else np.inf
            if hardened.tobytes() in self._settled or to_beat - search.lower <= 2 * self._tolerance:
                break
            proposal, settled = self._settle(
                hardened, None, to_beat, _ROUNDS_BETWEEN_BOUNDS * (1 + 3 * whole)
            )
            if settled:
                self._settled.add(hardened.tobytes())
            if proposal and proposal.objective < to_beat - self._tolerance:
                self._relaxed = proposal if settled else self._relaxed
                self._settle(hardened, rounded_up(proposal.schedule.on), search.upper, _ROUNDS_BETWEEN_BOUNDS)
            search.end_iteration()
        if self._relaxed and self._relaxed is not before and not search.done:
            self._round_with_care(self._relaxed)

    def _round_with_care(self, relaxed: Proposal) -> None:
        search, hardened = self._search, relaxed.hardened == 1
        search.show("rounding the commitment")
        gap = max(search.gap / 2, relative_gap(relaxed.objective, search.upper) / 4)
        solution = solve_whole(
            self._master, search, self._judge.solver, min(gap, 0.01), hardened, relaxed.schedule.on
        )
        if solution.found:
            self._settle(hardened, solution[self._master.units.on], search.upper)
        search.end_iteration()

    def _choose_everything(self) -> None:
        master, search, loosest = self._master, self._search, 0.01
        while not search.done and loosest >= 0:
            search.show("choosing lines and units")
            # While the bounds are far apart, a loose master finds the missing cuts just as well.
            gap = min(max(_MASTER_SHARE * search.gap, relative_gap(search.lower, search.upper) / 4), loosest)
            hint = self._hint(search.best.hardened, search.best.schedule.on)
            solution = self._solve_mip(units=True, gap=gap, hint=hint)
            rows = master.model.row_lower.size
            search.prove(_bound(solution))
            if solution.found and not search.done:
                master.add_violated_limits(solution)
                self._settle(solution[master.hardened] == 1, solution[master.units.on], search.upper)
            if solution.status == "optimal" and rows == master.model.row_lower.size:
                # If the master itself is within the gap, only outages too many to price keep the bounds apart.
                stuck = gap <= _MASTER_SHARE * search.gap and self._judge.has_met_too_many_sets
                loosest = -1.0 if stuck else _tighter(gap)
            search.end_iteration()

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

    def _solve_mip(self, *, units: bool, gap: float, hint: np.ndarray | None) -> Solution:
        """Some time is kept back, to price what the MIP finds."""
        self._master.restrict()
        search = self._search
        limit_s = min(search.remaining_s, max(search.remaining_s * (0.8 if units else 0.4), 1.0))
        return self._master.solve_mip(
            units=units, solver=self._judge.solver, gap=gap, time_limit_s=limit_s, hint=hint
        )

    def _hint(self, hardened: np.ndarray, on: np.ndarray | None) -> np.ndarray | None:
        self._master.restrict(hardened, on)
        return self._master.solve_lp(self._search.remaining_s).point

    def _settle(
        self, hardened: np.ndarray, on: np.ndarray | None, to_beat: float, rounds: int = 1000
    ) -> tuple[Proposal | None, bool]:
        """Add cuts until the master prices this choice truly or rules it out, and tell whether it came to that."""
        master, search, proposal = self._master, self._search, None
        master.restrict(hardened, on)
        for _ in range(rounds):
            solution = master.solve_lp(search.remaining_s)
            if solution.status != "optimal":
                return None, solution.status == "infeasible"
            proposal = master.proposal(solution)
            if on is None and not self._threat.hardenable.any():
                search.prove(proposal.objective)
            if proposal.objective >= to_beat or not self._examine(proposal):
                return proposal, True
            if search.done:
                break
        return proposal, False

    def _examine(self, proposal: Proposal) -> bool:
        """Add cuts for histories that the proposal underrates, and offer it if it may be the best plan so far."""
        judge, threat, schedule, hardened = (
            self._judge,
            self._threat,
            proposal.schedule,
            proposal.hardened == 1,
        )
        believed, most = proposal.worst_cost + self._tolerance, threat.max_outages
        lines = np.count_nonzero(threat.can_fail(hardened).any(axis=0))
        small = [
            size for size in range(1, most + 1) if count_sets(lines, size) * threat.hours <= _SMALL_TABLE
        ]
        for size in range(max(small, default=min(most, 1)), most + 1):
            table = judge.table(schedule, hardened, size)
            dear = [(), *dear_histories(table, hardened, _HISTORIES_PER_ROUND)]
            dear = [history for history in dear if table.total(history) > believed]
            grown = self._cuts.add(proposal, table, dear, self._tolerance)
            if grown and size < most:
                return True
        at_least = judge.first_stage_cost(schedule, hardened) + max(map(table.total, dear), default=0.0)
        if not grown or (schedule.whole and at_least < self._search.upper):
            worst = judge.offer(schedule, hardened, table)
            if table.total(worst) > believed:
                grown |= self._cuts.add(proposal, table, [worst], self._tolerance)
        return grown


def _bound(solution: Solution) -> float:
    """The master always has a solution once it has had one."""
    return solution.bound if solution.status == "time_limit" else solution.require_optimal().bound


def _tighter(gap: float) -> float:
    """The next gap for a master that has nothing more to learn, or -1 when none is left to try."""
    return gap / 4 if gap > _TIGHTEST_GAP else -1.0
