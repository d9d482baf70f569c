"""From the cost of lost load in each history to a yearly figure, with a weight on the worst storms.

    yearly cost = storms a year x [(1 - tail weight) x mean + tail weight x CVaR]

CVaR is the mean of the worst 5%. It is the least of t + E[max(loss - t, 0)] / 0.05 over t, and also the greatest mean
under any reweighting of the histories by factors from 0 to 20 (Rockafellar and Uryasev, doi:10.21314/JOR.2000.038).
"""

from dataclasses import dataclass

import numpy as np

TAIL_SHARE = 0.05


@dataclass(frozen=True)
class RiskMeasure:
    storms_per_year: float
    tail_weight: float

    def terms(self, loss: np.ndarray, weight: np.ndarray) -> np.ndarray:
        """A term for each history. Their mean is the yearly cost, and their spread gives its standard error."""
        terms = weight * loss
        if self.tail_weight:
            threshold = loss[_worst_shares(loss, weight) > 0].min() if weight.mean() > TAIL_SHARE else 0.0
            tail = threshold + weight * np.maximum(loss - threshold, 0) / TAIL_SHARE
            terms = (1 - self.tail_weight) * terms + self.tail_weight * tail
        return self.storms_per_year * terms

    def factors(self, loss: np.ndarray, weight: np.ndarray) -> np.ndarray:
        """By history. `factors @ loss` is the yearly cost, and for any other losses no more than theirs."""
        factors = (1 - self.tail_weight) * weight / weight.size
        if self.tail_weight:
            factors = factors + self.tail_weight * _worst_shares(loss, weight)
        return self.storms_per_year * factors


def _worst_shares(loss: np.ndarray, weight: np.ndarray) -> np.ndarray:
    """Each history's part of the tail."""
    order, shares = np.argsort(-loss, kind="stable"), np.empty(loss.size)
    shares[order] = np.diff(np.minimum(np.cumsum(weight[order]) / weight.size / TAIL_SHARE, 1), prepend=0)
    return shares
