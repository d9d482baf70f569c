"""The plan's cost on fresh storms, and the lower bound that goes with it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...operation.statistics import STANDARD_ERRORS, standard_error
from ...solver import Deadline
from ..sample_bounds import (
    MOST_HISTORIES_WITHOUT_LOSS,
    allowed_fresh_error,
    confidence_bound,
    has_few_losses,
    histories_to_find_losses,
)
from ..sampled_states import Stream
from ..search import Search
from .estimates import LEAST_HISTORIES, Estimate, estimate_costs
from .rounds import Progress, Round
from .shedding import Evaluator
from .storms import ALTERNATIVES, FRESH

_ALTERNATIVE_ERROR = 0.02  # of an alternative's cost
_CLEARLY_WORSE = 4  # standard errors
_MOST_FRESH_WORK = 4e8  # a few minutes
_MOST_ALTERNATIVE_WORK = 2e7
# The saving is the headline, and a few dozen histories misjudge even their own error. So more are drawn where cheap.
_CHEAP_HISTORIES, _CHEAP_DIVISOR = 4000, 10
_NOTHING_TIME, _FRESH_TIME = 0.05, 0.45  # of the time that is left


@dataclass(frozen=True)
class Measurement:
    """Estimates go by the bytes of their design."""

    close: dict[bytes, Estimate]  # of the designs that might be the best
    rough: dict[bytes, Estimate]  # of the incumbent and of doing nothing
    lower_bound: float
    unseen: float  # the control's yearly loss beyond the worst history of the last sample

    @property
    def plan(self) -> Estimate:
        return min(self.close.values(), key=lambda estimate: estimate.cost)


def measure(
    evaluator: Evaluator, search: Search[Progress], max_samples: int, deadline: Deadline
) -> Measurement:
    data, progress = evaluator.data, search.require_incumbent()
    search.show("fresh samples")
    pair = progress.incumbent, data.nothing
    rough = estimate_roughly(evaluator, pair, max_samples, deadline.share(_NOTHING_TIME))
    extra = rough[pair[1].tobytes()].terms - rough[pair[0].tobytes()].terms
    designs = [progress.incumbent, progress.greedy, *(last.control for last in progress.rounds[-1:])]
    if not extra.mean() > _CLEARLY_WORSE * standard_error(extra):
        designs.append(data.nothing)
    fresh_time = deadline.share(_FRESH_TIME)
    close = _estimate_closely(evaluator, designs, progress.rounds, search.gap, max_samples, fresh_time)
    if fresh_time.expired:
        search.stop_for_time()
    if not progress.rounds:
        return Measurement(close, rough, 0.0, 0.0)

    last = progress.rounds[-1]
    control = close[last.control.tobytes()]
    # A sample that missed a rare loss has an error too small, and cannot rule out that some design avoids that loss.
    capped = control.losses._replace(cost=np.minimum(control.losses.cost, last.worst_loss))
    seen = Estimate(data, control.design, capped)
    lower_bound = confidence_bound(seen.cost, seen.error, last.room, last.room_error)
    # A design that beats the control by more than the room shows the bound to be too high.
    for each in close.values():
        lower_bound = min(lower_bound, each.cost - STANDARD_ERRORS * each.error)
    return Measurement(close, rough, float(max(lower_bound, 0.0)), control.cost - seen.cost)


def estimate_roughly(
    evaluator: Evaluator, designs: Sequence[np.ndarray], max_samples: int, deadline: Deadline
) -> dict[bytes, Estimate]:
    """With enough histories to tell how much more than the first each design costs."""
    most = min(max_samples, _MOST_ALTERNATIVE_WORK / evaluator.shedding.work_per_history)

    def needed(estimates: list[Estimate]) -> float:
        if len(estimates) == 1:
            return 0
        if all(has_few_losses(each.losses.cost) for each in estimates):
            return min(most, MOST_HISTORIES_WITHOUT_LOSS)
        errors = [standard_error(each.terms - estimates[0].terms) / (each.cost or 1.0) for each in estimates]
        least = min(most / _CHEAP_DIVISOR, _CHEAP_HISTORIES)
        return min(most, max(least, estimates[0].histories * (max(errors) / _ALTERNATIVE_ERROR) ** 2))

    distinct = {design.tobytes(): design for design in designs}
    estimates = estimate_costs(
        evaluator, list(distinct.values()), Stream(ALTERNATIVES), LEAST_HISTORIES, deadline, needed=needed
    )
    return dict(zip(distinct, estimates, strict=True))


def _estimate_closely(
    evaluator: Evaluator,
    designs: Sequence[np.ndarray],
    rounds: Sequence[Round],
    gap: float,
    max_samples: int,
    deadline: Deadline,
) -> dict[bytes, Estimate]:
    """With as many histories as it takes to close the gap, or to leave their error a small part of it."""
    distinct = {design.tobytes(): design for design in designs}
    last = rounds[-1] if rounds else None
    most = min(max_samples, _MOST_FRESH_WORK / evaluator.shedding.work_per_history)

    def needed(estimates: list[Estimate]) -> float:
        best = min(estimates, key=lambda estimate: estimate.cost)
        control = estimates[list(distinct).index(last.control.tobytes())] if last else best
        if has_few_losses(control.losses.cost) and evaluator.data.storms.as_is.failures.lines.size:
            return histories_to_find_losses(control.losses.cost, most)
        room, room_error = (last.room - control.cost + best.cost, last.room_error) if last else (0.0, 0.0)
        tolerance = gap * evaluator.shedding.at_stake(best.design, best.cost)
        allowed = max(allowed_fresh_error(tolerance, room, room_error), room / 20)
        if control.error <= allowed:
            return 0
        return most if allowed == 0 else min(most, 1.2 * control.histories * (control.error / allowed) ** 2)

    first = max(last.histories if last else 0, LEAST_HISTORIES)
    estimates = estimate_costs(
        evaluator, list(distinct.values()), Stream(FRESH, len(rounds)), first, deadline, needed=needed
    )
    return dict(zip(distinct, estimates, strict=True))
