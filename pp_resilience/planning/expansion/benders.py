"""Plain Benders decomposition, as in Yuan et al., doi:10.17775/CSEEJPES.2021.07840, without switching.

Each iteration solves the master, finds each period's worst outages at the master's prices by the dualised MIP, and
adds one dual cut for them.
"""

from concurrent.futures import Executor

import numpy as np

from ..search import Search
from .ambiguity import Prices
from .challenge import Challenge, challenge_claims
from .cuts import CutMaker
from .design import Design
from .master import Master
from .study import Study


class Benders:
    def __init__(self, study: Study, search: Search, dual_limit: float | None, executor: Executor | None):
        self._study, self._search, self._dual_limit, self._executor = study, search, dual_limit, executor
        self._master, self._cuts = Master(study), CutMaker(study)
        self.estimates: list[float] = []

    def run(self) -> None:
        study, search, master = self._study, self._search, self._master
        design = Design(study, np.zeros(study.cost.size, bool) if study.given is None else study.given)
        search.offer(design.guarantee, design)
        search.prove(0.0)
        size = -1
        try:
            while not search.done and master.size > size:
                size = master.size
                proposal = master.solve(gap=search.gap / 4, time_limit_s=search.remaining_s)
                search.prove(proposal.bound)
                if proposal.built is not None and not search.done:
                    self._answer(Design(study, proposal.built > 0.5), proposal.prices)
                search.end_iteration()
        finally:
            for period, sets in enumerate(master.sets):
                search.best.update(period, sets)

    def _answer(self, design: Design, prices: list[Prices]) -> None:
        master, time_s = self._master, self._search.remaining_s / len(prices)
        challenges = {
            period: Challenge(design.catalogue(period).built, claim, [()], self._dual_limit, time_s)
            for period, claim in enumerate(prices)
        }
        for period, (out, *_) in challenge_claims(design, challenges, self._executor):
            level, worst = design.periods[period].level, tuple(out)
            master.add_set(period, worst)
            cut = self._cuts.physical_cut(design.built, level, worst)
            if cut.at(design.built) > master.knows(level, worst, design.built) + 1e-10:
                master.add_cut(level, worst, cut)
        self._search.offer(design.guarantee, design)
