"""Estimates from samples with importance weights, for which the mean of weight x value is an expectation."""

from typing import Any

import numpy as np

LEAST_LOSSES = 30  # histories with a loss: with fewer, a standard error cannot be trusted
CONFIDENCE = 0.95
STANDARD_ERRORS = 1.645  # of a normal variable that a one-sided bound at `CONFIDENCE` allows for
_TWO_SIDED_STANDARD_ERRORS = 1.96


def sampling_range(mean: Any, error: Any) -> tuple[Any, Any]:
    """The interval around a mean that holds the truth with `CONFIDENCE`, from its standard error."""
    return mean - _TWO_SIDED_STANDARD_ERRORS * error, mean + _TWO_SIDED_STANDARD_ERRORS * error


def standard_error(terms: np.ndarray) -> float:
    return float(terms.std(ddof=1) / np.sqrt(terms.size)) if terms.size > 1 else np.inf


def mean_and_error(values: np.ndarray, weight: np.ndarray, usual: float = 0.0) -> tuple[float, float]:
    """Only departures from the `usual` value are weighted, so that the weights add no noise of their own to it."""
    terms = weight * values + (1 - weight) * usual
    return float(terms.mean()), standard_error(terms)


def tail_mean(values: np.ndarray, weight: np.ndarray, share: float) -> float:
    """The mean of the highest values, as far as their probability reaches `share`."""
    order = np.argsort(-values)
    taken = np.diff(np.minimum(np.cumsum(weight[order]), share * len(values)), prepend=0)
    return float(values[order] @ taken / taken.sum())


def exceedance(
    values: np.ndarray, weight: np.ndarray, usual: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The distinct positive values in rising order, the probability of at least each, and its standard error."""
    positive = values > 0
    levels, level = np.unique(values[positive], return_inverse=True)
    first, second = (
        np.bincount(level, weight[positive] ** power)[::-1].cumsum()[::-1] / len(values) for power in (1, 2)
    )
    error, beyond = np.sqrt(np.maximum(second - first**2, 0) / len(values)), levels > usual * (1 + 1e-9)
    # What the weights lack goes to the usual value, as in `mean_and_error`.
    return levels, np.clip(first + ~beyond * (1 - weight.mean()), 0, 1), error * beyond


def exceeded_with(
    probability: float, group: np.ndarray, values: np.ndarray, chance: np.ndarray, groups: int
) -> np.ndarray:
    """For each group: the least value that is exceeded with at most this probability. Values not listed are 0."""
    order = np.lexsort([-values, group])
    group, values, reached = group[order], values[order], np.r_[0, np.cumsum(chance[order])]
    beyond = reached[1:] - reached[np.searchsorted(group, group)] > probability + 1e-9
    found = np.zeros(groups)
    np.maximum.at(found, group[beyond], values[beyond])
    return found
