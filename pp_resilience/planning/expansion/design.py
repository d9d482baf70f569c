"""One choice of candidates, and all that is known of how it fares."""

import time
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from ...operation.worst_case import Outages
from .ambiguity import Distribution, Prices, worst_distribution
from .cuts import Cut
from .network import BuiltGrid
from .study import TOLERANCE_MW, Study, padded, total_price, unpadded

_COLUMNS_AT_ONCE = 150


class Catalogue:
    """The shedding of each outage set looked at so far, with the best switching found for it."""

    def __init__(self, built: BuiltGrid):
        self.built, self._study = built, built.study
        self.shedding: dict[Outages, float] = {}
        self.opened: dict[Outages, Outages] = {}
        # What no switching can go below, where that has been worked out.
        self.floor: dict[Outages, float] = {}
        self.cuts: dict[Outages, dict[str, Cut]] = {}  # those made at this design, by kind
        self.is_complete = False  # whether it holds every set
        self._rows, self._values = padded([], self._study.max_outages), np.empty(0)
        self._unlisted: list[Outages] = []
        self.look_up([()])

    def look_up(self, sets: Iterable[Outages]) -> np.ndarray:
        sets, study = list(sets), self._study
        if new := [out for out in dict.fromkeys(sets) if out not in self.shedding]:
            costs, opened = self.built.costs(padded(new, study.max_outages), study.max_switched)
            if study.max_switched:
                self.opened.update(zip(new, unpadded(opened), strict=True))
            self.shedding.update(zip(new, costs.tolist(), strict=True))
            self._unlisted += [out for out in new if self.shedding[out] > TOLERANCE_MW]
        return np.array([self.shedding[out] for out in sets])

    def improve(self, out: Outages, cost: float, opened: Outages) -> None:
        if cost < self.shedding[out] - TOLERANCE_MW:
            self.shedding[out], self.opened[out] = cost, opened

    def distinct_threats(self, count: int) -> list[Outages]:
        """The shortest set for each amount of shedding: those that shed most, and those that shed most a line."""
        shortest: dict[float, Outages] = {}
        for out in sorted(self.shedding, key=len):
            shortest.setdefault(round(self.shedding[out], 4), out)
        amounts = sorted((mw for mw in shortest if mw > 0), reverse=True)
        densest = sorted(amounts, key=lambda mw: -mw / max(len(shortest[mw]), 1))
        return [shortest[mw] for mw in dict.fromkeys(amounts[:count] + densest[:count])]

    def excess(self, sets: list[Outages], prices: Prices) -> np.ndarray:
        """How much more each set sheds than the prices allow."""
        return (
            self.look_up(sets)
            - prices.base
            - total_price(prices.branch, padded(sets, self._study.max_outages))
        )

    def ranked(self, prices: Prices, count: int, above: float = TOLERANCE_MW) -> list[Outages]:
        """Up to `count` known sets that shed, with an excess `above` some level; the highest first."""
        if self._unlisted:
            self._rows = np.vstack([self._rows, padded(self._unlisted, self._study.max_outages)])
            self._values = np.r_[self._values, self.look_up(self._unlisted)]
            self._unlisted = []
        allowed = prices.base + total_price(prices.branch, self._rows)
        while True:
            rows = np.flatnonzero(self._values - allowed > above)
            rows = rows[np.argsort((allowed - self._values)[rows], kind="stable")[:count]]
            sets = unpadded(self._rows[rows])
            values = self.look_up(sets)
            if (values == self._values[rows]).all():
                return sets
            self._values[rows] = values  # a better switching has been found since


class Design:
    """`worst` has a distribution for each period, and `ceilings` an expectation that none can exceed."""

    def __init__(self, study: Study, built: np.ndarray):
        self.study, self.built, self.present = study, built, study.present(built)
        self.investment = float(study.cost @ built)
        self.periods = [
            replace(period, lower=period.lower * self.present, upper=period.upper * self.present)
            for period in study.periods
        ]
        self.worst = [
            Distribution(0.0, {}, Prices(0.0, np.where(period.upper > 0, 0.0, np.inf)))
            for period in self.periods
        ]
        self.ceilings = np.array([study.blackout_mw(period.level) for period in self.periods])
        self.dual_limit = 0.0  # the least of the limits on prices that the ceilings assume, or 0 for none
        self.catalogues: dict[int, Catalogue] = {}  # by demand

    def catalogue(self, period: int) -> Catalogue:
        level = self.periods[period].level
        if level not in self.catalogues:
            self.catalogues[level] = Catalogue(BuiltGrid(self.study, self.built, level))
        return self.catalogues[level]

    def lines_at_risk(self, level: int) -> np.ndarray:
        """The branches that can fail in some period with this demand."""
        return np.flatnonzero(np.any([band.upper for band in self.periods if band.level == level], axis=0))

    @property
    def estimate(self) -> float:
        """The cost under the worst distributions found so far."""
        return self.investment + float(self.study.weights @ [worst.value_mw for worst in self.worst])

    @property
    def guarantee(self) -> float:
        return max(self.investment + float(self.study.weights @ self.ceilings), self.estimate)

    def lower_ceiling(self, period: int, ceiling_mw: float, dual_limit: float | None = None) -> None:
        if ceiling_mw < self.ceilings[period]:
            self.ceilings[period] = ceiling_mw
            if dual_limit:
                self.dual_limit = min(self.dual_limit or np.inf, dual_limit)

    def update(
        self,
        period: int,
        sets: Iterable[Outages] = (),
        allowance_mw: float = 0.0,
        time_limit_s: float = np.inf,
    ) -> None:
        """Find a period's worst distribution on the known sets, starting from its own and from `sets`."""
        catalogue, band, deadline = (
            self.catalogue(period),
            self.periods[period],
            time.monotonic() + time_limit_s,
        )
        possible = set(np.flatnonzero(band.upper).tolist())
        columns = [(), *self.worst[period].probability, *filter(possible.issuperset, sets)]
        shedding = dict(zip(columns, catalogue.look_up(columns).tolist(), strict=True))
        worst = self.worst[period]
        unchanged = worst.value_mw == sum(share * shedding[out] for out, share in worst.probability.items())
        violated = catalogue.ranked(worst.prices.eased(band, allowance_mw), _COLUMNS_AT_ONCE)
        if unchanged and not violated:
            return
        shedding |= {out: catalogue.shedding[out] for out in violated}
        while True:
            shedding = {out: value for out, value in shedding.items() if value > TOLERANCE_MW or not out}
            self.worst[period] = worst = worst_distribution(band, self.study.max_outages, shedding)
            violated = catalogue.ranked(worst.prices.eased(band, allowance_mw), _COLUMNS_AT_ONCE)
            if all(out in shedding for out in violated) or time.monotonic() > deadline:
                return
            shedding |= {out: catalogue.shedding[out] for out in violated}
