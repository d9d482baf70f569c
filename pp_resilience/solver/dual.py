"""The dual of an LP, written into another model."""

from dataclasses import dataclass

import numpy as np

from .expression import Expression
from .model import Model


@dataclass(frozen=True)
class Dual:
    """Wherever `residual` is 0, `objective` is at most the LP's minimum, and at best equal to it.

    `rows` has a price for each constraint and `residual` an entry for each variable, both in `price_unit`s.
    """

    rows: Expression
    residual: Expression
    objective: Expression


def add_dual(model: Model, primal: Model, price_unit: float) -> Dual:
    """Add the dual variables of a minimisation. The caller constrains the residual."""
    rows, row_worth = _add_prices(model, "row price", primal.row_lower, primal.row_upper)
    bounds, bound_worth = _add_prices(model, "bound price", primal.lower, primal.upper)
    residual = primal.costs() / price_unit - rows @ primal.matrix() - bounds
    return Dual(rows, residual, (row_worth + bound_worth) * price_unit + primal.objective.constant)


def _add_prices(
    model: Model, name: str, lower: np.ndarray, upper: np.ndarray
) -> tuple[Expression, Expression]:
    """A price for each pair of limits, and what the limits are worth at those prices."""
    fixed = lower == upper
    lows, highs = np.flatnonzero(np.isfinite(lower)), np.flatnonzero(np.isfinite(upper) & ~fixed)
    at_lower = model.variables(name, lows.size, lower=np.where(fixed[lows], -np.inf, 0.0))
    at_upper = model.variables(name, highs.size)
    prices = at_lower.sum_by(lows, lower.size) - at_upper.sum_by(highs, lower.size)
    return prices, at_lower @ lower[lows] - at_upper @ upper[highs]
