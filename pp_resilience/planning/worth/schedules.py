"""Hardening and commitment plans held to their own schedule, beside the one made without a storm in mind."""

from __future__ import annotations

from dataclasses import replace
from functools import reduce
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd
from tqdm import tqdm

from ...deadline import Cutoff
from ...errors import InputError
from ...grid import read_grid
from ...inputs import keyed_by_label
from ...operation.assessment import read_effort, scope_notes
from ...operation.contingency.redispatch import BasePoint
from ...operation.demand import read_demand
from ...operation.outages import read_outage_model
from ...operation.restoration import coupling_choices
from ...operation.statistics import standard_error
from ...solver import Deadline
from ..cautions import USE_PROTECTION, cautions_in, loss_cautions
from ..commitment import CommitmentPlan
from ..commitment.data import ScheduleData, read_schedule_data
from ..commitment.estimates import Estimate, Estimator
from ..commitment.fast.blind import schedule_intact_grid
from ..commitment.fast.lossless import dc_schedule
from ..commitment.previous import start_from
from ..commitment.recourse import Recourse, SecondStage, base_points
from ..commitment.storms import PILOT, WORTH, Storms
from ..hardening import HardeningPlan
from ..sampled_states import Stream
from ..search import DEFAULT_GAP
from ..unit_commitment.result import UnitSchedulePlan, covers_losses
from ..unit_commitment.schedule import UnitSchedule
from .lines import assessed, hardening_storms
from .options import DEFAULT_SAMPLES, WorthOptions, for_all_lines, given_or
from .result import SIDES, sides_table

if TYPE_CHECKING:
    from pandapower import pandapowerNet

_WORK_PER_SCHEDULE = 6e6  # a few seconds; on a small grid it covers every hour of every history
_PILOT_SHARE = 0.25
_BLIND_TIME, _HELD_TIME = 0.2, 0.5  # of the time that is left
_WITHIN_RESERVE = "After failures only the units that run respond, within their reserve."


class _Side(NamedTuple):
    """One schedule in sampled storms, and free redispatch in the same."""

    schedule_cost: float
    scheduled_mw: np.ndarray  # by hour of the storm: what the schedule itself sheds
    own: Estimate
    free: Estimate

    def shed_mw(self, estimate: Estimate) -> np.ndarray:
        """Expected, by hour."""
        return estimate.summed_shed_mw.sum(axis=1) / estimate.histories + self.scheduled_mw * (
            estimate is self.own
        )


