"""Sampled storms as weighted states, each an hour with its lines out."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from ...grid import Grid
from ...operation.outages import OutageModel
from ..sampled_states import HOURS_KEPT, Histories, Intervals, Scenarios, Stream, keep_hours, scenarios_of

PILOT, CHOICE, VALIDATION, FRESH, ALTERNATIVES, WHOLE, WORTH, REPRICING = range(8)
_QUIET_SHARE = 0.5
_BY_OWN_WEIGHT = 0.1  # of the draws, whatever is known of the losses: no importance weight passes 10


class Sample(NamedTuple):
    scenarios: Scenarios  # their `demand` is the hour
    storm: np.ndarray  # by history


@dataclass(frozen=True)
class Storms:
    model: OutageModel
    seed: int
    known_out: np.ndarray  # lines that are out in every history, from `known_from` to the end
    known_from: int = 0
    storm_probability: np.ndarray | None = None  # of being drawn, where that is not a storm's own weight
    hours_kept: float = HOURS_KEPT

    @staticmethod
    def of(grid: Grid, model: OutageModel, settings: Mapping[str, Any], seed: int) -> Storms:
        """With the lines that a plan's `settings` know to be down."""
        known_out = np.flatnonzero(grid.lines.isin(settings.get("lines_out", ())))
        # Where nothing is random, leaving hours out would add noise of its own.
        hours_kept = HOURS_KEPT if model.failures.lines.size else np.inf
        return Storms(model, seed, known_out, settings.get("hours_passed", 0), None, hours_kept)

    @property
    def hours(self) -> int:
        return self.model.failures.hours

    @property
    def is_certain(self) -> bool:
        return not self.model.failures.lines.size

    def draw(self, stream: Stream, samples: int, first: int = 0) -> Sample:
        """About `hours_kept` hours of each history, more often those with many lines out.

        Quiet hours have schedules of their own to choose, so none counts for less than half the history's mean.
        """
        seed, hours = stream.seed(self.seed), self.hours
        drawn = self.model.draw(samples, seed, first, self.storm_probability)
        end = np.minimum(drawn.end, np.where(np.isin(drawn.branch, self.known_out), self.known_from, hours))
        failed = np.array([drawn.sample, drawn.branch, drawn.start, end], np.int64)[:, drawn.start < end]
        history, line = np.indices((samples, self.known_out.size)).reshape(2, -1)
        known = np.broadcast_arrays(history, self.known_out[line], self.known_from, hours)
        out = Intervals(*np.hstack([failed, known]))
        histories = Histories(out, out, np.full(samples, hours), drawn.weight)
        line_hours = hours + np.bincount(out.history, out.end - out.start, samples)
        kept = keep_hours(
            histories._replace(weight=1 / line_hours),
            np.inf if self.hours_kept >= hours else self.hours_kept,
            np.random.default_rng([seed, first, 3]),
            np.maximum(_QUIET_SHARE * line_hours / hours, 1),
        )
        no_candidates = np.zeros(self.model.failures.line_count, bool)
        return Sample(scenarios_of(histories, kept, kept.hour, no_candidates), drawn.storm)

    def by_importance(self, storm: np.ndarray, loss: np.ndarray) -> Storms:
        """Draw each storm in proportion to the root mean square of its loss, as these histories found it.

        Its failures stand in for one more history, so that a storm that they missed is not forgotten.
        """
        failures = self.model.failures
        if len(failures.storm_weights) == 1 or self.is_certain:
            return self
        own, counts = failures.storm_weights / failures.storm_weights.sum(), failures.expected_counts
        guess = counts * (loss.sum() / counts[storm].sum() if loss.any() and counts[storm].any() else 1.0)
        squares, met = (np.bincount(storm, values, own.size) for values in (loss**2, None))
        by_loss = own * np.sqrt((squares + guess**2) / (met + 1))
        if not by_loss.any():
            return self
        return replace(
            self, storm_probability=_BY_OWN_WEIGHT * own + (1 - _BY_OWN_WEIGHT) * by_loss / by_loss.sum()
        )
