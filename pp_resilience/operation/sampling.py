"""Seeded draws of the hour in which each line fails."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..grid import Grid
from ..grid.arguments import line_probabilities, whole_number
from ..hazard import Exposure
from ..hazard.outage import failed_by_hour

HISTORIES_PER_STREAM = 32
"""Histories that share a stream of random numbers. Changing it changes every seeded result."""


@dataclass(frozen=True)
class Failures:
    """What can fail, and when, in one storm or in each storm of an ensemble."""

    lines: np.ndarray  # the branches that can fail
    failed_by: np.ndarray  # storms x hours x those lines: has failed by the end of the hour
    storm_weights: np.ndarray
    storms_per_year: float | None
    line_count: int

    @property
    def hours(self) -> int:
        return self.failed_by.shape[1]

    @property
    def expected_counts(self) -> np.ndarray:
        """Lines that fail, by storm."""
        return self.failed_by[:, -1].sum(axis=1, dtype=float)

    def histories(self, samples: int, seed: int, first: int = 0) -> np.ndarray:
        """Samples by `lines`: the hour of failure, or `hours` for none."""
        _, sample, position, hour = self.draw(samples, seed, first)
        failure_hour = np.full((samples, len(self.lines)), self.hours)
        failure_hour[sample, position] = hour
        return failure_hour

    def draw(
        self, samples: int, seed: int, first: int = 0, storm_probability: np.ndarray | None = None
    ) -> tuple[np.ndarray, ...]:
        """The storm of each sample; and for each failure its sample, its position in `lines`, and its hour.

        A history depends on the seed and its own number alone, so every study meets the same storms. Every line of
        the grid takes a random number, at risk or not. With one seed, a study with some lines hardened or added
        then meets the same storms as one without, and their difference has little noise.
        """
        size, parts = HISTORIES_PER_STREAM, []
        cumulative = np.cumsum(self.storm_weights if storm_probability is None else storm_probability)
        ever, needed = np.ascontiguousarray(self.failed_by[:, -1]), self.lines.max(initial=-1) + 1
        for stream in range(first // size, (first + max(samples, 1) - 1) // size + 1):
            rng, offset = np.random.default_rng([seed, stream]), stream * size - first
            wanted = slice(max(-offset, 0), samples - offset)
            storm = np.searchsorted(cumulative, rng.random(size) * cumulative[-1], side="right")[wanted]
            luck = rng.random((needed, size))[self.lines, wanted].T
            sample, position = np.nonzero(luck < (ever if len(ever) == 1 else ever[storm]))
            hour = self._hours_survived(storm[sample], position, luck[sample, position])
            parts.append([part.astype(np.int32) for part in (storm, sample + max(offset, 0), position, hour)])
        return tuple(np.concatenate(column) for column in zip(*parts, strict=True))

    def _hours_survived(self, storm: np.ndarray, position: np.ndarray, luck: np.ndarray) -> np.ndarray:
        """By bisection: the first hour by whose end the probability of failure has passed `luck`."""
        hour, last = np.zeros(len(luck), int), self.hours - 1
        for power in reversed(range(last.bit_length())):
            step = 1 << power
            hour += step * (self.failed_by[storm, np.minimum(hour + step - 1, last), position] <= luck)
        return hour


def resolve_seed(seed: int | None) -> int:
    """The seed as checked, or a fresh one for None, so that it can be recorded."""
    return int(np.random.default_rng().integers(2**32)) if seed is None else whole_number(seed, "seed")


def read_failures(grid: Grid, failure_probability: Any, what: str = "failure_probability") -> Failures:
    """From an `Exposure`, or a table of hours by lines: fails in that hour, given that it stood at its start."""
    exposure = failure_probability if isinstance(failure_probability, Exposure) else None
    table = exposure.failure_probability if exposure else failure_probability
    mean = line_probabilities(grid, table, what)
    lines = np.flatnonzero(mean.any(axis=0))
    hourly, weights = mean[None, :, lines], np.ones(1)
    if exposure and exposure.member_failure_probability is not None:
        columns = table.columns.get_indexer(grid.lines[lines])
        hourly, weights = exposure.member_failure_probability[:, :, columns], exposure.member_weights
    failed_by = failed_by_hour(hourly, hourly.dtype)
    return Failures(
        lines, failed_by, weights, exposure.storms_per_year if exposure else None, len(grid.lines)
    )


def out_by_hour(failure_hour: np.ndarray, repair_hours: np.ndarray, hours: int) -> np.ndarray:
    """Samples by hours by lines: is out, from the hour of failure until its repair."""
    hour, failed = np.arange(hours)[:, None], failure_hour[:, None, :]
    return (hour >= failed) & (hour < failed + repair_hours)
