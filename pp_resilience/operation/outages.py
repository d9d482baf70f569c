"""Sampled outages: for each line that fails in a storm, the hours from its failure to its repair."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtri

from ..grid import Grid
from ..grid.arguments import repair_durations
from ..hazard import Exposure
from ..inputs.limits import MAX_HOURS
from .restoration import SPREAD, Restoration, median_repair_hours, read_restoration
from .sampling import Failures, read_failures

_KINDS = ("outage", "collapse")
_LONGEST_QUANTILE = 0.99  # a lognormal's tail would keep the odd line out for years


class SampledOutages(NamedTuple):
    """The first two have a value for each sample. The rest have one for each failure, by sample and then branch."""

    storm: np.ndarray
    weight: np.ndarray  # the mean of weight x any figure is that figure's expectation
    sample: np.ndarray  # from 0, wherever the draw began
    branch: np.ndarray
    start: np.ndarray  # the first hour out
    ready: np.ndarray  # the first hour in which a crew may work on it
    end: np.ndarray  # the first hour back, if work starts at `ready`

    @property
    def samples(self) -> int:
        return len(self.storm)

    @property
    def first_rows(self) -> np.ndarray:
        """Where the failures of each sample begin, and where the last end."""
        return np.searchsorted(self.sample, np.arange(self.samples + 1))


@dataclass(frozen=True)
class RepairTimes:
    """By `grid.lines`. Those by storm have one row if all storms are alike."""

    median_hours: np.ndarray  # an outage's and a collapse's
    spread: np.ndarray  # likewise
    collapse_share: np.ndarray  # by storm
    calm_hour: np.ndarray  # by storm: no work starts before


@dataclass(frozen=True)
class OutageModel:
    """When lines fail, and how long they stay out if no crew is lacking.

    Two models draw the same storms and the same random numbers for each line, if their storms and the order of
    their lines agree. One may have more lines, after the others.
    """

    failures: Failures
    repairs: RepairTimes
    restoration: Restoration | None  # without it, all ends with the storm
    notes: tuple[str, ...] = ()

    def draw(
        self,
        samples: int,
        seed: int,
        first: int = 0,
        storm_probability: np.ndarray | None = None,
        *,
        uncut: bool = False,
    ) -> SampledOutages:
        """Histories number `first` and on. Storms are drawn by `storm_probability`, or else by their own weights.

        With `uncut`, an outage outlasts the storm even without restoration.
        """
        failures, repairs = self.failures, self.repairs
        storm, sample, position, start = failures.draw(samples, seed, first, storm_probability)
        branch = failures.lines.astype(np.int32)[position]

        def in_storm(values: np.ndarray) -> np.ndarray:
            return values[0, branch] if len(values) == 1 else values[storm[sample], branch]

        kind = np.zeros(len(branch), np.int8)
        if repairs.collapse_share.any():
            kind[_uniform(seed, 0, sample + first, branch) < in_storm(repairs.collapse_share)] = 1
        hours = repairs.median_hours[kind, branch]
        if repairs.spread.any():
            quantile = np.minimum(_uniform(seed, 1, sample + first, branch), _LONGEST_QUANTILE)
            hours *= np.exp(repairs.spread[kind] * ndtri(quantile))
        ready = np.maximum(start, in_storm(repairs.calm_hour), dtype=np.int32)
        end = ready + np.ceil(hours).clip(1, MAX_HOURS).astype(np.int32)
        if self.restoration is None and not uncut:
            end = np.minimum(end, failures.hours)
        weight = np.ones(samples)
        if storm_probability is not None:
            weight = (failures.storm_weights / failures.storm_weights.sum())[storm]
            weight /= (storm_probability / storm_probability.sum())[storm]
        return SampledOutages(storm, weight, sample, branch, start, ready, end)


def read_outage_model(
    net: Any,
    grid: Grid,
    failure_probability: Any,
    repair_hours: Any = None,
    restoration: Any = None,
    what: str = "failure_probability",
) -> OutageModel:
    """From the arguments of `assess`."""
    restoration = read_restoration(restoration, repair_hours)
    failures = read_failures(grid, failure_probability, what)
    nothing = np.zeros((1, len(grid.lines)), np.int32)
    if restoration is None or repair_hours is not None:
        fixed = repair_durations(grid, repair_hours, MAX_HOURS).astype(float)
        return OutageModel(failures, RepairTimes(fixed[None], np.zeros(1), nothing, nothing), restoration)
    median_hours = np.array([median_repair_hours(net, grid, restoration, kind) for kind in _KINDS])
    spread = np.array([SPREAD[kind] if restoration.spread is None else restoration.spread for kind in _KINDS])
    limit, notes = restoration.wind_limit_m_per_s, []
    share, calm_hour = _from_exposure(grid, failure_probability, limit)
    if share is None:
        share = nothing
        notes.append(
            "The failure probabilities do not tell collapses from outages, so all are repaired as outages."
        )
    if limit is None:
        calm_hour = nothing
    elif calm_hour is None:
        calm_hour = _end_of_risk(failures)
        notes.append(
            "The wind is not known, so work on a line starts after the last hour in which it can fail."
        )
    return OutageModel(
        failures, RepairTimes(median_hours, spread, share, calm_hour), restoration, tuple(notes)
    )


def _from_exposure(grid: Grid, exposure: Any, wind_limit: float | None) -> list[np.ndarray | None]:
    """The collapse shares and the calm hours, each storms by `grid.lines`, or None if it has none."""
    if not isinstance(exposure, Exposure):
        return [None, None]
    columns = exposure.failure_probability.columns
    share = exposure.member_collapse_share
    if share is None and exposure.collapse_share is not None:
        share = exposure.collapse_share.reindex(columns, fill_value=0.0).to_numpy(float)[None]
    calm_hour = None if wind_limit is None else exposure.calm_hour(wind_limit)
    at = columns.get_indexer(grid.lines)
    padding = ((0, 0), (0, 1))  # zeros for the lines that it lacks, which are at -1
    return [None if values is None else np.pad(values, padding)[:, at] for values in (share, calm_hour)]


def _end_of_risk(failures: Failures) -> np.ndarray:
    at_risk = np.diff(failures.failed_by, axis=1, prepend=0) > 0
    hours = np.zeros((len(at_risk), failures.line_count), np.int32)
    hours[:, failures.lines] = failures.hours - at_risk[:, ::-1].argmax(axis=1)
    return hours


def _uniform(seed: int, purpose: int, sample: np.ndarray, branch: np.ndarray) -> np.ndarray:
    """A number between 0 and 1 that depends on the arguments alone, so that only lines that fail need one.

    It is the output of the generator SplitMix64 at the place that the sample and the branch give.
    """
    origin = np.random.SeedSequence([seed, purpose, 2]).generate_state(1, np.uint64)
    bits = origin + (sample.astype(np.uint64) << 32 | branch.astype(np.uint64)) * np.uint64(
        0x9E3779B97F4A7C15
    )
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB), (31, 1)):
        bits ^= bits >> shift
        bits *= np.uint64(factor)
    return ((bits >> 12) + 0.5) / 2.0**52
