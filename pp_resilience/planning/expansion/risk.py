"""The periods of a storm, each with its demand and its band of outage probabilities."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from ...errors import InfeasibleError, InputError
from ...grid import Grid
from ...grid.arguments import cells, demand_mw, line_probabilities, whole_number
from ...hazard.exposure import Exposure

_ROUNDING = 1e-9


@dataclass(frozen=True, kw_only=True)
class Risk:
    """Arrays with a row for each period. Probabilities have a column for each branch, candidates included."""

    hour: np.ndarray
    duration_h: np.ndarray
    demand_mw: np.ndarray
    lower: np.ndarray
    upper: np.ndarray

    def averaged(self, max_periods: int) -> "Risk":
        """At most this many periods, each the mean of a run of neighbours."""
        runs = np.array_split(np.arange(len(self.hour)), min(max_periods, len(self.hour)))
        means = {
            name: np.array([np.average(getattr(self, name)[run], 0, self.duration_h[run]) for run in runs])
            for name in ("demand_mw", "lower", "upper")
        }
        firsts = [run[0] for run in runs]
        return Risk(hour=self.hour[firsts], duration_h=np.add.reduceat(self.duration_h, firsts), **means)

    def judged_by(self, criterion: str) -> "Risk":
        """The worst case is the worst expectation when any line at risk may be out for certain."""
        if criterion == "expected":
            return self
        upper = (self.upper > 0) * float(criterion == "worst_case")
        return replace(self, lower=np.zeros_like(upper), upper=upper)

    def expected_outages(self) -> int:
        """A limit on outages that leaves room for the whole band."""
        return int(np.ceil(self.upper.sum(axis=1).max() - _ROUNDING))

    def check_fits(self, max_outages: int) -> None:
        sums = self.lower.sum(axis=1)
        if sums.max() > max_outages + _ROUNDING:
            advice = " To plan without outages, give criterion='intact'." if max_outages == 0 else ""
            raise InfeasibleError(
                f"No distribution of outages exists: the lower probabilities of hour {self.hour[sums.argmax()]} "
                f"add up to {sums.max():.4g} lines, but max_outages is {max_outages}. The least max_outages that "
                f"works is {int(np.ceil(sums.max() - _ROUNDING))}.{advice}"
            )


def as_tables(value: Any, repair_hours: Any) -> Any:
    """An `Exposure` as its outage probabilities, alone or in a pair; anything else as a copy."""
    if isinstance(value, tuple | list):
        return tuple(as_tables(part, repair_hours) for part in value)
    if isinstance(value, Exposure):
        return value.outage_probability(repair_hours)
    return value.copy() if isinstance(value, pd.DataFrame) else value


def read_risk(grid: Grid, labels: pd.Series, settings: dict[str, Any]) -> Risk:
    """`grid` holds the candidates too, and `labels` has the line label of each."""
    existing = replace(grid, line_labels=grid.line_labels.difference(labels, sort=False))
    name = "outage_probability" if settings["band"] is None else "band"
    if name == "band" and not isinstance(settings["band"], tuple):
        raise InputError(
            "band must be a pair of tables, (lower, upper), such as exposure.outage_band() gives."
        )
    if settings[name] is not None:
        lower, upper = _band(existing, settings[name], name, settings["uncertainty"])
    elif settings["criterion"] == "expected":
        raise InputError(
            "outage_probability is missing. Give a table of hours by lines, an Exposure, or a band."
        )
    else:
        hours = len(demand_mw(grid, settings["load_scale"]))
        upper = np.tile(~grid.lines.isin(labels), (hours, 1)).astype(float)
        lower = np.zeros_like(upper)
    if (given := settings["candidate_probability"]) is not None:
        own = _band(
            grid, _relabelled(given, labels), "candidate_probability", settings["uncertainty"], labels
        )
        if len(own[0]) != len(lower):
            raise InputError(
                f"candidate_probability covers {len(own[0])} hours and {name} {len(lower)}. Make them equal."
            )
        lower, upper = lower + own[0], upper + own[1]
    duration_h = _durations(settings["period_hours"], len(lower))
    others = ((0, 0), (0, len(grid.branches) - len(grid.lines)))
    risk = Risk(
        hour=np.cumsum(duration_h) - duration_h,
        duration_h=duration_h,
        demand_mw=demand_mw(grid, settings["load_scale"], len(lower)),
        lower=np.pad(lower, others),
        upper=np.pad(upper, others),
    )
    if settings["max_periods"] is None:
        return risk
    return risk.averaged(whole_number(settings["max_periods"], "max_periods", at_least=1))


def _band(
    grid: Grid, given: Any, what: str, uncertainty: float, labels: pd.Series | None = None
) -> tuple[np.ndarray, np.ndarray]:
    if not isinstance(given, tuple):
        middle = line_probabilities(grid, given, what)
        return middle * max(1 - uncertainty, 0), np.minimum(middle * (1 + uncertainty), 1)
    if len(given) != 2:
        raise InputError(f"{what} has {len(given)} parts. Give a table, or a pair of tables: (lower, upper).")
    lower, upper = (line_probabilities(grid, part, what) for part in given)
    if len(lower) != len(upper):
        raise InputError(f"{what} covers {len(lower)} hours below and {len(upper)} above. Make them equal.")
    for row, line in np.argwhere(lower > upper + _ROUNDING)[:1]:
        column = grid.lines[line] if labels is None else labels.index[labels == grid.lines[line]][0]
        raise InputError(
            f"{what}, row {row}, column {column}: the lower probability {lower[row, line]:g} is above the upper "
            f"one, {upper[row, line]:g}. Give the pair as (lower, upper)."
        )
    return np.minimum(lower, upper), upper


def _relabelled(table: Any, labels: pd.Series) -> Any:
    """Columns by candidate become columns by line."""
    if isinstance(table, tuple):
        return tuple(_relabelled(part, labels) for part in table)
    if not isinstance(table, pd.DataFrame | Mapping):
        raise InputError("candidate_probability must be a table of hours by candidates, or an Exposure.")
    for column in [column for column in table if column not in labels.index][:1]:
        raise InputError(f"candidate_probability names {column!r}, which is no index label of candidates.")
    if isinstance(table, Mapping):
        return {labels[column]: values for column, values in table.items()}
    cells(table, "candidate_probability", at_most=1.0)  # so that a message names the user's column
    return table.rename(columns=labels)


def _durations(period_hours: Any, periods: int) -> np.ndarray:
    given = [period_hours] * periods if np.ndim(period_hours) == 0 else list(period_hours)
    if len(given) != periods:
        raise InputError(
            f"period_hours has {len(given)} values for {periods} periods. Give one, or one for each."
        )
    return np.array([whole_number(value, "period_hours", at_least=1) for value in given])
