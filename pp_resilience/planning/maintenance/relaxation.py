"""The LP of one hour under a sketch. Its dual solution bounds the cost of that sketch in every case at once.

Cases differ only in the bounds of variables, so by weak duality the optimum of one case, plus its reduced costs
times the change in those bounds, is at most the optimum of any other.
"""

from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from ...grid.model import Loads
from ...operation.dispatch import check_dispatched
from ...operation.substations import Layout, Substations
from ...operation.substations.bars import add_bars
from ...operation.substations.rules import Terminals
from ...solver import Model, Solution, Variables, WarmLP, concatenate
from .sketches import UNDECIDED, Sketches
from .study import Cases

_NEGLIGIBLE_MW = 1e-6
_KEPT_MODELS = 64


@dataclass(frozen=True)
class Operated:
    """One case, dispatched in one layout."""

    cost: float
    layout: Layout
    output_mw: np.ndarray
    served_mw: np.ndarray
    link_mw: np.ndarray
    flow_mw: np.ndarray


@dataclass(frozen=True)
class Relaxed:
    bounds: np.ndarray  # by case
    operated: Operated | None = None  # if the solution is a true layout, and cheaper than the cutoff
    torn: int | None = None  # the place in the sketch of the unit or load that is most on both bars


class Relaxations:
    """Warm LPs, each with second bars at only those substations that a sketch needs."""

    def __init__(self, stations: Substations, cases: Cases):
        self.stations, self.cases = stations, cases
        lower, upper = _case_bounds(cases, slice(None))
        self._varies = np.ptp(np.c_[lower, upper], axis=0) > 0
        self._bounds = np.ascontiguousarray(np.c_[lower, upper][:, self._varies])
        # What a case adds to the LPs' objective, which is written for no demand and the first case's offers.
        offered_mw = cases.upper_mw[:, cases.renewable]
        self._offset = (
            cases.demand_mw @ cases.shed_price + (offered_mw - offered_mw[0]) @ cases.curtailment_price
        )
        self._models: dict[bytes, _HourLP] = {}

    def solve(
        self, sketches: Sketches, sketch: np.ndarray, case: int, cutoff: float = np.inf, loose: Any = False
    ) -> Relaxed:
        """Branches marked `loose` may be in or out. Above `cutoff`, the bound of `case` need not be exact."""
        lp, loose = self._model(sketches, sketch), sketches.loose(sketch) | loose
        lp.set_up(sketches, sketch, loose, case)
        solution, impossible = lp.elastic(), np.zeros(len(self.cases), bool)
        if solution.found and lp.dumps(solution) and self._cost(solution, case) < cutoff:
            least = lp.least_dumping()
            impossible = self._spread(lp, least, least.objective, case) > _NEGLIGIBLE_MW
            solution = solution if impossible[case] else lp.strict()
        if solution.status == "infeasible":
            impossible[case] = True
            return Relaxed(np.where(impossible, np.inf, -np.inf))
        cost = self._cost(check_dispatched(solution, "an hour"), case)
        bounds = self._spread(lp, solution, cost, case) + (self._offset - self._offset[case])
        bounds[impossible] = np.inf
        if bounds[case] >= cutoff or loose.any():
            return Relaxed(bounds)
        whole, torn = lp.rounded(solution, sketch)
        operated = (
            None if torn is not None else Operated(cost, sketches.layout(whole), *lp.dispatch(solution))
        )
        return Relaxed(bounds, operated, torn)

    def _cost(self, solution: Solution, case: int) -> float:
        return float(solution.objective + self._offset[case])

    def _spread(self, lp: "_HourLP", solution: Solution, value: float, case: int) -> np.ndarray:
        reduced = solution.dual(lp.varying)
        change = self._bounds @ np.r_[np.maximum(reduced, 0), np.minimum(reduced, 0)][self._varies]
        return value + (change - change[case])

    def _model(self, sketches: Sketches, sketch: np.ndarray) -> "_HourLP":
        ends = self.stations.ends
        needed = np.bincount(ends.station, sketch[sketches.ends] == 1, len(self.stations.nodes)) > 0
        if needed.sum() > 2:  # beyond pairs there are too many sets to keep a model for each
            needed[:] = True
        lp = self._models.pop(needed.tobytes(), None) or _HourLP(sketches, needed, self.cases)
        self._models[needed.tobytes()] = lp
        if len(self._models) > _KEPT_MODELS:
            del self._models[next(iter(self._models))]
        return lp


def _case_bounds(cases: Cases, rows: Any) -> tuple[np.ndarray, np.ndarray]:
    """The bounds on renewable outputs and served loads."""
    offered, demand = cases.upper_mw[rows][..., cases.renewable], cases.demand_mw[rows]
    lower = np.concatenate([np.zeros_like(offered), np.minimum(demand, 0)], axis=-1)
    return lower, np.concatenate([offered, np.maximum(demand, 0)], axis=-1)


