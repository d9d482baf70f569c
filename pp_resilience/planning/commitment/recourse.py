"""The second stage of a schedule in every state of a sample, with a subgradient of its expected cost."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from contextlib import closing
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ...grid import Topology
from ...operation.contingency.choices import ChoiceStates
from ...operation.contingency.redispatch import BasePoint, Redispatch
from ...operation.contingency.warm_start import COLD, WarmStart
from ...operation.ranking import LOSS_OF_LOAD_MW
from ...parallel import TaskExecutor, run_tasks
from ...solver import Deadline
from ..sampled_states import Scenarios
from ..unit_commitment.data import CommitmentData
from ..unit_commitment.schedule import UnitSchedule
from ..unit_commitment.slopes import RangeSlopes, range_slopes

_OVERHEAD_NODES = 80  # a solve's fixed cost, in nodes of the grid
_WORK_PER_TASK = 500_000  # under half a second, and a few MB of prices


class Cuts(NamedTuple):
    """For any schedule, row k of the expected cost is at least `constant[k]` plus the slopes times its ranges."""

    constant: np.ndarray
    slopes: RangeSlopes
    on: np.ndarray  # per unit that is on

    def plus(self, other: Cuts) -> Cuts:
        slopes = RangeSlopes(*map(np.add, self.slopes, other.slopes))
        return Cuts(self.constant + other.constant, slopes, self.on + other.on)


class Losses(NamedTuple):
    """By state."""

    cost: np.ndarray
    shed_mw: sparse.csr_array  # by load too
    curtailed_mw: np.ndarray

    @staticmethod
    def joined(parts: list[Losses]) -> Losses:
        cost, shed_mw, curtailed_mw = zip(*parts, strict=True)
        return Losses(np.concatenate(cost), sparse.vstack(shed_mw, "csr"), np.concatenate(curtailed_mw))


class HourAnswer(NamedTuple):
    losses: Losses
    cuts: Cuts | None


class _Task(NamedTuple):
    hour: int
    rows: slice  # of the sample's states
    base: BasePoint
    states: ChoiceStates
    starts: list[WarmStart]
    weights: np.ndarray | None  # cuts by states


@dataclass(frozen=True)
class SecondStage:
    """What every task needs."""

    data: CommitmentData

    @cached_property
    def redispatch(self) -> Redispatch:
        data = self.data
        return Redispatch(data.grid, data.shed_price, data.curtailment_cost, needs_source=True)

    @property
    def work_per_state(self) -> int:
        return self.data.grid.node_count + _OVERHEAD_NODES


@dataclass(frozen=True)
class Recourse:
    stage: SecondStage
    executor: TaskExecutor | None

    def on(self, sample: Scenarios) -> SampleRecourse:
        return SampleRecourse(self, sample)


class SampleRecourse:
    """It starts each state from its own basis under the schedule before."""

    def __init__(self, recourse: Recourse, sample: Scenarios):
        self.sample = sample
        self._recourse = recourse
        self._starts = [COLD] * sample.states.size

    def losses(self, bases: list[BasePoint]) -> Losses:
        """`bases` has one for each hour."""
        answers = self.by_hour(dict(enumerate(bases)), Deadline())
        return Losses.joined([answer.losses for answer in answers.values()])

    def by_hour(
        self,
        bases: Mapping[int, BasePoint],
        deadline: Deadline,
        cut_weights: Callable[[int], np.ndarray] | None = None,
    ) -> dict[int, HourAnswer]:
        """For those of the hours that have states. Raises `OutOfTime` at the deadline.

        `cut_weights` gives an hour's cuts as sums over its states.
        """
        stage, executor = self._recourse.stage, self._recourse.executor
        tasks = list(self._tasks(bases, cut_weights))
        parts: dict[int, list[HourAnswer]] = {}
        with closing(run_tasks(_solve, stage, tasks, executor=executor, threads=True)) as answers:
            for task in tasks:
                deadline.check()
                answer, self._starts[task.rows] = next(answers)
                parts.setdefault(task.hour, []).append(answer)
        return {hour: _merged(answers) for hour, answers in parts.items()}

    def _tasks(
        self, bases: Mapping[int, BasePoint], cut_weights: Callable[[int], np.ndarray] | None
    ) -> Iterator[_Task]:
        step = max(_WORK_PER_TASK // self._recourse.stage.work_per_state, 1)
        for hour, base in bases.items():
            rows = states_in(self.sample, slice(hour, hour + 1))
            weights = None if cut_weights is None else cut_weights(hour)
            for first in range(0, rows.size, step):
                part = slice(first, first + step)
                own = slice(rows[first], rows[part][-1] + 1)
                states, shares = (
                    self.sample.states.take(rows[part]),
                    None if weights is None else weights[:, part],
                )
                yield _Task(hour, own, base, states, self._starts[own], shares)


def states_in(sample: Scenarios, hours: slice) -> np.ndarray:
    return np.arange(*np.searchsorted(sample.demand, [hours.start, hours.stop]))


def base_points(data: CommitmentData, schedule: UnitSchedule) -> list[BasePoint]:
    """Only a unit that is on can hold an island."""
    bases = schedule.base_points(data)
    return [base._replace(running=on > 0) for base, on in zip(bases, schedule.on, strict=True)]


def _merged(answers: list[HourAnswer]) -> HourAnswer:
    cuts = answers[0].cuts
    for answer in answers[1:]:
        cuts = cuts and answer.cuts and cuts.plus(answer.cuts)
    return HourAnswer(Losses.joined([answer.losses for answer in answers]), cuts)


def _solve(stage: SecondStage, task: _Task) -> tuple[HourAnswer, list[WarmStart]]:
    redispatch, data, base, count = stage.redispatch, stage.data, task.base, task.states.size
    program, basis = redispatch.program(base), redispatch.new_basis(base)
    out = task.states.marked_out(slice(0, count), len(data.grid.branches))
    cost, amount = np.empty(count), np.empty((count, program.room.size))
    prices, dark = np.empty((count, data.grid.node_count)), np.empty((count, data.grid.node_count), bool)
    ends = []
    for state, start in enumerate(task.starts):
        start.load(basis)
        cost[state], amount[state], prices[state] = redispatch.solve_program(program, out[state], basis)
        dark[state] = basis.dark
        ends.append(WarmStart.of(basis))
    shed_mw = redispatch.shed_mw(amount)
    shed_mw[shed_mw < LOSS_OF_LOAD_MW] = 0.0
    curtailed_mw = redispatch.curtailed_mw(amount).sum(axis=1)
    cost[(curtailed_mw < LOSS_OF_LOAD_MW) & ~shed_mw.any(axis=1)] = 0.0
    losses = Losses(cost, sparse.csr_array(shed_mw), curtailed_mw * (cost > 0))
    if task.weights is None:
        return HourAnswer(losses, None), ends
    # Where nothing is lost no schedule does better, so the cut is 0.
    prices[cost == 0], dark[cost == 0] = 0.0, False
    slopes = _slopes(data, base, prices, dark)
    at_base = (base.lower_mw, base.upper_mw, base.floor_mw, base.demand_mw)
    constant = cost - sum(slope @ np.asarray(values) for slope, values in zip(slopes, at_base, strict=True))
    on = _gain_from_a_source(data, task, out, prices, dark)
    summed = RangeSlopes(*(task.weights @ slope for slope in slopes))
    return HourAnswer(losses, Cuts(task.weights @ constant, summed, -task.weights @ on)), ends


def _slopes(data: CommitmentData, base: BasePoint, prices: np.ndarray, dark: np.ndarray) -> RangeSlopes:
    """A dark island sheds all its load, and curtails whatever its units cannot give up for free."""
    grid, live = data.grid, range_slopes(data, prices)
    stopped, lost = dark[:, grid.units.node], dark[:, grid.loads.node]
    return RangeSlopes(
        np.where(stopped, data.curtailment_cost * (base.lower_mw > 0), live.lower),
        live.upper * ~stopped,
        live.floor * ~stopped,
        np.where(lost, data.shed_price * grid.loads.consumes, live.demand),
    )


def _gain_from_a_source(
    data: CommitmentData, task: _Task, out: np.ndarray, prices: np.ndarray, dark: np.ndarray
) -> np.ndarray:
    """States by units: the most that starting a grid-forming unit in a dark island can take off the cut.

    It serves the island's load as far as it can. And it lets all else in the island feed in, for itself and,
    through DC lines, for others.
    """
    grid, limits, units, links = data.grid, data.limits, data.grid.units, data.grid.links
    could_start = dark[:, units.node] & units.grid_forming & limits.may_run[task.hour]
    gain = np.zeros(could_start.shape)
    demand_mw, dearest = data.demand_mw[task.hour] * data.storm_factor[task.hour], data.price_scale
    link_mw = np.minimum(links.max_mw, limits.ceiling_mw.sum() + np.abs(demand_mw).sum())
    others = np.r_[
        (dearest + data.curtailment_cost) * limits.ceiling_mw * ~units.grid_forming,
        dearest * np.maximum(-demand_mw, 0),
    ]
    nodes = np.r_[units.node, grid.loads.node, links.from_node, links.to_node]
    for state in np.flatnonzero(could_start.any(axis=1)):
        island = Topology(grid, out[state]).island
        trade = link_mw * (dearest + np.abs(prices[state, [links.from_node, links.to_node]]).sum(axis=0))
        from_others = np.bincount(island[nodes], np.r_[others, trade, trade], island.size)
        lost = np.bincount(island[grid.loads.node], data.shed_price * np.maximum(demand_mw, 0), island.size)
        own = island[units.node]
        gain[state] = could_start[state] * (
            np.minimum(lost[own], dearest * limits.ceiling_mw) + from_others[own]
        )
    return gain
