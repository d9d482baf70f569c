"""Which storms of an ensemble matter, and which hours of each are reported."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from ..errors import InputError
from ..inputs import MAX_HOURS
from .ensembles import Ensemble
from .members import MemberLoop, WindStudy, member_timeline
from .track import utc_time
from .units import check_range
from .window import FailureTimeline, mean_timeline, miss_error

_LONGEST_WAIT_H = 24 * 30


@dataclass(frozen=True)
class StudyHours:
    """The members to compute, and the hours to report."""

    storms: Ensemble
    starts: list[pd.Timestamp]
    hours: int
    main_start: pd.Timestamp
    covered: float
    """The share of the expected failures that falls within the hours."""
    surveyed: int
    missing: int
    """Of the storms surveyed, those that are left out because they never reach the grid."""


def choose_hours(
    survey: WindStudy, storms: Ensemble, start: Any, hours: int | None, loop: MemberLoop
) -> StudyHours:
    """Choose the hours from a coarse survey. Storms that coexist, or are of one forecast cycle, share a clock."""
    if hours is not None:
        check_range("hours", hours, 1, MAX_HOURS, whole=True)
        hours = int(hours)
    origins, shares_clock = _origins(storms, start)
    found: dict[int, FailureTimeline] = {}
    tasks = list(zip(storms.tracks, origins, strict=True))
    done = loop.run(member_timeline, survey, tasks, storms.weights, found.__setitem__)
    timelines, origins = [found[member] for member in done], [origins[member] for member in done]
    if loop.cutoff.cause:
        storms = sample_of(storms, done)
    reaches = np.array([timeline.wind_m_per_s > 0 for timeline in timelines]) & (storms.weights > 0)
    if not reaches.any():
        if loop.cutoff.cause:
            raise InputError(
                f"None of the {len(done)} storms done before {loop.cutoff.cause} reaches the grid. Allow more time."
            )
        raise miss_error(storms.tracks, survey.sites.vectors)
    failures = storms.weights * [timeline.failures.sum() for timeline in timelines]
    if shares_clock:
        joint = mean_timeline(timelines, storms.weights)
        if start is not None:
            _check_overlap(origins[0], hours, joint.lifetime)
        first, hours = joint.window(None if start is None else 0, hours)
        firsts = [first] * len(timelines)
    else:
        hours = hours or _common_length(timelines, failures)
        firsts = [timeline.window(None, hours)[0] for timeline in timelines]
    starts = [origin + pd.Timedelta(hours=first) for origin, first in zip(origins, firsts, strict=True)]
    within = [
        timeline.failures_within(first, hours) for timeline, first in zip(timelines, firsts, strict=True)
    ]
    covered = storms.weights @ within / failures.sum() if failures.any() else 1.0
    kept = np.arange(len(storms)) if storms.storms_per_year is None else np.flatnonzero(reaches)
    return StudyHours(
        _subset(storms, kept),
        [starts[i] for i in kept],
        hours,
        starts[failures.argmax()],
        covered,
        len(storms),
        len(storms) - len(kept),
    )


def _origins(storms: Ensemble, start: Any) -> tuple[list[pd.Timestamp], bool]:
    """The time from which each storm's hours are counted, and whether it is the same for all."""
    times = [track.table.index for track in storms.tracks]
    origins = [each[0].floor("h") for each in times]
    coexist = max(each[0] for each in times) <= min(each[-1] for each in times)
    # One member of a forecast may have died out before another has formed.
    cycles = {track.cycle for track in storms.tracks}
    if storms.storms_per_year is None and (coexist or (len(cycles) == 1 and None not in cycles)):
        return [min(origins) if start is None else utc_time(start, "start")] * len(times), True
    if start is not None:
        raise InputError("start cannot be given for storms of different dates: each has its own.")
    return origins, False


def _common_length(timelines: list[FailureTimeline], failures: np.ndarray) -> int:
    """The longest window among the storms that cause 99% of the failures."""
    order = np.argsort(-failures, kind="stable")
    leading = order[: np.searchsorted(np.cumsum(failures[order]), 0.99 * failures.sum()) + 1]
    return max(timelines[member].window(None, None)[1] for member in leading)


def _check_overlap(start: pd.Timestamp, hours: int | None, lifetime: tuple[int, int]) -> None:
    if lifetime[1] < 0 or lifetime[0] > (hours or _LONGEST_WAIT_H):
        born, gone = (start + pd.Timedelta(hours=hour) for hour in lifetime)
        raise InputError(
            f"The hours from start={start:%Y-%m-%d %H:%M} UTC miss the storm, which lasts from "
            f"{born:%Y-%m-%d %H:%M} to {gone:%Y-%m-%d %H:%M} UTC. Change start, or leave it out."
        )


def sample_of(storms: Ensemble, members: np.ndarray) -> Ensemble:
    """A random part that stands for all, and so is as frequent as all."""
    return replace(_subset(storms, members), storms_per_year=storms.storms_per_year)


def _subset(storms: Ensemble, kept: np.ndarray) -> Ensemble:
    share = storms.weights[kept].sum()
    return Ensemble(
        tracks=tuple(storms.tracks[member] for member in kept),
        weights=storms.weights[kept] / share,
        storms_per_year=None if storms.storms_per_year is None else float(storms.storms_per_year * share),
    )
