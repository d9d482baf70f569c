"""The least-cost corrective redispatch after a contingency, with the nodal prices that cuts are made from."""

from collections.abc import Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from ...errors import InfeasibleError
from ...grid import Grid, Topology
from ...solver import Expression, Model, solve
from ..big_m import finite_limits_mw
from ..dispatch import check_dispatched_without
from ..network import add_network
from .basis import Basis, Moves, Program, new_basis
from .factors import Factors
from .simplex import solve_state
from .switching import solve_sets

TIE_BREAK = 1e-10
"""What a MW of any move costs, as a share of the highest shedding price. Units then move no further than they must."""

_UNLIMITED_MW = 1e6  # the simplex needs a bound on every move; no grid comes near this one
_FREE_BASE_MARGIN = 0.2  # from a base with room on its lines, most outages need no redispatch
_NO_COST_MW = 1e-9


class Contingency(NamedTuple):
    """Positions in the grid of what is out. A node takes with it its branches, DC lines, units and loads."""

    branches: Sequence[int] = ()
    nodes: Sequence[int] = ()
    units: Sequence[int] = ()


class BasePoint(NamedTuple):
    """The operating point before a contingency, and how far the units may leave it. It need not balance.

    Between `lower_mw` and `upper_mw` a unit moves for free. At the curtailment cost it can be curtailed down to
    `floor_mw`, and one that absorbs power can go without, up to `ceiling_mw`. Where islands need a source,
    only the grid-forming units marked in `running` are one; by default all are.
    """

    output_mw: np.ndarray
    demand_mw: np.ndarray
    link_mw: np.ndarray
    lower_mw: np.ndarray
    upper_mw: np.ndarray
    floor_mw: np.ndarray | None = None
    ceiling_mw: np.ndarray | None = None
    running: np.ndarray | None = None


class Response(NamedTuple):
    cost: float
    output_mw: np.ndarray  # within the free range
    delivered_mw: np.ndarray  # after curtailment
    shed_mw: np.ndarray  # negative where a negative load is spilled
    link_mw: np.ndarray
    prices: np.ndarray  # by node: the cost of one more MW drawn there


