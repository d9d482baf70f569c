"""What one storm does to a grid. It is worked out in whichever process an executor chooses."""

from collections.abc import Callable, Sequence
from contextlib import closing
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from tqdm import tqdm

from ..deadline import Answer, Cutoff
from ..parallel import TaskExecutor, run_tasks
from .failures import StormDamage, storm_damage
from .sites import Sites
from .track import Track
from .wind import WindModel
from .window import FailureTimeline


@dataclass(frozen=True)
class WindStudy:
    """What all members share."""

    model: WindModel
    sites: Sites


def member_timeline(study: WindStudy, task: tuple[Track, pd.Timestamp]) -> FailureTimeline:
    """The course of a storm's damage, in hours from an origin."""
    motion = study.model.motion(*task)
    first_hour, hazard, _, peak = study.sites.storm_hazard(
        study.model.field_near(motion, study.sites.vectors)
    )
    failed = -np.expm1(-np.cumsum(hazard[0].sum(axis=0), axis=0)).sum(axis=1)
    hours = motion.hour_edges()
    closest = hours[(motion.centre_at(hours) @ study.sites.vectors.mean(axis=1)).argmax()]
    lifetime = int(np.floor(motion.hours[0])), int(np.ceil(motion.hours[-1]))
    return FailureTimeline(
        first_hour, np.diff(failed, prepend=0.0), float(peak.max()), lifetime, int(closest)
    )


def member_failures(study: WindStudy, task: tuple[Track, pd.Timestamp, int]) -> StormDamage:
    """What a storm does to the overhead lines in some hours from a start.

    Wind before the start counts as survived, so a window is a slice of any longer one.
    """
    track, start, hours = task
    field = study.model.field_near(study.model.motion(track, start), study.sites.vectors)
    storm = study.sites.storm_hazard(field)
    hazard = np.repeat(study.sites.structures.calm_hazard_per_h(), hours, axis=2)
    storm_hours = storm.first_hour + np.arange(len(storm.wind_m_per_s))
    inside = (storm_hours >= 0) & (storm_hours < hours)
    hazard[:, :, storm_hours[inside]] += storm.hazard[:, :, inside]
    return storm_damage(hazard, storm.wind_m_per_s, storm.first_hour, storm.peak_m_per_s)


@dataclass(frozen=True)
class MemberLoop:
    """One pass over the members, in an order that makes those done a fair sample whenever it is cut off."""

    name: str
    cutoff: Cutoff
    executor: TaskExecutor | None
    progress: bool

    def run(
        self,
        function: Callable[[WindStudy, Any], Answer],
        study: WindStudy,
        tasks: Sequence[Any],
        weights: np.ndarray,
        keep: Callable[[int, Answer], None],
    ) -> np.ndarray:
        """Hand `keep` each member's number and answer. Returns the numbers of those done, in order."""
        order = np.random.default_rng(0).permutation(len(tasks))
        order = order[np.argsort(weights[order] == 0, kind="stable")].tolist()  # so that some weight is done
        answers = run_tasks(function, study, [tasks[member] for member in order], executor=self.executor)
        done: list[int] = []
        bar = tqdm(total=len(tasks), desc=self.name, unit=" storms", disable=not self.progress, leave=False)
        with bar, self.cutoff, closing(answers):
            for member, answer in self.cutoff.within(zip(order, answers, strict=True), len(tasks)):
                keep(member, answer)
                done.append(member)
                bar.update()
        return np.sort(done)
