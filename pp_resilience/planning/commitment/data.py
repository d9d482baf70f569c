"""The arguments of `plan_commitment`, checked and read into arrays."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from ...errors import InputError
from ...grid import Grid
from ...hazard import Exposure
from ...operation.outages import OutageModel, read_outage_model
from ...operation.restoration import coupling_choices
from ..unit_commitment.data import CommitmentData, read_commitment
from ..unit_commitment.model import couples_hours
from ..unit_commitment.schedule import UnitSchedule

if TYPE_CHECKING:
    from pandapower import pandapowerNet


@dataclass(frozen=True, kw_only=True)
class ScheduleData(CommitmentData):
    """The first stage of some hours, with the conditions that the hardening model does not have."""

    first_hour: int = 0
    may_shed: bool = False  # for grids on which no schedule serves all load
    reserve_share: float = 0.0  # of the load: spinning reserve to hold in every hour, as far as there is any
    passed: UnitSchedule | None = None  # the first hours, whose outputs and reserves stay as they were

    @property
    def span(self) -> slice:
        return slice(self.first_hour, self.first_hour + self.hours)

    def blocks(self) -> list[ScheduleData]:
        """Runs of hours that can be scheduled apart: each hour alone, unless units tie them together."""
        return [self] if couples_hours(self) else [self._hour(hour) for hour in range(self.hours)]

    def uncoupled(self) -> ScheduleData:
        """A relaxation, without ramps, minimum times or costs of starting and stopping."""
        grid, limits, none = self.grid, self.limits, np.zeros(len(self.grid.units), int)
        units = replace(
            grid.units, startup_cost=none, shutdown_cost=none, min_up_h=none + 1, min_down_h=none + 1
        )
        ramps = dict.fromkeys(
            ("ramp_mw", "startup_ramp_mw", "shutdown_ramp_mw"), limits.ceiling_mw - limits.floor_mw
        )
        return replace(self, grid=replace(grid, units=units), limits=replace(limits, **ramps))

    def _hour(self, hour: int) -> ScheduleData:
        own, limits, passed = slice(hour, hour + 1), self.limits, self.passed
        return replace(
            self,
            limits=replace(limits, must_run=limits.must_run[own], may_run=limits.may_run[own]),
            demand_mw=self.demand_mw[own],
            storm_factor=self.storm_factor[own],
            first_hour=hour,
            hours_passed=int(hour < self.hours_passed),
            passed=passed.during(own) if passed and hour < len(passed.on) else None,
        )


def plain_arguments(grid: Grid, arguments: Mapping[str, Any]) -> dict[str, Any]:
    """As a plan records them, with lines by label."""
    plain, finder = dict(arguments), grid.line_finder
    for name in ("failure_probability", "repair_hours"):
        if not isinstance(plain[name], Exposure):
            plain[name] = finder.keyed_by_label(plain[name], name)
    plain["lines_out"] = finder.resolve(plain["lines_out"], "lines_out")
    return plain


def read_outages(net: pandapowerNet, grid: Grid, settings: Mapping[str, Any]) -> OutageModel:
    model = read_outage_model(
        net, grid, settings["failure_probability"], settings["repair_hours"], settings["restoration"]
    )
    if choices := coupling_choices(model.restoration):
        raise InputError(
            f"plan_commitment cannot plan for {choices[0]}, with which one line's outage depends on the others. "
            "Leave it out."
        )
    return model


def read_schedule_data(
    net: pandapowerNet, grid: Grid, hours: int, settings: Mapping[str, Any]
) -> ScheduleData:
    return ScheduleData(**vars(read_commitment(net, grid, hours, settings)))


def with_commitment(data: ScheduleData, on: np.ndarray) -> ScheduleData:
    """With the units of the first hours as in `on`, which is hours by units."""
    must_run, may_run = data.limits.must_run.copy(), data.limits.may_run.copy()
    must_run[: len(on)] = may_run[: len(on)] = on
    return replace(data, limits=replace(data.limits, must_run=must_run, may_run=may_run))
