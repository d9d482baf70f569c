"""Samples of growing size, each solved in turn, and the statistical bounds that they give.

The bound is that of `protection/rounds.py`: a sample says by how much a schedule that was fixed before it, the
control, could be beaten, and fresh histories say what the control costs.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from ...operation.statistics import LEAST_LOSSES, STANDARD_ERRORS, standard_error
from ...solver import Deadline, OutOfTime
from ..sampled_states import Stream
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
MOST_HISTORIES_WITHOUT_LOSS = 32_000  # a rarer loss hardly pays for a MW of reserve
_FIRST_STATES_WORK = 100_000  # in each hour of the first sample
_FIRST_STATES_PER_HOUR = (50, 200)  # with fewer, a schedule is fitted to the sample's own few outages
_MOST_SAMPLE_WORK = 1e8  # a few minutes for each pass over the sample
_GROWTH = (2, 4)  # the noise in a bound falls as one over the sample's size
_LEAST_GROWTH = 1.25
_PILOT_SHARE, _VALIDATION_SHARE = (
    0.25,
    0.5,
)  # of a sample's size: differences between schedules have little noise
_SAMPLE_TIME_SHARE = 0.85  # of a round; the rest is for validation
_CHOICE_GAP_SHARE = 0.6  # the rest is for the fresh sample's error


class Round(NamedTuple):
    """What one sample says of the incumbent that it left."""

    histories: int
    room: float  # by how much the incumbent might be beaten
    room_error: float
    cost: float  # of the incumbent, as far as it is known
    worst_term: float  # the largest part that one history of the sample had in the control's loss
    seconds: float

    @property
    def doubt(self) -> float:
        return self.room + STANDARD_ERRORS * self.room_error


@dataclass
class Progress:
    """It is whole at any moment, so that a search that is stopped can be finished from it."""

    data: ScheduleData
    estimator: Estimator
    incumbent: UnitSchedule
    rounds: list[Round] = field(default_factory=list)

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
    progress.incumbent = schedules[best]
    progress.learn_importance(estimates[best])


def solve_rounds(progress: Progress, search: Search, wanted: int, max_samples: int) -> None:
    """From a sample of the size `wanted`, for as long as sampling holds the gap open and time lasts."""
    estimator = progress.estimator
    most_work = _MOST_SAMPLE_WORK
    if (
        search.options.method == "extensive"
    ):  # with a margin, since states are not known before they are drawn
        most_work = (
            MOST_FLOWS
            / 2
            / max(len(progress.data.grid.branches), 1)
            * estimator.recourse.stage.work_per_state
        )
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
    data, estimator, number, deadline = (
        progress.data,
        progress.estimator,
        len(progress.rounds),
        search.deadline,
    )
    search.show(f"{samples:,} samples")
    hours_kept = max(estimator.storms.hours_kept, _first_states(estimator) / samples)
    sample = replace(estimator.storms, hours_kept=hours_kept).draw(Stream(CHOICE, number), samples).scenarios
    control, best, lower_bound, is_finished = METHODS[search.options.method](
        data,
        estimator.recourse,
        sample,
        progress.incumbent,
        search,
        deadline.share(_SAMPLE_TIME_SHARE),
        number > 0,
    )
    control_terms, best_terms = (
        sample.weight * (sample.hours @ trial.state_cost) for trial in (control, best)
    )
    room, room_error, cost = (
        control.cost - lower_bound,
        standard_error(control_terms - best_terms),
        control.cost,
    )
    if best.cost < control.cost:
        count = max(int(_VALIDATION_SHARE * samples), 2)
        terms, estimates = progress.compare(
            [control.schedule, best.schedule], Stream(VALIDATION, number), count, deadline
        )
        savings = terms[0] - terms[1]
        if wins := savings.mean() > 0:
            progress.incumbent, cost = best.schedule, max(cost - savings.mean(), best.cost)
            room, room_error = room - savings.mean(), np.hypot(room_error, standard_error(savings))
        progress.learn_importance(estimates[int(wins)])
    unproven = best.cost - lower_bound
    # Luck can make the saving exceed the room. What the sample leaves unproven of its own optimum remains.
    found = Round(
        samples, max(room, unproven), float(room_error), cost, control_terms.max(), deadline.elapsed_s
    )
    # A round that was cut short may have had no time for its bound. The last one's holds for a better incumbent too.
    if is_finished or not progress.rounds or found.doubt < progress.rounds[-1].doubt:
        progress.rounds.append(found)
    if not is_finished:
        raise OutOfTime
    if estimator.storms.is_certain:
        return None if number else 1.0
    if np.count_nonzero(control_terms) < LEAST_LOSSES:
        return _GROWTH[1] if samples < MOST_HISTORIES_WITHOUT_LOSS else None
    allowed, sampling = search.gap * abs(cost), found.doubt - unproven
    if number == 0:  # it was solved only roughly, and its noise is that of a poor control
        return _GROWTH[0] if found.doubt > _CHOICE_GAP_SHARE * search.gap * abs(cost) else None
    enough = max(_CHOICE_GAP_SHARE * allowed - unproven, allowed / 4)
    if sampling <= enough:
        return None
    return float(np.clip(sampling / (enough or 1e-300), *_GROWTH))
