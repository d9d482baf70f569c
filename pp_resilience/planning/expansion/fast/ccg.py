"""The outer loop of column-and-constraint generation.

The master proposes designs. Heuristic separation finds each one's worst distributions, and the master gains their
contingencies with cuts that are tight there. Only a design that the master cannot beat gets exact separation, and
with it an upper bound.
"""

import numpy as np

from ....operation.contingency.sets import count_sets
from ....solver import Deadline
from ...search import Search
from ..data import ExpansionData, within_budget
from ..design import Design
from ..model import Multipliers
from ..reference import ExpansionMaster
from . import tuning
from .flow_bound import bound_by_flows
from .pool import PooledDesign
from .separation import can_enumerate, separate_by_enumeration, separate_by_mip
from .subproblem import DistributionSubproblem

_ABSOLUTE_GAP = 5e-7  # half of what counts as no gap at all
# A period bounded in an earlier pass is not separated again for a slightly other allowance.
_ALLOWANCE_ROUNDING = 1.1


class NestedGeneration:
    """`incumbent` has the least `estimate`, which is appended to `estimates` after each iteration."""

    def __init__(
        self, data: ExpansionData, search: Search[Design], estimates: list[float], *, exact: bool = True
    ):
        """Without `exact`, no design gets exact separation."""
        self._data = data
        self._search = search
        self._estimates = estimates
        self._master = ExpansionMaster(data, search.options)
        self._subproblem = DistributionSubproblem(data, self._master, search.options, search.deadline.limit_s)
        self.incumbent = PooledDesign(data, data.first_design)
        self._visited: set[bytes] = set()
        at_risk = max(int(np.count_nonzero(period.upper)) for period in data.periods)
        self._exact = exact and count_sets(at_risk, data.max_outages) <= tuning.MOST_CONTINGENCIES
        self._separation_deadline = search.deadline.share_of_limit(tuning.SEPARATION_ENDS)
        self._bound_deadline = search.deadline.share_of_limit(tuning.BOUND_ENDS)
        self._longest_separation_s = 0.0

    def run(self) -> None:
        self._search.prove(0.0)
        try:
            self._warm_start()
            self._iterate()
        except KeyboardInterrupt:
            self._offer_with_flow_bound(tuning.AFTER_INTERRUPT_S)
            raise
        if self._search_deadline.expired:
            self._search.stop_for_time()
        self._offer_with_flow_bound(tuning.FLOW_BOUND_S)

    @property
    def _search_deadline(self) -> Deadline:
        """After it no design is tried. An exact separation that was quick leaves more time to the search."""
        if not self._exact:
            return self._separation_deadline
        usual = self._search.deadline.share_of_limit(tuning.SEARCH_ENDS)
        if not self._longest_separation_s:
            return usual
        measured = self._separation_deadline.extended(-2 * self._longest_separation_s)
        return max(usual, measured, key=lambda deadline: deadline.limit_s)

    def _offer_with_flow_bound(self, most_s: float) -> None:
        """Only at the end, because so loose a bound would rank the designs by their investment alone."""
        if not self._search.proven:
            bound_by_flows(self.incumbent, self._bound_deadline.within(most_s))
            self._search.offer(self.incumbent.upper_bound, self.incumbent)

    def _iterate(self) -> None:
        search = self._search
        self._visited.add(self.incumbent.built.tobytes())
        self._subproblem.solve(self.incumbent, self._search_deadline)
        while not (search.proven or self._separation_deadline.expired):
            before = self._progress()
            if self._search_deadline.expired or not self._try_next_design():
                estimate = self.incumbent.estimate
                self._subproblem.solve(
                    self.incumbent, self._separation_deadline, thorough=True, exact_switching=True
                )
                has_risen = self.incumbent.estimate > estimate * (1 + search.gap * tuning.STABLE_GAP_SHARE)
                is_stable = self._is_close() or not has_risen
                if is_stable and not self._exact:
                    return
                if self._exact and (is_stable or self._search_deadline.expired):
                    self._bound_incumbent()
            self._estimates.append(self.incumbent.estimate)
            search.end_iteration()
            search.show(
                f"lower bound {search.lower_bound:,.0f}, best estimate {self.incumbent.estimate:,.0f}"
            )
            if before == self._progress():
                return

    def _progress(self) -> tuple[float, ...]:
        """It changes with every step that brings the search forward."""
        bounds = (self._search.lower_bound, self._search.upper_bound, self.incumbent.estimate)
        return (self._master.size, len(self._visited), *bounds)

    def _is_close(self) -> bool:
        estimate = self.incumbent.estimate
        allowed = max(self._search.gap * tuning.SEARCH_GAP_SHARE * estimate, _ABSOLUTE_GAP)
        return estimate - self._search.lower_bound <= allowed

    def _try_next_design(self) -> bool:
        """False if the master has nothing more to learn from its own proposal."""
        built = self._propose()
        if built is None or self._is_close():
            return False
        deadline, size = self._search_deadline, self._master.size
        is_repeated = built.tobytes() in self._visited
        self._visited.add(built.tobytes())
        design = self.incumbent if (built == self.incumbent.built).all() else PooledDesign(self._data, built)
        self._subproblem.solve(design, deadline, exact_switching=is_repeated)
        if design is not self.incumbent:
            if design.estimate < self.incumbent.estimate:
                self._subproblem.solve(design, deadline, thorough=True)
            self._subproblem.solve(self.incumbent, deadline, separate=False)
        # An estimate that the deadline has cut short is too low to be compared.
        if design.estimate < self.incumbent.estimate and not deadline.expired:
            self.incumbent = design
            return True
        return self._master.size > size or not is_repeated

    def _propose(self) -> np.ndarray | None:
        """The master's design, held to the budget, which a solver may pass by its tolerance."""
        if self._is_close():
            return None
        data = self._data
        deadline = self._search_deadline.within(self._search.deadline.limit_s * tuning.MASTER_SHARE)
        proposal = self._master.solve(deadline, hint=self.incumbent.built)
        self._search.prove(proposal.bound)
        if deadline.expired:
            self._search.stop_for_time()
        if proposal.built is None:
            return None
        built = np.zeros(data.cost.size, bool)
        for candidate in np.argsort(-proposal.built, kind="stable"):
            is_affordable = within_budget(data.cost @ built + data.cost[candidate], data.budget)
            built[candidate] = proposal.built[candidate] >= 0.5 and is_affordable
        return built

    def _bound_incumbent(self) -> None:
        """Exact separation in each period whose bounds are still apart."""
        design, subproblem, options = self.incumbent, self._subproblem, self._search.options
        deadline = self._separation_deadline
        stopwatch = Deadline()
        self._search.show("looking for worse contingencies")
        too_many: dict[int, Multipliers] = {}
        for load_level in range(len(self._data.demands_mw)):
            points = {
                period: subproblem.multipliers(design, period)
                for period in design.periods_at(load_level)
                if design.upper_bounds_mw[period] - design.worst[period].expected_mw
                > _ALLOWANCE_ROUNDING * subproblem.allowance_mw(design, period)
            }
            if not can_enumerate(design, load_level):
                too_many |= points
            elif points and not deadline.expired:
                separate_by_enumeration(design, points, options, deadline)
        separate_by_mip(design, too_many, options, deadline)
        subproblem.solve(design, self._bound_deadline, separate=False, exact_switching=True)
        self._search.offer(design.upper_bound, design)
        self._longest_separation_s = max(self._longest_separation_s, stopwatch.elapsed_s)

    def _warm_start(self) -> None:
        """Many periods of a large grid leave time for few designs, so the first comes from a few averaged periods.

        Averaging changes the cost, so no bound is taken over: only the design, its contingencies and the cuts.
        """
        data, count = self._data, tuning.WARM_START_PERIODS
        time_s = self._search.deadline.share_of_limit(tuning.WARM_START_SHARE).remaining_s
        is_large = data.grid.node_count > tuning.LARGE_GRID_NODES and len(data.periods) > 2 * count
        if not (is_large and data.given is None and 0 < time_s < np.inf):
            return
        self._search.show("starting on averaged periods")
        averaged = data.averaged(count)
        search = self._search.subsearch(Deadline(time_s / tuning.SEPARATION_ENDS))
        start = NestedGeneration(averaged, search, [], exact=False)
        try:
            start._iterate()
        finally:
            self.incumbent = PooledDesign(data, start.incumbent.built)
        if len(data.demands_mw) == 1:  # shedding and cuts depend on the demand, but not on the band
            self._master.cuts = start._master.cuts
            self.incumbent.shedding = start.incumbent.shedding
            self.incumbent.opened = start.incumbent.opened
        runs = np.searchsorted(averaged.bands.hour, data.bands.hour, side="right") - 1
        for period, own in zip(data.period_of_row.tolist(), averaged.period_of_row[runs], strict=True):
            self._subproblem.warm_start[period] = list(start.incumbent.worst[own].probability)