class _Schedules:
    """The storm-blind schedule and a plan's own, under the loads and repairs that `worth` was given."""

    def __init__(self, plan: UnitSchedulePlan, net: pandapowerNet, options: WorthOptions):
        settings: dict[str, Any] = plan.settings | {"must_run": None}
        grid = read_grid(net, cost_segments=settings["cost_segments"])
        data = read_schedule_data(net, grid, len(plan.commitment), settings)
        self._net, self._settings, self._options = net, settings, options
        self._recourse = Recourse(SecondStage(data), options.executor)
        self._repair_hours, self._restoration = options.repairs(net, plan)
        self.load_scale = given_or(
            options.load_scale, given_or(settings["storm_load_scale"], settings["load_scale"])
        )
        self.notes: tuple[str, ...] = ()
        self.cutoff = Cutoff(options.deadline)
        factors, passed = self._recourse.stage.redispatch.factors, settings.get("hours_passed", 0)
        own = dc_schedule(replace(data, hours_passed=passed), plan, factors)
        if covers_losses(grid, plan):
            self.notes += ("The plan's outputs are taken without their AC losses, as the baseline's are.",)
        data, _ = start_from(data, plan, passed, None)
        improve_until = options.deadline.share(_BLIND_TIME)
        blind = schedule_intact_grid(
            data, factors, settings["solver"], DEFAULT_GAP, Deadline(), improve_until
        )
        self._data: ScheduleData = blind.data
        self._schedules = blind.schedule, own

    @property
    def repairs(self) -> str:
        return "with repair" if self._repair_hours is not None or self._restoration else "without repair"

    @property
    def has_crews_or_ties(self) -> bool:
        return bool(coupling_choices(self._restoration))

    def meet(self, storms: tuple[Any, Any], deadline: Deadline) -> list[_Side]:
        """Each schedule in its own storm. Both draw the same histories, so that their difference has little noise."""
        estimators = [self._estimator(storm) for storm in storms]
        samples = read_effort(given_or(self._options.samples, DEFAULT_SAMPLES)).samples
        affordable = _WORK_PER_SCHEDULE / self._recourse.stage.work_per_state / samples
        drawn, bases = estimators[0].storms, list(map(self._bases, estimators, self._schedules))
        if len(drawn.model.failures.storm_weights) > 1:
            count = max(int(_PILOT_SHARE * samples), 2)
            (pilot,) = estimators[0].estimate(
                bases[0][:1], Stream(PILOT, 1), count, deadline.share(_PILOT_SHARE / 4)
            )
            drawn = drawn.by_importance(pilot.storm, pilot.cost)
        for at, estimator in enumerate(estimators):
            own = estimator.storms
            alike = len(own.model.failures.storm_weights) == len(drawn.model.failures.storm_weights)
            probability, hours_kept = (
                drawn.storm_probability if alike else None,
                max(own.hours_kept, affordable),
            )
            estimators[at] = replace(
                estimator, storms=replace(own, storm_probability=probability, hours_kept=hours_kept)
            )
        step = estimators[0].histories_per_draw(2 * len(SIDES))
        counts = np.diff([*range(0, samples, step), samples]).tolist()
        draws = (
            [
                each.estimate(pair, Stream(WORTH, number), count, Deadline())
                for each, pair in zip(estimators, bases, strict=True)
            ]
            for number, count in enumerate(counts)
        )
        met: list[list[list[Estimate]]] = []  # by draw and side
        shown = self._options.progress
        bar = tqdm(total=samples, desc="schedules", unit=" storms", disable=not shown, leave=False)
        with bar, Cutoff(deadline) as self.cutoff:
            for draw in self.cutoff.within(draws, len(counts)):
                met.append(draw)
                bar.update(draw[0][0].histories)
        sides = []
        for schedule, estimator, own_draws in zip(
            self._schedules, estimators, zip(*met, strict=True), strict=True
        ):
            estimates = (reduce(Estimate.followed_by, parts) for parts in zip(*own_draws, strict=True))
            sides.append(_Side(*self._scheduled(schedule, estimator.storms.hours), *estimates))
        self.notes += self.cutoff.notes(
            f"{sides[0].own.histories:,} of {samples:,} samples within the schedules"
        )
        if len(sides[0].scheduled_mw) > self._data.hours:
            self.notes += (f"After the plan's {self._data.hours} h, all units can be redispatched.",)
        return sides

    def demand_mw(self, hours: int) -> np.ndarray:
        """Hours by loads, in the storm. With restoration a profile of another length is repeated, as in `assess`."""
        profile = read_demand(self._data.grid, self.load_scale, None if self._restoration else hours)
        return profile.mw[profile.at(np.arange(hours))]

    def _scheduled(self, schedule: UnitSchedule, hours: int) -> tuple[float, np.ndarray]:
        """A schedule's cost, and by hour of the storm what it sheds itself of the loads that apply."""
        shared, costs = min(hours, self._data.hours), schedule.costs(self._data)
        lost_mw = np.maximum(self.demand_mw(hours), 0)
        lost_mw[:shared] *= self._unserved_share(schedule)[:shared]
        lost_mw[shared:] = 0.0
        costs["scheduled_shedding"] = (lost_mw @ self._data.shed_price).sum()
        return sum(costs.values()), lost_mw.sum(axis=1)

    def _unserved_share(self, schedule: UnitSchedule) -> np.ndarray:
        demand_mw = self._data.demand_mw
        return np.divide(schedule.shed_mw, demand_mw, out=np.zeros(demand_mw.shape), where=demand_mw != 0)

    def _estimator(self, storm: Any) -> Estimator:
        grid, repair_hours = self._data.grid, for_all_lines(self._repair_hours, self._net)
        storm = keyed_by_label(self._net, "line", storm, what="failure_probability")
        model = read_outage_model(self._net, grid, storm, repair_hours, self._restoration)
        return Estimator(self._recourse, Storms.of(grid, model, self._settings, self._options.seed))

    def _bases(self, estimator: Estimator, schedule: UnitSchedule) -> list[list[BasePoint]]:
        """For each hour of the storm: within the schedule, and free."""
        data, redispatch = self._data, self._recourse.stage.redispatch
        demands_mw = self.demand_mw(estimator.storms.hours)
        peak = redispatch.free_base(demands_mw[demands_mw.sum(axis=1).argmax()])
        free = [redispatch.free_base(demand_mw, peak) for demand_mw in demands_mw]
        unserved = self._unserved_share(schedule)
        own = [
            base._replace(demand_mw=demand_mw * (1 - share))
            for base, demand_mw, share in zip(base_points(data, schedule), demands_mw, unserved, strict=False)
        ]
        return [own + free[len(own) :], free]


