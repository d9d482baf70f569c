"""A quick search for outage sets that shed more than their prices allow. It proves nothing."""

from functools import cached_property

import numpy as np

from ...operation.worst_case import Outages, count_sets
from .ambiguity import Prices
from .design import Catalogue, Design
from .pockets import Pockets
from .study import TOLERANCE_MW, Study, every_set, unpadded

_LISTED_WORK = 400_000  # sets times nodes, up to which listing them all beats any search
_POCKETS_TRIED = 50
_LIKELIEST_LINES = 600
_PARTS = 500
_UNIONS = 10
_CLIMBS = 12
_NEIGHBOURS = 250
_NEIGHBOURS_ON_LARGE_GRIDS = 50


class Scout:
    """What it finds goes into the design's catalogue."""

    def __init__(self, study: Study):
        self._study = study
        self._random = np.random.default_rng(0)
        self._touches = abs(study.grid.incidence)
        self._neighbours = _NEIGHBOURS_ON_LARGE_GRIDS if study.is_large else _NEIGHBOURS

    @cached_property
    def _pockets(self) -> Pockets:
        return Pockets(self._study)

    def explore(self, design: Design, period: int, prices: Prices, *, thorough: bool) -> None:
        catalogue, band = design.catalogue(period), design.periods[period]
        study, at_risk = self._study, design.lines_at_risk(band.level)
        work = count_sets(at_risk.size, study.max_outages) * study.grid.node_count * len(study.demands_mw)
        if not catalogue.is_complete and (work <= _LISTED_WORK or not study.max_outages):
            catalogue.look_up(unpadded(every_set(at_risk, study.max_outages)))
            catalogue.is_complete = True
        if catalogue.is_complete:
            return
        lines = np.argsort(-band.upper, kind="stable")[: min(np.count_nonzero(band.upper), _LIKELIEST_LINES)]
        singles: list[Outages] = [(line,) for line in lines.tolist()]
        attacks = self._pockets.attacks(design.present, band.level, prices, _POCKETS_TRIED + lines.size // 3)
        worst = design.worst[period]
        known, whole = list(worst.probability), worst.completed(band, self._study.max_outages)
        catalogue.look_up(sorted(whole, key=whole.__getitem__, reverse=True)[: len(known) + lines.size // 2])
        catalogue.look_up(self._unions(catalogue, list(dict.fromkeys(singles + attacks + known)), prices))
        if thorough:
            # Periods with one demand share what they find.
            climbs = max(_CLIMBS // sum(other.level == band.level for other in design.periods), 3)
            near = catalogue.ranked(prices, 20 * climbs, -np.inf)
            picked = self._random.permutation(len(near))[: climbs - 1]
            for start in near[:1] + [near[row] for row in picked]:
                self._climb(catalogue, start, prices, band.upper)

    def _unions(self, catalogue: Catalogue, parts: list[Outages], prices: Prices) -> list[Outages]:
        """Outages far apart add up their shedding, so pack those that gain most for their size."""
        alone = catalogue.excess(parts, Prices(catalogue.shedding[()], prices.branch))
        density = alone / np.maximum([len(part) for part in parts], 1)
        order = np.argsort(-density, kind="stable")[: min(_PARTS, np.count_nonzero(density > TOLERANCE_MW))]
        parts, density, unions = [parts[row] for row in order], density[order], []
        for _ in range(min(_UNIONS + len(parts) // 3, len(parts))):
            union: set[int] = set()
            for row in np.argsort(-density * self._random.uniform(0.7, 1, density.size)).tolist():
                if len(union) + len(parts[row]) <= self._study.max_outages and union.isdisjoint(parts[row]):
                    union.update(parts[row])
                    density[row] *= 0.7  # a distribution needs sets that differ
                    if len(union) == self._study.max_outages:
                        break
            unions.append(tuple(sorted(union)))
        return unions

    def _climb(self, catalogue: Catalogue, out: Outages, prices: Prices, upper: np.ndarray) -> None:
        """Drop, add or swap one line at a time, while the excess grows."""
        best = catalogue.excess([out], prices)[0]
        while True:
            rests = [out[:place] + out[place + 1 :] for place in range(len(out))]
            bases = [out] * (len(out) < self._study.max_outages) + rests
            lines = self._lines_near(out, upper)
            if len(bases) * len(lines) > self._neighbours:
                order = np.argsort(-catalogue.excess(bases, prices), kind="stable")
                bases = [bases[row] for row in order[: max(self._neighbours // len(lines), 2)]]
                lines = lines[: self._neighbours // len(bases)]
            sets = rests + [tuple(sorted((*base, line))) for base in bases for line in lines]
            excess = catalogue.excess(sets, prices)
            if not sets or excess.max() <= best + TOLERANCE_MW:
                return
            out, best = sets[int(excess.argmax())], excess.max()

    def _lines_near(self, out: Outages, upper: np.ndarray) -> list[int]:
        """Other lines at risk, in a random order that favours those close by and those likely to fail."""
        lines = np.flatnonzero(upper)
        if lines.size <= self._neighbours // 2:
            return [line for line in lines.tolist() if line not in out]
        lines = np.setdiff1d(lines, out)
        closeness = np.zeros(upper.size)
        closeness[list(out)] = 1.0
        for _ in range(3):
            closeness = np.minimum(closeness + self._touches @ (closeness @ self._touches) / 4, 1.0)
        appeal = np.sqrt(upper[lines]) * (closeness[lines] + 0.01) / self._random.exponential(size=lines.size)
        return lines[np.argsort(-appeal)].tolist()
