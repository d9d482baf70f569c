"""The arguments of `plan_storm_maintenance` as checked arrays."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ...errors import InputError
from ...grid import Grid, read_grid
from ...grid.arguments import demand_mw, line_probabilities, number, per_line, shed_price, whole_number
from ...hazard.exposure import failure_table
from ...operation.substations import Substations, read_substations
from ...solver import Model, solve
from ..cautions import outage_cautions
from ..outage_scheduling import NOT_DONE, Crews, Jobs, add_schedule, read_jobs

DEFECTIVE_COST = 1.0
SOUND_COST = 2.0
DEFAULT_THRESHOLD = 0.01
_ROUNDING = 1e-9  # so that 0.1 + 0.2 fits in 0.3


@dataclass(frozen=True)
class Period:
    """The hours before the storm, or those during it. Ramps bind within a period, not between the two."""

    grid: Grid
    demand_mw: np.ndarray  # hours by loads
    shed_price: np.ndarray

    def __len__(self) -> int:
        return len(self.demand_mw)

    @cached_property
    def ramped(self) -> np.ndarray:
        """The units that cannot cross their whole range in an hour."""
        units = self.grid.units
        return np.flatnonzero(60 * units.ramp_mw_per_min < units.max_mw - units.floor_mw)

    @property
    def ramp_mw(self) -> np.ndarray:
        return 60 * self.grid.units.ramp_mw_per_min[self.ramped]

    @property
    def over_generation_price(self) -> float:
        """The highest price of lost load, and enough that a unit with a negative price gains nothing by it."""
        return float(max(self.shed_price.max(initial=0.0), -self.grid.units.price[:, 0].min(initial=0.0)))


@dataclass(frozen=True, kw_only=True, eq=False)
class AttackBudget:
    """The uncertainty set, eq. 30-33: the lines out cost no more than the budget, and a defective one costs less.

    A line with a job is defective until all its jobs are done. Costs and masks run over the grid's lines.
    """

    branches: np.ndarray  # those open to attack
    sound_cost: np.ndarray
    defective_cost: np.ndarray
    budget: float

    def cost(self, defective: np.ndarray) -> np.ndarray:
        return np.where(defective, self.defective_cost, self.sound_cost)

    def spent(self, attack: Sequence[int], defective: np.ndarray) -> float:
        return float(self.cost(defective)[list(attack)].sum())

    def affords(self, attack: Sequence[int], defective: np.ndarray) -> bool:
        return self.spent(attack, defective) <= self.budget + _ROUNDING

    def defective(self, jobs: Jobs, starts: np.ndarray) -> np.ndarray:
        """The lines that a schedule leaves easier to attack than they could be."""
        lines = np.arange(self.sound_cost.size)
        left = np.isin(lines, jobs.branch[starts == NOT_DONE])
        return left & np.isin(lines, self.branches) & (self.defective_cost < self.sound_cost)


@dataclass(frozen=True, kw_only=True, eq=False)
class StormMaintenanceData:
    jobs: Jobs
    stations: Substations
    before: Period
    during: Period
    attacker: AttackBudget
    arguments: dict[str, Any]  # for the plan's settings
    warnings: tuple[str, ...]
    cautions: tuple[str, ...]

    @property
    def nothing_done(self) -> np.ndarray:
        return np.full(len(self.jobs), NOT_DONE)

    def defective(self, starts: np.ndarray) -> np.ndarray:
        return self.attacker.defective(self.jobs, starts)


def read_storm_maintenance(
    net: Any,
    *,
    jobs: Any,
    crews: Crews,
    cost_segments: int,
    solver: str,
    before: dict[str, Any],
    during: dict[str, Any],
    attack: dict[str, Any],
    switching_rules: dict[str, Any],
) -> StormMaintenanceData:
    """The dicts hold the arguments of `_read_period`, `read_attack_budget` and `read_substations`."""
    grid = read_grid(net, cost_segments=whole_number(cost_segments, "cost_segments", at_least=1))
    if during["voll"] is None:
        during = during | {"voll": before["voll"]}
    exposed = failure_table(attack["attackable_lines"])
    if during["hours"] is None and np.isscalar(during["load_scale"]) and isinstance(exposed, pd.DataFrame):
        during = during | {"hours": len(exposed) or None}
    arguments: dict[str, Any] = {"cost_segments": cost_segments}
    periods = []
    for prefix, given in (("", before), ("storm_", during)):
        periods.append(_read_period(grid, prefix, **given))
        arguments |= {prefix + name: value for name, value in (given | {"hours": len(periods[-1])}).items()}
    work = read_jobs(net, grid, jobs, len(periods[0]), crews)
    stations = read_substations(net, grid, **switching_rules)
    attacker = read_attack_budget(grid, work, **attack)
    arguments["attack_budget"] = attack["attack_budget"]
    arguments["attackable_lines"] = grid.lines[attacker.branches].tolist()
    for name in ("attack_cost", "defective_attack_cost"):
        arguments[name] = grid.line_finder.keyed_by_label(attack[name], name)
    return StormMaintenanceData(
        jobs=work,
        stations=stations,
        before=periods[0],
        during=periods[1],
        attacker=attacker,
        arguments=work.settings | stations.settings | arguments,
        warnings=_jobs_that_never_fit(work, solver) + _units_that_never_move(periods[0]),
        cautions=_storm_beyond_budget(grid, exposed, attacker, work),
    )


def _ever_fails(grid: Grid, hourly: Any) -> np.ndarray:
    """By line: the probability of failing in some hour."""
    return 1 - np.prod(1 - line_probabilities(grid, hourly, "attackable_lines"), axis=0)


def _storm_beyond_budget(grid: Grid, exposed: Any, attacker: AttackBudget, jobs: Jobs) -> tuple[str, ...]:
    if not isinstance(exposed, pd.DataFrame | Mapping):
        return ()
    fails = _ever_fails(grid, exposed)
    costs = attacker.cost(attacker.defective(jobs, np.full(len(jobs), NOT_DONE)))[attacker.branches]
    most = int((np.sort(costs).cumsum() <= attacker.budget + _ROUNDING).sum())
    return outage_cautions(fails.sum(), most, "attack_budget")


def _read_period(grid: Grid, prefix: str, load_scale: Any, hours: int | None, voll: Any) -> Period:
    length = None if hours is None else whole_number(hours, f"{prefix}hours", at_least=1)
    demand = demand_mw(grid, load_scale, length, what=f"{prefix}load_scale")
    return Period(grid, demand, shed_price(grid, voll, what=f"{prefix}voll"))


def read_attack_budget(
    grid: Grid,
    jobs: Jobs,
    attack_budget: Any,
    attackable_lines: Any = None,
    threshold: Any = DEFAULT_THRESHOLD,
    attack_cost: Any = SOUND_COST,
    defective_attack_cost: Any = DEFECTIVE_COST,
) -> AttackBudget:
    sound = per_line(grid, attack_cost, "attack_cost", default=SOUND_COST)
    defective = per_line(grid, defective_attack_cost, "defective_attack_cost", default=DEFECTIVE_COST)
    if weakened := [line for line in grid.lines[jobs.branches] if defective[line] > sound[line]]:
        line = weakened[0]
        raise InputError(
            f"Line {line} has a defective_attack_cost of {defective[line]:g}, above its attack_cost of "
            f"{sound[line]:g}, so maintenance would weaken it. Lower the first or raise the second."
        )
    return AttackBudget(
        branches=_attackable(
            grid, failure_table(attackable_lines), number(threshold, "threshold", at_most=1.0)
        ),
        sound_cost=sound.loc[grid.lines].to_numpy(),
        defective_cost=defective.loc[grid.lines].to_numpy(),
        budget=number(attack_budget, "attack_budget"),
    )


def _attackable(grid: Grid, lines: Any, threshold: float) -> np.ndarray:
    if isinstance(lines, pd.DataFrame | Mapping):
        fails = _ever_fails(grid, lines)
        return np.flatnonzero((fails > 0) & (fails >= threshold - 1e-12))
    if threshold != DEFAULT_THRESHOLD:
        raise InputError(
            "threshold applies only to failure probabilities. "
            "Give an exposure or a table as attackable_lines, or leave threshold out."
        )
    if lines is None:
        return np.arange(len(grid.lines))
    return np.flatnonzero(grid.branch_mask(lines, "attackable_lines"))


def _jobs_that_never_fit(jobs: Jobs, solver: str) -> tuple[str, ...]:
    """Such a job is no error: it still says that its line is defective."""
    if not jobs.crews.any():  # the way to ask what the storm costs without maintenance
        return ()
    idle = np.r_[0, np.cumsum(jobs.crews == 0)]
    notes = []
    for job, may_start in enumerate(jobs.may_start):
        starts = np.flatnonzero(may_start)
        firsts = " and ".join(jobs.name(order.first) for order in jobs.orders if order.job == job)
        if not (idle[starts + jobs.duration_h[job]] == idle[starts]).any():
            rule = "has no stretch with a crew" if starts.size else "does not fit"
        elif firsts and not _can_be_done(jobs, job, solver):
            rule = f"cannot follow {firsts}"
        else:
            continue
        notes.append(
            f"The line stays defective: {jobs.name(job)} {rule} in hours {jobs.earliest[job]} to "
            f"{jobs.latest[job]}. Check earliest, latest, crews and the length of load_scale."
        )
    return tuple(notes)


def _can_be_done(jobs: Jobs, job: int, solver: str) -> bool:
    model = Model("one job and those it follows")
    add_schedule(model, jobs, optional=np.arange(len(jobs)) != job)
    return solve(model, solver=solver).found


def _units_that_never_move(period: Period) -> tuple[str, ...]:
    stuck = period.ramped[period.ramp_mw == 0]
    if stuck.size == 0:
        return ()
    return (
        f"ramp_mw_per_min is 0 for {stuck.size} of the units, first {period.grid.units.name(stuck[0])}, so each holds "
        "one output through a period, which also slows the search. If 0 stands for unknown, set it to NaN.",
    )
