"""The master problem as a warm LP: the first stage in PTDF form, with Benders cuts in place of the second."""

import copy
from dataclasses import dataclass, replace

import numpy as np

from ....errors import SolverError
from ....operation.contingency.factors import Factors
from ....solver import Constraints, Deadline, Expression, Model, Solution, Variables, WarmLP, solve
from ...unit_commitment.master import fix_units, intact_network, solve_within_ratings
from ...unit_commitment.schedule import UnitSchedule, read_schedule
from ..data import HardeningData, History
from ..model import HourlyContingency, build_master, in_service
from . import tuning


@dataclass(frozen=True, kw_only=True)
class MasterPoint:
    """A solution of the master. `worst_cost` is its estimate of the worst history's cost."""

    schedule: UnitSchedule
    hardened: np.ndarray
    worst_cost: float
    values: np.ndarray


class CommitmentMaster:
    """It has a column for the cost of each hourly contingency, shared by all histories, and a row for each history."""

    def __init__(self, data: HardeningData, factors: Factors, *, shedding: bool):
        self.data = data
        self.shedding = shedding
        self._blocks = build_master(data, intact_network(data.grid, factors), shedding=shedding)
        self.model = self._blocks.model
        self.first_stage = self._blocks.first_stage
        self.hardened = self._blocks.hardened
        self._columns: dict[HourlyContingency, int] = {}
        self._histories: set[tuple[int, ...]] = set()
        # With the number of their lines that are in service.
        self._cuts: list[tuple[Constraints, Expression]] = []
        self._kept_rows = np.empty(0, int)
        self._spare_columns = self._new_columns()
        self._lp = WarmLP(self.model)

    def estimate(self, point: MasterPoint, contingency: HourlyContingency) -> float:
        column = self._column(contingency)
        return point.values[column] * self.data.price_scale if column < point.values.size else 0.0

    def add_history(self, history: History) -> tuple[list[HourlyContingency], bool]:
        """Returns its contingencies, and whether it is new."""
        contingencies = list(enumerate(self.data.uncertainty.failures_by_hour(history)))
        columns = tuple(map(self._column, contingencies))
        new = columns not in self._histories
        if new:
            self._histories.add(columns)
            self.model.add("history", self._blocks.worst_cost >= Variables(np.array(columns)).sum())
        return contingencies, new

    def add_cuts(
        self, contingencies: list[HourlyContingency], bound: Expression, savings: np.ndarray
    ) -> None:
        """Each contingency costs at least its `bound`, less the saving of each of its lines that stays in service."""
        count = len(contingencies)
        row = np.repeat(np.arange(count), [len(failures) for _, failures in contingencies])
        undone = in_service(self.hardened, [failure for _, failures in contingencies for failure in failures])
        cost = Variables(np.array([self._column(contingency) for contingency in contingencies]))
        bound = (bound - (undone * savings).sum_by(row, count)) / self.data.price_scale
        self._cuts.append((self.model.add("cut", cost >= bound), undone.sum_by(row, count)))

    def fix(self, hardened: np.ndarray, on: np.ndarray | None = None) -> None:
        """Fix the hardening, whatever the budget, and the units where `on` is 0 or 1. The other units are free."""
        self.model.set_bounds(self.hardened, hardened, hardened)
        self.model.set_bounds(self._blocks.budget, -np.inf, self.data.uncertainty.hardening_cost.sum() + 1)
        fix_units(self.model, self.first_stage, self.data.limits, on)

    def solve_lp(self, deadline: Deadline) -> Solution:
        """The relaxation, with every branch within its rating."""
        return solve_within_ratings(
            self.first_stage, lambda: self._lp.solve(time_limit_s=deadline.remaining_s)
        )

    def solve_mip(
        self, solver: str, slack: float, deadline: Deadline, cutoff: float = np.inf, *, clustered: bool = True
    ) -> Solution:
        """To within `slack` of the optimum. The solution may overload branches that are not yet limited."""
        model, scale = copy.deepcopy(self.model), self.data.price_scale
        for rows, undone in self._cuts:  # presolve would keep most of those that hardening switches off
            idle = (undone.value(model.lower) > 0.5) & ~np.isin(rows.index, self._kept_rows)
            model.set_bounds(rows[idle], -np.inf, np.inf)
        cutoff_row = model.add("cutoff", model.objective / scale <= cutoff / scale)
        if clustered:
            return self._solve_clustered(model, cutoff_row, solver, slack, deadline)
        return solve(model, solver=solver, gap=0.0, absolute_gap=slack, time_limit_s=deadline.remaining_s)

    def keep_binding_cuts(self, solution: Solution) -> bool:
        """Keep in all MIPs the cuts that bind this LP although hardening weakens them. Returns whether any is new.

        The LP needs no other cut where one of these does the work, so a MIP without them would stay too low.
        """
        known = self._kept_rows.size
        for rows, undone in self._cuts:
            if solution.duals is not None and rows.index.max() < solution.duals.size:  # else added since
                binding = (solution.dual(rows) > 0) & (solution[undone] > 0.5)
                self._kept_rows = np.union1d(self._kept_rows, rows.index[binding])
        return self._kept_rows.size > known

    def point(self, solution: Solution) -> MasterPoint:
        if solution.point is None:
            raise SolverError(f"The master problem ended as {solution.status}, without a solution.")
        return MasterPoint(
            schedule=read_schedule(self.data, self.first_stage, solution),
            hardened=solution[self.hardened] > 0.5,
            worst_cost=float(solution[self._blocks.worst_cost]) * self.data.price_scale,
            values=solution.point,
        )

    def _column(self, contingency: HourlyContingency) -> int:
        if contingency not in self._columns:
            self._spare_columns = self._spare_columns or self._new_columns()
            self._columns[contingency] = self._spare_columns.pop()
        return self._columns[contingency]

    def _new_columns(self) -> list[int]:
        count = max(tuning.SPARE_COLUMNS_PER_HOUR * self.data.hours, len(self._columns))
        return self.model.variables("cost of a contingency", count).index.tolist()[::-1]

    def _solve_clustered(
        self, model: Model, cutoff_row: Constraints, solver: str, slack: float, deadline: Deadline
    ) -> Solution:
        """Clustered unit commitment: decide how many of each cluster of equal units run, and only then which.

        The first step relaxes the model and gives the bound. It spares the solver many symmetric branches.
        """
        on, cluster, columns = self.first_stage.on, _clusters(self.data), model.lower.size

        def solve_by(deadline: Deadline) -> Solution:
            return solve(model, solver=solver, gap=0.0, absolute_gap=slack, time_limit_s=deadline.remaining_s)

        overtime = deadline.share(1 + tuning.OVERTIME_FOR_UNITS)
        shared = np.bincount(cluster)[cluster] > 1
        clusters, group = np.unique(cluster[shared], return_inverse=True)
        counts = model.variables(
            "units on", (on.shape[0], clusters.size), upper=np.bincount(group), integer=True
        )
        model.add("units on", on[:, shared].sum_by(group, clusters.size) == counts)
        model.integer[on.index[:, shared]] = False
        relaxed = solve_by(deadline)
        if relaxed.point is None:
            return relaxed
        model.integer[on.index] = True
        if np.abs(relaxed[on] - relaxed[on].round()).max(initial=0.0) < 1e-7:
            return replace(
                relaxed, point=np.where(model.integer, relaxed.point.round(), relaxed.point)[:columns]
            )
        model.set_bounds(cutoff_row, -np.inf, np.inf)
        model.set_bounds(counts, relaxed[counts], relaxed[counts])
        single = on[:, ~shared]
        single_bounds = model.lower[single.index], model.upper[single.index]
        model.set_bounds(single, relaxed[single], relaxed[single])
        integer = solve_by(overtime)
        if integer.status == "infeasible":  # ramps can tell equal units apart
            model.set_bounds(counts, 0, np.inf)
            model.set_bounds(single, *single_bounds)
            integer = solve_by(overtime)
        if integer.point is None:
            return integer if integer.status == "infeasible" else replace(integer, bound=relaxed.bound)
        return replace(integer, status=relaxed.status, bound=relaxed.bound, point=integer.point[:columns])


def _clusters(data: HardeningData) -> np.ndarray:
    """A number for each unit, shared by those at one node that can stand in for each other."""
    units, limits = data.grid.units, data.limits
    traits = np.column_stack(
        [
            *(units.node, units.price, units.no_load_cost, units.startup_cost, units.shutdown_cost),
            *(units.min_up_h, units.min_down_h, units.initially_on, units.reserve_cost),
            *(limits.lower_mw, limits.upper_mw, limits.ramp_mw, limits.must_run.T, limits.may_run.T),
        ]
    )
    return np.unique(traits, axis=0, return_inverse=True)[1].ravel()
