"""Sampled histories as weighted states, in which a line is out for sure or depends on the choice.

The hours of one history are much alike, so a few hours of many histories tell more than all hours of a few. Hours
are therefore kept at random, in proportion to the lines out, and weighted by the inverse of that chance. That leaves
the expected loss of every design as it is.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..errors import InputError
from ..grid.arguments import whole_number
from ..inputs.limits import MAX_SAMPLES, check_limit
from ..operation.contingency.choices import ChoiceStates

HOURS_KEPT = 3  # of a history, on average: drawing one costs about a third of a solve
_MAX_SAMPLES = 250_000


def sample_sizes(samples: int | None, max_samples: int | None) -> tuple[int | None, int]:
    """The arguments of a planner that samples, checked: the size of its first sample if given, and of its largest."""
    first = None if samples is None else whole_number(samples, "samples", at_least=2)
    most = (
        max(_MAX_SAMPLES, first or 0)
        if max_samples is None
        else whole_number(max_samples, "max_samples", at_least=2)
    )
    check_limit("samples", most, MAX_SAMPLES)
    if (first or 0) > most:
        raise InputError(f"samples is {first:,} and max_samples {most:,}. Give no more than max_samples.")
    return first, most


class Stream(NamedTuple):
    """Names a sequence of histories. Those of two streams are independent."""

    purpose: int
    number: int = 0

    def seed(self, study_seed: int) -> int:
        return int(np.random.SeedSequence([study_seed, *self]).generate_state(1, np.uint64)[0])


class Intervals(NamedTuple):
    """A row for each line that fails in a history: it is out from `start` until before `end`."""

    history: np.ndarray
    line: np.ndarray
    start: np.ndarray
    end: np.ndarray


class Histories(NamedTuple):
    """The same storms with nothing chosen and with everything. A candidate that is not built is not listed."""

    unprotected: Intervals
    protected: Intervals
    hours: np.ndarray  # by history: how long it is studied
    weight: np.ndarray  # by history: its importance weight, 1 on average


class KeptHours(NamedTuple):
    history: np.ndarray
    hour: np.ndarray
    stands_for: np.ndarray  # hours


@dataclass(frozen=True)
class Scenarios:
    """The distinct states of some histories, ordered by demand."""

    states: ChoiceStates
    demand: np.ndarray  # by state: a row of the study's distinct demands
    hours: sparse.csr_array  # histories by states: the hours that each stands for
    weight: np.ndarray  # by history

    @property
    def histories(self) -> int:
        return len(self.weight)

    @cached_property
    def expected_hours(self) -> np.ndarray:
        """By state, in one storm."""
        return self.weight @ self.hours / self.histories

    def check_extensive_size(self, branches: int, most_flows: int) -> None:
        """For a MIP with a copy of the network for each state."""
        if self.states.size * branches > most_flows:
            raise InputError(
                f"The extensive form of {self.states.size:,} states of this grid would not fit in memory. "
                "Lower samples and max_samples, or use the default method."
            )


class _Stretches(NamedTuple):
    """Runs of hours in which no line of a history changes."""

    history: np.ndarray
    start: np.ndarray
    hours: np.ndarray
    importance: np.ndarray  # the history's weight times its lines out, at least 1: the intact grid may shed


def mean_importance(histories: Histories) -> float:
    """The mean over histories of what `keep_hours` draws in proportion to."""
    stretches = _stretches(histories)
    return float(stretches.hours @ stretches.importance) / len(histories.hours)


def keep_hours(
    histories: Histories, rate: float, rng: np.random.Generator, least_lines: np.ndarray | None = None
) -> KeptHours:
    """Keep each hour with a chance of `rate` times its importance, by systematic sampling along each history.

    An hour counts as having at least its history's `least_lines` out.
    """
    stretches = _stretches(histories, least_lines)
    chance = np.minimum(rate * stretches.importance, 1.0)
    reached = np.cumsum(chance * stretches.hours)
    before = reached - chance * stretches.hours
    first_stretch = np.searchsorted(stretches.history, np.arange(len(histories.hours)))
    offset = (before[first_stretch] + rng.random(len(histories.hours)))[stretches.history]
    passed = np.ceil(before - offset)
    counts = (np.ceil(reached - offset) - passed).astype(int)
    stretch = np.repeat(np.arange(counts.size), counts)
    number = np.arange(stretch.size) - (np.cumsum(counts) - counts)[stretch]
    into = ((passed + offset - before)[stretch] + number) / chance[stretch]
    hour = stretches.start[stretch] + into.astype(int).clip(0, stretches.hours[stretch] - 1)
    return KeptHours(stretches.history[stretch], hour, 1 / chance[stretch])


def _stretches(histories: Histories, least_lines: np.ndarray | None = None) -> _Stretches:
    out, every, span = histories.unprotected, np.arange(len(histories.hours)), int(histories.hours.max()) + 1
    times = np.r_[out.history, out.history, every, every] * span
    times += np.r_[out.start, out.end, np.zeros_like(every), histories.hours]
    change = np.repeat([1, -1, 0], [out.start.size, out.end.size, 2 * every.size])
    times, place = np.unique(times, return_inverse=True)
    lines_out = np.cumsum(np.bincount(place, change))[:-1]
    history, start = np.divmod(times, span)
    inside = history[:-1] == history[1:]
    importance = (
        lines_out.clip(1 if least_lines is None else least_lines[history[:-1]])
        * histories.weight[history[:-1]]
    )
    return _Stretches(*(part[inside] for part in (history[:-1], start[:-1], np.diff(start), importance)))


def scenarios_of(
    histories: Histories, kept: KeptHours, demand: np.ndarray, is_candidate: np.ndarray
) -> Scenarios:
    """`demand` is the row of the study's demands in each kept hour, and `is_candidate` goes by line."""
    lines = is_candidate.size
    unprotected = _out_in(histories.unprotected, kept, lines)
    protected = _out_in(histories.protected, kept, lines)
    # States are told apart by sums of random 64-bit numbers. Among a million, two collide once in 10^7 runs.
    rng = np.random.default_rng(0)
    codes = rng.integers(2**64, size=2 * lines + int(demand.max(initial=0)) + 1, dtype=np.uint64)
    code = codes[2 * lines + demand]
    for out, line_codes in ((unprotected, codes[:lines]), (protected, codes[lines:])):
        code += np.diff(np.r_[np.uint64(0), np.cumsum(line_codes[out.indices])][out.indptr])
    _, first, state = np.unique(code, return_index=True, return_inverse=True)
    order = np.lexsort([first, demand[first]])
    rows = first[order]
    unbuilt = sparse.csr_array(is_candidate[None].astype(np.int8))[np.zeros_like(rows)]
    kinds = sparse.csr_array(unprotected[rows] + unbuilt + 2 * protected[rows])
    kinds.eliminate_zeros()
    is_sure = kinds.data == 3
    sure_before = np.r_[0, np.cumsum(is_sure)][kinds.indptr]
    line = kinds.indices.astype(np.int32)
    states = ChoiceStates(
        sure_before,
        line[is_sure],
        kinds.indptr.astype(np.int64) - sure_before,
        line[~is_sure],
        kinds.data[~is_sure] == 1,
    )
    places = kept.history, np.argsort(order)[state]
    hours = sparse.csr_array((kept.stands_for, places), shape=(len(histories.hours), rows.size))
    return Scenarios(states, demand[rows], hours, histories.weight)


def _out_in(intervals: Intervals, kept: KeptHours, lines: int) -> sparse.csr_array:
    """Kept hours by lines: 1 where the line is out. The kept hours are ordered by history and hour."""
    span = int(max(intervals.end.max(initial=0), kept.hour.max(initial=0))) + 1
    times = kept.history * span + kept.hour
    first, end = (np.searchsorted(times, intervals.history * span + hour) for hour in intervals[2:])
    counts = end - first
    rows = np.arange(counts.sum()) + np.repeat(first - (np.cumsum(counts) - counts), counts)
    ones = np.ones(rows.size, np.int8)
    return sparse.csr_array((ones, (rows, np.repeat(intervals.line, counts))), shape=(times.size, lines))
