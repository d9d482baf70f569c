"""Operation over consecutive hours, with ramps and over-generation."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import cast

import numpy as np

from ...grid import Grid
from ...operation.big_m import finite_limits_mw
from ...operation.network import Operation, add_operating_cost
from ...solver import Constraints, Expression, Model, Variables

_TOLERANCE_MW = 1e-6


@dataclass(frozen=True)
class Period:
    """The hours before the storm, or those during it. Ramps bind within a period, not between the two."""

    grid: Grid
    demand_mw: np.ndarray  # hours by loads
    shed_price: np.ndarray

    def __len__(self) -> int:
        return len(self.demand_mw)

    @cached_property
    def ramped(self) -> np.ndarray:
        """The units that cannot cross their whole range in an hour."""
        units = self.grid.units
        return np.flatnonzero(60 * units.ramp_mw_per_min < units.max_mw - units.floor_mw)

    @property
    def ramp_mw(self) -> np.ndarray:
        return 60 * self.grid.units.ramp_mw_per_min[self.ramped]

    @property
    def surplus_price(self) -> float:
        """The highest price of lost load, and enough that a unit with a negative price gains nothing by it."""
        return float(max(self.shed_price.max(initial=0.0), -self.grid.units.price[:, 0].min(initial=0.0)))

    def add_cost(self, model: Model, operation: Operation) -> tuple[Expression, Expression]:
        """The cost of each hour, and what the ramped units generate. What they do not deliver is over-generation."""
        units = self.grid.units
        surplus = model.variables("over-generation", (*operation.output.shape[:-1], self.ramped.size))
        generated = operation.output + surplus.sum_by(self.ramped, len(units))
        model.add("capacity", generated[..., self.ramped] <= units.max_mw[self.ramped])
        cost = add_operating_cost(
            model, replace(operation, output=cast(Variables, generated)), self.shed_price
        )
        return cost + surplus.sum(axis=-1) * self.surplus_price, generated[..., self.ramped]

    def add_ramps(self, model: Model, earlier: Expression, later: Expression) -> Constraints:
        return model.add("ramp", (later - earlier).between(-self.ramp_mw, self.ramp_mw))

    def add_hours(self, model: Model, operation: Operation) -> Expression:
        """The total cost of an operation whose leading axis is consecutive hours."""
        cost, generated = self.add_cost(model, operation)
        self.add_ramps(model, generated[:-1], generated[1:])
        return cost.sum()

    def highest_cost(self) -> float:
        """More than any dispatch need cost: all load shed, and all units at their dearest with nothing delivered."""
        grid, (lower, upper) = self.grid, finite_limits_mw(self.grid, self.demand_mw)
        lower = np.minimum(lower, 0.0)
        energy = grid.units.energy_cost(np.array([lower, upper])).max(axis=0).sum()
        links = grid.links.max_mw[grid.links.price > 0] @ grid.links.price[grid.links.price > 0]
        hourly = energy + links + (upper - lower)[self.ramped].sum() * self.surplus_price
        return float(hourly * len(self) + (self.demand_mw @ self.shed_price).sum())

    def too_steep(self, generated_mw: np.ndarray) -> np.ndarray:
        """For each hour but the last, whether the step to the next breaks a ramp."""
        return (np.abs(np.diff(generated_mw, axis=0)) > self.ramp_mw + _TOLERANCE_MW).any(axis=1)
