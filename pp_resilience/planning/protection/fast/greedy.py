"""Greedy choice by saving over cost. It gives the start, and adds what congestion needs to the master's designs."""

from collections.abc import Iterable, Iterator

import numpy as np
from scipy import sparse

from ....operation.contingency.choices import ChoiceCosts, Wanted
from ....solver import Deadline
from ...sampled_states import Scenarios
from ..data import ProtectionData
from ..shedding import Evaluator
from . import tuning
from .blackouts import Blackouts
from .pool import Cuts, cuts_at, merge_alike


def greedy_passes(
    evaluator: Evaluator, samples: Iterable[Scenarios], design: np.ndarray, budget: float, deadline: Deadline
) -> Iterator[tuple[np.ndarray, ChoiceCosts, list[int]]]:
    """For each sample: the design so far, its costs there, and the lines to add next. Raises `OutOfTime`."""
    data = evaluator.data
    for scenarios in samples:
        wanted = Wanted(np.zeros(scenarios.states.size), False, True, design, 0)
        costs = evaluator.solve(scenarios.states, scenarios.demand, design, deadline, wanted)
        losses = evaluator.shedding.losses(scenarios, costs)
        factors = data.risk.factors(losses.cost, losses.weight)
        blackouts = Blackouts(evaluator.shedding, scenarios)
        live = cuts_at(design, scenarios.states, costs.live_cost, costs.gain)
        dark = blackouts.cuts(design, only_feeders=True)
        hours = factors @ scenarios.hours
        weights = np.r_[hours @ blackouts.cost, hours]
        cuts, merging = merge_alike(
            Cuts.joined([dark, live._replace(part=live.part + blackouts.count)]), weights.size
        )
        lines, savings = _cover(data, cuts, (weights @ merging)[cuts.part], design, budget)
        # Savings seen on a badly damaged grid are overstated, so the lesser ones wait for another look.
        if savings.sum() > tuning.GREEDY_SMALL_SAVING * (factors @ losses.cost):
            lines = lines[: np.searchsorted(np.cumsum(savings), tuning.GREEDY_SHARE * savings.sum()) + 1]
        yield design, costs, lines
        design = design | np.isin(np.arange(design.size), lines)


def _cover(
    data: ProtectionData, cuts: Cuts, weights: np.ndarray, design: np.ndarray, budget: float
) -> tuple[list[int], np.ndarray]:
    """The lines that pay, in the order taken, and what each saves. No line saves more than is left to save."""
    gains = sparse.csc_array(cuts.credit[:, design.size :])
    line_of_entry = np.repeat(np.arange(design.size), np.diff(gains.indptr))
    left, money, is_open = cuts.value.copy(), budget - data.price @ design, data.is_option & ~design
    lines: list[int] = []
    savings: list[float] = []
    while True:
        saved = weights[gains.indices] * np.minimum(gains.data, left[gains.indices])
        saving = np.bincount(line_of_entry, saved, design.size)
        pays = is_open & (saving > data.yearly_cost) & (data.price <= money)
        if not pays.any():
            return lines, np.array(savings)
        line = int(np.argmax(pays * saving / np.maximum(data.yearly_cost, 1e-12 * saving.max())))
        column = slice(*gains.indptr[line : line + 2])
        left[gains.indices[column]] = np.maximum(left[gains.indices[column]] - gains.data[column], 0)
        is_open[line], money = False, money - data.price[line]
        lines.append(line)
        savings.append(saving[line])
