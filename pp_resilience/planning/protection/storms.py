"""Draws of the same storms with nothing chosen and with everything, so that any design is a mix of the two."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ...errors import InputError
from ...hazard import Exposure, Track
from ...hazard.matching import are_timed, delay_hours, same_storms
from ...operation.outages import OutageModel
from ..sampled_states import HOURS_KEPT, Histories, Intervals, KeptHours, Stream, keep_hours, mean_importance

_PILOT_HISTORIES = 256

PILOT, GREEDY, CHOICE, VALIDATION, PROBE, FRESH, ALTERNATIVES = range(7)


class Variant(NamedTuple):
    """How some lines fail. Its hour 0 is hour `delay` of the study, by storm."""

    model: OutageModel
    lines: np.ndarray  # marks those that it speaks for
    delay: np.ndarray


@dataclass(frozen=True)
class Storms:
    as_is: OutageModel
    protected: tuple[Variant, ...]  # lines that none of them speaks for fail as they do now
    storm_probability: np.ndarray | None
    seed: int
    keeps_all_hours: bool

    def draw(self, stream: Stream, first: int, samples: int) -> Histories:
        seed, storm_hours = stream.seed(self.seed), self.as_is.failures.hours
        drawn = self.as_is.draw(samples, seed, first, self.storm_probability)
        as_is = np.array([drawn.sample, drawn.branch, drawn.start, drawn.end], np.int64)
        unchanged, parts = np.ones(as_is.shape[1], bool), []
        for model, lines, delay in self.protected:
            unchanged &= ~lines[drawn.branch]
            if model.failures.lines.size:
                # Its own hours need not be the study's.
                own = model.draw(samples, seed, first, self.storm_probability, uncut=True)
                latest = storm_hours if self.as_is.restoration is None else None
                times = (np.array([own.start, own.end]) + delay[own.storm[own.sample]]).clip(0, latest)
                parts.append(np.vstack([own.sample, own.branch, times])[:, lines[own.branch]])
        both = Intervals(*as_is), Intervals(*np.hstack([as_is[:, unchanged], *parts]))
        hours = np.full(samples, storm_hours)
        for intervals in both:
            np.maximum.at(hours, intervals.history, intervals.end)
        return Histories(*both, hours, drawn.weight)

    def can_fail(self, design: np.ndarray) -> bool:
        """Whether any line can still fail once this design is carried out."""
        chosen = [(design & lines)[model.failures.lines] for model, lines, _ in self.protected]
        return not design[self.as_is.failures.lines].all() or any(marks.any() for marks in chosen)

    def keep(self, histories: Histories, stream: Stream, first: int) -> KeptHours:
        return keep_hours(histories, self._rate, np.random.default_rng([stream.seed(self.seed), first, 3]))

    @cached_property
    def pilot(self) -> Histories:
        return self.draw(Stream(PILOT), 0, _PILOT_HISTORIES)

    @cached_property
    def _rate(self) -> float:
        return np.inf if self.keeps_all_hours else HOURS_KEPT / mean_importance(self.pilot)


def in_the_same_storms(
    model: OutageModel, source: Any, as_is: OutageModel, storms: Any, lines: np.ndarray, what: str
) -> Variant:
    """`model`, read from `source`, with the storms and the clock of `as_is`, which was read from `storms`."""
    own, count = model.failures, len(as_is.failures.storm_weights)
    row, delay = np.zeros(count, int), np.zeros(count, int)
    if _tracks(source) and _tracks(storms):
        row = same_storms(source.tracks, storms.tracks)
        are_catalogues = source.storms_per_year is not None and storms.storms_per_year is not None
        if (row < 0).all() or (not are_catalogues and ((row < 0).any() or len(source.tracks) != count)):
            raise InputError(f"{what} is for other storms than failure_probability. Expose both to the same.")
    elif len(own.storm_weights) > 1 or (count > 1 and own.lines.size):
        raise InputError(
            f"Only one of {what} and failure_probability is for several storms, so they cannot be matched storm by "
            "storm. Give exposures to the same storms."
        )
    if are_timed(source, storms):
        delay = delay_hours(source, storms, row)
    elif own.hours != as_is.failures.hours:
        raise InputError(
            f"{what} covers {own.hours} hours and failure_probability {as_is.failures.hours}. Make them equal."
        )

    def by_storm(values: np.ndarray) -> np.ndarray:
        return values if len(values) == 1 else values[row]

    # A storm that `source` left out never reached its lines.
    is_same = len(own.storm_weights) == count and (row == np.arange(count)).all()
    failed_by = own.failed_by if is_same else own.failed_by[row] * (row >= 0)[:, None, None]
    failures = replace(own, failed_by=failed_by, storm_weights=as_is.failures.storm_weights)
    share, calm_hour = by_storm(model.repairs.collapse_share), by_storm(model.repairs.calm_hour)
    repairs = replace(model.repairs, collapse_share=share, calm_hour=calm_hour)
    return Variant(replace(model, failures=failures, repairs=repairs), lines, delay)


def _tracks(source: Any) -> tuple[Track, ...]:
    return source.tracks if isinstance(source, Exposure) else ()
