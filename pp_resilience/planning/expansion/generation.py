"""The default method: nested column-and-constraint generation.

The master proposes designs. A quick search finds each one's worst distribution, and the master gains its outage
sets with cuts that are exact there. Only a design that the master cannot beat is put to the proof.
"""

from concurrent.futures import Executor

import numpy as np

from ..search import Search
from .ambiguity import Prices
from .cuts import CutMaker
from .design import Design
from .master import Master
from .proof import Challenge, all_sets, bound_roughly, challenge_claims, prove_by_enumeration
from .scouting import Scout
from .study import TOLERANCE_MW, Outages, Study
from .switching import settle_switching

_SEARCH_ENDS, _PROOF_ENDS, _BOUND_ENDS = 0.7, 0.88, 0.94  # shares of the time limit
_ROUNDS = 12
_LEAST_GAIN = 0.002
_LAST_BOUND_S = 20.0


class Generation:
    """`leader` is the design that costs least under the worst distributions found."""

    def __init__(self, study: Study, search: Search, dual_limit: float | None, executor: Executor | None):
        self._study, self._search, self._dual_limit, self._executor = study, search, dual_limit, executor
        self._master, self._cuts, self._scout = Master(study), CutMaker(study), Scout(study)
        self._visited: set[bytes] = set()
        self.leader = Design(study, np.zeros(study.cost.size, bool) if study.given is None else study.given)
        self.estimates: list[float] = []

    def run(self) -> None:
        search = self._search
        search.prove(0.0)
        try:
            self._examine(self.leader, thorough=True)
            while not search.proven and self._left_s(_PROOF_ENDS) > 0:
                size, lower, upper = self._master.size, search.lower, search.upper
                if self._left_s(_SEARCH_ENDS) > 0 and not self._is_close() and self._try_next_design():
                    self._end_iteration()
                    continue
                self._prove_leader()
                self._end_iteration()
                if (size, lower, upper) == (self._master.size, search.lower, search.upper):
                    break
        finally:
            # Offered last, because loose ceilings would rank the designs by their investment alone.
            if not search.proven:
                bound_roughly(
                    self.leader, self._dual_limit, min(self._left_s(_BOUND_ENDS), self._last_bound_s())
                )
                search.offer(self.leader.guarantee, self.leader)

    def _last_bound_s(self) -> float:
        return _LAST_BOUND_S

    def _end_iteration(self) -> None:
        self.estimates.append(self.leader.estimate)
        self._search.end_iteration()
        self._search.show(f"lower bound {self._search.lower:,.0f}, best estimate {self.leader.estimate:,.0f}")

    def _left_s(self, share: float) -> float:
        return max(self._search.time_limit_s * share - self._search.elapsed_s, 0.0)

    def _is_close(self) -> bool:
        return self.leader.estimate - self._search.lower <= max(
            self._search.gap / 2 * self.leader.estimate, 5e-7
        )

    def _allowance_mw(self, design: Design, period: int) -> float:
        """The part of the gap that a period's proof may use up."""
        shared = design.estimate / (self._study.weights.sum() or 1.0)
        return 0.2 * self._search.gap * (shared + design.worst[period].value_mw)

    def _try_next_design(self) -> bool:
        """False if the master has nothing more to learn from its own proposal."""
        search, size = self._search, self._master.size
        built = self._propose(relax=True)
        if built is None or built.tobytes() in self._visited:
            built = self._propose(relax=False)
        if built is None or self._is_close():
            return False
        repeated = built.tobytes() in self._visited
        design = self.leader if (built == self.leader.built).all() else Design(self._study, built)
        self._examine(design, exact=repeated)
        if design is not self.leader and design.estimate < self.leader.estimate:
            self._examine(design, thorough=True)
        if design is not self.leader:
            self._examine(self.leader, rounds=0)
        if design.estimate < self.leader.estimate and self._left_s(_SEARCH_ENDS) > 0:
            self.leader = design
            return True
        return self._master.size > size or not repeated or self._is_close() or search.proven

    def _propose(self, *, relax: bool) -> np.ndarray | None:
        study, search = self._study, self._search
        if self._is_close():
            return None
        time_limit_s = min(self._left_s(_SEARCH_ENDS), search.time_limit_s / 6)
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

    def _examine(
        self,
        design: Design,
        *,
        thorough: bool = False,
        exact: bool = False,
        rounds: int = _ROUNDS,
        until: float = _SEARCH_ENDS,
    ) -> None:
        """Find the design's worst distributions, and teach them to the master."""
        self._visited.add(design.built.tobytes())
        count = len(design.periods)
        # No one design may take more than a part of the time, nor any period more than its share of that.
        time_s = min(self._left_s(until), self._search.time_limit_s / 8)
        for period in range(count):
            if self._left_s(until) == 0:
                return
            ends_s = self._search.elapsed_s + time_s / count
            earlier = design.worst[period - 1].probability
            self._update(design, period, [*self._master.sets[period], *earlier], exact)
            for _ in range(rounds):
                before = design.worst[period].value_mw
                self._scout.explore(design, period, self._claim(design, period), thorough=thorough)
                if not design.catalogue(period).ranked(self._claim(design, period), 1):
                    break
                self._update(design, period, [], exact)
                stalled = not thorough and design.worst[period].value_mw <= before * (1 + _LEAST_GAIN)
                if stalled or self._search.elapsed_s > ends_s:
                    break
            for out in design.worst[period].probability:
                if self._left_s(_BOUND_ENDS) > 0:
                    self._teach(design, period, out)

    def _claim(self, design: Design, period: int) -> Prices:
        return design.worst[period].prices.eased(design.periods[period], self._allowance_mw(design, period))

    def _update(self, design: Design, period: int, sets: list[Outages], exact: bool) -> None:
        """If `exact`, go on until each set in the distribution has its best switching."""
        catalogue, level = design.catalogue(period), design.periods[period].level
        while True:
            design.update(period, sets, self._allowance_mw(design, period))
            sets = [out for out in design.worst[period].probability if out not in catalogue.floor]
            if not (exact and self._study.max_switched and sets):
                return
            for out in sets:
                floor = self._master.knows(level, out, design.built)
                if floor < catalogue.shedding[out] - TOLERANCE_MW:
                    floor = max(floor, self._cuts.transport_cut(design.built, level, out).at(design.built))
                time_limit_s = min(self._left_s(_PROOF_ENDS), self._search.time_limit_s / 50)
                if time_limit_s == 0:
                    return
                settle_switching(catalogue, out, floor, time_limit_s)

    def _teach(self, design: Design, period: int, out: Outages) -> None:
        """Give the master a set, and cuts from the cheapest to the dearest until one is exact at this design."""
        master, cuts, catalogue = self._master, self._cuts, design.catalogue(period)
        built, level = design.built, design.periods[period].level
        master.add_set(period, out)
        known, target = master.knows(level, out, built), catalogue.floor.get(out, catalogue.shedding[out])
        target -= TOLERANCE_MW / 100 + 1e-9 * target
        if known >= target or (out in catalogue.taught and out not in catalogue.floor):
            return
        catalogue.taught.add(out)
        prices = catalogue.built.node_prices(out + catalogue.opened.get(out, ()))
        cut = None if prices is None else cuts.rounded_cut(built, level, out, prices)
        if cut is None or cut.at(built) < target:
            cut = cuts.transport_cut(built, level, out)
        found = [cut]
        if cut.at(built) < target and not self._study.max_switched:
            found.append(cuts.physical_cut(built, level, out))
        elif cut.at(built) < target and out in catalogue.floor:
            found.append(cut.raised(built, catalogue.floor[out]))
        for cut in found:
            if cut.at(built) > known + 1e-10:
                master.add_cut(level, out, cut)

    def _prove_leader(self) -> None:
        design, search = self.leader, self._search
        search.show("looking for worse outages")
        self._examine(design, thorough=True, exact=True, until=_PROOF_ENDS)
        challenges = {}
        for level in range(len(self._study.demands_mw)):
            claims = {
                period: self._claim(design, period)
                for period, band in enumerate(design.periods)
                if band.level == level
                and design.ceilings[period]
                > design.worst[period].value_mw + 1.01 * self._allowance_mw(design, period)
            }
            if not claims or self._left_s(_PROOF_ENDS) == 0:
                continue
            if (sets := all_sets(design, level)) is None:
                challenges |= claims
            else:
                prove_by_enumeration(design, claims, sets, self._left_s(_PROOF_ENDS), self._executor)
        self._challenge(design, challenges)
        self._examine(design, exact=True, rounds=0, until=_BOUND_ENDS)
        if (
            design.ceilings < [self._study.blackout_mw(period.level) for period in design.periods]
        ).all() or design.guarantee == design.estimate:
            search.offer(design.guarantee, design)

    def _challenge(self, design: Design, claims: dict[int, Prices]) -> None:
        """Each outage set that only seems to break a claim brings its switching to the next round."""
        switchings: dict[int, list[Outages]] = {period: [()] for period in claims}
        while switchings and (time_s := self._left_s(_PROOF_ENDS) / len(switchings)) > 0:
            challenges = {
                period: Challenge(
                    design.catalogue(period).built, claims[period], known, self._dual_limit, time_s
                )
                for period, known in switchings.items()
            }
            for period, sets in challenge_claims(design, challenges, self._executor):
                catalogue = design.catalogue(period)
                excess = catalogue.excess(sets, claims[period])
                opened = catalogue.opened.get(sets[0], ())
                proven = (
                    design.ceilings[period] <= claims[period].ceiling(design.periods[period]) + TOLERANCE_MW
                )
                if proven or excess.max() > TOLERANCE_MW or opened in switchings[period]:
                    del switchings[period]
                else:
                    switchings[period].append(opened)
                if self._left_s(_PROOF_ENDS) == 0:
                    return
