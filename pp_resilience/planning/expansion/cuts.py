"""Linear bounds below the shedding of one outage set, as it depends on which candidates are built."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import dijkstra

from ...operation.big_m import finite_limits_mw
from ...operation.dispatch import check_dispatched
from ...operation.network import add_operation, link_margin
from ...operation.worst_case import Outages
from ...solver import Model, Solution, WarmLP
from .study import Study

_SMALLEST_SLOPE = 1e-8
_REDISPATCH_ERROR = 1e-7  # per MW of demand: more than the compiled solve's cost on redispatch can add


@dataclass(frozen=True)
class Cut:
    """shedding >= `constant` + `slope` @ built"""

    constant: float
    slope: np.ndarray

    def at(self, built: np.ndarray) -> float:
        return self.constant + float(self.slope @ built)

    @staticmethod
    def around(built: np.ndarray, value: float, relief: np.ndarray) -> "Cut":
        """`value` at this design, less `relief` for each candidate that is chosen the other way.

        Shedding is never negative, so a relief need be no larger than takes the cut to 0 whatever else changes.
        """
        relief = np.where(np.abs(relief) < _SMALLEST_SLOPE, 0.0, relief)
        relief = np.minimum(relief, max(value - relief[relief < 0].sum(), 0.0))
        return Cut(value - float(relief @ built), np.where(built, relief, -relief))

    def raised(self, built: np.ndarray, value: float) -> "Cut":
        """Equal to `value` at this design, and no higher than before at any other."""
        lift = value - self.at(built)
        return Cut.around(built, value, np.where(built, self.slope, -self.slope) + lift)


class _SheddingLP:
    def __init__(self, study: Study, *, kirchhoff: bool):
        self._study, self._kirchhoff, model = study, kirchhoff, Model("shedding")
        self._operation = add_operation(model, study.grid, study.demands_mw[0])
        self.network = self._operation.network
        model.minimize(self._operation.shed @ study.price)
        self._lp = WarmLP(model)

    def solve(self, level: int, dead: np.ndarray) -> Solution:
        self._operation.set_demand(self._study.demands_mw[level])
        self.network.set_out(dead)
        if not self._kirchhoff:
            self.network.model.set_bounds(self.network.kirchhoff, -np.inf, np.inf)
        return check_dispatched(self._lp.solve(), "an outage")


class CutMaker:
    def __init__(self, study: Study):
        self._study = study
        self._transport, self._physical = (
            _SheddingLP(study, kirchhoff=False),
            _SheddingLP(study, kirchhoff=True),
        )
        lower, self._upper_mw = finite_limits_mw(study.grid, study.demands_mw)
        self._lower_mw, self._price_levels = np.minimum(lower, 0), np.union1d(study.price, [0.0])
        branches = study.grid.branches
        self._susceptance = np.abs(branches.susceptance_mw_per_rad)
        self._span_rad = study.flow_bound_mw / self._susceptance + np.abs(branches.shift_rad)

    def transport_cut(self, built: np.ndarray, level: int, out: Outages) -> Cut:
        """The best bound that ignores Kirchhoff's voltage law. It holds under any switching."""
        solution = self._transport.solve(level, self._dead(built, out))
        return self._cut_from_prices(built, level, out, solution.dual(self._transport.network.balance))

    def rounded_cut(self, built: np.ndarray, level: int, out: Outages, prices: np.ndarray) -> Cut:
        """A transport cut with no LP of its own. It is the best where only islands and full borders cause shedding."""
        nearest = np.searchsorted((self._price_levels[:-1] + self._price_levels[1:]) / 2, prices)
        return self._cut_from_prices(built, level, out, self._price_levels[nearest])

    def physical_cut(self, built: np.ndarray, level: int, out: Outages) -> Cut:
        """The dual cut of the DC model. It is exact at this design, and holds only if no line may be opened."""
        network, at = self._physical.network, self._study.candidates
        solution = self._physical.solve(level, self._dead(built, out))
        duals = solution.dual(network.flow)[at], solution.dual(network.kirchhoff)[at]
        return self._dual_cut(built, out, solution.objective, *duals)

    def priced_cut(
        self, built: np.ndarray, out: Outages, shed_mw: float, prices: np.ndarray, full: np.ndarray
    ) -> Cut:
        """The same cut from prices at the nodes, with no LP. It says nothing of dropping a candidate that is `full`."""
        across = (self._study.grid.incidence @ prices)[self._study.candidates]
        kirchhoff = np.where(full, np.inf, across)
        return self._dual_cut(
            built, out, shed_mw - _REDISPATCH_ERROR * self._study.transfer_mw, across * ~built, kirchhoff
        )

    def _dual_cut(
        self, built: np.ndarray, out: Outages, value: float, rating: np.ndarray, kirchhoff: np.ndarray
    ) -> Cut:
        """From the dual values of each candidate's rating and of its voltage law."""
        at = self._study.candidates
        relief = np.where(built, -1, 1) * np.abs(rating) * self._study.flow_bound_mw[at]
        strained = np.flatnonzero(built & (np.abs(kirchhoff) > 1e-10))
        slack_mw = self._susceptance[at[strained]] * self._angle_bounds_rad(at[strained], out)
        relief[strained] += np.abs(kirchhoff[strained]) * np.maximum(slack_mw, 1e-9)
        return Cut.around(built, value, np.where(np.isin(at, out), 0.0, relief))

    def _dead(self, built: np.ndarray, out: Outages) -> np.ndarray:
        dead = ~self._study.present(built)
        dead[list(out)] = True
        return dead

    def _cut_from_prices(self, built: np.ndarray, level: int, out: Outages, prices: np.ndarray) -> Cut:
        """Any prices at the nodes give a bound: what the loads would pay, less what units and branches could earn."""
        study, grid = self._study, self._study.grid
        demand, links, at_units = study.demands_mw[level], grid.links, prices[grid.units.node]
        paid = np.minimum(study.price * demand, prices[grid.loads.node] * demand).sum()
        earned = np.maximum(at_units * self._upper_mw, at_units * self._lower_mw).sum()
        earned += link_margin(grid, prices) @ np.minimum(links.max_mw, study.transfer_mw)
        rent = np.abs(grid.incidence @ prices) * study.flow_bound_mw
        rent[list(out)] = 0.0
        value = float(paid - earned - rent @ study.present(built))
        return Cut.around(built, value, np.where(built, -1, 1) * rent[study.candidates])

    def _angle_bounds_rad(self, branches: np.ndarray, out: Outages) -> np.ndarray:
        """The shortest way round each over existing branches that survive; infinite if there is none."""
        if branches.size == 0:
            return np.empty(0)
        every, nodes = self._study.grid.branches, self._study.grid.node_count
        usable = self._study.existing.copy()
        usable[list(out)] = False
        order = np.flatnonzero(usable)[np.argsort(every.from_node[usable], kind="stable")]
        starts = np.searchsorted(every.from_node[order], np.arange(nodes + 1))
        # Built from its rows, the matrix keeps parallel branches apart.
        graph = sparse.csr_array(
            (self._span_rad[order] + 1e-12, every.to_node[order], starts), shape=(nodes, nodes)
        )
        distance = dijkstra(graph, directed=False, indices=every.from_node[branches])
        return distance[np.arange(branches.size), every.to_node[branches]] + np.abs(every.shift_rad[branches])
