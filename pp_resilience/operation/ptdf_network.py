"""The DC network in PTDF form: each island balances, and a branch's limit is added only once it is violated.

Few limits ever bind, so the LP stays far smaller than with the angles of `network.py`. The topology is fixed.
"""

from dataclasses import dataclass

import numpy as np

from ..solver import Constraints, Expression, Model, Solution, Variables, weighted_rows
from .contingency.factors import DamagedGrid
from .network import link_injection

NEARLY_FULL = 0.98  # a branch that is overloaded in one hour is limited in the hours that would be next
_TOLERANCE_MW = 1e-6  # ten times the solvers' own, so that their rounding adds no limit


@dataclass(frozen=True)
class PtdfNetwork:
    """A solution holds for the network only once `add_violated` finds nothing to add."""

    model: Model
    topology: DamagedGrid
    injection: Expression  # with the DC lines
    link: Variables
    balance: Constraints  # by island
    margin_mw: Expression | None
    limited: np.ndarray  # marks the limits that are in the model

    def add_violated(self, solution: Solution, *, most: int | None = None, near: float = 1.0) -> bool:
        """Add the limits that a solution violates, and tell whether there were any. See `add_overloaded`."""
        loading_mw = np.abs(self.topology.flows_mw(solution[self.injection]))
        if self.margin_mw is not None:
            loading_mw += solution[self.margin_mw]
        return self.add_overloaded(loading_mw, most=most, near=near)

    def add_overloaded(self, loading_mw: np.ndarray, *, most: int | None = None, near: float = 1.0) -> bool:
        """Limit the branches whose loading is above their rating, or the `most` that are furthest above it.

        Such a branch is also limited in the other hours in which it is loaded beyond the share `near` of its rating.
        """
        rating_mw = self.topology.grid.branches.rating_mw
        limited, loading_mw = np.atleast_2d(self.limited, loading_mw)
        overload_mw = np.where(limited, -np.inf, loading_mw - rating_mw)
        overloaded = (overload_mw > _TOLERANCE_MW).any(axis=0)
        if not overloaded.any():
            return False
        hours, branches = np.nonzero(overloaded & ~limited & (loading_mw > near * rating_mw))
        if most is not None:
            worst = np.argsort(-overload_mw[hours, branches], kind="stable")[:most]
            hours, branches = hours[worst], branches[worst]
        limited[hours, branches] = True
        self._add_limits(hours, branches)
        return True

    def _add_limits(self, hours: np.ndarray, branches: np.ndarray) -> None:
        grid = self.topology.grid
        distinct, places = np.unique(branches, return_inverse=True)
        ptdf = self.topology.ptdf(distinct)[places]
        from_shifts_mw = self.topology.flows_mw(np.zeros(grid.node_count))[branches]
        flow = weighted_rows(self.injection.reshape(-1, grid.node_count), hours, ptdf) + from_shifts_mw
        rating_mw = grid.branches.rating_mw[branches]
        if self.margin_mw is None:
            self.model.add("rating", flow.between(-rating_mw, rating_mw))
            return
        for sign in (1, -1):
            self.model.add("rating", sign * flow + self.margin_mw[branches] <= rating_mw)


def add_ptdf_network(
    model: Model, topology: DamagedGrid, injection: Expression, margin_mw: Expression | None = None
) -> PtdfNetwork:
    """Carry injections shaped (nodes,) or (hours, nodes) over the branches and DC lines.

    Each branch keeps its entry of `margin_mw` free, in either direction.
    """
    grid, hours = topology.grid, injection.shape[:-1]
    link = model.variables("dcline", (*hours, len(grid.links)), upper=grid.links.max_mw)
    if len(grid.links):
        injection = injection + link_injection(grid, link)
    balance = model.add("balance", injection.sum_by(topology.island, topology.island_count) == 0)
    limited = np.zeros((*hours, len(grid.branches)), bool)
    return PtdfNetwork(model, topology, injection, link, balance, margin_mw, limited)
