"""Which lines the storm can take out, and what each costs it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd

from ...errors import InputError
from ...grid import Grid
from ...grid.arguments import line_probabilities, number, per_label
from ...inputs import resolve_labels
from ...solver import Model, Variables
from ..schedule import NOT_DONE, Jobs, Schedule

DEFECTIVE_COST, SOUND_COST = 1.0, 2.0
_ROUNDING = 1e-9
_MOST_DEFECTS = 6


@dataclass(frozen=True, kw_only=True, eq=False)
class Threat:
    """A line with a job is defective until all its jobs are done. Costs and masks run over the grid's lines."""

    branches: np.ndarray  # those open to attack
    sound_cost: np.ndarray
    defective_cost: np.ndarray
    budget: float
    settings: dict[str, Any]

    def cost(self, defective: np.ndarray) -> np.ndarray:
        return np.where(defective, self.defective_cost, self.sound_cost)

    def spent(self, attack: Sequence[int], defective: np.ndarray) -> float:
        return float(self.cost(defective)[list(attack)].sum())

    def affords(self, attack: Sequence[int], defective: np.ndarray) -> bool:
        return self.spent(attack, defective) <= self.budget + _ROUNDING

    def defective(self, jobs: Jobs, starts: np.ndarray) -> np.ndarray:
        """The lines that a schedule leaves easier to attack than they could be."""
        lines = np.arange(self.sound_cost.size)
        left = np.isin(lines, jobs.branch[starts == NOT_DONE])
        return left & np.isin(lines, self.branches) & (self.defective_cost < self.sound_cost)

    def enabling_defects(
        self, attack: Sequence[int], defective: np.ndarray, every: np.ndarray
    ) -> list[tuple[int, ...]]:
        """Least sets of lines among `every` that, while all defective, make an attack affordable.

        If there are too many to try, only one within `defective` is given.
        """
        weak = [line for line in attack if every[line]]

        def enables(lines: Sequence[int]) -> bool:
            return self.affords(attack, np.isin(np.arange(every.size), lines))

        if len(weak) > _MOST_DEFECTS:
            kept = [line for line in weak if defective[line]]
            for line in list(kept):
                fewer = [other for other in kept if other != line]
                kept = fewer if enables(fewer) else kept
            return [tuple(kept)]
        found: list[tuple[int, ...]] = []
        for lines in (lines for size in range(len(weak) + 1) for lines in combinations(weak, size)):
            if enables(lines) and not any(set(fewer) <= set(lines) for fewer in found):
                found.append(lines)
        return found


def add_repairs(model: Model, schedule: Schedule) -> Variables:
    """For each of `jobs.branches`: 1 if all its jobs are done, and else 0."""
    jobs = schedule.jobs
    on_grid = np.flatnonzero(jobs.branch >= 0)
    place, done = np.searchsorted(jobs.branches, jobs.branch[on_grid]), schedule.done[on_grid]
    repaired = model.variables("repaired", len(jobs.branches), upper=1)
    model.add("repair takes every job", repaired[place] <= done)
    model.add("and no more", repaired >= 1 - (1 - done).sum_by(place, len(jobs.branches)))
    return repaired


def read_threat(
    net: Any, grid: Grid, jobs: Jobs, budget: Any, lines: Any, threshold: Any, costs: tuple[Any, Any]
) -> Threat:
    """`costs` are those of sound and of defective lines."""
    sound, defective = (
        per_label(value, grid.line_labels, what, default=default).loc[grid.lines]
        for value, what, default in zip(
            costs, ("attack_cost", "defective_attack_cost"), (SOUND_COST, DEFECTIVE_COST), strict=True
        )
    )
    for line in grid.lines[jobs.branches][(defective > sound).to_numpy()[jobs.branches]][:1]:
        raise InputError(
            f"Line {line} has a defective_attack_cost of {defective[line]:g}, above its attack_cost of "
            f"{sound[line]:g}, so maintenance would weaken it. Lower the first or raise the second."
        )
    branches = _attackable(net, grid, lines, number(threshold, "threshold", at_most=1.0))
    return Threat(
        branches=branches,
        sound_cost=sound.to_numpy(),
        defective_cost=defective.to_numpy(),
        budget=number(budget, "attack_budget"),
        settings={
            "attack_budget": budget,
            "attackable_lines": grid.lines[branches].tolist(),
            "attack_cost": costs[0],
            "defective_attack_cost": costs[1],
        },
    )


def _attackable(net: Any, grid: Grid, lines: Any, threshold: float) -> np.ndarray:
    if lines is None:
        return np.arange(len(grid.lines))
    table = getattr(lines, "failure_probability", lines)
    if isinstance(table, pd.DataFrame | Mapping):
        fails = 1 - np.prod(1 - line_probabilities(grid, table, "attackable_lines"), axis=0)
        return np.flatnonzero((fails > 0) & (fails >= threshold - 1e-12))
    labels = resolve_labels(net, "line", lines, what="attackable_lines")
    return np.flatnonzero(grid.branch_mask(labels, "attackable_lines"))
