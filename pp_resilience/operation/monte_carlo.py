"""One block of sampled storm histories, with equal states merged."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .sampling import Failures, out_by_hour
from .shedding import LeastShedding, Shedding

LOSS_OF_LOAD_MW = 1e-4  # less than this is the solver's noise
_STATES_PER_BLOCK = 8192
_MOST_SAMPLES_PER_BLOCK = 2048


@dataclass(frozen=True)
class Study:
    """What every block needs."""

    shedding: LeastShedding
    failures: Failures
    repair_hours: np.ndarray  # for `failures.lines`
    demands_mw: np.ndarray  # the distinct ones
    demand_of_hour: np.ndarray
    intact_shed_mw: np.ndarray  # for each distinct demand
    seed: int

    def blocks(self, samples: int) -> list[tuple[int, int]]:
        """Number and size of each block. They depend on no worker count, and so neither does the result."""
        size = int(np.clip(_STATES_PER_BLOCK // self.failures.hours, 1, _MOST_SAMPLES_PER_BLOCK))
        return [(number, min(size, samples - first)) for number, first in enumerate(range(0, samples, size))]


class Totals(NamedTuple):
    """Sums over the samples of a block, except the first, which has a value for each."""

    sample_mwh: np.ndarray
    hour_mw: np.ndarray
    hour_losses: np.ndarray
    load_mwh: np.ndarray
    line_failures: np.ndarray
    line_share_mwh: np.ndarray
    line_avoidable_mwh: np.ndarray


def draw_states(
    study: Study, block: tuple[int, int]
) -> tuple[np.ndarray, list[tuple[int, np.ndarray]], np.ndarray]:
    """The failure hours, the distinct (demand, branches out), and which of them each sample meets in each hour."""
    failures, (number, samples) = study.failures, block
    failure_hour = failures.draw(samples, np.random.default_rng([study.seed, number]))
    failed = np.flatnonzero((failure_hour < failures.hours).any(axis=0))
    out = out_by_hour(failure_hour[:, failed], study.repair_hours[failed], failures.hours)
    out = out.reshape(samples * failures.hours, len(failed))
    demand = np.tile(study.demand_of_hour, samples)
    keys = np.ascontiguousarray(np.c_[demand.astype(">u4")[:, None].view(np.uint8), np.packbits(out, axis=1)])
    _, first, state = np.unique(
        keys.view(f"V{keys.shape[1]}").ravel(), return_index=True, return_inverse=True
    )
    states = [(int(demand[row]), failures.lines[failed[out[row]]]) for row in first]
    return failure_hour, states, state.reshape(samples, failures.hours)


def simulate(study: Study, block: tuple[int, int]) -> Totals:
    failure_hour, states, met = draw_states(study, block)
    grid, solve = study.shedding.grid, _StateSolver(study)
    shed_mw, load_mwh = np.zeros(len(states)), np.zeros(len(grid.loads))
    share_mwh, avoidable_mwh = np.zeros((2, len(grid.lines)))
    for state, ((demand, lines), hours) in enumerate(zip(states, np.bincount(met.ravel()), strict=True)):
        shedding = solve(demand, lines)
        if (total := shedding.shed_mw.sum()) < LOSS_OF_LOAD_MW:
            continue
        shed_mw[state] = total
        load_mwh += hours * shedding.shed_mw
        if (caused := total - study.intact_shed_mw[demand]) >= LOSS_OF_LOAD_MW:
            shares, savings = solve.blame(demand, lines, shedding)
            share_mwh[lines] += hours * caused * shares
            avoidable_mwh[lines] += hours * savings
    by_hour, failed = shed_mw[met], np.zeros(len(grid.lines))
    failed[study.failures.lines] = (failure_hour < study.failures.hours).sum(axis=0)
    return Totals(
        by_hour.sum(axis=1),
        by_hour.sum(axis=0),
        (by_hour > 0).sum(axis=0),
        load_mwh,
        failed,
        share_mwh,
        avoidable_mwh,
    )


class _StateSolver:
    """Solves states that come sorted by demand, and remembers the totals under the present one."""

    def __init__(self, study: Study):
        self._study, self._demand = study, -1
        self._totals: dict[bytes, float] = {}
        self._start: tuple[np.ndarray, ...] = ()

    def __call__(self, demand: int, lines: np.ndarray) -> Shedding:
        least, demand_mw = self._study.shedding, self._study.demands_mw[demand]
        if demand != self._demand:
            self._demand, self._start, self._totals = demand, least.starting_point(demand_mw), {}
        out = np.zeros(len(least.grid.branches), bool)
        out[lines] = True
        shedding = least.solve(demand_mw, out, self._start)
        self._totals[lines.tobytes()] = shedding.shed_mw.sum()
        return shedding

    def blame(self, demand: int, lines: np.ndarray, shedding: Shedding) -> tuple[np.ndarray, np.ndarray]:
        """Each line's share of the loss, and the MW that its return alone would save.

        Shares follow the savings. Where no line saves anything alone, those that might share equally.
        """
        branches, total = self._study.shedding.grid.branches, shedding.shed_mw.sum()
        # With equal prices at its ends, the dual solution stays valid when a line returns, so it saves nothing.
        suspect = (
            np.abs(shedding.prices[branches.from_node[lines]] - shedding.prices[branches.to_node[lines]])
            > 1e-5
        )
        savings = np.zeros(len(lines))
        for position in np.flatnonzero(suspect):
            rest = np.delete(lines, position)
            known = self._totals.get(rest.tobytes())
            savings[position] = total - (self(demand, rest).shed_mw.sum() if known is None else known)
        savings[savings < LOSS_OF_LOAD_MW] = 0.0
        weights = savings if savings.any() else suspect if suspect.any() else np.ones(len(lines))
        return weights / weights.sum(), savings
