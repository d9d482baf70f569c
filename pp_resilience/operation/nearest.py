"""Among dispatches of equal cost, the one nearest the net's own.

A solver returns any of them, and mostly one at a rating, which then fails in AC. Ties arise where units cost the
same as a slack: in a net without costs, or one that is fed by several external grids.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve

from ..errors import SolverError
from ..grid import Grid, Topology
from ..solver import Model, WarmLP
from .network import Operation, add_operation
from .states import State
from .write import dead_branches

_TOLERANCE_MW = 1e-7
_MOST_STATES = 500  # each takes a power flow and perhaps an LP, after the search has used its time


def tied_units(grid: Grid) -> np.ndarray:
    """Marks the units that can trade output with a slack at no cost, whatever the hours before and after."""
    units = grid.units
    is_free = np.isinf(units.break_mw).all(axis=1) & np.isinf(units.ramp_mw_per_min)
    price = np.where(is_free, units.price[:, 0], np.nan)
    prices, counts = np.unique(
        price[np.isin(price, price[np.isfinite(units.slack_angle_rad)])], return_counts=True
    )
    return np.isin(price, prices[counts > 1])


def nearest_own(grid: Grid, states: Sequence[State], among: np.ndarray | bool = True) -> list[State]:
    """The states with the same cost and shedding, and each tied unit as near its own output as the limits allow.

    Only units marked in `among` move. A state with a split bus stays as it is. Of very many states, those with the
    fewest lines out are moved.
    """
    movable = tied_units(grid) & among
    if not movable.any():
        return list(states)
    finder = NearestDispatch(grid, movable)
    found: dict[bytes, State | None] = {}
    result = list(states)
    dead = [dead_branches(state, len(grid.branches)) for state in states]
    for row in np.argsort([out.sum() for out in dead], kind="stable"):
        state = states[row]
        parts = (
            state.output_mw,
            state.demand_mw,
            state.shed_mw,
            state.link_mw,
            state.lower_mw,
            state.upper_mw,
        )
        key = b"".join(part.tobytes() for part in (*parts, dead[row]) if part is not None)
        if state.second_bar or (key not in found and len(found) >= _MOST_STATES):
            continue
        if key not in found:
            found[key] = finder.moved(state)
        if moved := found[key]:
            result[row] = replace(state, output_mw=moved.output_mw, flow_mw=moved.flow_mw)
    return result


class NearestDispatch:
    """Moves the units marked in `movable`, which must have one price each."""

    def __init__(self, grid: Grid, movable: np.ndarray):
        self.grid = grid
        self.movable = movable

    def moved(self, state: State) -> State | None:
        """None if no dispatch of the state's cost is found within its ranges."""
        grid, units = self.grid, self.grid.units
        topology = Topology(grid, dead_branches(state, len(grid.branches)))
        free = self.movable & ~topology.dark_nodes(state.committed)[units.node]
        lower = np.where(free, units.floor_mw if state.lower_mw is None else state.lower_mw, state.output_mw)
        upper = np.where(free, units.max_mw if state.upper_mw is None else state.upper_mw, state.output_mw)
        # Curtailing may have a price.
        lower = np.where(units.controllable, lower, np.minimum(state.output_mw, upper))
        served = state.demand_mw - state.shed_mw
        own = np.clip(np.where(units.controllable, np.nan_to_num(units.set_point_mw), upper), lower, upper)
        slacks = np.flatnonzero(np.isfinite(units.slack_angle_rad) & (lower < upper))
        own[slacks] = 0.0
        own[slacks] = slack_outputs_mw(topology, slacks, grid.injection_mw(own, served, state.link_mw))
        injection = grid.injection_mw(own, served, state.link_mw)
        output, flow = own, topology.flows_mw(injection)
        faults = (
            lower - own,
            own - upper,
            np.abs(flow) - grid.branches.rating_mw,
            np.abs(np.bincount(topology.island, injection)),
            [abs((own - state.output_mw) @ units.price[:, 0])],
        )
        if np.concatenate(faults).max() > _TOLERANCE_MW:
            if (solved := self._program.solve(state, ~topology.live, own, lower, upper)) is None:
                return None
            output, flow = solved
        return replace(state, output_mw=output, flow_mw=flow)

    @cached_property
    def _program(self) -> "_LeastDistance":
        return _LeastDistance(self.grid)


class _LeastDistance:
    """The LP for a state in which the net's own dispatch breaks a limit."""

    def __init__(self, grid: Grid):
        self._model = model = Model("nearest dispatch")
        self._operation: Operation = add_operation(model, grid, grid.loads.mw)
        output = self._operation.output
        above, below = (model.variables(name, len(grid.units)) for name in ("above", "below"))
        self._own = model.add("own output", output - above + below == 0)
        self._price = grid.units.price[:, 0]
        self._cost = model.add("same cost", output @ self._price == 0)
        model.minimize((above + below).sum())
        self._lp = WarmLP(model)

    def solve(
        self, state: State, out: np.ndarray, own: np.ndarray, lower: np.ndarray, upper: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray] | None:
        model, operation, network = self._model, self._operation, self._operation.network
        served, cost = state.demand_mw - state.shed_mw, state.output_mw @ self._price
        network.set_out(out)
        model.set_bounds(operation.served, served, served)
        model.set_bounds(network.link, state.link_mw, state.link_mw)
        model.set_bounds(operation.output, lower, upper)
        model.set_bounds(self._own, own, own)
        model.set_bounds(self._cost, cost, cost)
        try:
            solution = self._lp.solve()
        except SolverError:  # with shedding held at its least, the LP can be feasible only to rounding
            return None
        if not solution.found:
            return None
        return np.clip(solution[operation.output], lower, upper), solution[network.flow]


def slack_outputs_mw(topology: Topology, slacks: np.ndarray, injection_mw: np.ndarray) -> np.ndarray:
    """What each slack gives in a DC power flow that holds all their angles, as pandapower's does."""
    grid = topology.grid
    nodes = grid.units.node[slacks]
    susceptance = grid.branches.susceptance_mw_per_rad * topology.live
    matrix = sparse.csr_array(grid.incidence.T @ sparse.diags_array(susceptance) @ grid.incidence)
    given = injection_mw + grid.incidence.T @ (susceptance * grid.branches.shift_rad)
    angle = np.zeros(grid.node_count)
    angle[nodes] = grid.units.slack_angle_rad[slacks]
    unknown = np.setdiff1d(np.flatnonzero(np.isin(topology.island, topology.island[nodes])), nodes)
    if len(unknown):
        angle[unknown] = spsolve(
            sparse.csc_array(matrix[unknown][:, unknown]), (given - matrix @ angle)[unknown]
        )
    return (matrix @ angle - given)[nodes] / np.bincount(nodes, minlength=1)[nodes]
