"""Samples of growing size, each solved in turn, for the bound of `sample_bounds.py`."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from ...operation.statistics import STANDARD_ERRORS, standard_error
from ...solver import Deadline, OutOfTime
from ..sample_bounds import MOST_HISTORIES_WITHOUT_LOSS, has_few_losses, missed_loss_error
from ..sampled_states import Scenarios, Stream
from ..search import Search
from ..unit_commitment.schedule import UnitSchedule
from .data import ScheduleData
from .estimates import Estimate, Estimator
from .fast.benders import solve_by_cuts
from .recourse import base_points
from .reference import MOST_FLOWS, solve_extensive
from .sample import SampleSolution
from .storms import CHOICE, PILOT, VALIDATION

METHODS: dict[str, Callable[..., SampleSolution]] = {"benders": solve_by_cuts, "extensive": solve_extensive}
_FIRST_STATES_WORK = 100_000  # in each hour of the first sample
_FIRST_STATES_PER_HOUR = (50, 200)  # with fewer, a schedule is fitted to the sample's own few outages
_MOST_SAMPLE_WORK = 1e8  # a few minutes for each pass over the sample
_GROWTH = (2, 4)  # the noise in a bound falls as one over the sample's size
_LEAST_GROWTH = 1.25
# Of a sample's size: differences between schedules have little noise.
_PILOT_SHARE, _VALIDATION_SHARE = 0.25, 0.5
_SAMPLE_TIME_SHARE = 0.85  # of a round; the rest is for validation
_FRESH_ERROR_SHARE = 0.3  # of the gap: a smaller standard error takes more time than another round


class Round(NamedTuple):
    """The schedule that one sample left, and what it says of it."""

    schedule: UnitSchedule
    histories: int
    room: float  # by how much the schedule might be beaten
    room_error: float
    cost: float  # as far as it is known
    worst_term: float  # the largest part that one history of the sample had in the control's loss
    seconds: float

    @property
    def most_room(self) -> float:
        """With `CONFIDENCE`."""
        return self.room + STANDARD_ERRORS * self.room_error


@dataclass
class Progress:
    """It is whole at any moment, so that a search that is stopped can be finished from it."""

    data: ScheduleData
    estimator: Estimator
    start: UnitSchedule
    rounds: list[Round] = field(default_factory=list)

    @property
    def incumbent(self) -> UnitSchedule:
        return self.rounds[-1].schedule if self.rounds else self.start

    def first_stage_cost(self, schedule: UnitSchedule) -> float:
        return sum(schedule.costs(self.data).values())

    def compare(
        self,
        schedules: list[UnitSchedule],
        stream: Stream,
        samples: int,
        deadline: Deadline,
        needed: Callable[[list[Estimate]], float] | None = None,
    ) -> tuple[np.ndarray, list[Estimate]]:
        """Schedules by histories, terms whose means are their whole costs; and their second stages."""
        bases = [base_points(self.data, schedule) for schedule in schedules]
        estimates = self.estimator.estimate(bases, stream, samples, deadline, needed)
        first_stage = np.array([[self.first_stage_cost(schedule)] for schedule in schedules])
        return first_stage + [estimate.terms for estimate in estimates], estimates

    def learn_importance(self, estimate: Estimate) -> None:
        storms = self.estimator.storms.by_importance(estimate.storm, estimate.cost)
        self.estimator = replace(self.estimator, storms=storms)


def first_sample_size(estimator: Estimator) -> int:
    storms = estimator.storms
    return int(_first_states(estimator) / min(storms.hours_kept, storms.hours))


def choose_start(progress: Progress, rivals: list[UnitSchedule], samples: int, deadline: Deadline) -> None:
    """The best of the incumbent and its rivals on a pilot sample, which also shows which storms matter."""
    schedules = [progress.incumbent, *rivals]
    terms, estimates = progress.compare(
        schedules, Stream(PILOT), max(int(_PILOT_SHARE * samples), 2), deadline
    )
    best = int(terms.mean(axis=1).argmin())
    progress.start = schedules[best]
    progress.learn_importance(estimates[best])


def solve_rounds(progress: Progress, search: Search, wanted: int, max_samples: int) -> None:
    """From a sample of the size `wanted`, for as long as sampling holds the gap open and time lasts."""
    estimator = progress.estimator
    most_work = _MOST_SAMPLE_WORK
    if search.options.method == "extensive":
        # With a margin, since the number of states is not known before they are drawn.
        most_states = MOST_FLOWS / 2 / max(len(progress.data.grid.branches), 1)
        most_work = most_states * estimator.recourse.stage.work_per_state
    largest = min(max_samples, most_work / estimator.work_per_history)
    while True:
        started_s = search.deadline.elapsed_s
        growth = _solve_round(progress, search, wanted)
        affordable = search.deadline.remaining_s / (search.deadline.elapsed_s - started_s + 1e-9)
        if growth is None or (len(progress.rounds) > 1 and largest < _LEAST_GROWTH * wanted):
            return
        if affordable < 1:
            raise OutOfTime
        wanted = max(int(min(wanted * min(growth, affordable), largest)), wanted)


def _first_states(estimator: Estimator) -> float:
    per_hour = np.clip(_FIRST_STATES_WORK / estimator.recourse.stage.work_per_state, *_FIRST_STATES_PER_HOUR)
    return float(per_hour * estimator.storms.hours)


def _solve_round(progress: Progress, search: Search, samples: int) -> float | None:
    """Returns by what factor the next sample should be larger, if one is called for."""
    estimator, number, deadline = progress.estimator, len(progress.rounds), search.deadline
    search.show(f"{samples:,} samples")
    hours_kept = max(estimator.storms.hours_kept, _first_states(estimator) / samples)
    sample = replace(estimator.storms, hours_kept=hours_kept).draw(Stream(CHOICE, number), samples).scenarios
    solve, until = METHODS[search.options.method], deadline.share(_SAMPLE_TIME_SHARE)
    solved = solve(progress.data, estimator.recourse, sample, progress.incumbent, search, until, number > 0)
    found = _validated(progress, sample, solved, deadline)
    # A round that was cut short may have had no time for its bound.
    if solved.is_finished or not number or found.most_room < progress.rounds[-1].most_room:
        progress.rounds.append(found)
    if not solved.is_finished:
        raise OutOfTime
    if estimator.storms.is_certain:
        return None if number else 1.0
    if has_few_losses(sample.hours @ solved.start.state_cost):
        return _GROWTH[1] if samples < MOST_HISTORIES_WITHOUT_LOSS else None
    allowed = search.gap * abs(found.cost)
    if found.room + STANDARD_ERRORS * np.hypot(found.room_error, _FRESH_ERROR_SHARE * allowed) <= allowed:
        return None
    if not number:  # it was solved only roughly, and its noise is that of a poor control
        return _GROWTH[0]
    unproven = solved.best.cost - solved.lower_bound
    sampling, enough = found.most_room - unproven, max(allowed / 2 - unproven, allowed / 4)
    return None if sampling <= enough else float(np.clip(sampling / (enough or 1e-300), *_GROWTH))


def _validated(progress: Progress, sample: Scenarios, solved: SampleSolution, deadline: Deadline) -> Round:
    """The sample's best schedule takes the control's place if it also wins on other histories."""
    control, best, lower_bound, _ = solved
    control_terms, best_terms = (sample.weight * (sample.hours @ each.state_cost) for each in (control, best))
    worst_term = control_terms.max()
    missed = 0.0 if progress.estimator.storms.is_certain else missed_loss_error(worst_term, sample.histories)
    errors = [standard_error(control_terms - best_terms), missed]
    schedule, saving = control.schedule, 0.0
    if best.cost < control.cost:
        stream = Stream(VALIDATION, len(progress.rounds))
        count = max(int(_VALIDATION_SHARE * sample.histories), 2)
        terms, estimates = progress.compare([control.schedule, best.schedule], stream, count, deadline)
        savings = terms[0] - terms[1]
        if wins := savings.mean() > 0:
            schedule, saving = best.schedule, savings.mean()
            errors.append(standard_error(savings))
        progress.learn_importance(estimates[int(wins)])
    cost = max(control.cost - saving, best.cost)  # by luck the saving can exceed what the sample shows
    room_error = float(np.linalg.norm(errors))
    return Round(
        schedule, sample.histories, cost - lower_bound, room_error, cost, worst_term, deadline.elapsed_s
    )
