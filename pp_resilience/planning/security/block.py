"""One state in an LP: each island balances, and a branch's limit is added only once it is broken."""

from dataclasses import dataclass

import numpy as np

from ...errors import InfeasibleError
from ...operation.network import link_injection, node_injection
from ...solver import Expression, Model, Solution
from .study import NOISE_MW, SURPLUS_WEIGHT, Study

_LIMITS_AT_ONCE = 12


@dataclass(frozen=True, eq=False)
class Hour:
    """How one state is operated. `output_mw` keeps limits and ramps; less any surplus, it is `delivered_mw`."""

    output_mw: np.ndarray
    delivered_mw: np.ndarray
    shed_mw: np.ndarray  # negative where a negative load is spilled
    link_mw: np.ndarray
    shed_mwh: float
    surplus_mwh: float

    @staticmethod
    def of(
        output_mw: np.ndarray, delivered_mw: np.ndarray, shed_mw: np.ndarray, link_mw: np.ndarray
    ) -> "Hour":
        totals = np.maximum(shed_mw, 0).sum(), np.abs(output_mw - delivered_mw).sum()
        shed, surplus = (float(total) if total > NOISE_MW else 0.0 for total in totals)
        return Hour(output_mw, delivered_mw, shed_mw, link_mw, shed, surplus)

    @property
    def loss(self) -> float:
        return self.shed_mwh + SURPLUS_WEIGHT * self.surplus_mwh

    def flows_mw(self, study: Study, state: int) -> np.ndarray:
        injection = study.grid.injection_mw(
            self.delivered_mw, study.demand(state) - self.shed_mw, self.link_mw
        )
        return study.network(state).flows_mw(injection)


class Block:
    """The loads and the network of a state. Each branch keeps `share` times its `reserve_mw` free."""

    def __init__(
        self,
        model: Model,
        study: Study,
        state: int,
        output: Expression,
        delivered: Expression,
        *,
        share: Expression | None = None,
        reserve_mw: np.ndarray | None = None,
    ):
        grid, demand, network = study.grid, study.demand(state), study.network(state)
        self._model, self._study, self._state = model, study, state
        self._output, self._delivered = output, delivered
        self._share = Expression.of(0.0) if share is None else share
        self._reserve_mw = np.zeros(len(grid.branches)) if reserve_mw is None else reserve_mw
        self._limited = np.zeros(len(grid.branches), bool)
        self.shed = model.variables(
            "shed", len(demand), lower=np.minimum(demand, 0), upper=np.maximum(demand, 0)
        )
        self.link = model.variables("dcline", len(grid.links), upper=grid.links.max_mw)
        self.total_shed, self.total_spill = self.shed @ (demand > 0), -self.shed @ (demand < 0)
        self._injection = node_injection(grid, delivered, demand - self.shed)
        if len(grid.links):
            self._injection += link_injection(grid, self.link)
        model.add("balance", self._injection.sum_by(network.island, network.island_count) == 0)

    def limit_broken(self, solution: Solution) -> bool:
        """Add the limits that the solution breaks most, and tell whether there were any."""
        flow = self._study.network(self._state).flows_mw(solution[self._injection])
        return self.limit(np.abs(flow) + self._reserve_mw * solution[self._share])

    def limit(self, load_mw: np.ndarray) -> bool:
        grid, network = self._study.grid, self._study.network(self._state)
        rating = grid.branches.rating_mw
        over = np.where(self._limited, 0.0, load_mw - rating)
        broken = np.flatnonzero(over > NOISE_MW)
        if broken.size == 0:
            return False
        broken = broken[np.argsort(-over[broken], kind="stable")[:_LIMITS_AT_ONCE]]
        self._limited[broken] = True
        flow = self._injection @ network.shift_factors(broken).T
        flow += network.flows_mw(np.zeros(grid.node_count))[broken]
        if self._reserve_mw[broken].any():
            for sign in (1, -1):
                self._model.add(
                    "rating", sign * flow + self._share * self._reserve_mw[broken] <= rating[broken]
                )
        else:
            self._model.add("rating", flow.between(-rating[broken], rating[broken]))
        return True

    def hour(self, solution: Solution) -> Hour:
        parts = (self._output, self._delivered, self.shed, self.link)
        return Hour.of(*(solution[part] for part in parts))


def require_operable(solution: Solution, study: Study, state: int) -> Solution:
    if solution.status == "infeasible":
        lines = study.grid.lines[list(study.state_out[state])].tolist()
        raise InfeasibleError(
            f"With lines {lines} out, phase shifts drive more power round a loop than it is rated for, whatever "
            "is generated or shed. Check shift_degree and the ratings."
        )
    return solution.require_optimal()
