"""What each chosen line avoids: the rise in the expected loss if it alone were left out of the design."""

from contextlib import suppress
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ...solver import Deadline, OutOfTime
from ..sampled_states import Scenarios, Stream
from .shedding import Evaluator

_FIRST_HISTORIES = 32
_LEAST_EVENTS = 20  # histories in which a line mattered: with fewer, its standard error cannot be trusted
_RELATIVE_ERROR = 0.02
_CLEAR_ERRORS = 3  # standard errors from its cost, at which a line clearly pays or does not


class Benefits(NamedTuple):
    """By line, in a year, without any weight on the tail. NaN for lines not chosen, or if there was no time."""

    avoided_cost: np.ndarray
    standard_error: np.ndarray
    avoided_mwh: np.ndarray
    resolution: np.ndarray  # what one more history of the usual kind would add to `avoided_cost`


def line_benefits(
    evaluator: Evaluator,
    design: np.ndarray,
    stream: Stream,
    deadline: Deadline,
    *,
    most_work: float,
    most_histories: int,
    until_clear: bool = False,
) -> Benefits:
    """Each line is probed until its figure is precise, or `until_clear` whether it pays, as far as the work allows."""
    data, per_year = evaluator.data, evaluator.data.risk.storms_per_year
    histories, events, sums, squares, energy = np.zeros((5, design.size))
    sizes, is_open, first, count, left = [np.zeros(0)], design.copy(), 0, _FIRST_HISTORIES, most_work
    mean = error = np.full(design.size, np.nan)
    with suppress(OutOfTime):
        while is_open.any() and count >= _FIRST_HISTORIES:
            before, started_s = evaluator.work, deadline.elapsed_s
            cost, mwh = _rises(
                evaluator, evaluator.shedding.scenarios(stream, first, count), design, is_open, deadline
            )
            histories += count * is_open
            events += np.bincount(cost.indices[cost.data != 0], minlength=design.size)
            sums += cost.sum(axis=0)
            squares += (cost * cost).sum(axis=0)
            energy += mwh.sum(axis=0)
            sizes.append(np.abs(cost.data[cost.data != 0]))
            seen = np.where(design, histories, np.nan)
            mean = per_year * sums / seen
            error = per_year * np.sqrt(np.maximum(squares / seen - (sums / seen) ** 2, 0) / (seen - 1))
            if until_clear:
                is_open &= ~(
                    (events >= _LEAST_EVENTS / 4) & (np.abs(mean - data.yearly_cost) > _CLEAR_ERRORS * error)
                )
            is_open &= ~((events >= _LEAST_EVENTS) & (error <= _RELATIVE_ERROR * np.abs(mean)))
            work = evaluator.work - before
            first, left = first + count, left - work
            affordable = min(
                left / max(work, 1), 0.8 * deadline.remaining_s / (deadline.elapsed_s - started_s + 1e-9)
            )
            count = int(min(first, count * affordable, most_histories - first))
    seen, every = np.where(histories > 0, histories, np.nan), np.concatenate(sizes)
    usual = np.median(every) if every.size else 0.0
    return Benefits(mean, error, per_year * energy / seen, per_year * usual / seen)


def _rises(
    evaluator: Evaluator, scenarios: Scenarios, design: np.ndarray, probed: np.ndarray, deadline: Deadline
) -> tuple[sparse.csr_array, sparse.csr_array]:
    """Histories by lines, weighted: in cost and in energy."""
    states, shedding = scenarios.states, evaluator.shedding
    entries = np.flatnonzero(probed[states.line])
    state, line = states.state_of_entry[entries], states.line[entries]
    rows, base_row = np.unique(state, return_inverse=True)
    base = evaluator.solve(states.take(rows), scenarios.demand[rows], design, deadline)
    without = states.take(state)
    without.in_if[without.starts[:-1] + entries - states.starts[state]] ^= True
    probes = evaluator.solve(without, scenarios.demand[state], design, deadline)
    weighted = sparse.diags_array(scenarios.weight) @ scenarios.hours

    def by_history(before: np.ndarray, after: np.ndarray, uncounted: np.ndarray) -> sparse.csr_array:
        least = uncounted[scenarios.demand[state]]
        rise = np.maximum(after, least) - np.maximum(before[base_row], least)
        rise[np.abs(rise) <= 1e-7 * np.maximum(after, 1)] = 0.0
        return sparse.csr_array(
            weighted @ sparse.csr_array((rise, (state, line)), shape=(states.size, design.size))
        )

    return (
        by_history(base.cost, probes.cost, shedding.uncounted_cost),
        by_history(base.shed_mw, probes.shed_mw, shedding.uncounted_mw),
    )
