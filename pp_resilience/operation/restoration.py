"""How failed lines are repaired: the user's choices, and the default repair times."""

from __future__ import annotations

import copy
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ..errors import InputError
from ..grid import Grid
from ..grid.arguments import number, per_line, whole_number
from ..grid.columns import numbers, refuse
from ..grid.types import PerElement

# docs/restoration.md gives the sources, and benchmarks/bench_restoration.py makes the fit.
CLASS_FROM_KV = (0.0, 50.0, 100.0, 200.0)
MEDIAN_HOURS = {"outage": (23.0, 52.0, 37.0, 33.0), "collapse": (96.0, 96.0, 168.0, 288.0)}
SPREAD = {"outage": 1.2, "collapse": 0.6}
WIND_LIMIT_M_PER_S = 13.4  # 30 mph, OSHA's "high wind" for work that handles material
_LONGEST_MEDIAN_HOURS = 8760.0
_WIDEST_SPREAD = 2.0


@dataclass(frozen=True, kw_only=True, eq=False)
class Restoration:
    """How the grid is restored after a storm. Give it as `restoration`; True stands for these defaults.

    Attributes
    ----------
    outage_repair_hours
        The median time to repair a line whose structures still stand: one number, or one for each line, in order
        or by label or name. A line without one takes the column of this name in `net.line`, or else the default of
        its voltage class.
    collapse_repair_hours
        The same for a line whose structures have collapsed.
    spread
        The standard deviation of the logarithm of a repair time, from 0 to 2. With 0, each repair takes its median.
        By default 1.2 for an outage and 0.6 for a collapse.
    wind_limit_m_per_s
        Work on a line starts once the 1-minute wind on it stays below this, from 8 to 32. With None it starts as
        the line fails.
    crews
        How many lines can be worked on at once. They are taken in order of the load that they bring back. With None,
        all are.
    switching_hours
        Whole hours after a failure at which normally open switches may be closed, to feed what it has cut off. With
        None they stay open.
    """

    outage_repair_hours: PerElement | None = None
    collapse_repair_hours: PerElement | None = None
    spread: float | None = None
    wind_limit_m_per_s: float | None = WIND_LIMIT_M_PER_S
    crews: int | None = None
    switching_hours: int | None = None

    def __post_init__(self) -> None:
        checks: dict[str, Any] = {
            "outage_repair_hours": _plain_copy,
            "collapse_repair_hours": _plain_copy,
            "spread": lambda value, what: number(value, what, at_most=_WIDEST_SPREAD),
            "wind_limit_m_per_s": lambda value, what: number(value, what, at_least=8, at_most=32),
            "crews": lambda value, what: whole_number(value, what, at_least=1),
            "switching_hours": whole_number,
        }
        for name, check in checks.items():
            if (value := getattr(self, name)) is not None:
                object.__setattr__(self, name, check(value, name))


def _plain_copy(value: Any, what: str) -> Any:
    """What can be saved with a plan, and does not change with the caller's object."""
    if isinstance(value, Mapping):
        return dict(value)
    return number(value, what) if np.ndim(value) == 0 else copy.deepcopy(value)


def read_restoration(restoration: Any, repair_hours: Any = None) -> Restoration | None:
    """The argument as checked. `repair_hours` fixes how long a line is out, and so leaves no repair to be timed."""
    if restoration is None or isinstance(restoration, bool | np.bool_):
        return Restoration() if restoration else None
    if not isinstance(restoration, Restoration):
        raise InputError(f"restoration is {restoration!r}. Give True, False or a Restoration.")
    if repair_hours is not None and (given := repair_choices(restoration)):
        raise InputError(
            f"repair_hours fixes how long a line is out, so {given[0]} would have no effect. Leave out one of them; "
            "for fixed times of work, give outage_repair_hours and collapse_repair_hours with a spread of 0."
        )
    return restoration


def coupling_choices(restoration: Restoration | bool | None) -> list[str]:
    """Those of its arguments that are set, and with which one line's outage depends on the others."""
    return [name for name in ("crews", "switching_hours") if getattr(restoration, name, None) is not None]


def repair_choices(restoration: Restoration) -> list[str]:
    """The names of those of its fields that are set and bear on how long a repair takes."""
    timing = ("outage_repair_hours", "collapse_repair_hours", "spread", "crews")
    given = [name for name in timing if getattr(restoration, name) is not None]
    return given + ["wind_limit_m_per_s"] * (restoration.wind_limit_m_per_s not in (None, WIND_LIMIT_M_PER_S))


def median_repair_hours(net: Any, grid: Grid, restoration: Restoration, kind: str) -> np.ndarray:
    """By `grid.lines`, for an "outage" or a "collapse"."""
    name, lines = f"{kind}_repair_hours", net.line.loc[grid.lines]
    voltage_class = (
        np.searchsorted(CLASS_FROM_KV, net.bus.vn_kv.loc[lines.from_bus].to_numpy(float), "right") - 1
    )
    hours = numbers(lines, "line", name, np.array(MEDIAN_HOURS[kind])[voltage_class])
    advice = f"Give more than 0 hours, and at most {_LONGEST_MEDIAN_HOURS:.0f}."
    refuse(lines, "line", (hours <= 0) | (hours > _LONGEST_MEDIAN_HOURS), name, advice)
    if (value := getattr(restoration, name)) is None:
        return hours
    by_label = isinstance(value, Mapping | pd.Series)
    given = per_line(grid, value, name, default=np.nan if by_label else None).loc[grid.lines].to_numpy()
    if (wrong := (given <= 0) | (given > _LONGEST_MEDIAN_HOURS)).any():
        raise InputError(f"{name} is {given[wrong][0]:g} for line {grid.lines[wrong][0]}. {advice}")
    return np.where(np.isnan(given), hours, given)
