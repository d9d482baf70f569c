"""The second stage on the contingency engine: what a design sheds in sampled states, and in whole histories."""

from __future__ import annotations

from collections.abc import Generator, Sequence
from contextlib import closing
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...errors import InputError
from ...operation.big_m import flow_bounds_mw, transfer_bound_mw
from ...operation.contingency.basis import Program
from ...operation.contingency.choices import ChoiceCosts, ChoiceStates, Wanted, solve_choice
from ...operation.contingency.graph import graph_of
from ...operation.contingency.redispatch import BasePoint, Redispatch
from ...operation.sampling import HISTORIES_PER_STREAM
from ...parallel import TaskExecutor, run_tasks
from ...solver import Deadline
from ..sampled_states import Scenarios, Stream, scenarios_of
from .data import ProtectionData
from .storms import PILOT

# Work is counted in solves times nodes, so that how much is done does not depend on the machine.
_OVERHEAD_NODES = 100  # handling a state takes about as long as solving one of this size
_WORK_PER_TASK = 500_000  # under a second, so that cores share evenly and a deadline is seen
_MOST_HISTORIES_PER_TASK = 16_384
_LEAST_STAKE = 1e-4  # of a cost: finer than this the solvers cannot tell
_UNBOUNDED_FLOW_MW = 1e9  # voids a cut wherever the flow matters to it


class Losses(NamedTuple):
    """By history."""

    cost: np.ndarray
    energy_mwh: np.ndarray
    weight: np.ndarray

    @staticmethod
    def joined(parts: Sequence[Losses]) -> Losses:
        return Losses(*(np.concatenate(column) for column in zip(*parts, strict=True)))


class Shedding:
    """It is not changed by use, and so can be shared by threads and sent to workers.

    A state's `demand` is a row of the study's distinct demands. If the intact grid sheds, hours after the storm take
    that row plus their number, and count only what exceeds the intact grid's shedding, as in `assess`.
    """

    def __init__(self, data: ProtectionData):
        self.data = data
        grid, demands = data.grid, data.demand.mw
        self.redispatch = Redispatch(grid, data.shed_price, needs_source=True)
        self._peak = self.redispatch.free_base(demands[demands.sum(axis=1).argmax()])
        try:
            flow_bound_mw = flow_bounds_mw(grid, transfer_bound_mw(grid, demands))
        except InputError:
            flow_bound_mw = np.minimum(grid.branches.rating_mw, _UNBOUNDED_FLOW_MW)
        self.graph = graph_of(grid, flow_bound_mw)
        unbuilt = self.branches_out(data.is_candidate)
        intact = [self.redispatch.solve(self.base(row), unbuilt) for row in range(len(demands))]
        intact_mw = np.array([response.shed_mw @ (data.shed_price > 0) for response in intact]).round(6)
        self.uncounted_mw = np.r_[np.zeros(len(demands)), intact_mw]
        self.uncounted_cost = np.r_[np.zeros(len(demands)), [r.cost for r in intact] * (intact_mw > 0)]
        pilot = self.scenarios(Stream(PILOT), 0, 4 * HISTORIES_PER_STREAM)
        self.work_per_solve = grid.node_count + _OVERHEAD_NODES
        self.work_per_history = max(pilot.states.size / pilot.histories, 0.1) * self.work_per_solve

    @cached_property
    def histories_per_task(self) -> int:
        streams = (
            min(_WORK_PER_TASK / self.work_per_history, _MOST_HISTORIES_PER_TASK) // HISTORIES_PER_STREAM
        )
        return int(streams) * HISTORIES_PER_STREAM or HISTORIES_PER_STREAM // 4

    def intact_cost(self, design: np.ndarray) -> float:
        """The yearly cost of what a design sheds in the storm's hours even with no line out."""
        data, cost = self.data, self.uncounted_cost[len(self.data.demand.mw) :]
        hours = np.bincount(data.demand.at(np.arange(data.storms.as_is.failures.hours)), minlength=cost.size)
        if hours @ cost and (design & data.is_candidate).any():
            unbuilt = self.branches_out(data.is_candidate & ~design)
            rows = range(cost.size)
            cost = np.array(
                [hours[row] and self.redispatch.solve(self.base(row), unbuilt).cost for row in rows]
            )
        return float(data.risk.storms_per_year * hours @ cost)

    def at_stake(self, design: np.ndarray, cost: float) -> float:
        """The part of a cost that tolerances refer to. Like fuel, the intact grid's shedding would hide a poor plan."""
        return max(cost - self.intact_cost(design), _LEAST_STAKE * cost)

    def branches_out(self, lines: np.ndarray) -> np.ndarray:
        return np.r_[lines, np.zeros(len(self.data.grid.branches) - lines.size, bool)]

    def demand_mw(self, demand: int | np.ndarray) -> np.ndarray:
        return self.data.demand.mw[demand % len(self.data.demand.mw)]

    def base(self, demand: int) -> BasePoint:
        return self.redispatch.free_base(self.demand_mw(demand), self._peak)

    def scenarios(self, stream: Stream, first: int, samples: int) -> Scenarios:
        data = self.data
        histories = data.storms.draw(stream, first, samples)
        kept = data.storms.keep(histories, stream, first)
        demand = data.demand.at(kept.hour)
        after = demand + len(data.demand.mw)
        counts_less = (kept.hour >= data.storms.as_is.failures.hours) & (self.uncounted_mw[after] > 0)
        return scenarios_of(histories, kept, np.where(counts_less, after, demand), data.is_candidate)

    def solve(
        self, states: ChoiceStates, demand: np.ndarray, design: np.ndarray, wanted: Wanted | None = None
    ) -> ChoiceCosts:
        """The states must be ordered by demand."""
        if wanted is None:
            wanted = Wanted(np.zeros(states.size), False, False, design, 0)
        parts = []
        for rows in np.split(np.arange(states.size), np.flatnonzero(np.diff(demand)) + 1):
            program = self.redispatch.program(self.base(demand[rows[0]] if rows.size else 0))
            own = states if rows.size == states.size else states.take(rows)
            costs = solve_choice(
                program, self.graph, own, design, wanted._replace(known_cost=wanted.known_cost[rows])
            )
            for state in np.flatnonzero(np.isnan(costs.cost)).tolist():
                self._solve_by_lp(program, own, state, design, costs)
            parts.append(costs)
        return _joined(parts)

    def losses(self, scenarios: Scenarios, costs: ChoiceCosts) -> Losses:
        cost = np.maximum(costs.cost - self.uncounted_cost[scenarios.demand], 0)
        shed_mw = np.maximum(costs.shed_mw - self.uncounted_mw[scenarios.demand], 0)
        return Losses(scenarios.hours @ cost, scenarios.hours @ shed_mw, scenarios.weight)

    def _solve_by_lp(
        self, program: Program, states: ChoiceStates, state: int, design: np.ndarray, costs: ChoiceCosts
    ) -> None:
        """OR-Tools gives no rents, so the cut holds only while no line changes."""
        own, out = states.take(np.array([state])), self.branches_out(self.data.nothing)
        out[own.out_line], out[own.line] = True, design[own.line] != own.in_if
        basis = self.redispatch.new_basis(self._peak)
        costs.cost[state], amount, _ = self.redispatch.solve_program(program, out, basis)
        shed_mw = self.redispatch.shed_mw(amount) * (self.data.shed_price > 0)
        costs.shed_mw[state] = shed_mw.sum()
        live_cost = shed_mw @ (self.data.shed_price * ~basis.dark[self.data.grid.loads.node])
        costs.live_cost[state] = costs.dual_value[state] = live_cost
        costs.dual_credit[states.starts[state] : states.starts[state + 1]] = np.inf


