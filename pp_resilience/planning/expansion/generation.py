"""The default method: nested column-and-constraint generation.

The master proposes designs. A quick search finds each one's worst distribution, and the master gains its outage
sets with cuts that are exact there. Only a design that the master cannot beat is put to the proof.
"""

from concurrent.futures import Executor

import numpy as np

from ...operation.worst_case import Outages, count_sets
from ..search import Search
from .ambiguity import Prices
from .challenge import Challenge, challenge_claims
from .design import Design
from .enumeration import can_enumerate, prove_by_enumeration
from .examiner import Examiner
from .master import Master
from .rough_bound import bound_roughly
from .study import TOLERANCE_MW, Study

_SEARCH_ENDS, _PROOF_ENDS, _BOUND_ENDS = 0.65, 0.85, 0.92  # shares of the time limit
_MASTER_SHARE = 1 / 8
_ROUGH_BOUND_S, _AFTER_INTERRUPT_S = 60.0, 3.0
_HOPELESS_SETS = 1e13  # beyond this the dualised MIP proves less than the rough bound
_PERIODS_AT_ONCE = 4
_RESULT_S_PER_SET = 3e-5
_DRAFT_PERIODS, _DRAFT_SHARE = 4, 0.5


class Generation:
    """`leader` is the design that costs least under the worst distributions found."""

    def __init__(self, study: Study, search: Search, dual_limit: float | None, executor: Executor | None):
        self._study, self._search, self._dual_limit, self._executor = study, search, dual_limit, executor
        self._master = Master(study)
        self._examiner = Examiner(study, search, self._master)
        self.leader = Design(study, np.zeros(study.cost.size, bool) if study.given is None else study.given)
        self._visited = {self.leader.built.tobytes()}
        self.estimates: list[float] = []
        at_risk = max(int(np.count_nonzero(period.upper)) for period in study.periods)
        self._can_prove = count_sets(at_risk, study.max_outages) <= _HOPELESS_SETS
        self._longest_proof_s = 0.0
        # The result has about one set for each hour and line at risk.
        sets = sum(np.count_nonzero(study.periods[period].upper) for period in study.period_of_row)
        self._working_s = max(search.time_limit_s - sets * _RESULT_S_PER_SET, search.time_limit_s / 2)

    def run(self) -> None:
        self._search.prove(0.0)
        try:
            self._iterate()
        except KeyboardInterrupt:
            self._offer_leader(_AFTER_INTERRUPT_S)
            raise
        self._offer_leader(_ROUGH_BOUND_S)

    def _offer_leader(self, most_s: float) -> None:
        """Only at the end, because rough ceilings would rank the designs by their investment alone."""
        if not self._search.proven:
            bound_roughly(self.leader, self._dual_limit, min(self._work_until(_BOUND_ENDS), most_s))
            self._search.offer(self.leader.guarantee, self.leader)

    def _work_until(self, share: float) -> float:
        """Set the deadline to a share of the time limit, and return the seconds left."""
        self._examiner.deadline_s = self._working_s * share
        return self._examiner.left_s

    def _iterate(self) -> None:
        search = self._search
        self._start_from_draft()
        self._work_until(self._search_ends)
        self._examiner.examine(self.leader)
        while not search.proven and self._work_until(_PROOF_ENDS):
            before, search_ends = self._knowledge(), self._search_ends
            if not (self._work_until(search_ends) and self._try_next_design()):
                self._work_until(_PROOF_ENDS)
                estimate = self.leader.estimate
                self._examiner.examine(self.leader, thorough=True, exact=True)
                holds = self._is_close() or self.leader.estimate <= estimate * (1 + search.gap / 20)
                if holds and not self._can_prove:
                    return
                if self._can_prove and (holds or not self._work_until(search_ends)):
                    started_s = search.elapsed_s
                    self._prove_leader()
                    self._longest_proof_s = max(self._longest_proof_s, search.elapsed_s - started_s)
            self.estimates.append(self.leader.estimate)
            search.end_iteration()
            search.show(f"lower bound {search.lower:,.0f}, best estimate {self.leader.estimate:,.0f}")
            if before == self._knowledge():
                return

    @property
    def _search_ends(self) -> float:
        """The share of the time after which no design is tried. A proof that was quick leaves more to the search."""
        if not self._can_prove:
            return _PROOF_ENDS
        if not self._longest_proof_s:
            return _SEARCH_ENDS
        return max(_SEARCH_ENDS, _PROOF_ENDS - 2 * self._longest_proof_s / self._working_s)

    def _start_from_draft(self) -> None:
        """Many periods of a large grid leave time for few designs, so the first comes from a few averaged periods.

        Averaging changes the cost, so the draft's bounds are not taken over: only its lines, sets and cuts.
        """
        study, time_s = self._study, self._work_until(_DRAFT_SHARE)
        many = study.is_large and len(study.periods) > 2 * _DRAFT_PERIODS
        if not (many and study.given is None and 0 < time_s < np.inf):
            return
        self._search.show("drafting on averaged periods")
        coarse, group = study.coarsened(_DRAFT_PERIODS)
        clock = Search("Draft", gap=self._search.gap, time_limit_s=time_s / _PROOF_ENDS, progress=False)
        draft = Generation(coarse, clock, self._dual_limit, self._executor)
        draft._can_prove = False
        try:
            draft._iterate()
        finally:
            self.leader = Design(study, draft.leader.built)
        self._visited = {self.leader.built.tobytes()}
        if len(study.demands_mw) == 1:  # shedding and cuts depend on the demand, but not on the band
            self._master.cuts, self.leader.catalogues = draft._master.cuts, draft.leader.catalogues
        self._examiner.suggested = [list(draft.leader.worst[run].probability) for run in group]

    def _knowledge(self) -> tuple[float, ...]:
        """It changes with every step that brings the search forward."""
        return (
            self._master.size,
            len(self._visited),
            self._search.lower,
            self._search.upper,
            self.leader.estimate,
        )

    def _is_close(self) -> bool:
        return self.leader.estimate - self._search.lower <= max(
            self._search.gap / 2 * self.leader.estimate, 5e-7
        )

    def _try_next_design(self) -> bool:
        """False if the master has nothing more to learn from its own proposal."""
        built = self._propose(relax=True)
        if built is None or built.tobytes() in self._visited:
            built = self._propose(relax=False)
        if built is None or self._is_close():
            return False
        examiner, size, repeated = self._examiner, self._master.size, built.tobytes() in self._visited
        self._visited.add(built.tobytes())
        design = self.leader if (built == self.leader.built).all() else Design(self._study, built)
        examiner.examine(design, exact=repeated)
        if design is not self.leader:
            if design.estimate < self.leader.estimate:
                examiner.examine(design, thorough=True)
            examiner.examine(self.leader, scout=False)
        # An estimate that the deadline has cut short is too low to be compared.
        if design.estimate < self.leader.estimate and examiner.left_s:
            self.leader = design
            return True
        return self._master.size > size or not repeated

    def _propose(self, *, relax: bool) -> np.ndarray | None:
        study, search = self._study, self._search
        if self._is_close():
            return None
        time_limit_s = min(self._examiner.left_s, search.time_limit_s * _MASTER_SHARE)
        proposal = self._master.solve(
            gap=search.gap / 4, time_limit_s=time_limit_s, relax=relax, hint=self.leader.built
        )
        search.prove(proposal.bound)
        if proposal.built is None:
            return None
        built = np.zeros(study.cost.size, bool)
        for candidate in np.argsort(-proposal.built, kind="stable"):
            affordable = study.cost @ built + study.cost[candidate] <= study.budget * (1 + 1e-9)
            built[candidate] = proposal.built[candidate] >= 0.5 and affordable
        return built

    def _prove_leader(self) -> None:
        design, examiner = self.leader, self._examiner
        beyond: dict[int, Prices] = {}
        self._search.show("looking for worse outages")
        for level in range(len(self._study.demands_mw)):
            claims = {
                period: examiner.claim(design, period)
                for period, band in enumerate(design.periods)
                if band.level == level
                and design.ceilings[period]
                > design.worst[period].value_mw + 1.1 * examiner.allowance_mw(design, period)
            }
            if claims and (time_s := self._work_until(_PROOF_ENDS)):
                if can_enumerate(design, level):
                    prove_by_enumeration(design, claims, time_s, self._executor)
                else:
                    beyond |= claims
        self._challenge(design, beyond)
        self._work_until(_BOUND_ENDS)
        examiner.examine(design, scout=False, exact=True)
        self._search.offer(design.guarantee, design)

    def _challenge(self, design: Design, claims: dict[int, Prices]) -> None:
        """The inner generation: an outage set that only seems to break a claim brings its switching to the next MIP."""
        stakes = self._study.weights * [worst.value_mw for worst in design.worst]
        switchings: dict[int, list[Outages]] = {
            period: [()] for period in sorted(claims, key=lambda p: -stakes[p])
        }
        while switchings and (time_s := self._work_until(_PROOF_ENDS)):
            turn = list(switchings)[:_PERIODS_AT_ONCE]
            challenges = {
                period: Challenge(
                    design.catalogue(period).built,
                    claims[period],
                    switchings[period],
                    self._dual_limit,
                    time_s / len(turn),
                )
                for period in turn
            }
            for period, sets in challenge_claims(design, challenges, self._executor):
                catalogue, claim = design.catalogue(period), claims[period]
                broken = catalogue.excess(sets, claim).max() > TOLERANCE_MW
                proven = design.ceilings[period] <= claim.ceiling(design.periods[period]) + TOLERANCE_MW
                opened = catalogue.opened.get(sets[0], ())
                if proven or broken or opened in switchings[period]:
                    del switchings[period]
                else:
                    switchings[period].append(opened)
