"""The worst expectation over a band of marginals, from the outage sets known so far.

Any other set counts as shedding nothing. So a distribution always exists, and its value is a true lower bound.
"""

from dataclasses import dataclass

import numpy as np

from ...operation.worst_case import Outages
from ...solver import Constraints, Expression, Model, Solution, Variables, solve
from .study import Period, padded, unpadded

_NEGLIGIBLE = 1e-12
_LIKELY = 1e-3  # from here on a lower marginal has its own price from the start


@dataclass(frozen=True)
class Prices:
    """The claim that no set of outages sheds more than `base` plus the prices of its branches."""

    base: float
    branch: np.ndarray  # infinite for a branch that cannot fail

    def ceiling(self, period: Period) -> float:
        """The expectation that no distribution in the band exceeds, if the claim holds."""
        at_risk = period.upper > 0
        price = self.branch[at_risk]
        return self.base + float(np.where(price > 0, period.upper[at_risk], period.lower[at_risk]) @ price)

    def eased(self, period: Period, allowance_mw: float) -> "Prices":
        """A claim that is easier to prove, at most `allowance_mw` higher. Unlikely outages gain most."""
        share = np.count_nonzero(period.upper) * np.maximum(period.upper, _NEGLIGIBLE)
        return Prices(
            self.base + allowance_mw / 2, self.branch + allowance_mw / 2 / np.maximum(share, _NEGLIGIBLE)
        )


@dataclass(frozen=True)
class Expectation:
    """The dual of the search for the worst distribution. Minimising `value` makes it the worst expectation."""

    value: Expression
    sets: Constraints  # their duals are the probabilities
    lines: np.ndarray
    base: Variables
    price: Expression
    reward: Variables  # the price of each lower marginal
    room: Variables  # the price of a place in a set
    likeliest: Variables  # the reward of the line with the highest lower marginal among those not in `lines`

    def prices(self, solution: Solution, period: Period) -> Prices:
        branch = np.where(period.upper > 0, -solution[self.room], np.inf)
        rest = period.lower.copy()
        rest[self.lines] = 0.0
        if rest.any():
            branch[rest.argmax()] -= solution[self.likeliest]
        branch[self.lines] = np.where(period.upper[self.lines] > 0, solution[self.price], np.inf)
        return Prices(float(solution[self.base]), branch)


def add_expectation(
    model: Model,
    period: Period,
    max_outages: int,
    sets: list[Outages],
    shedding: Expression | np.ndarray,
    also: np.ndarray,
) -> Expectation:
    """Only lines in `sets` or `also` get prices of their own. The lower marginals of the rest just take up room."""
    rows = padded(sets, max_outages)
    owner, place = np.nonzero(rows >= 0)
    lines = np.union1d(rows[owner, place], also)
    rest = np.delete(period.lower, lines)
    base, room, likeliest = (model.variables(name) for name in ("base", "room", "likeliest of the rest"))
    charge = model.variables("upper price", lines.size, upper=np.where(period.upper[lines] < 1, np.inf, 0))
    reward = model.variables("lower price", lines.size, upper=np.where(period.lower[lines] > 0, np.inf, 0))
    price = charge - reward
    totals = price[np.searchsorted(lines, rows[owner, place])].sum_by(owner, len(sets))
    covered = model.add("known sets", totals + base - shedding >= 0)
    # No set sheds less than nothing: the base covers the `max_outages` most negative prices.
    excess = model.variables("excess", lines.size)
    model.add("negative prices", excess + price + room >= 0)
    model.add("other sets", base - max_outages * room - excess.sum() - likeliest >= 0)
    value = base + charge @ period.upper[lines] - reward @ period.lower[lines]
    value = value - rest.sum() * room - rest.max(initial=0.0) * likeliest
    return Expectation(value, covered, lines, base, price, reward, room, likeliest)


@dataclass(frozen=True)
class Distribution:
    """What `probability` leaves over belongs to sets that count as shedding nothing."""

    value_mw: float
    probability: dict[Outages, float]
    prices: Prices

    def completed(self, period: Period, max_outages: int) -> dict[Outages, float]:
        """With sets that take up the rest, and lift every line to its lower marginal."""
        whole, lacking = dict(self.probability), period.lower.copy()
        for out, probability in whole.items():
            lacking[list(out)] -= probability
        left = 1 - sum(whole.values())
        if left <= _NEGLIGIBLE:
            return whole
        # Lay the marginals end to end and cut them into lengths of what is left. Each offset then meets one set.
        lines = np.flatnonzero(lacking > _NEGLIGIBLE)
        ends = np.cumsum(np.minimum(lacking[lines] / left, 1.0))
        offsets = np.unique(np.r_[0.0, ends % 1, 1.0])
        points = (offsets[:-1] + offsets[1:])[:, None] / 2 + np.arange(max_outages)
        sets = unpadded(np.append(lines, -1)[np.searchsorted(ends, points)])
        for out, share in zip(sets, np.diff(offsets), strict=True):
            if share * left > _NEGLIGIBLE:
                whole[out] = whole.get(out, 0.0) + float(share * left)
        return whole


def worst_distribution(period: Period, max_outages: int, shedding_mw: dict[Outages, float]) -> Distribution:
    model = Model("worst distribution")
    values, likely = np.array(list(shedding_mw.values())), np.flatnonzero(period.lower >= _LIKELY)
    expectation = add_expectation(model, period, max_outages, list(shedding_mw), values, likely)
    model.minimize(expectation.value)
    solution = solve(model).require_optimal()
    shares = zip(shedding_mw, solution.dual(expectation.sets).tolist(), strict=True)
    probability = {out: share for out, share in shares if share > _NEGLIGIBLE}
    value = sum(share * shedding_mw[out] for out, share in probability.items())
    return Distribution(value, probability, expectation.prices(solution, period))