class Redispatch:
    """Solves states by the compiled simplex, and by OR-Tools where that cannot prove its answer.

    `out` is a `Contingency`, or marks branches. An answer depends on its own state alone, unless a basis is given.
    With `needs_source`, an island without a grid-forming unit is dark: its load is shed, its units stop, whatever
    their range, its DC lines carry nothing, and its price is that of shedding. Otherwise any unit runs an island.
    `output_price` is what each unit charges for a MW above the base point; by default nothing.
    """

    def __init__(
        self,
        grid: Grid,
        shed_price: np.ndarray,
        curtailment_cost: float | None = None,
        factors: Factors | None = None,
        *,
        needs_source: bool = False,
        output_price: np.ndarray | float = 0.0,
    ):
        self.grid = grid
        self.needs_source = needs_source
        self.factors = factors or Factors(grid)
        self._rating_mw = np.array(grid.branches.rating_mw, float)
        self._price_scale = float(np.max(shed_price, initial=0.0)) or 1.0
        curtailable = np.full(len(grid.units), curtailment_cost is not None)
        self._curtailable = np.flatnonzero(curtailable)
        self._absorbing = np.flatnonzero(curtailable & (grid.units.min_mw < 0))
        units, loads, links = len(grid.units), len(grid.loads), len(grid.links)
        ends = np.cumsum([0, units, units, self._curtailable.size, self._absorbing.size, loads, links, links])
        self._kinds = [
            slice(first, end) for first, end in zip(ends.tolist(), ends[1:].tolist(), strict=False)
        ]
        self._moves = self._list_moves(shed_price, curtailment_cost or 0.0, output_price)

    def solve(
        self,
        base: BasePoint,
        out: np.ndarray | Contingency,
        rating_mw: np.ndarray | None = None,
        *,
        basis: Basis | None = None,
    ) -> Response:
        """Raises `InfeasibleError` if there is no dispatch. A `new_basis` carries a warm start from call to call."""
        if isinstance(out, Contingency):
            return self._solve_contingency(base, out, rating_mw, basis)
        return self._response(base, *self.solve_program(self.program(base, rating_mw), out, basis))

    def costs(self, base: BasePoint, sets: np.ndarray) -> np.ndarray:
        """The cost of each padded set of branches; infinite where there is no dispatch."""
        return self.costs_with_switching(base, sets, np.zeros(self._rating_mw.size, bool), 0)[0]

    def costs_with_switching(
        self, base: BasePoint, sets: np.ndarray, switchable: np.ndarray, max_opened: int
    ) -> tuple[np.ndarray, np.ndarray]:
        """`costs` after a greedy choice among the branches marked `switchable`, and those opened, padded too."""
        program, opened = self.program(base), np.empty((len(sets), max_opened), np.int64)
        costs = solve_sets(program, np.array(sets, np.int64, order="C"), np.array(switchable, bool), opened)
        for row in np.flatnonzero(np.isnan(costs)):
            costs[row] = np.inf
            with suppress(InfeasibleError):
                costs[row] = self._solve_as_lp(program, np.isin(np.arange(self._rating_mw.size), sets[row]))[
                    0
                ]
        return np.maximum(costs, 0.0), opened

    def flows_mw(self, base: BasePoint, response: Response, out: np.ndarray | Contingency) -> np.ndarray:
        served = base.demand_mw - response.shed_mw
        injection = self.grid.injection_mw(response.delivered_mw, served, response.link_mw)
        marked = self.branches_out(out)
        if self.needs_source:
            running = _running(self.grid, base, out)
            marked = marked | Topology(self.grid, marked).dark_nodes(running)[self.grid.branches.from_node]
        return self.factors.without(marked).flows_mw(injection)

    def branches_out(self, out: np.ndarray | Contingency) -> np.ndarray:
        if not isinstance(out, Contingency):
            return out
        branches = self.grid.branches
        marked = np.isin(branches.from_node, out.nodes) | np.isin(branches.to_node, out.nodes)
        marked[list(out.branches)] = True
        return marked

    def free_base(self, demand_mw: np.ndarray, like: BasePoint | None = None) -> BasePoint:
        """Units are free from 0 to their maximum, and start with a margin on the lines, or in proportion to `like`."""
        lower, upper = finite_limits_mw(self.grid, demand_mw)
        lower = np.minimum(lower, 0)
        shares = np.maximum(upper if like is None else like.output_mw, 0)
        output = np.clip(shares * (demand_mw.sum() / max(shares.sum(), _NO_COST_MW)), lower, upper)
        base = BasePoint(output, demand_mw, np.zeros(len(self.grid.links)), lower, upper)
        relieved = None if like is not None else self._relieved(base, _FREE_BASE_MARGIN)
        return base if relieved is None else base._replace(output_mw=relieved.output_mw)

    def with_margin(self, base: BasePoint, margin: float) -> BasePoint | None:
        """The base moved so that this share of each intact branch's rating is free; None if that has a cost."""
        relieved = self._relieved(base, margin)
        if relieved is None or relieved.cost > _NO_COST_MW * self._price_scale:
            return None
        return base._replace(output_mw=relieved.output_mw, link_mw=relieved.link_mw)

    def program(self, base: BasePoint, rating_mw: np.ndarray | None = None) -> Program:
        """The LP of a base point, as the kernels take it."""
        output, lower, upper = base.output_mw, base.lower_mw, base.upper_mw
        floor = lower if base.floor_mw is None else base.floor_mw
        ceiling = upper if base.ceiling_mw is None else base.ceiling_mw
        room = np.concatenate(
            [
                upper - output,
                output - lower,
                _distance(floor, np.minimum(lower, output))[self._curtailable],
                _distance(np.maximum(upper, output), ceiling)[self._absorbing],
                np.abs(base.demand_mw),
                self.grid.links.max_mw - base.link_mw,
                base.link_mw,
            ]
        )
        rating = self._rating_mw if rating_mw is None else np.array(rating_mw, float)
        injection = self.grid.injection_mw(output, base.demand_mw, base.link_mw)
        units = self.grid.units
        forming = units.grid_forming if base.running is None else units.grid_forming & base.running
        return Program(
            self.factors.pattern,
            rating,
            self._moves,
            room.clip(0, _UNLIMITED_MW),
            injection,
            self.needs_source,
            units.node[forming].astype(np.uint32),
            self._blackout(base) if self.needs_source else np.empty(0),
        )

    def new_basis(self, base: BasePoint) -> Basis:
        return new_basis(self.program(base))

    def solve_program(
        self, program: Program, out: np.ndarray, basis: Basis | None = None
    ) -> tuple[float, np.ndarray, np.ndarray]:
        """The cost, the amount of each move, and the prices. It spares a loop the work of `program` and `Response`.

        `basis.dark` then marks the nodes that lack a source.
        """
        basis = new_basis(program) if basis is None else basis
        cost = solve_state(program, np.array(out, bool), basis, bool(basis.size[0]))
        if np.isnan(cost):
            basis.dark[:] = self._dark_nodes(program, out)
            return self._solve_as_lp(program, out)
        return max(cost, 0.0), basis.amount.copy(), basis.prices * self._price_scale

    def shed_mw(self, amount: np.ndarray) -> np.ndarray:
        """By load, from the amounts of `solve_program`."""
        return amount[..., self._kinds[4]] * self._moves.gain[self._kinds[4]]

    def curtailed_mw(self, amount: np.ndarray) -> np.ndarray:
        """By unit, if units can be curtailed, from the amounts of `solve_program`."""
        return amount[..., self._kinds[2]]

    def output_mw(self, base: BasePoint, amount: np.ndarray) -> np.ndarray:
        """By unit, before any curtailment, from the amounts of `solve_program`."""
        return base.output_mw + amount[self._kinds[0]] - amount[self._kinds[1]]

    def _blackout(self, base: BasePoint) -> np.ndarray:
        """The moves that stop everything. A unit is curtailed for what lies beyond its free range, if it can be."""
        output = base.output_mw
        curtailed = np.maximum(np.minimum(base.lower_mw, output), 0)[self._curtailable]
        unmet = np.maximum(-np.maximum(base.upper_mw, output), 0)[self._absorbing]
        raised, lowered = np.maximum(-output, 0), np.maximum(output, 0)
        lowered[self._curtailable] -= curtailed
        raised[self._absorbing] -= unmet
        links = np.zeros(len(base.link_mw)), base.link_mw
        return np.concatenate(
            [raised, lowered, curtailed, unmet, np.abs(base.demand_mw), *links], dtype=float
        )

    def _dark_nodes(self, program: Program, out: np.ndarray) -> np.ndarray:
        if not self.needs_source:
            return np.zeros(self.grid.node_count, bool)
        island = self.factors.without(out).island
        return ~np.isin(island, island[program.sources])

    def _relieved(self, base: BasePoint, margin: float) -> Response | None:
        program = self.program(base, self._rating_mw * (1 - margin))
        basis = new_basis(program)
        cost = solve_state(program, np.zeros(self._rating_mw.size, bool), basis, False)
        return None if np.isnan(cost) else self._response(base, cost, basis.amount, basis.prices)

    def _solve_contingency(
        self, base: BasePoint, out: Contingency, rating_mw: np.ndarray | None, basis: Basis | None
    ) -> Response:
        loads, links = self.grid.loads, self.grid.links
        stopped = _stopped(self.grid, out)
        blocked = np.isin(links.from_node, out.nodes) | np.isin(links.to_node, out.nodes)
        spilled_mw = np.minimum(base.demand_mw, 0) * np.isin(loads.node, out.nodes)
        ranges = {
            name: np.where(stopped, 0.0, values)
            for name in ("output_mw", "lower_mw", "upper_mw", "floor_mw", "ceiling_mw")
            if (values := getattr(base, name)) is not None
        }
        base = base._replace(demand_mw=base.demand_mw - spilled_mw, link_mw=base.link_mw * ~blocked, **ranges)
        program = self.program(base._replace(running=_running(self.grid, base, out)), rating_mw)
        program.room[self._kinds[5]][blocked] = 0.0
        response = self._response(base, *self.solve_program(program, self.branches_out(out), basis))
        return response._replace(shed_mw=response.shed_mw + spilled_mw)

    def _list_moves(
        self, shed_price: np.ndarray, curtailment_cost: float, output_price: np.ndarray | float
    ) -> Moves:
        """For units: up, down, curtailed, and going without. Then shedding, and DC lines up and down."""
        units, loads, links = self.grid.units, self.grid.loads, self.grid.links
        kinds = [
            (units.node, 1.0, output_price),
            (units.node, -1.0, 0.0),
            (units.node[self._curtailable], -1.0, curtailment_cost),
            (units.node[self._absorbing], 1.0, curtailment_cost),
            (loads.node, np.sign(loads.mw), shed_price * loads.consumes),
            (links.to_node, links.efficiency, 0.0),
            (links.to_node, -links.efficiency, 0.0),
        ]
        node, gain, price = np.concatenate(
            [np.broadcast_arrays(*kind) for kind in kinds], axis=1, dtype=float
        )
        # Unequal costs leave no ties, on which the simplex could cycle.
        cost = price / self._price_scale + TIE_BREAK * np.random.default_rng(0).uniform(1, 1.1, price.size)
        far_node, far_gain = np.tile(links.from_node, 2), np.repeat([-1.0, 1.0], len(links))
        return Moves(
            node.astype(np.uint32), gain.copy(), far_node.astype(np.uint32), far_gain, price.copy(), cost
        )

    def _response(self, base: BasePoint, cost: float, amount: np.ndarray, prices: np.ndarray) -> Response:
        curtailed, unmet, _, more, less = (amount[kind] for kind in self._kinds[2:])
        output = self.output_mw(base, amount)
        delivered = output.copy()
        delivered[self._curtailable] -= curtailed
        delivered[self._absorbing] += unmet
        return Response(cost, output, delivered, self.shed_mw(amount), base.link_mw + more - less, prices)

    def _solve_as_lp(self, program: Program, out: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
        grid, moves, model = self.grid, program.moves, Model("redispatch")
        dark = self._dark_nodes(program, out)
        fixed = dark[moves.node]
        fixed[fixed.size - moves.far_node.size :] |= dark[moves.far_node]
        lower, upper = np.zeros(fixed.size), program.room.copy()
        lower[fixed] = upper[fixed] = program.blackout[np.flatnonzero(fixed)]
        amount = model.variables("move", program.room.size, lower=lower, upper=upper)
        far = amount[program.room.size - moves.far_node.size :] * moves.far_gain
        injection: Expression = (amount * moves.gain).sum_by(moves.node.astype(int), grid.node_count)
        injection += far.sum_by(moves.far_node.astype(int), grid.node_count) + program.injection
        network = add_network(model, grid, injection)
        network.set_out(out | dark[grid.branches.from_node], program.rating)
        model.set_bounds(network.link, 0.0, 0.0)  # the DC lines are among the moves
        model.minimize(amount @ (moves.price / self._price_scale))
        solution = check_dispatched_without(solve(model), grid, out)
        prices = solution.dual(network.balance) * self._price_scale
        if dark.any():
            island, dearest = self.factors.without(out).island, np.zeros(grid.node_count)
            np.maximum.at(dearest, island[moves.node], moves.price * (moves.gain > 0) * (lower > 0))
            prices[dark] = np.where(dearest > 0, dearest, self._price_scale)[island[dark]]
        return max(solution.objective, 0.0) * self._price_scale, solution[amount], prices


def _stopped(grid: Grid, out: Contingency) -> np.ndarray:
    stopped = np.isin(grid.units.node, out.nodes)
    stopped[list(out.units)] = True
    return stopped


def _running(grid: Grid, base: BasePoint, out: np.ndarray | Contingency) -> np.ndarray:
    running = np.ones(len(grid.units), bool) if base.running is None else base.running
    return running & ~_stopped(grid, out) if isinstance(out, Contingency) else running


def _distance(low: np.ndarray, high: np.ndarray) -> np.ndarray:
    """`high - low` where that is positive. Both may be infinite."""
    return np.subtract(high, low, out=np.zeros(len(low)), where=high > low)
