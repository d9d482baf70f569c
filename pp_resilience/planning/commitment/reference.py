"""The extensive form: one MIP with a copy of the network for each state of the sample."""

from ...solver import Deadline, solve
from ..sample_bounds import SAMPLE_GAP_SHARE
from ..sampled_states import Scenarios
from ..search import Search
from ..unit_commitment.schedule import UnitSchedule, read_schedule
from .data import ScheduleData
from .model import extensive_form
from .recourse import Recourse, base_points
from .sample import SampleSolution, Trial

MOST_FLOWS = 1_000_000  # the solver needs about 3 kB for each


def solve_extensive(
    data: ScheduleData,
    recourse: Recourse,
    sample: Scenarios,
    start: UnitSchedule,
    search: Search,
    deadline: Deadline,
    _proves: bool = True,
) -> SampleSolution:
    sample.check_extensive_size(len(data.grid.branches), MOST_FLOWS)

    def trial(schedule: UnitSchedule) -> Trial:
        cost = recourse.on(sample).losses(base_points(data, schedule)).cost
        return Trial(schedule, sum(schedule.costs(data).values()) + sample.expected_hours @ cost, cost)

    first, (model, stage) = trial(start), extensive_form(data, sample)
    solution = solve(
        model,
        solver=search.options.solver,
        gap=SAMPLE_GAP_SHARE * search.gap,
        time_limit_s=deadline.remaining_s,
    ).require_optimal_or_time_limit()
    found = [trial(read_schedule(data, stage, solution))] if solution.found else []
    best = min([first, *found], key=lambda each: each.cost)
    return SampleSolution(first, best, min(solution.bound, best.cost), solution.status == "optimal")
