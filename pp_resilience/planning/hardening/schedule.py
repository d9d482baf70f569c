"""The first stage's values, and their cost."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .problem import Problem


class Hour(NamedTuple):
    """What one hour of a schedule leaves to the second stage. Units move freely from `lowest_mw` to
    `highest_mw`, and are curtailed from `lowest_mw` down to `floor_mw`."""

    output_mw: np.ndarray
    lowest_mw: np.ndarray
    highest_mw: np.ndarray
    floor_mw: np.ndarray
    demand_mw: np.ndarray
    link_mw: np.ndarray

    def key(self) -> bytes:
        """Equal for hours that differ by no more than the solver's noise."""
        return (np.concatenate(self).round(8) + 0.0).tobytes()


@dataclass(frozen=True, kw_only=True)
class Schedule:
    """Arrays of hours by units, loads or DC lines. `on` is fractional in a relaxation."""

    on: np.ndarray
    output_mw: np.ndarray
    reserve_mw: np.ndarray
    regulation_up_mw: np.ndarray
    regulation_down_mw: np.ndarray
    shed_mw: np.ndarray
    link_mw: np.ndarray

    @property
    def whole(self) -> bool:
        return bool(((self.on == 0) | (self.on == 1)).all())

    def hour(self, problem: Problem, hour: int) -> Hour:
        output, reserve = self.output_mw[hour], self.reserve_mw[hour]
        floor = problem.fleet.floor_mw * self.on[hour]
        demand = (problem.demand_mw[hour] - self.shed_mw[hour]) * problem.storm_factor[hour]
        return Hour(
            output, np.maximum(output - reserve, floor), output + reserve, floor, demand, self.link_mw[hour]
        )

    def costs(self, problem: Problem) -> dict[str, float]:
        grid, fleet, units = problem.grid, problem.fleet, problem.grid.units
        switched = np.diff(self.on, axis=0, prepend=units.initially_on[None] * 1.0)
        unused = (fleet.upper_mw * self.on - self.output_mw) * ~units.controllable
        parts = {
            "startup": np.maximum(switched, 0) @ units.startup_cost,
            "shutdown": np.maximum(-switched, 0) @ units.shutdown_cost,
            "no_load": self.on @ units.no_load_cost,
            "energy": grid.energy_cost(self.output_mw, self.link_mw),
            "reserve": self.reserve_mw @ units.reserve_cost
            + self.regulation_up_mw @ fleet.regulation_up_cost
            + self.regulation_down_mw @ fleet.regulation_down_cost,
            "scheduled_shedding": self.shed_mw @ problem.shed_price,
            "scheduled_curtailment": unused * problem.curtailment_cost,
        }
        return {name: float(part.sum()) for name, part in parts.items()}


def widest_reserve_mw(problem: Problem, on: np.ndarray, occupied_mw: np.ndarray) -> np.ndarray:
    """All the spinning reserve that units can hold above their output and upward regulation."""
    fleet = problem.fleet
    return np.clip(fleet.ceiling_mw * on - occupied_mw, 0, fleet.reserve_limit_mw * on)


def reserve_is_free(problem: Problem) -> np.ndarray:
    """Whether more of a unit's reserve never hurts. Above 1, the requirement grows faster than the reserve."""
    return (problem.grid.units.reserve_cost == 0) & (problem.spinning_reserve <= 1)
