"""From the probability of failing in an hour to the probability of being out in it."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from ..errors import InputError
from ..grid.types import PerElement


def outage_probability(
    failure_probability: pd.DataFrame, repair_hours: PerElement | None = None
) -> pd.DataFrame:
    """Turn the probability of failing in an hour into that of being out in it. A line fails at most once.

    Parameters
    ----------
    failure_probability
        Hours by lines: fails in that hour, given that it stood at its start.
    repair_hours
        Whole hours that a failed line stays out: one number, or one for each line, in order or by label of
        its column. None, NaN and infinity mean to the end.

    Returns
    -------
    DataFrame
        Hours by lines: is out in that hour.
    """
    try:
        values = failure_probability.to_numpy(dtype=float)
    except (AttributeError, TypeError, ValueError):
        raise InputError("failure_probability must be a DataFrame of numbers, hours by lines.") from None
    if (wrong := np.argwhere(~((values >= 0) & (values <= 1)))).size:
        hour, line = wrong[0]
        raise InputError(
            f"failure_probability, row {failure_probability.index[hour]}, column "
            f"{failure_probability.columns[line]}: {values[hour, line]} is not a probability from 0 to 1."
        )
    outage = outage_of(values, repair_times(repair_hours, failure_probability.columns))
    return pd.DataFrame(outage, index=failure_probability.index, columns=failure_probability.columns)


def repair_times(repair_hours: Any, lines: pd.Index) -> np.ndarray:
    """Hours by line, infinite where a line is not repaired."""
    if isinstance(repair_hours, dict | pd.Series):
        by_line = pd.Series(repair_hours)
        if len(absent := lines.difference(by_line.index)):
            raise InputError(
                f"repair_hours has no value for lines {absent[:10].tolist()}. Give one for each."
            )
        repair_hours = by_line.loc[lines]
    try:
        hours = np.broadcast_to(np.asarray(repair_hours, dtype=float), len(lines))
    except (TypeError, ValueError):
        raise InputError(
            f"repair_hours must be None, a number, or one for each of {len(lines)} lines."
        ) from None
    hours = np.where(np.isnan(hours), np.inf, hours)
    if (wrong := (hours < 1) | (hours != np.floor(hours))).any():
        raise InputError(f"repair_hours is {hours[wrong][0]:g}. Give whole hours, at least 1, or None.")
    return hours


def failed_by_hour(failure: np.ndarray, dtype: Any = float) -> np.ndarray:
    """The probability of having failed by the end of each hour. The last two axes are hours and lines."""
    with np.errstate(divide="ignore"):
        return 0.0 - np.expm1(np.cumsum(np.log1p(-failure), axis=-2, dtype=dtype))


def outage_of(failure: np.ndarray, repair_h: np.ndarray) -> np.ndarray:
    """`outage_probability` for such arrays."""
    failed = failed_by_hour(failure)
    repaired_from = np.arange(failure.shape[-2])[:, None] - repair_h
    repaired = failed[..., np.maximum(repaired_from, 0).astype(int), np.arange(failure.shape[-1])]
    return np.maximum(failed - np.where(repaired_from >= 0, repaired, 0), 0)


def mean_failure(members: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The failure probability whose outages are the weighted mean of the members' outages.

    Each hour weighs a member by the chance that it is the storm, given that the line still stands.
    """
    standing = np.repeat(weights[:, None], members.shape[2], axis=1)
    mean = np.zeros(members.shape[1:])
    for hour in range(members.shape[1]):
        failing, total = standing * members[:, hour], standing.sum(axis=0)
        np.divide(failing.sum(axis=0), total, out=mean[hour], where=total > 0)
        standing -= failing
    return np.minimum(mean, 1)