def compare_commitment(plan: CommitmentPlan, net: pandapowerNet, options: WorthOptions) -> dict[str, Any]:
    options.refuse(("planned_probability",), "a commitment plan, which changes no line")
    storm = given_or(options.failure_probability, plan.settings["failure_probability"])
    schedules = _Schedules(plan, net, options)
    if schedules.has_crews_or_ties:
        raise InputError(
            "crews and switching_hours do not apply to a commitment plan. Leave them out, or use assess."
        )
    sides = schedules.meet((storm, storm), options.deadline)

    def row(side: _Side, estimate: Estimate, spent: float) -> dict[str, float]:
        return {
            "energy_not_served_mwh": side.shed_mw(estimate).sum(),
            "standard_error_mwh": standard_error(estimate.weight * estimate.shed_mwh),
            "cost": spent + estimate.mean(estimate.cost),
        }

    table = sides_table([row(side, side.own, side.schedule_cost) for side in sides])
    error = standard_error(sides[0].own.terms - sides[1].own.terms)
    demand_mw = np.maximum(schedules.demand_mw(len(sides[0].scheduled_mw)), 0).sum(axis=1)
    served = {
        name: _served(side.shed_mw(side.own), demand_mw) for name, side in zip(SIDES, sides, strict=True)
    }
    cautions = loss_cautions(table.cost.diff().iloc[1], error, "It was made for other storms or terms.")
    return {
        "table": table,
        "free_redispatch": sides_table([row(side, side.free, 0.0) for side in sides]),
        "served_share": pd.DataFrame(served).rename_axis("hour"),
        "saving_standard_error": error,
        "baseline": "the storm-blind schedule",
        "basis": (
            f"Means of {sides[0].own.histories:,} fresh storm samples, {schedules.repairs}. {_WITHIN_RESERVE} Cost is "
            "the schedule, lost load and curtailment. This is a second estimate, apart from the plan's own."
        ),
        "notes": (*cautions, *schedules.notes, *scope_notes(storm)),
    }


def compare_hardening(plan: HardeningPlan, net: pandapowerNet, options: WorthOptions) -> dict[str, Any]:
    """Free redispatch is measured as in `assess`, with all its restoration. What each schedule adds comes on top."""
    storms, hardened = hardening_storms(plan, net, options)
    schedules = _Schedules(plan, net, options)
    sides = schedules.meet(storms, options.deadline.share(_HELD_TIME))
    if schedules.has_crews_or_ties:
        schedules.notes += (
            "What a schedule adds to the loss is measured with crews enough and ties left open.",
        )
    options = replace(options, deadline=schedules.cutoff.next_stage(options.deadline).deadline)
    fields = assessed(plan, net, storms, schedules.load_scale, plan.costs["hardening"], 1.0, options)
    free, served = fields["table"], fields["served_share"].copy()
    table, extra_costs = free.copy(), [side.own.terms - side.free.terms for side in sides]
    for name, side, extra_cost in zip(SIDES, sides, extra_costs, strict=True):
        extra_mw = side.shed_mw(side.own) - side.shed_mw(side.free)
        error_mwh = standard_error(side.own.weight * (side.own.shed_mwh - side.free.shed_mwh))
        table.loc[name, "energy_not_served_mwh"] += extra_mw.sum()
        table.loc[name, "standard_error_mwh"] = np.hypot(free.standard_error_mwh[name], error_mwh)
        table.loc[name, "cost"] += side.schedule_cost + extra_cost.mean()
        demand_mw = np.maximum(schedules.demand_mw(extra_mw.size), 0).sum(axis=1)
        served.loc[: extra_mw.size - 1, name] -= 1 - _served(extra_mw, demand_mw)
    error = float(np.hypot(fields["saving_standard_error"], standard_error(extra_costs[0] - extra_costs[1])))
    others = [note for note in fields["notes"] if note not in cautions_in(fields["notes"])]
    return {
        "table": table,
        "free_redispatch": free,
        "served_share": served.clip(0, 1),
        "saving_standard_error": error,
        "baseline": "no hardening and the storm-blind schedule",
        "basis": (
            f"{fields['basis']} {hardened} {_WITHIN_RESERVE} Cost is hardening, the schedule, lost load and "
            "curtailment."
        ),
        "notes": (
            *loss_cautions(table.cost.diff().iloc[1], error, USE_PROTECTION),
            *schedules.notes,
            *others,
        ),
    }


def _served(shed_mw: np.ndarray, demand_mw: np.ndarray) -> np.ndarray:
    return 1 - shed_mw / np.where(demand_mw > 0, demand_mw, 1.0)