class _HourLP:
    """Sketches and cases change only its bounds, so it has no big-M.

    Minimum outputs can be dumped at a high price. That keeps the LP feasible and its duals useful.
    """

    def __init__(self, sketches: Sketches, needed: np.ndarray, cases: Cases):
        full, self.cases, self.model = sketches.stations, cases, Model("hour")
        model, loads = self.model, len(full.grid.loads)
        stations = _with_dumps(full, needed, np.unique(full.grid.units.node[cases.lower_mw > 0]))
        self._bypassed = np.unique(stations.ends.position)
        self._rating_mw, self._links = full.grid.branches.rating_mw, len(full.grid.links)
        zeros = np.zeros(len(stations.grid.loads))
        self._bars = bars = add_bars(
            model, stations, zeros, self._bypassed, lower_mw=cases.lower_mw, upper_mw=cases.upper_mw[0]
        )
        self._served, self._dumped = bars.operation.served[:loads], bars.operation.served[loads:]
        self.varying = Variables(np.r_[bars.operation.output.index[cases.renewable], self._served.index])
        model.add("no slip", bars.slip == 0)
        self._ratings = model.add("rating", bars.flow[self._bypassed].between(0, 0))

        shares = (bars.angles, bars.flows, bars.units, bars.loads)
        self._part = Variables(np.concatenate([share.part.index for share in shares]))
        self._rest = concatenate([share.whole for share in shares]) - self._part
        self._rest_rows = model.add("on first bar", self._rest.between(0, 0))
        blocks = ((sketches.ends, full.ends),) * 2 + (
            (sketches.units, full.units),
            (sketches.loads, full.loads),
        )
        self._places = np.concatenate([at.start + np.flatnonzero(needed[t.station]) for at, t in blocks])
        self._dump_count = self._part.shape[0] - self._places.size
        negative = np.r_[
            np.ones(2 * len(stations.ends), bool),
            cases.lower_mw[stations.units.position] < 0,
            stations.grid.loads.mw[stations.loads.position] < 0,
        ]
        self._floor = np.where(negative, -np.inf, 0.0)

        prices = np.r_[cases.shed_price, cases.curtailment_price, np.abs(full.grid.units.price).ravel(), 1.0]
        dump_price = np.full(zeros.size - loads, -2 * prices.max())
        self.cost = replace(cases, shed_price=np.r_[cases.shed_price, dump_price]).add_cost(
            model, bars.operation, 0
        )
        model.minimize(self.cost)
        self._lp, self._dumping_lp = WarmLP(model), WarmLP(model)

    def set_up(self, sketches: Sketches, sketch: np.ndarray, loose: np.ndarray, case: int) -> None:
        model, network, dead = self.model, self._bars.operation.network, sketches.dead(sketch)
        rating = np.where(dead, 0.0, self._rating_mw)
        model.set_bounds(self._ratings, -rating[self._bypassed], rating[self._bypassed])
        rating[self._bypassed] = np.inf
        model.set_bounds(network.flow, -rating, rating)
        slack = np.where(dead | loose, np.inf, 0.0)
        model.set_bounds(network.kirchhoff, -slack, slack)
        bar = np.r_[sketch[self._places], np.full(self._dump_count, UNDECIDED)]
        for block, empty in ((self._part, bar == 0), (self._rest_rows, bar == 1)):
            model.set_bounds(block, np.where(empty, 0.0, self._floor), np.where(empty, 0.0, np.inf))
        model.set_bounds(self.varying, *_case_bounds(self.cases, case))
        model.set_bounds(self._dumped, 0.0, np.inf)

    def elastic(self) -> Solution:
        return self._lp.solve()

    def dumps(self, solution: Solution) -> bool:
        return bool(solution[self._dumped].sum() > _NEGLIGIBLE_MW)

    def least_dumping(self) -> Solution:
        self.model.minimize(self._dumped)
        try:
            return self._dumping_lp.solve().require_optimal()
        finally:
            self.model.minimize(self.cost)

    def strict(self) -> Solution:
        self.model.set_bounds(self._dumped, 0.0, 0.0)
        return self._lp.solve()

    def rounded(self, solution: Solution, sketch: np.ndarray) -> tuple[np.ndarray, int | None]:
        """The sketch with each undecided unit and load on the bar that it uses, and one that uses both."""
        rows = np.flatnonzero(sketch[self._places] == UNDECIDED)
        if rows.size == 0:
            return sketch, None
        second, first = np.abs(solution[self._part][rows]), np.abs(solution[self._rest][rows])
        whole, lesser = sketch.copy(), np.minimum(first, second)
        whole[self._places[rows]] = second > np.maximum(first, _NEGLIGIBLE_MW)
        return whole, int(self._places[rows[lesser.argmax()]]) if lesser.max() > _NEGLIGIBLE_MW else None

    def dispatch(self, solution: Solution) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        operation = self._bars.operation
        link_mw = solution[operation.network.link][: self._links]
        return solution[operation.output], solution[self._served], link_mw, solution[self._bars.flow]


def _with_dumps(stations: Substations, needed: np.ndarray, nodes: np.ndarray) -> Substations:
    """Only the `needed` substations, on a grid with a further load at each of `nodes`."""
    loads, number = stations.grid.loads, np.cumsum(needed) - 1
    extra = {
        "element": np.full(nodes.size, "dump"),
        "label": nodes,
        "bus": nodes,
        "node": nodes,
        "mw": 0 * nodes,
    }
    joined = Loads(
        **{item.name: np.r_[getattr(loads, item.name), extra[item.name]] for item in fields(Loads)}
    )
    ends, units, movable = (
        Terminals(at.position[needed[at.station]], number[at.station[needed[at.station]]])
        for at in (stations.ends, stations.units, stations.loads)
    )
    station, dump = np.nonzero(stations.nodes[needed, None] == nodes)
    return replace(
        stations,
        grid=replace(stations.grid, loads=joined),
        nodes=stations.nodes[needed],
        ends=ends,
        end_sign=stations.end_sign[needed[stations.ends.station]],
        units=units,
        loads=Terminals(np.r_[movable.position, len(loads) + dump], np.r_[movable.station, station]),
    )
