"""The expected loss of a plan whose schedule was changed afterwards, as by a repair for AC."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from ...grid import read_grid
from ...operation.statistics import standard_error
from ...parallel import TaskExecutor
from ...solver import Deadline
from ..sampled_states import Stream
from .data import read_outages, read_schedule_data
from .estimates import Estimator
from .fast.lossless import dc_schedule
from .recourse import Recourse, SecondStage
from .result import CommitmentPlan
from .rounds import Progress, choose_start
from .storms import REPRICING, Storms

if TYPE_CHECKING:
    from pandapower import pandapowerNet

_WORK = 3e6  # a few seconds: the two schedules are alike, so their difference has little noise
_NOTE = (
    "The loss in the storm was measured again for the repaired schedule, in DC, on {:,} storms that both met."
)


def repriced(
    net: pandapowerNet, plan: CommitmentPlan, changed: CommitmentPlan, executor: TaskExecutor | None
) -> CommitmentPlan:
    """`changed` with the plan's expected loss, plus what its schedule loses beyond the plan's in the same storms."""
    settings = plan.settings
    grid = read_grid(net, cost_segments=settings["cost_segments"])
    data = read_schedule_data(net, grid, len(plan.commitment), settings)
    data = replace(data, hours_passed=plan.hours_passed)
    recourse = Recourse(SecondStage(data), executor)
    schedules = [dc_schedule(data, each, recourse.stage.redispatch.factors) for each in (plan, changed)]
    estimator = Estimator(
        recourse, Storms.of(grid, read_outages(net, grid, settings), settings, settings["seed"])
    )
    samples = max(min(int(_WORK / estimator.work_per_history), plan.fresh_samples), 2)
    progress = Progress(data, estimator, schedules[0])
    choose_start(progress, [], samples, Deadline())
    _, (before, after) = progress.compare(schedules, Stream(REPRICING), samples, Deadline())

    costs, hours = changed.costs.copy(), plan.hours.copy()
    curtailment = data.curtailment_cost * (
        after.mean(after.curtailed_mwh) - before.mean(before.curtailed_mwh)
    )
    shedding = after.mean(after.cost) - before.mean(before.cost) - curtailment
    costs["shedding"] = max(plan.costs["shedding"] + shedding, 0.0)
    costs["curtailment"] = max(plan.costs["curtailment"] + curtailment, 0.0)
    more_mw = (after.summed_shed_mw - before.summed_shed_mw) / samples
    more_mw += schedules[1].lost_mw(data) - schedules[0].lost_mw(data)
    hours["shed_mw"] = (hours.shed_mw + more_mw.sum(axis=1)).clip(lower=0)
    return replace(
        changed,
        costs=costs,
        objective=float(costs.sum()),
        standard_error=float(np.hypot(plan.standard_error, standard_error(after.terms - before.terms))),
        hours=hours,
        notes=tuple(dict.fromkeys([*changed.notes, _NOTE.format(samples)])),
    )
