"""The master problem: the first stage, and a lower bound on the worst history that grows as histories are found."""

import copy
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...errors import SolverError
from ...grid import Topology
from ...operation.network import link_injection, node_injection
from ...solver import Constraints, Expression, Model, Solution, Variables, WarmLP, solve
from .commitment import add_commitment
from .counting import alike_units, solve_by_counts
from .problem import Problem
from .schedule import Schedule, reserve_is_free, widest_reserve_mw
from .threat import Failure, History

_TOLERANCE_MW = 1e-6
_WHOLE = 1e-7
_WATCHED_LOADING = 0.98
_SPARE_COSTS_PER_HOUR = 100

Outage = tuple[int, tuple[Failure, ...]]
"""An hour, and the failures that keep lines out in it unless hardening undoes them."""


class Range(NamedTuple):
    """What the schedule leaves to the second stage, as expressions with the names of an `Hour`."""

    lowest_mw: Expression
    highest_mw: Expression
    floor_mw: Expression
    demand_mw: Expression


@dataclass(frozen=True, kw_only=True)
class Proposal:
    """A solution of the master. `worst_cost` is what it believes the worst history to cost."""

    schedule: Schedule
    hardened: np.ndarray
    objective: float
    worst_cost: float
    point: np.ndarray


class Master:
    """The intact grid's line limits are added as they are violated. Loads are shed only with `shedding`."""

    def __init__(self, problem: Problem, *, shedding: bool):
        self.problem, self.shedding, self.model = problem, shedding, Model("hardening")
        model, grid, threat, demand = self.model, problem.grid, problem.threat, problem.demand_mw
        self.units = units = add_commitment(model, problem)
        self.hardened = model.binaries("hardened", len(threat), allowed=threat.hardenable)
        self._budget = model.add("budget", self.hardened @ threat.hardening_cost <= threat.budget)
        self._link = model.variables("dcline", (problem.hours, len(grid.links)), upper=grid.links.max_mw)
        self._shed = Expression.of(np.zeros(demand.shape))
        if shedding:
            self._shed = model.variables(
                "shed", demand.shape, lower=demand.clip(max=0), upper=demand.clip(min=0)
            )
        served = demand - self._shed
        self._injection = node_injection(grid, units.output, served) + link_injection(grid, self._link)
        self._topology = topology = Topology(grid)
        model.add("balance", self._injection.sum_by(topology.island, topology.island_count) == 0)
        self._limited = np.zeros((problem.hours, len(grid.branches)), bool)
        self.range = Range(
            units.lowest,
            units.output + units.reserve,
            units.on * problem.fleet.floor_mw,
            served * problem.storm_factor,
        )
        self._worst = model.variables("worst history")
        model.minimize(
            units.cost
            + self.hardened @ threat.hardening_cost
            + (self._link @ grid.links.price + self._shed @ problem.shed_price).sum()
            + self._worst * problem.top_price
        )
        self._columns: dict[Outage, int] = {}
        self._histories: set[tuple[int, ...]] = set()
        self._cuts: list[tuple[Constraints, Expression]] = []
        self._kept_rows = np.empty(0, int)
        self.rounding_cuts: list[Constraints] = []
        self._spare: list[int] = []
        self._reserve_columns()
        self._lp = WarmLP(model)

    def _reserve_columns(self) -> None:
        """Columns are made in bulk, because the warm LP keeps its basis when only rows are added."""
        count = max(_SPARE_COSTS_PER_HOUR * self.problem.hours, len(self._columns))
        self._spare = self.model.variables("cost of an outage", count).index.tolist()[::-1]

    def column(self, outage: Outage) -> int:
        """The variable for the cost of an outage, in top prices. All histories that contain it share it."""
        if outage not in self._columns:
            if not self._spare:
                self._reserve_columns()
            self._columns[outage] = self._spare.pop()
        return self._columns[outage]

    def believed_cost(self, proposal: Proposal, outage: Outage) -> float:
        column = self.column(outage)
        return proposal.point[column] * self.problem.top_price if column < proposal.point.size else 0.0

    def add_history(self, history: History) -> tuple[list[Outage], bool]:
        """Its outages by hour, and whether it is new."""
        outages = list(enumerate(self.problem.threat.failures_by_hour(history)))
        columns = tuple(map(self.column, outages))
        new = columns not in self._histories
        if new:
            self._histories.add(columns)
            self.model.add("history", self._worst >= Variables(np.array(columns)).sum())
        return outages, new

    def undone(self, failures: list[Failure]) -> Expression:
        """1 for each failure that the choice of lines to harden makes impossible."""
        line, as_is, hardened = np.array(failures, int).reshape(-1, 3).T
        return self.hardened[line] * (as_is - hardened) + (1 - as_is)

    def add_cuts(self, outages: list[Outage], bound: Expression, relief: np.ndarray) -> None:
        """Each outage costs at least its `bound`, less the `relief` of each of its failures that is undone."""
        row = np.repeat(np.arange(len(outages)), [len(failures) for _, failures in outages])
        undone = self.undone([failure for _, failures in outages for failure in failures])
        cost = Variables(np.array([self.column(outage) for outage in outages]))
        bound = (bound - (undone * relief).sum_by(row, len(outages))) / self.problem.top_price
        self._cuts.append((self.model.add("cut", cost >= bound), undone.sum_by(row, len(outages))))

    def restrict(self, hardened: np.ndarray | None = None, on: np.ndarray | None = None) -> None:
        """Fix the lines to harden, whatever the budget, and units where `on` is 0 or 1. Set the rest free."""
        fleet, threat, free = self.problem.fleet, self.problem.threat, hardened is None
        self.model.set_bounds(self.hardened, *((0, threat.hardenable) if free else (hardened, hardened)))
        self.model.set_bounds(
            self._budget, -np.inf, threat.budget if free else threat.hardening_cost.sum() + 1
        )
        fixed_on, fixed_off = (False, False) if on is None else (on == 1, on == 0)
        self.model.set_bounds(
            self.units.on, fleet.must_run | fixed_on, fleet.may_run & ~np.asarray(fixed_off)
        )

    def solve_lp(self, time_limit_s: float) -> Solution:
        """The relaxation, with every line within its rating."""
        while True:
            solution = self._lp.solve(time_limit_s=time_limit_s)
            if solution.status != "optimal" or not self.add_violated_limits(solution):
                return solution

    def solve_mip(
        self,
        solver: str,
        slack: float,
        time_limit_s: float,
        cutoff: float = np.inf,
        *,
        by_counts: bool = False,
    ) -> Solution:
        """To within `slack` of the optimum. The solution may overload lines that are not yet limited."""
        model, money = copy.deepcopy(self.model), self.problem.top_price
        for rows, undone in self._cuts:  # presolve would keep most of those that fixed lines switch off
            idle = (undone.value(model.lower) > 0.5) & ~np.isin(rows.index, self._kept_rows)
            model.set_bounds(rows[idle], -np.inf, np.inf)
        for rows in self.rounding_cuts:  # they treat equal units unequally, and a MIP solver finds its own
            model.set_bounds(rows, -np.inf, np.inf)
        model.add("cutoff", model.objective / money <= cutoff / money)
        if by_counts:
            return solve_by_counts(
                model, self.units.on, alike_units(self.problem), solver, slack, time_limit_s
            )
        return solve(model, solver=solver, gap=0.0, absolute_gap=slack, time_limit_s=time_limit_s)

    def keep_binding_cuts(self, solution: Solution) -> bool:
        """Keep in all MIPs the cuts that bind this LP although hardening weakens them. Returns whether any is new.

        The LP sees no need for another cut where one of these does the work, so a MIP without them stays too low.
        """
        known = self._kept_rows.size
        for rows, undone in self._cuts:
            if solution.duals is not None and rows.index.max() < solution.duals.size:  # else added since
                binding = (solution.dual(rows) > 0) & (solution[undone] > 0.5)
                self._kept_rows = np.union1d(self._kept_rows, rows.index[binding])
        return self._kept_rows.size > known

    def add_violated_limits(self, solution: Solution) -> bool:
        """If a line is overloaded, limit it in all hours in which it is nearly full."""
        rating, topology = self.problem.grid.branches.rating_mw, self._topology
        flow = np.abs(topology.flows_mw(solution[self._injection]))
        violated = (flow > rating + _TOLERANCE_MW) & ~self._limited
        if not violated.any():
            return False
        hours, branches = np.nonzero(
            (flow > _WATCHED_LOADING * rating) & violated.any(axis=0) & ~self._limited
        )
        self._limited[hours, branches] = True
        distinct, places = np.unique(branches, return_inverse=True)
        factors = topology.shift_factors(distinct)
        factors[np.abs(factors) < 1e-12] = 0.0
        still = topology.flows_mw(np.zeros(factors.shape[1]))[branches]
        flows = weighted_rows(self._injection, hours, factors[places]) + still
        self.model.add("line limit", flows.between(-rating[branches], rating[branches]))
        return True

    def proposal(self, solution: Solution) -> Proposal:
        if solution.point is None:
            raise SolverError(f"The master problem ended as {solution.status}, without a solution.")
        problem, units, fleet = self.problem, self.units, self.problem.fleet
        on = _snapped(solution[units.on])
        output = np.clip(solution[units.output], fleet.lower_mw * on, fleet.upper_mw * on)
        up, down = (solution[block].clip(min=0) for block in (units.regulation_up, units.regulation_down))
        widest = widest_reserve_mw(problem, on, output + up)
        demand = problem.demand_mw
        schedule = Schedule(
            on=on,
            output_mw=output,
            reserve_mw=np.where(reserve_is_free(problem), widest, solution[units.reserve].clip(0, widest)),
            regulation_up_mw=up,
            regulation_down_mw=down,
            shed_mw=solution[self._shed].clip(demand.clip(max=0), demand.clip(min=0)),
            link_mw=solution[self._link].clip(0, problem.grid.links.max_mw),
        )
        return Proposal(
            schedule=schedule,
            hardened=solution[self.hardened] > 0.5,
            objective=solution.objective,
            worst_cost=float(solution[self._worst]) * problem.top_price,
            point=solution.point,
        )


def weighted_rows(block: Expression, hours: np.ndarray, weights: np.ndarray) -> Expression:
    """For each k, `block[hours[k]] @ weights[k]`, without the terms that are 0."""
    has_terms = np.bincount(block.cells % max(block.shape[1], 1), minlength=block.shape[1]) > 0
    row, column = np.nonzero(weights * has_terms)
    constant = (block.constant[hours] * weights)[:, ~has_terms].sum(axis=1)
    return (block[hours[row], column] * weights[row, column]).sum_by(row, len(hours)) + constant


def _snapped(values: np.ndarray) -> np.ndarray:
    nearest = values.round() + 0.0
    return np.where(np.abs(values - nearest) < _WHOLE, nearest, values)
