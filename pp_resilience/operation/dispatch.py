"""Least-cost dispatch of a damaged grid."""

import copy
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ..errors import InfeasibleError, InputError
from ..grid import Grid, read_grid
from ..grid.arguments import DEFAULT_VOLL, demand_mw, flag, shed_price, whole_number
from ..inputs import resolve_labels
from ..result import Provenance
from ..solver import Model, Solution, WarmLP
from .network import add_operating_cost, add_operation
from .plan import Plan
from .states import INTACT, State, States

_NEGLIGIBLE_MW = 1e-7


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Dispatch(Plan):
    no_load_cost: float
    """The sum of `cp0_eur` over units and hours, which rundcopp counts and `cost` does not."""
    cost_error: float
    """The most by which straight pieces make `cost` exceed the optimum with quadratic costs."""

    @property
    def cost(self) -> float:
        """Energy cost plus the price of shed load, over all hours."""
        return self.objective

    @property
    def shed_mw(self) -> float:
        """Load shed, in the worst hour if there are several."""
        return float(self.states.total_shed_mw.max())

    def summary(self) -> str:
        return f"Dispatch for {len(self.states.index)} h: cost {self.cost:,.2f}, {self.shed_mw:,.2f} MW shed."


class Dispatcher:
    """The least cost of one hour on one grid, solved again warm for other outages, demands and unit limits."""

    def __init__(self, grid: Grid, price: np.ndarray, *, energy_priced: bool = True):
        self.grid, self.model = grid, Model("dispatch")
        self.operation = add_operation(self.model, grid, grid.loads.mw)
        shedding = self.operation.shed @ price
        self.model.minimize(
            add_operating_cost(self.model, self.operation, price) if energy_priced else shedding
        )
        self._lp = WarmLP(self.model)

    def solve(
        self,
        demand_mw: np.ndarray,
        out: Any = False,
        *,
        lower_mw: Any = None,
        upper_mw: Any = None,
        spill: bool = True,
    ) -> Solution:
        """Without `spill`, negative loads stay at their set point. The caller checks the status."""
        operation, units = self.operation, self.grid.units
        operation.set_demand(demand_mw)
        operation.network.set_out(out)
        lower, upper = (
            units.floor_mw if lower_mw is None else lower_mw,
            units.max_mw if upper_mw is None else upper_mw,
        )
        self.model.set_bounds(operation.output, lower, upper)
        if not spill:
            self.model.set_bounds(operation.served, np.minimum(demand_mw, 0), demand_mw)
        return self._lp.solve()


def dispatch(
    net: Any,
    lines_out: Iterable[Any] = (),
    load_scale: Any = 1.0,
    voll: Any = DEFAULT_VOLL,
    *,
    unit_minimums: bool = False,
    cost_segments: int = 32,
) -> Dispatch:
    """The dispatch of least energy cost plus `voll` times shed load, with `lines_out` out of service.

    Units run from 0, or from `min_p_mw` with `unit_minimums`. What is not controllable stays at its set point,
    as in rundcopp, unless that would shed load; it is then curtailed for free. Hours are independent.
    """
    grid = read_grid(net, cost_segments=whole_number(cost_segments, "cost_segments", at_least=1))
    out = grid.branch_mask(
        resolve_labels(net, "line", () if lines_out is None else lines_out, what="lines_out"), "lines_out"
    )
    demands, price, units = demand_mw(grid, load_scale), shed_price(grid, voll), grid.units
    lower = units.min_mw if flag(unit_minimums, "unit_minimums") else units.floor_mw
    dispatcher, states = Dispatcher(grid, price), []
    operation = dispatcher.operation
    for hour, demand in enumerate(demands):
        solution = dispatcher.solve(
            demand, out, lower_mw=np.where(units.controllable, lower, units.max_mw), spill=False
        )
        if not solution.found or solution[operation.shed].sum() > _NEGLIGIBLE_MW:
            solution = dispatcher.solve(demand, out, lower_mw=lower)
        check_dispatched(solution, f"hour {hour}")
        state = State(
            scenario="damaged" if out.any() else INTACT,
            hour=hour,
            output_mw=solution[operation.output],
            demand_mw=demand,
            shed_mw=solution[operation.shed],
            link_mw=solution[operation.network.link],
            flow_mw=solution[operation.network.flow],
            out=out,
            lower_mw=lower,
        )
        states.append(state)
    energy = sum(grid.energy_cost(state.output_mw, state.link_mw) for state in states)
    costs = pd.Series(
        {"energy": energy, "shedding": sum(state.shed_mw @ price for state in states)}, name="cost"
    )
    cost = float(costs.sum())
    return Dispatch(
        provenance=Provenance(net_fingerprint=grid.fingerprint),
        notes=grid.notes,
        objective=cost,
        lower_bound=cost,
        status="optimal",
        costs=costs,
        bounds=pd.DataFrame(columns=["lower_bound", "upper_bound", "seconds"], dtype=float),
        states=States.collect(grid, states),
        settings={
            "lines_out": grid.branches.label[out].tolist(),
            "load_scale": copy.deepcopy(load_scale),
            "voll": copy.deepcopy(voll),
            "unit_minimums": unit_minimums,
            "cost_segments": cost_segments,
        },
        no_load_cost=float(units.no_load_cost.sum()) * len(demands),
        cost_error=float(units.cost_error.sum()) * len(demands),
    )


def check_dispatched(solution: Solution, when: str) -> Solution:
    """Explain the two ways in which a dispatch that may shed any load can still fail."""
    if solution.status == "infeasible":
        raise InfeasibleError(
            f"No dispatch exists in {when}, even with all load shed: minimum outputs have nowhere to go, or phase "
            "shifts drive more power round a loop than it is rated for. Check min_p_mw, shift_degree and the ratings."
        )
    if solution.status == "unbounded":
        raise InputError(
            "Units without limits can trade without end. Give each ext_grid min_p_mw and max_p_mw."
        )
    return solution.require_optimal()


def check_dispatched_without(solution: Solution, grid: Grid, out: np.ndarray) -> Solution:
    """`check_dispatched` for a state that is known by the branches marked in `out`."""
    lines = ", ".join(map(str, grid.branches.label[out])) or "none"
    return check_dispatched(solution, f"the state with these lines out: {lines}")
