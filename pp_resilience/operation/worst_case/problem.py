"""One search for the worst outages: its question, its clock and its findings."""

import time
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from .recourse import Outages, OutOfTime, Recourse

_TOLERANCE = 1e-7


@dataclass(frozen=True)
class Attack:
    branches: Outages
    value: float  # the least cost of any recourse, solved as an LP; infinite if none has a dispatch
    score: float  # the value less the prices of the branches


@dataclass(frozen=True)
class WorstCase:
    """`attacks` has the highest score first. No set within the budget scores above `upper_bound`.

    If `dual_limit` is not None, that bound assumes that no price in the recourse need exceed it, per MWh.
    """

    attacks: tuple[Attack, ...]
    upper_bound: float
    complete: bool  # whether the search ran to its end
    dual_limit: float | None

    @property
    def worst(self) -> Attack:
        return self.attacks[0]

    @property
    def notes(self) -> tuple[str, ...]:
        if self.dual_limit is None:
            return ()
        return (
            f"The bound on the worst outages assumes that no dual value need exceed {self.dual_limit:,.0f} "
            "per MWh. That held for the worst outages found and for those near them.",
        )


@dataclass
class Hunt:
    """`cost` and `price` have an entry for each of `branches`."""

    recourses: Sequence[Recourse]
    branches: np.ndarray
    cost: np.ndarray
    budget: float
    price: np.ndarray
    gap: float
    keep: int
    ignore_below: float
    stop_above: float
    deadline: float
    found: dict[Outages, Attack] = field(default_factory=dict)
    top_scores: list[float] = field(default_factory=list)  # the best `keep`, falling

    def __post_init__(self) -> None:
        self._place = {branch: place for place, branch in enumerate(self.branches.tolist())}

    @property
    def remaining_s(self) -> float:
        """Raises `OutOfTime` when there is none."""
        left = self.deadline - time.monotonic()
        if left <= 0:
            raise OutOfTime
        return left

    @property
    def best(self) -> float:
        return self.top_scores[0]

    @property
    def threshold(self) -> float:
        """Sets that cannot score above this need no further look."""
        last = self.top_scores[-1] if len(self.top_scores) == self.keep else -np.inf
        return max(with_tolerance(last, self.gap), self.ignore_below)

    @property
    def satisfied(self) -> bool:
        return self.best > self.stop_above or self.best == np.inf

    def affords(self, out: Sequence[int]) -> bool:
        places = [self._place.get(branch, -1) for branch in out]
        return -1 not in places and bool(self.cost[places].sum() <= self.budget)

    def price_of(self, out: Sequence[int]) -> float:
        return float(self.price[[self._place[branch] for branch in out]].sum())

    def evaluate(self, out: Sequence[int], *, timed: bool = True) -> Attack:
        key = tuple(sorted(map(int, out)))
        if key not in self.found:
            value = min(
                r.value(key, time_limit_s=self.remaining_s if timed else None) for r in self.recourses
            )
            self.found[key] = Attack(key, value, value - self.price_of(key))
            self.top_scores = sorted([*self.top_scores, self.found[key].score], reverse=True)[: self.keep]
        return self.found[key]

    def leader(self) -> Attack:
        return max(self.found.values(), key=lambda attack: attack.score)


def with_tolerance(score: float, gap: float = 0.0) -> float:
    return score + max(gap * abs(score), _TOLERANCE * max(abs(score), 1.0)) if np.isfinite(score) else score