class Evaluator:
    """Spreads that work over the executor, or over threads, and counts it."""

    def __init__(self, shedding: Shedding, executor: TaskExecutor | None):
        self.shedding = shedding
        self.data = shedding.data
        self._executor = executor
        self.work = 0.0

    def solve(
        self,
        states: ChoiceStates,
        demand: np.ndarray,
        design: np.ndarray,
        deadline: Deadline,
        wanted: Wanted | None = None,
    ) -> ChoiceCosts:
        """Raises `OutOfTime`."""
        work_per_solve = self.shedding.work_per_solve
        size = max(_WORK_PER_TASK // work_per_solve >> (wanted.most_lifted if wanted else 0), 1)
        tasks = [
            (
                states.take(rows),
                demand[rows],
                design,
                wanted and wanted._replace(known_cost=wanted.known_cost[rows]),
            )
            for rows in np.array_split(np.arange(states.size), states.size // size + 1)
        ]
        deadline.check()
        parts = []
        with closing(
            run_tasks(_solve, self.shedding, tasks, executor=self._executor, threads=True)
        ) as answers:
            for costs in answers:
                parts.append(costs)
                if len(parts) < len(tasks):
                    deadline.check()
        self.work += states.size * work_per_solve
        return _joined(parts)

    def stream_losses(
        self, designs: Sequence[np.ndarray], stream: Stream, first: int, samples: int
    ) -> Generator[list[Losses], None, None]:
        """The losses of each design in one block of histories after another."""
        size, end = self.shedding.histories_per_task, first + samples
        tasks = [(designs, stream, start, min(size, end - start)) for start in range(first, end, size)]
        yield from run_tasks(_block_losses, self.shedding, tasks, executor=self._executor, threads=True)


def _solve(
    shedding: Shedding, task: tuple[ChoiceStates, np.ndarray, np.ndarray, Wanted | None]
) -> ChoiceCosts:
    return shedding.solve(*task)


def _block_losses(shedding: Shedding, task: tuple[Sequence[np.ndarray], Stream, int, int]) -> list[Losses]:
    """Each design after the first is solved only in the states in which it differs from that."""
    designs, stream, start, samples = task
    scenarios = shedding.scenarios(stream, start, samples)
    states, demand = scenarios.states, scenarios.demand
    first = shedding.solve(states, demand, designs[0])
    losses = [shedding.losses(scenarios, first)]
    for design in designs[1:]:
        rows = np.unique(states.state_of_entry[(design != designs[0])[states.line]])
        changed = shedding.solve(states.take(rows), demand[rows], design)
        costs = first._replace(cost=first.cost.copy(), shed_mw=first.shed_mw.copy())
        costs.cost[rows], costs.shed_mw[rows] = changed.cost, changed.shed_mw
        losses.append(shedding.losses(scenarios, costs))
    return losses


def _joined(parts: Sequence[ChoiceCosts]) -> ChoiceCosts:
    return ChoiceCosts(*(np.concatenate(column) for column in zip(*parts, strict=True)))
