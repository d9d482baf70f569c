"""What schedules cost on histories that had no part in choosing them."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ...operation.contingency.redispatch import BasePoint
from ...operation.statistics import standard_error
from ...solver import Deadline
from ..sampled_states import Scenarios, Stream
from .recourse import Losses, Recourse
from .storms import Sample, Storms

_WORK_PER_DRAW = 4_000_000  # a few seconds, between two looks at the deadline
_HISTORIES_PER_DRAW = (32, 16_384)


class Estimate(NamedTuple):
    """The second stage of one schedule. The first five go by history, and count without its `weight`."""

    storm: np.ndarray
    weight: np.ndarray
    cost: np.ndarray
    shed_mwh: np.ndarray
    curtailed_mwh: np.ndarray
    summed_shed_mw: np.ndarray  # hours by loads: the sum over the histories, each times its weight

    @property
    def histories(self) -> int:
        return self.cost.size

    @property
    def terms(self) -> np.ndarray:
        """Their mean is the expected cost."""
        return self.weight * self.cost

    @property
    def error(self) -> float:
        return standard_error(self.terms)

    def mean(self, values: np.ndarray) -> float:
        return float(self.weight @ values / self.histories)

    def followed_by(self, more: Estimate) -> Estimate:
        by_history = map(np.concatenate, zip(self[:-1], more[:-1], strict=True))
        return Estimate._make([*by_history, self.summed_shed_mw + more.summed_shed_mw])


@dataclass(frozen=True)
class Estimator:
    recourse: Recourse
    storms: Storms

    @property
    def work_per_history(self) -> float:
        return self.recourse.stage.work_per_state * min(self.storms.hours_kept, self.storms.hours)

    def histories_per_draw(self, schedules: int) -> int:
        return int(np.clip(_WORK_PER_DRAW / schedules / self.work_per_history, *_HISTORIES_PER_DRAW))

    def estimate(
        self,
        schedules: Sequence[list[BasePoint]],
        stream: Stream,
        samples: int,
        deadline: Deadline,
        needed: Callable[[list[Estimate]], float] | None = None,
    ) -> list[Estimate]:
        """All on the same histories: `samples` of them, and then up to as many as `needed` asks for.

        A few are drawn even if the time is up.
        """
        step = self.histories_per_draw(len(schedules))
        estimates: list[Estimate] = []
        drawn = 0
        while drawn < samples and not (drawn and deadline.expired):
            count = min(_HISTORIES_PER_DRAW[0] if deadline.expired else step, samples - drawn)
            sample = self.storms.draw(stream, count, drawn)
            states = self.recourse.on(sample.scenarios)
            more = [self._summed(sample, states.losses(bases)) for bases in schedules]
            estimates = list(map(Estimate.followed_by, estimates, more)) or more
            drawn += count
            if needed and drawn == samples and (wanted := min(needed(estimates), 4 * drawn)) > 1.05 * drawn:
                samples = int(wanted)
        return estimates

    def _summed(self, sample: Sample, losses: Losses) -> Estimate:
        scenarios = sample.scenarios
        by_state = losses.cost, losses.shed_mw.sum(axis=1), losses.curtailed_mw
        cost, shed_mwh, curtailed_mwh = (scenarios.hours @ values for values in by_state)
        summed_mw = (by_hour(scenarios, self.storms.hours) @ losses.shed_mw).toarray()
        return Estimate(sample.storm, scenarios.weight, cost, shed_mwh, curtailed_mwh, summed_mw)


def by_hour(scenarios: Scenarios, hours: int) -> sparse.csr_array:
    """Hours by states: the histories that a state stands for in its hour, each times its weight."""
    places = scenarios.demand, np.arange(scenarios.demand.size)
    return sparse.csr_array(
        (scenarios.weight @ scenarios.hours, places), shape=(hours, scenarios.demand.size)
    )
