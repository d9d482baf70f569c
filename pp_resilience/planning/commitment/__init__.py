"""Commitment, dispatch and reserves at least expected cost, over sampled storms with any number of lines out."""

from __future__ import annotations

from collections.abc import Iterable
from typing import TYPE_CHECKING, Literal

import pandas as pd

from ...errors import SolverError
from ...grid import read_grid
from ...grid.arguments import DEFAULT_VOLL, whole_number
from ...grid.read import PLANNING_COST_SEGMENTS
from ...grid.types import HourlyTable, Label, LoadScale, PerElement, SolverName, TaskExecutor
from ...hazard.exposure import FailureProbability
from ...operation.restoration import Restoration
from ...operation.sampling import resolve_seed
from ...solver import Deadline, OutOfTime
from ..hardening import HardeningPlan
from ..sampled_states import sample_sizes
from ..search import GRACE_S, Search, SolveOptions
from .alternatives import STORM_BLIND, rules_of_thumb
from .data import plain_arguments, read_outages, read_schedule_data
from .estimates import Estimator
from .fast.blind import blind_gap, schedule_intact_grid
from .measurement import measure
from .outlook import look_ahead
from .previous import start_from
from .recourse import Recourse, SecondStage
from .result import CommitmentPlan
from .rounds import METHODS, Progress, choose_start, first_sample_size, solve_rounds
from .storms import Storms
from .tables import make_plan

if TYPE_CHECKING:
    from pandapower import pandapowerNet

__all__ = ["CommitmentPlan", "plan_commitment"]

DEFAULT_GAP = 0.01
# Shares of a time limit, by whose end each step is over. The rest is for measuring the plan.
_BLIND_TIME, _PILOT_TIME, _SEARCH_TIME = 0.1, 0.25, 0.8
_AFTER_CTRL_C_S = 3.0


