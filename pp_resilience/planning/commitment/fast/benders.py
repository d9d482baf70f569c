"""Solve one sample by searching each block of hours, with the states of all blocks solved together, in parallel."""

from contextlib import suppress
from functools import partial

import numpy as np

from ....solver import Deadline, OutOfTime
from ...sampled_states import Scenarios
from ...search import Search
from ...unit_commitment.schedule import UnitSchedule
from ..data import ScheduleData
from ..recourse import Recourse, SampleRecourse, base_points, states_in
from ..sample import SampleSolution, Trial
from . import tuning
from .block import BlockSearch, Steps
from .master import is_large


def solve_by_cuts(
    data: ScheduleData,
    recourse: Recourse,
    sample: Scenarios,
    start: UnitSchedule,
    search: Search,
    deadline: Deadline,
    proves: bool = True,
) -> SampleSolution:
    """Raises `OutOfTime` if even the start cannot be evaluated.

    Unless it `proves` its gap, it ends early at a good schedule.
    """
    new_search = partial(
        BlockSearch,
        factors=recourse.stage.redispatch.factors,
        sample=sample,
        options=search.options,
        proves=proves,
    )
    states = recourse.on(sample)
    searches = [new_search(block, deadline=deadline) for block in data.blocks()]
    if is_large(searches[0].data):
        # An hour's LP takes a hundredth of the time of all together, and its cuts and its bound hold for those too.
        until = deadline.share(tuning.SHARE_FOR_HOURS_APART)
        apart = [new_search(block, deadline=until) for block in data.uncoupled().blocks()]
        _run(
            {each: each.solve(start.during(each.data.span)) for each in apart},
            states,
            search,
            until,
        )
        searches[0].learn_from(apart)
    steps = {each: each.solve(start.during(each.data.span)) for each in searches}
    is_finished = _run(steps, states, search, deadline)
    if not all(each.trials for each in searches):
        raise OutOfTime
    first, best = (_joined([each.trials[place] for each in searches]) for place in (0, -1))
    return SampleSolution(first, best, best.cost - sum(each.open_gap for each in searches), is_finished)


def _run(steps: dict[BlockSearch, Steps], states: SampleRecourse, search: Search, deadline: Deadline) -> bool:
    """Pass over the sample until the searches end. False if time ran out."""
    sample = states.sample
    asked, passes = {each: next(step) for each, step in steps.items()}, 0
    with suppress(OutOfTime):
        while asked:
            passes += 1
            search.show(f"{sample.histories:,} samples, pass {passes}")
            bases = {
                hour: base
                for each, schedule in asked.items()
                for hour, base in enumerate(base_points(each.data, schedule), each.data.first_hour)
            }
            answers = states.by_hour(bases, deadline, partial(_cut_weights, sample))
            for each, schedule in asked.items():  # first, since a master may run out of time
                each.record(schedule, answers)
            # A quiet hour weighs little in the sum, but must not be left with the start's schedule.
            is_closed = sum(each.open_gap - each.tolerance for each in steps) <= 0
            for each in list(asked):
                each.may_stop |= is_closed
                try:
                    asked[each] = steps[each].send(answers)
                except StopIteration:
                    del asked[each]
        return True
    return False


def _joined(trials: list[Trial]) -> Trial:
    schedules, costs, state_costs = zip(*trials, strict=True)
    return Trial(UnitSchedule.joined(schedules), sum(costs), np.concatenate(state_costs))


def _cut_weights(sample: Scenarios, hour: int) -> np.ndarray:
    """Groups by the hour's states. Those with about as many lines out share a cut."""
    rows, groups = states_in(sample, slice(hour, hour + 1)), tuning.CUTS_PER_HOUR
    order = np.argsort(np.diff(sample.states.out_starts)[rows], kind="stable")
    weights = np.zeros((groups, rows.size))
    weights[np.arange(rows.size) * groups // max(rows.size, 1), order] = sample.expected_hours[rows[order]]
    return weights
