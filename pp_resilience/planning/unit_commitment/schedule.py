"""A solution of the first stage: its values, its cost, and the base point that each hour leaves to the second."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...operation.contingency.redispatch import BasePoint
from ...solver import Solution
from .data import CommitmentData
from .model import CommitmentStage

_INTEGRALITY = 1e-7  # the solvers' own tolerance


@dataclass(frozen=True, kw_only=True)
class UnitSchedule:
    """Arrays of hours by units, loads or DC lines. `on` is fractional in an LP relaxation."""

    on: np.ndarray
    output_mw: np.ndarray
    reserve_mw: np.ndarray
    regulation_up_mw: np.ndarray
    regulation_down_mw: np.ndarray
    shed_mw: np.ndarray
    link_mw: np.ndarray

    @property
    def is_integer(self) -> bool:
        return bool(((self.on == 0) | (self.on == 1)).all())

    def during(self, hours: slice) -> "UnitSchedule":
        return UnitSchedule(**{name: values[hours] for name, values in vars(self).items()})

    @staticmethod
    def joined(parts: Sequence["UnitSchedule"]) -> "UnitSchedule":
        """One after the other."""
        return UnitSchedule(
            **{name: np.vstack([vars(part)[name] for part in parts]) for name in vars(parts[0])}
        )

    def lost_mw(self, data: CommitmentData) -> np.ndarray:
        """Hours by loads: what the schedule itself sheds of the load in the storm."""
        return self.shed_mw.clip(min=0) * data.storm_factor

    def base_points(self, data: CommitmentData) -> list[BasePoint]:
        """By hour. `Redispatch` solves the second stage from these."""
        output, floor = self.output_mw, data.limits.floor_mw * self.on
        demand = (data.demand_mw - self.shed_mw) * data.storm_factor
        lower, upper = np.maximum(output - self.reserve_mw, floor), output + self.reserve_mw
        return [
            BasePoint(*hour) for hour in zip(output, demand, self.link_mw, lower, upper, floor, strict=True)
        ]

    def costs(self, data: CommitmentData) -> dict[str, float]:
        grid, limits, units = data.grid, data.limits, data.grid.units
        switched = np.diff(self.on, axis=0, prepend=units.initially_on[None] * 1.0)
        unused = (limits.upper_mw * self.on - self.output_mw) * ~units.controllable
        parts = {
            "startup": np.maximum(switched, 0) @ units.startup_cost,
            "shutdown": np.maximum(-switched, 0) @ units.shutdown_cost,
            "no_load": self.on @ units.no_load_cost,
            "energy": grid.energy_cost(self.output_mw, self.link_mw),
            "reserve": self.reserve_mw @ units.reserve_cost
            + self.regulation_up_mw @ limits.regulation_up_cost
            + self.regulation_down_mw @ limits.regulation_down_cost,
            "scheduled_shedding": (self.shed_mw * data.storm_factor) @ data.shed_price,
            "scheduled_curtailment": unused * data.curtailment_cost,
        }
        return {name: float(part.sum()) for name, part in parts.items()}


def read_schedule(data: CommitmentData, stage: CommitmentStage, solution: Solution) -> UnitSchedule:
    """The solution's schedule, cleared of the solver's noise, and with all the reserve that is free."""
    limits, demand = data.limits, data.demand_mw
    on = solution[stage.on]
    on = np.where(np.abs(on - on.round()) < _INTEGRALITY, on.round() + 0.0, on)
    output = np.clip(solution[stage.output], limits.lower_mw * on, limits.upper_mw * on)
    up, down = (solution[block].clip(min=0) for block in (stage.regulation_up, stage.regulation_down))
    most = most_reserve_mw(data, on, output + up)
    return UnitSchedule(
        on=on,
        output_mw=output,
        reserve_mw=np.where(data.reserve_is_free, most, solution[stage.reserve].clip(0, most)),
        regulation_up_mw=up,
        regulation_down_mw=down,
        shed_mw=solution[stage.shed].clip(demand.clip(max=0), demand.clip(min=0)),
        link_mw=solution[stage.network.link].clip(0, data.grid.links.max_mw),
    )


def most_reserve_mw(data: CommitmentData, on: np.ndarray, occupied_mw: np.ndarray) -> np.ndarray:
    """All the spinning reserve that units can hold above their output and upward regulation."""
    return np.clip(data.limits.ceiling_mw * on - occupied_mw, 0, data.limits.reserve_limit_mw * on)