def plan_commitment(
    net: pandapowerNet,
    failure_probability: FailureProbability,
    load_scale: LoadScale = 1.0,
    repair_hours: PerElement | None = None,
    voll: PerElement = DEFAULT_VOLL,
    curtailment_cost: float = 1000.0,
    samples: int | None = None,
    seed: int | None = 0,
    *,
    restoration: bool | Restoration | None = None,
    previous: CommitmentPlan | HardeningPlan | pd.DataFrame | None = None,
    hours_passed: int | None = None,
    lines_out: Iterable[Label] = (),
    commitment: bool = True,
    must_run: HourlyTable | None = None,
    storm_load_scale: LoadScale | None = None,
    spinning_reserve: float = 0.0,
    regulation_up: float = 0.0,
    regulation_down: float = 0.0,
    cost_segments: int = PLANNING_COST_SEGMENTS,
    max_samples: int | None = None,
    gap: float = DEFAULT_GAP,
    time_limit_s: float | None = None,
    solver: SolverName = "highs",
    method: Literal["benders", "extensive"] = "benders",
    progress: bool = False,
    executor: TaskExecutor | None = None,
) -> CommitmentPlan:
    """Commit and dispatch units, and place their reserve, at least expected cost in a storm.

    The cost is that of the schedule, plus the expected shedding and curtailment once lines fail and units can move
    only within their reserve. Any number of lines may be out. Lines are given by label or name.

    Parameters
    ----------
    net : pandapowerNet
        The grid. It is not changed. `expose` gives the lines that it marks as `hardened` their stronger curves.
    failure_probability : Exposure or table of hours by lines
        The probability that a line fails in each hour. It sets the number of hours. For a forecast, expose the net
        to an ensemble.
    load_scale : float, value per hour, or table of hours by loads, default 1
        A factor on `net.load`.
    repair_hours : int or values by line, optional
        Hours for which a failed line stays out. By default it stays out to the end.
    voll : float or values by load, default 10000
        Price per MWh of load shed.
    curtailment_cost : float, default 1000
        Price per MWh by which a unit is lowered beyond its reserve.
    samples : int, optional
        Histories in the first sample. By default enough for 50 to 200 states in each hour, by the grid's size.
    seed : int or None, default 0
        The same seed gives the same storms. None takes a fresh one.
    restoration : bool or Restoration, optional
        Draw repair times as `assess` does. Only the storm's own hours are scheduled and counted. Crews and ties are
        refused.
    previous : CommitmentPlan, HardeningPlan or table of hours by units, optional
        An earlier plan, or just which units it had on. The hours that have passed are kept, and `changes` of the new
        plan says what differs after them. Once hours have passed, expose the net with ``start=previous.start``.
    hours_passed : int, optional
        With `previous`. By default, those that began before the new forecast's time of issue.
    lines_out : list of lines, optional
        Lines that are known to be down. They are out from the first hour to come until the end.
    commitment : bool, default True
        False keeps every unit in its initial state. Outputs and reserves are still chosen.
    must_run : table of hours by units, optional
        True where a unit must be on, as for voltage support. Columns are pairs such as ``("gen", 3)``.
    storm_load_scale : as `load_scale`, optional
        The load in the second stage, if it deviates from `load_scale`.
    spinning_reserve : float, default 0
        Required in each hour, as a share of the largest output plus reserve of one unit.
    regulation_up, regulation_down : float, default 0
        Required in each hour, as shares of the load.
    cost_segments : int, default 4
        Straight pieces for each quadratic cost.
    max_samples : int, optional
        Samples grow while the gap needs it, up to this many histories: by default 250,000.
    gap : float, default 0.01
        Share of the whole cost, fuel included, to which the optimum is bounded with 95% confidence.
    time_limit_s : float, optional
        At this limit the best schedule so far is returned, with its measured cost and bound.
    solver : {"highs", "scip"}, default "highs"
        For the MIPs.
    method : {"benders", "extensive"}, default "benders"
        "extensive" is one MIP with a copy of the network for each sampled state, for small cases.
    progress : bool, default False
        Show the step that the search is in.
    executor : concurrent.futures.Executor or Dask client, optional
        Spreads the states over processes or a cluster. By default they are solved on threads.

    Returns
    -------
    CommitmentPlan
        The schedule, the risk that remains, the alternatives, and the cost with its bound.

    Raises
    ------
    InputError
        If an argument or the net cannot be used.
    InfeasibleError
        If the intact grid has no schedule, even with load shed.
    SolverError
        If no schedule is found within 10 s after the time limit.
    """
    options = SolveOptions.checked(
        gap=gap,
        time_limit_s=time_limit_s,
        solver=solver,
        method=method,
        progress=progress,
        executor=executor,
        methods=METHODS,
    )
    search: Search[Progress] = Search("commitment", options)
    samples, max_samples = sample_sizes(samples, max_samples)
    grid = read_grid(net, cost_segments=whole_number(cost_segments, "cost_segments", at_least=1))
    arguments = {
        "failure_probability": failure_probability,
        "load_scale": load_scale,
        "repair_hours": repair_hours,
        "voll": voll,
        "curtailment_cost": curtailment_cost,
        "samples": samples,
        "seed": resolve_seed(seed),
        "restoration": restoration,
        "lines_out": lines_out,
        "commitment": commitment,
        "must_run": must_run,
        "storm_load_scale": storm_load_scale,
        "spinning_reserve": spinning_reserve,
        "regulation_up": regulation_up,
        "regulation_down": regulation_down,
        "cost_segments": cost_segments,
        "max_samples": max_samples,
    }
    settings = plain_arguments(grid, arguments)
    outages = read_outages(net, grid, settings)
    data = read_schedule_data(net, grid, outages.failures.hours, settings)
    data, earlier = start_from(data, previous, hours_passed, failure_probability)
    if earlier.hours_passed:
        settings |= {"previous": earlier.commitment, "hours_passed": earlier.hours_passed}
    storms = Storms.of(grid, outages, settings, settings["seed"])
    estimator = Estimator(Recourse(SecondStage(data), executor), storms)
    samples = samples or min(first_sample_size(estimator), max_samples)
    factors, limit = estimator.recourse.stage.redispatch.factors, search.deadline
    measured, outlook = None, None

    with search:
        search.show("scheduling the intact grid")
        try:
            data, blind, intact_bound = schedule_intact_grid(
                data,
                factors,
                solver,
                blind_gap(options.gap),
                limit.extended(GRACE_S),
                limit.share_of_limit(_BLIND_TIME),
            )
        except OutOfTime:
            raise SolverError(
                "commitment: no schedule was found for the intact grid. Raise time_limit_s."
            ) from None
        alternatives, state = {STORM_BLIND: blind}, Progress(data, estimator, blind)
        search.replace_incumbent(state)
        pilot_time = limit.share_of_limit(_PILOT_TIME)
        alternatives |= rules_of_thumb(data, factors, options, pilot_time)
        with search.until(limit.share_of_limit(_SEARCH_TIME)):
            choose_start(state, list(alternatives.values())[1:], samples, pilot_time)
            solve_rounds(state, search, samples, max_samples)
        measured = measure(state, search, alternatives, intact_bound, max_samples, limit)
        search.show("whole storms")
        outlook = look_ahead(state, measured.fresh, max_samples, limit)
    briefly = Deadline(_AFTER_CTRL_C_S)
    measured = measured or measure(state, search, alternatives, intact_bound, max_samples, briefly)
    outlook = outlook or look_ahead(state, measured.fresh, max_samples, briefly)
    return make_plan(net, search, blind, measured, outlook, earlier, settings)
