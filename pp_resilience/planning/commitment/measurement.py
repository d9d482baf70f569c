"""The plan's cost on fresh storms, the lower bound that goes with it, and the plain alternatives beside it."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import pandas as pd

from ...operation.statistics import STANDARD_ERRORS, standard_error
from ...solver import Deadline
from ..sample_bounds import allowed_fresh_error, confidence_bound, has_few_losses, histories_to_find_losses
from ..sampled_states import Stream
from ..search import Search
from ..unit_commitment.schedule import UnitSchedule
from .alternatives import PLAN
from .estimates import Estimate
from .rounds import Progress
from .storms import ALTERNATIVES, FRESH

_FIRST_HISTORIES = 256
_LOSS_ERROR = 0.02  # of the expected loss and of a saving, where that is cheap: fuel hides them in the gap
_CHEAP_WORK, _MOST_FRESH_WORK = 1e7, 3e8  # a few seconds, and a few minutes
_FRESH_TIME, _ALTERNATIVES_TIME = 0.55, 0.4  # of the time that is left


class Measurement(NamedTuple):
    fresh: Estimate  # of the incumbent
    cost: float
    lower_bound: float
    alternatives: pd.DataFrame


def measure(
    progress: Progress,
    search: Search,
    alternatives: dict[str, UnitSchedule],
    intact_bound: float,
    max_samples: int,
    deadline: Deadline,
) -> Measurement:
    """`intact_bound` is one on the cost of any schedule."""
    search.show("fresh samples")
    fresh_time = deadline.share(_FRESH_TIME)
    fresh = _estimate_closely(progress, search.gap, max_samples, fresh_time)
    if fresh_time.expired:
        search.stop_for_time()
    first_stage_cost = progress.first_stage_cost(progress.incumbent)
    cost, lower_bound = first_stage_cost + fresh.mean(fresh.cost), intact_bound
    if progress.rounds:
        last = progress.rounds[-1]
        # A sample that missed a rare loss has an error too small, and cannot rule out that a schedule avoids it.
        seen = np.minimum(fresh.terms, last.worst_term)
        seen_cost, error = first_stage_cost + seen.mean(), standard_error(seen)
        lower_bound = max(lower_bound, confidence_bound(seen_cost, error, last.room, last.room_error))
    search.show("alternatives")
    table = _compare(progress, fresh, alternatives, max_samples, deadline.share(_ALTERNATIVES_TIME))
    # An alternative that does better than the bound allows shows it to be too high.
    rival_bound = (table.cost - STANDARD_ERRORS * table.extra_standard_error).min()
    return Measurement(fresh, cost, float(min(lower_bound, max(rival_bound, intact_bound), cost)), table)


def _estimate_closely(progress: Progress, gap: float, max_samples: int, deadline: Deadline) -> Estimate:
    """With as many histories as it takes to close the gap, or to leave their error a small part of it."""
    estimator, first_stage_cost = progress.estimator, progress.first_stage_cost(progress.incumbent)
    cheap, most = (
        min(max_samples, work / estimator.work_per_history) for work in (_CHEAP_WORK, _MOST_FRESH_WORK)
    )
    last = progress.rounds[-1] if progress.rounds else None
    room, room_error = (last.room, last.room_error) if last else (0.0, 0.0)

    def needed(estimates: list[Estimate]) -> float:
        (fresh,) = estimates
        if has_few_losses(fresh.cost) and not estimator.storms.is_certain:
            return histories_to_find_losses(fresh.cost, most)
        loss = fresh.mean(fresh.cost)
        tolerance = gap * abs(first_stage_cost + loss)
        allowed = max(allowed_fresh_error(tolerance, room, room_error), room / 10)
        return max(
            _histories_for(fresh.terms, allowed, most), _histories_for(fresh.terms, _LOSS_ERROR * loss, cheap)
        )

    first = min(_FIRST_HISTORIES, max_samples)
    return progress.compare([progress.incumbent], Stream(FRESH), first, deadline, needed)[1][0]


def _histories_for(terms: np.ndarray, allowed_error: float, most: float) -> float:
    if (error := standard_error(terms)) <= allowed_error:
        return 0
    return min(most, 1.15 * terms.size * (error / allowed_error) ** 2) if allowed_error else most


def _compare(
    progress: Progress,
    fresh: Estimate,
    alternatives: dict[str, UnitSchedule],
    max_samples: int,
    deadline: Deadline,
) -> pd.DataFrame:
    """Each alternative's figures are the plan's, plus its difference from the plan on common histories."""
    schedules = {PLAN: progress.incumbent, **alternatives}
    most = min(max_samples, _CHEAP_WORK / progress.estimator.work_per_history)

    def needed(estimates: list[Estimate]) -> float:
        plan, *others = estimates
        if all(has_few_losses(each.cost) for each in estimates):
            return min(most, fresh.histories)
        extras = (each.terms - plan.terms for each in others)
        return max(_histories_for(extra, _LOSS_ERROR * abs(extra.mean()), most) for extra in extras)

    first = min(_FIRST_HISTORIES, max_samples)
    terms, estimates = progress.compare(
        list(schedules.values()), Stream(ALTERNATIVES), first, deadline, needed
    )

    def beside_plan(name: str) -> np.ndarray:
        means = np.array([each.mean(getattr(each, name)) for each in estimates])
        return np.maximum(fresh.mean(getattr(fresh, name)) + means - means[0], 0.0)

    schedule_cost = np.array([progress.first_stage_cost(each) for each in schedules.values()])
    scheduled_mwh = [each.lost_mw(progress.data).sum() for each in schedules.values()]
    cost = schedule_cost + beside_plan("cost")
    columns = {
        "cost": cost,
        "schedule_cost": schedule_cost,
        "energy_not_served_mwh": scheduled_mwh + beside_plan("shed_mwh"),
        "curtailed_mwh": beside_plan("curtailed_mwh"),
        "extra_cost": cost - cost[0],
        "extra_standard_error": [standard_error(row) for row in terms - terms[0]],
    }
    return pd.DataFrame(columns, pd.Index(list(schedules), name="schedule"))
