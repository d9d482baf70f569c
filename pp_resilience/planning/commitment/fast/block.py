"""The search for one block of hours: cuts on the LP relaxation, then rounding, then MIPs.

It is a generator, which yields the schedule that it wants evaluated and is sent the answer.
"""

from collections.abc import Generator
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ....errors import SolverError
from ....operation.contingency.factors import Factors
from ....solver import Deadline, OutOfTime, Solution
from ...sample_bounds import SAMPLE_GAP_SHARE
from ...sampled_states import Scenarios
from ...search import SolveOptions
from ...unit_commitment.schedule import UnitSchedule, most_reserve_mw
from ..data import ScheduleData
from ..recourse import HourAnswer, states_in
from ..sample import Trial
from . import tuning
from .master import CutRows, ScheduleMaster, sparse_cuts

_BOUND_TOLERANCE = 1e-4  # of a cost, or in MW: ten times what the engine proves each state to

Steps = Generator[UnitSchedule, dict[int, HourAnswer], None]


class _Point(NamedTuple):
    """Its units may be partly on."""

    schedule: UnitSchedule
    first_stage_cost: float
    cost: float


class BlockSearch:
    def __init__(
        self,
        data: ScheduleData,
        factors: Factors,
        sample: Scenarios,
        options: SolveOptions,
        proves: bool,
        deadline: Deadline,
    ):
        """Unless it `proves` its gap, it is content with less, and ends with the first rounding."""
        self.data = data
        self.lower_bound = -np.inf
        self.trials: list[Trial] = []  # the start, and the best if that is another
        self._factors = factors
        self._expected_hours = sample.expected_hours[states_in(sample, data.span)]
        self._solver = options.solver
        self.may_stop = not proves  # once it has a rounded schedule
        self._gap = options.gap * (SAMPLE_GAP_SHARE if proves else 1.0)
        self._deadline = deadline
        self._state_cost = np.empty(0)  # of the schedule evaluated last
        self._intact_cost = 0.0  # bounds the first stage
        self._centre: _Point | None = None  # the best point of the LP that is being cut
        self._ends: list[Solution] = []  # the last solution of each LP that was cut
        self._suggested: np.ndarray | None = None  # a commitment that may break minimum times

    @property
    def upper_bound(self) -> float:
        return self.trials[-1].cost if self.trials else np.inf

    @property
    def open_gap(self) -> float:
        gap = self.upper_bound - self.lower_bound
        if -gap > max(
            self.tolerance,
            _BOUND_TOLERANCE * abs(self.upper_bound),
            _BOUND_TOLERANCE * self.data.price_scale * self.data.hours,
        ):
            raise SolverError(
                "commitment: a lower bound passed the cost of a known schedule, so it cannot be trusted."
            )
        return max(gap, 0.0)

    @property
    def tolerance(self) -> float:
        whole = (
            abs(min(self.upper_bound, self._centre.cost if self._centre else np.inf)) if self.trials else 0.0
        )
        stake = np.clip(whole - self._intact_cost, tuning.LEAST_STAKE * whole, whole)
        return max(self._gap * stake, 1e-7 * whole, 1e-6 * self.data.price_scale)

    @property
    def _is_solved(self) -> bool:
        return self.open_gap <= self.tolerance

    @cached_property
    def _master(self) -> ScheduleMaster:
        return ScheduleMaster(self.data, self._factors, tuning.CUTS_PER_HOUR)

    def record(self, schedule: UnitSchedule, answers: dict[int, HourAnswer]) -> None:
        costs = [answer.losses.cost for answer in self._own(answers).values()]
        self._state_cost = np.concatenate([np.empty(0), *costs])
        cost = sum(schedule.costs(self.data).values()) + self._expected_hours @ self._state_cost
        if schedule.is_integer and cost < self.upper_bound:
            self.trials[1:] = [Trial(schedule, cost, self._state_cost)]

    def learn_from(self, hours: list["BlockSearch"]) -> None:
        """Take over the bound, the commitment, and the cuts and ratings that bind, from the hours solved apart."""
        if not all(each._ends for each in hours):
            return
        self.lower_bound = sum(each.lower_bound for each in hours)
        self._intact_cost = sum(each._intact_cost for each in hours)
        if cuts := [rows for each in hours for rows in each._master.binding_cuts(each._ends)]:
            self._master.add_cuts(CutRows.joined(cuts))
        self._master.limit(np.vstack([each._master.loading_mw(each._ends[-1]) for each in hours]))
        self._suggested = np.vstack([each.trials[-1].schedule.on for each in hours])

    def solve(self, start: UnitSchedule) -> Steps:
        answers = yield start
        master, centre = self._master, None
        if self._suggested is None:
            if (intact := master.solve_lp(self._deadline)) is None:
                raise SolverError("commitment: the solver finds no schedule, though one is known.")
            self.lower_bound = self._intact_cost = intact.objective
            centre = _Point(start, sum(start.costs(self.data).values()), self.upper_bound)
            self._add_cuts(answers, None)
        else:
            yield from self._round_up(self._suggested)
            if self._is_solved or self.may_stop:
                return
        yield from self._cut(None, self._deadline.share(tuning.SHARE_FOR_RELAXATION), centre)
        if self._is_solved:
            return
        relaxed = master.schedule(self._ends[-1]).on
        yield from self._round_up(np.maximum(relaxed, self._centre.schedule.on > 0.5 if self._centre else 0))
        yield from self._commit(relaxed)

    def _round_up(self, on: np.ndarray) -> Steps:
        if rounded := self._master.round_up(on, self._deadline):
            yield from self._cut(self._master.schedule(rounded).on, self._deadline)

    def _commit(self, relaxed: np.ndarray) -> Steps:
        master = self._master
        near: np.ndarray | None = relaxed  # first only the units that the relaxation leaves partly on (RENS)
        tried: set[bytes] = set()
        while not (self._is_solved or self.may_stop):
            master.fix(near)
            rows, slack = master.model.row_lower.size, tuning.SHARE_FOR_MIP * self.tolerance
            mip = master.solve_mip(self._solver, slack, self._deadline.share(tuning.SHARE_FOR_MIP_TIME))
            if near is None:
                self.lower_bound = max(self.lower_bound, mip.require_optimal_or_time_limit().bound)
                if not mip.found:
                    raise OutOfTime
            if mip.found and not self._is_solved:
                on = mip[master.stage.on]
                yield from self._cut(on, self._deadline)
                if near is None and on.tobytes() in tried and rows == master.model.row_lower.size:
                    return  # what is left of the gap is rounding
                tried.add(on.tobytes())
            near = None

    def _cut(self, on: np.ndarray | None, stop: Deadline, centre: _Point | None = None) -> Steps:
        """Cut until the LP with this commitment, or with any fraction of one, is solved or cannot win.

        Cuts are made between the LP's solution and the best point so far, the in-out rule of Ben-Ameur and Neto
        (doi:10.1002/net.20137).
        """
        master, self._centre, ended = self._master, centre, len(self._ends)
        master.fix(on)
        was_cut_off = True
        for _ in range(tuning.MOST_PASSES):
            if (solution := master.solve_lp(self._deadline)) is None:
                return
            self._ends[ended:] = [solution]
            if on is None:
                self.lower_bound = max(self.lower_bound, solution.objective)
            best = min(self.upper_bound, np.inf if centre is None else centre.cost)
            if (
                self._is_solved
                or best - solution.objective <= tuning.SHARE_FOR_CUTS * self.tolerance
                or stop.expired
            ):
                return
            schedule, first_stage_cost = master.schedule(solution), master.first_stage_cost(solution)
            if centre is not None and was_cut_off:
                schedule = _between(self.data, centre.schedule, schedule)
                first_stage_cost += (1 - tuning.STEP) * (centre.first_stage_cost - first_stage_cost)
            rows, answers = master.model.row_lower.size, (yield schedule)
            self._add_cuts(answers, solution)
            was_cut_off = master.model.row_lower.size > rows  # if not, the master's own point may be right
            cost = first_stage_cost + self._expected_hours @ self._state_cost
            if centre is None or cost < centre.cost:
                centre = self._centre = _Point(schedule, first_stage_cost, cost)

    def _add_cuts(self, answers: dict[int, HourAnswer], violated_at: Solution | None) -> None:
        if cuts := {hour: answer.cuts for hour, answer in self._own(answers).items() if answer.cuts}:
            may_lose = tuning.SHARE_FOR_SPARSITY * self.tolerance
            self._master.add_cuts(sparse_cuts(self.data, cuts, may_lose), violated_at)

    def _own(self, answers: dict[int, HourAnswer]) -> dict[int, HourAnswer]:
        span = self.data.span
        return {hour: answers[hour] for hour in range(span.start, span.stop) if hour in answers}


def _between(data: ScheduleData, centre: UnitSchedule, target: UnitSchedule) -> UnitSchedule:
    """With all the reserve that is free, like its two ends."""
    mixed = UnitSchedule(
        **{
            name: values + tuning.STEP * (vars(target)[name] - values)
            for name, values in vars(centre).items()
        }
    )
    most_mw = most_reserve_mw(data, mixed.on, mixed.output_mw + mixed.regulation_up_mw)
    return replace(mixed, reserve_mw=np.where(data.reserve_is_free, most_mw, mixed.reserve_mw))
