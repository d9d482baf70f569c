"""Which lines can fail and when, and what hardening changes about that."""

from dataclasses import dataclass

import numpy as np

History = tuple[tuple[int, int], ...]
"""Pairs of a line and the hour in which it fails, in rising order. Lines are positions in the `Threat`."""

Failure = tuple[int, bool, bool]
"""A line, and whether its failure is possible without and with hardening."""


@dataclass(frozen=True, kw_only=True)
class Threat:
    """The lines that can fail. `fails_as_is` and `fails_hardened` are hours by these lines."""

    branches: np.ndarray
    fails_as_is: np.ndarray
    fails_hardened: np.ndarray
    repair_h: np.ndarray
    max_outages: int
    hardenable: np.ndarray
    hardening_cost: np.ndarray
    budget: float

    def __len__(self) -> int:
        return len(self.branches)

    @property
    def hours(self) -> int:
        return len(self.fails_as_is)

    @property
    def hardening_can_harm(self) -> np.ndarray:
        """Lines that can fail, once hardened, in an hour in which they cannot now."""
        return (self.fails_hardened & ~self.fails_as_is).any(axis=0)

    def can_fail(self, hardened: np.ndarray) -> np.ndarray:
        return np.where(hardened, self.fails_hardened, self.fails_as_is)

    def at_risk(self, hardened: np.ndarray) -> np.ndarray:
        return self.can_fail(hardened).max(axis=0)

    def latest_failure(self, hardened: np.ndarray) -> np.ndarray:
        """Hours by lines: the last hour so far in which the line can fail and still be out now, or -1."""
        hour = np.arange(self.hours)[:, None]
        latest = np.maximum.accumulate(np.where(self.can_fail(hardened), hour, -1))
        return np.where(hour < latest + self.repair_h, latest, -1)

    def out(self, history: History) -> np.ndarray:
        """Hours by lines: is out."""
        out = np.zeros(self.fails_as_is.shape, bool)
        for line, hour in history:
            out[hour : hour + self.repair_h[line], line] = True
        return out

    def failures_by_hour(self, history: History) -> list[tuple[Failure, ...]]:
        """The failures that keep a line out in each hour."""
        failures = [
            (line, bool(self.fails_as_is[hour, line]), bool(self.fails_hardened[hour, line]))
            for line, hour in history
        ]
        return [tuple(failure for failure in failures if out[failure[0]]) for out in self.out(history)]

    def affords(self, hardened: np.ndarray) -> bool:
        return bool(self.hardening_cost @ hardened <= self.budget * (1 + 1e-9))

    def within_budget(self, priority: np.ndarray) -> np.ndarray:
        """Harden the lines with a positive priority, the highest first, as far as the budget goes."""
        hardened = np.zeros(len(self), bool)
        for line in np.argsort(-priority, kind="stable"):
            hardened[line] = self.hardenable[line] and priority[line] > 0
            hardened[line] &= self.affords(hardened)
        return hardened
