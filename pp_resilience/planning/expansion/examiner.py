"""Find a design's worst distributions, and teach them to the master."""

import numpy as np

from ...operation.worst_case import Outages
from ..search import Search
from .ambiguity import Prices
from .cuts import Cut, CutMaker
from .design import Design
from .master import Master
from .scouting import Scout
from .study import TOLERANCE_MW, Study
from .switching import settle_switching

_ROUNDS = 15
_THREATS = 10
_LEAST_GAIN = 0.002
_LATENESS = 2.0  # times its share of the time, after which a design is scouted no further
_DESIGN_SHARE, _SWITCHING_SHARE = 1 / 10, 1 / 50  # of the time limit, for one design and one switching MIP


class Examiner:
    """It works until `deadline_s` on the search's clock."""

    def __init__(self, study: Study, search: Search, master: Master):
        self._study, self._search, self._master = study, search, master
        self._cuts, self._scout = CutMaker(study), Scout(study)
        self.deadline_s = search.time_limit_s
        self.suggested: list[list[Outages]] = [[] for _ in study.periods]  # sets to try first, once
        # The periods with most at stake come first, and get most of the time.
        stakes = np.array([period.weight * period.upper.sum() for period in study.periods])
        stakes += stakes.mean() / 10 or 1.0
        self._shares = [
            (int(period), stakes[period] / stakes.sum()) for period in np.argsort(-stakes, kind="stable")
        ]

    @property
    def left_s(self) -> float:
        return max(self.deadline_s - self._search.elapsed_s, 0.0)

    def allowance_mw(self, design: Design, period: int) -> float:
        """The part of the gap that a period's proof may use up: two fifths, over all periods."""
        shared = design.estimate / (self._study.weights.sum() or 1.0)
        return 0.2 * self._search.gap * (shared + design.worst[period].value_mw)

    def claim(self, design: Design, period: int) -> Prices:
        return design.worst[period].prices.eased(design.periods[period], self.allowance_mw(design, period))

    def examine(
        self, design: Design, *, scout: bool = True, thorough: bool = False, exact: bool = False
    ) -> None:
        """Without `scout`, only known sets are tried. If `exact`, those that count get their best switching."""
        time_s, previous = min(self.left_s, self._search.time_limit_s * _DESIGN_SHARE), 0
        due_s = self._search.elapsed_s + _LATENESS * time_s * self._shares[0][1]
        for rank, (period, share) in enumerate(self._shares):
            if self.left_s == 0:
                return
            # Behind schedule, a period makes do with the sets that others found, so that all get their turn.
            scouts = scout and (rank == 0 or self._search.elapsed_s < due_s)
            due_s += _LATENESS * time_s * share
            ends_s = self._search.elapsed_s + time_s * share
            known = [*self._master.sets[period], *design.worst[previous].probability, *self.suggested[period]]
            self.suggested[period] = []
            self._update(design, period, known, exact, ends_s)
            for turn in range(_ROUNDS * scouts):
                if turn and self._search.elapsed_s > ends_s:
                    break
                before = design.worst[period]
                self._scout.explore(design, period, self.claim(design, period), thorough=thorough)
                self._update(design, period, [], exact, ends_s)
                after = design.worst[period]
                stalled = not thorough and after.value_mw <= before.value_mw * (1 + _LEAST_GAIN)
                if after is before or stalled:
                    break
            self._teach(design, period, ends_s + time_s * share)
            previous = period

    def _update(self, design: Design, period: int, sets: list[Outages], exact: bool, ends_s: float) -> None:
        catalogue, level = design.catalogue(period), design.periods[period].level
        while True:
            design.update(period, sets, self.allowance_mw(design, period), ends_s - self._search.elapsed_s)
            sets = [out for out in design.worst[period].probability if out not in catalogue.floor]
            if not (exact and self._study.max_switched and sets and self.left_s):
                return
            for out in sets:
                if self.left_s:
                    self._add_cuts(design, period, out, 0.0, with_lp=True)
                    time_limit_s = min(self.left_s, self._search.time_limit_s * _SWITCHING_SHARE)
                    settle_switching(
                        catalogue, out, self._master.knows(level, out, design.built), time_limit_s
                    )

    def _teach(self, design: Design, period: int, ends_s: float) -> None:
        """The sets that count most come first, while there is time for an LP."""
        probability, shedding = design.worst[period].probability, design.catalogue(period).shedding
        allowance = self.allowance_mw(design, period) / 2 / max(len(probability), 1)
        for out in sorted(probability, key=lambda out: -probability[out] * shedding[out]):
            self._master.add_set(period, out)
            if self.left_s:
                with_lp = self._search.elapsed_s < ends_s
                self._add_cuts(design, period, out, allowance / probability[out], with_lp=with_lp)
        band = design.periods[period]
        if band.lower.any() or (band.upper % 1).any():
            return
        # Where any set may be certain, the worst distribution is one set, and that is too little to learn from.
        for out in design.catalogue(period).distinct_threats(_THREATS):
            if band.upper[list(out)].all() and self._search.elapsed_s < min(ends_s, self.deadline_s):
                self._master.add_set(period, out)
                self._add_cuts(design, period, out, allowance, with_lp=True)

    def _add_cuts(self, design: Design, period: int, out: Outages, slack_mw: float, *, with_lp: bool) -> None:
        """From the cheapest kind to the dearest, until one is exact at this design to within `slack_mw`."""
        catalogue, level = design.catalogue(period), design.periods[period].level
        value, made = catalogue.floor.get(out, catalogue.shedding[out]), catalogue.cuts.setdefault(out, {})
        switches = self._study.max_switched > 0
        applies = {
            "rounded": True,
            "priced": not switches and self._study.is_large,
            "physical": not switches and with_lp,
            "transport": switches and with_lp,
            "raised": switches and with_lp and out in catalogue.floor,
        }
        for kind in filter(applies.get, applies):
            known = self._master.knows(level, out, design.built)
            if known >= value * (1 - 1e-9) - (TOLERANCE_MW / 100 if kind == "rounded" else slack_mw):
                return
            if kind not in made and (cut := self._make_cut(kind, design, period, out)):
                made[kind] = cut
                if cut.at(design.built) > known + 1e-10:
                    self._master.add_cut(level, out, cut)

    def _make_cut(self, kind: str, design: Design, period: int, out: Outages) -> Cut | None:
        cuts, catalogue, built = self._cuts, design.catalogue(period), design.built
        level = design.periods[period].level
        if kind == "transport":
            return cuts.transport_cut(built, level, out)
        if kind == "physical":
            return cuts.physical_cut(built, level, out)
        if kind == "raised":
            return catalogue.cuts[out]["transport"].raised(built, catalogue.floor[out])
        if (prices := catalogue.built.node_prices(out + catalogue.opened.get(out, ()))) is None:
            return None
        if kind == "rounded":
            return cuts.rounded_cut(built, level, out, prices)
        return cuts.priced_cut(
            built, out, catalogue.shedding[out], prices, catalogue.built.full_candidates(out)
        )
