"""Line maintenance before a storm, against its worst attack (Zhang et al., doi:10.3389/fenrg.2022.1116564)."""

from __future__ import annotations

import warnings
from typing import TYPE_CHECKING, Literal

from ...errors import ResilienceWarning
from ...grid.arguments import DEFAULT_VOLL
from ...grid.read import PLANNING_COST_SEGMENTS
from ...grid.types import Labels, LoadScale, PerElement, SolverName, TaskExecutor
from ...hazard.exposure import FailureProbability
from ...inputs import TableSource
from ...operation.substations import LEFT_OUT
from ..outage_scheduling import Crews
from ..search import DEFAULT_GAP, Search, SolveOptions
from .data import DEFAULT_THRESHOLD, DEFECTIVE_COST, SOUND_COST, read_storm_maintenance
from .evaluation import PreStormSolution
from .fast import fast_evaluator, solve_by_pricing
from .reference import reference_evaluator, solve_by_ccg
from .result import StormMaintenancePlan, make_plan

if TYPE_CHECKING:
    from pandapower import pandapowerNet

__all__ = ["StormMaintenancePlan", "plan_storm_maintenance"]

_METHODS = {"pricing": (fast_evaluator, solve_by_pricing), "ccg": (reference_evaluator, solve_by_ccg)}


def plan_storm_maintenance(
    net: pandapowerNet,
    jobs: TableSource,
    load_scale: LoadScale = 1.0,
    storm_load_scale: LoadScale = 1.0,
    attack_budget: float = 3,
    crews: Crews = 1,
    splittable_buses: Labels = LEFT_OUT,
    max_splits: int | None = 1,
    voll: PerElement = DEFAULT_VOLL,
    storm_voll: PerElement | None = None,
    *,
    hours: int | None = None,
    storm_hours: int | None = None,
    attackable_lines: Labels | FailureProbability | None = None,
    threshold: float = DEFAULT_THRESHOLD,
    attack_cost: PerElement = SOUND_COST,
    defective_attack_cost: PerElement = DEFECTIVE_COST,
    min_lines_per_bar: int = 2,
    switching: Literal["during_work", "always"] = "during_work",
    switchable_lines: Labels = LEFT_OUT,
    max_switched: int | None = 1,
    cost_segments: int = PLANNING_COST_SEGMENTS,
    gap: float = DEFAULT_GAP,
    time_limit_s: float | None = None,
    solver: SolverName = "highs",
    method: Literal["pricing", "ccg"] = "pricing",
    progress: bool = False,
    executor: TaskExecutor | None = None,
) -> StormMaintenancePlan:
    """Choose and time jobs for the least cost before a storm plus the worst cost during it.

    The storm is an attacker with a budget, which takes lines out for its whole length. A line with a job left
    undone is defective, and cheaper to attack. Buses may split and lines open before the storm only.

    Parameters
    ----------
    net : pandapowerNet
        The grid. It is not changed.
    jobs : DataFrame, list of dicts, or path
        As for `plan_maintenance`, but every job is optional.
    load_scale, storm_load_scale : float, sequence or DataFrame
        A factor on the loads before and during the storm: one, one per hour, or hours by loads. They set the
        lengths of the two periods.
    attack_budget : float
        What the storm can spend on taking lines out.
    crews : int, sequence of int, or None
        The most jobs at once: one number, one per hour, or None for no limit. 0 gives the cost without maintenance.
    splittable_buses : labels or names
        The buses that have two busbars.
    max_splits : int or None
        The most buses split at once; None for no limit.
    voll, storm_voll : float, sequence or mapping
        The value of lost load per MWh before and during the storm: one number, or one per load. The highest also
        prices over-generation. `storm_voll` defaults to `voll`.
    hours, storm_hours : int, optional
        The length of a period whose scale is one number. The default is 1, or for the storm the length of an
        exposure or table in `attackable_lines`.
    attackable_lines : labels or names, Exposure, or DataFrame, optional
        The lines that the storm can reach, or their hourly failure probabilities. All lines by default.
    threshold : float
        With failure probabilities: the least probability of failing at some hour that opens a line to attack.
    attack_cost, defective_attack_cost : float, sequence or mapping
        What a sound and a defective line cost the storm: one number, or by line label or name.
    min_lines_per_bar : int
        The live branches that each busbar of a split bus needs. 0 acts as 1, the paper's rule.
    switching : {"during_work", "always"}
        When, before the storm, buses may be split and lines opened.
    switchable_lines : labels or names
        The lines that may be opened.
    max_switched : int or None
        The most lines opened at once; None for no limit.
    cost_segments : int
        The number of straight pieces for a quadratic cost.
    gap : float
        Stop once the bounds differ by this share of the whole cost.
    time_limit_s : float, optional
        Return the best plan so far after this long. A first plan is made even if it takes longer.
    solver : {"highs", "scip"}
        The MIP solver.
    method : {"pricing", "ccg"}
        An exact decomposition by hour, or column-and-constraint generation as published.
    progress : bool
        Show the bounds as they close.
    executor : concurrent.futures.Executor or Dask client, optional
        Runs the subproblems of pricing. Column-and-constraint generation has none to spread.

    Returns
    -------
    StormMaintenancePlan

    Warns
    -----
    ResilienceWarning
        For a job that can never be done, and for ramp limits of 0.
    """
    options = SolveOptions.checked(
        gap=gap,
        time_limit_s=time_limit_s,
        solver=solver,
        method=method,
        progress=progress,
        executor=executor,
        methods=_METHODS,
    )
    search: Search[PreStormSolution] = Search("storm maintenance", options)
    data = read_storm_maintenance(
        net,
        jobs=jobs,
        crews=crews,
        cost_segments=cost_segments,
        solver=solver,
        before={"load_scale": load_scale, "hours": hours, "voll": voll},
        during={"load_scale": storm_load_scale, "hours": storm_hours, "voll": storm_voll},
        attack={
            "attack_budget": attack_budget,
            "attackable_lines": attackable_lines,
            "threshold": threshold,
            "attack_cost": attack_cost,
            "defective_attack_cost": defective_attack_cost,
        },
        switching_rules={
            "splittable_buses": splittable_buses,
            "max_splits": max_splits,
            "min_lines_per_bar": min_lines_per_bar,
            "switching": switching,
            "switchable_lines": switchable_lines,
            "max_switched": max_switched,
        },
    )
    for warning in data.warnings:
        warnings.warn(warning, ResilienceWarning, stacklevel=2)
    make_evaluator, solve = _METHODS[method]
    with search:
        evaluator = make_evaluator(data, search)
        solve(evaluator)
    return make_plan(evaluator)
