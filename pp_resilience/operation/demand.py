"""The demand in every hour of a study, which may outlast its load profile."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ..grid import Grid
from ..grid.arguments import demand_mw

_DAY = 24


@dataclass(frozen=True)
class DemandProfile:
    mw: np.ndarray  # the distinct demands, by `grid.loads`
    of_hour: np.ndarray  # which of them each hour of the profile has

    @cached_property
    def total_mw(self) -> np.ndarray:
        """Of the loads that consume, in each row of `mw`."""
        return np.maximum(self.mw, 0).sum(axis=1)

    @property
    def peak(self) -> int:
        """The row of `mw` with the highest net demand."""
        return int(self.mw.sum(axis=1).argmax())

    def at(self, hours: np.ndarray) -> np.ndarray:
        """The row of `mw` in each hour.

        Past its end the profile repeats. Of one longer than a day only the last whole days do, which keeps the time
        of day.
        """
        length = len(self.of_hour)
        skipped = length % _DAY if length > _DAY else 0
        return self.of_hour[np.where(hours < length, hours, skipped + (hours - skipped) % (length - skipped))]


def read_demand(grid: Grid, load_scale: Any, hours: int | None) -> DemandProfile:
    """The profile must cover exactly `hours`, unless that is None."""
    mw, of_hour = np.unique(demand_mw(grid, load_scale, hours), axis=0, return_inverse=True)
    return DemandProfile(mw, of_hour.ravel())
