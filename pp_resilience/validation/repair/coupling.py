"""The constraints that couple a plan's states, ramps and reserves, as ranges for the repair of each state."""

from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from ...operation.states import INTACT, State
from ..rules import security, storm_maintenance, unit_commitment
from ..rules.audit import Audit


class RampLimit(NamedTuple):
    """A state's outputs lie within `down_mw` and `up_mw` of those of the state in row `earlier`.

    A `post_contingency` state is the earlier one after failures, so it starts from that one's repair.
    With `top_mw`, `down_mw` is the plan's reserve, and more can be bought: `up_mw`, or the headroom if that is less.
    """

    earlier: int
    down_mw: np.ndarray
    up_mw: np.ndarray
    post_contingency: bool = False
    top_mw: np.ndarray | None = None

    def lowest_mw(self, earlier_mw: np.ndarray) -> np.ndarray:
        if self.top_mw is None:
            return earlier_mw - self.down_mw
        return earlier_mw - np.clip(self.top_mw - earlier_mw, 0, self.up_mw)


@dataclass(frozen=True)
class StateCoupling:
    states: list[State]  # with the ranges that hold whatever other states do
    limits: dict[int, list[RampLimit]] = field(default_factory=dict)
    may_curtail: bool = False  # in the states after failures

    def stages(self) -> list[np.ndarray]:
        """The rows in groups, each of which depends only on those before it."""
        level = np.zeros(len(self.states), int)
        for row in sorted(self.limits, key=lambda row: (self.states[row].hour, row)):
            level[row] = max((level[limit.earlier] + 1 for limit in self._binding(row)), default=0)
        return [np.flatnonzero(level == stage) for stage in range(level.max() + 1)]

    def _binding(self, row: int) -> list[RampLimit]:
        def binds(limit: RampLimit, earlier: State, later: State) -> bool:
            rise = np.asarray(later.upper_mw) - np.asarray(earlier.lower_mw)
            fall = np.asarray(earlier.upper_mw) - np.asarray(later.lower_mw)
            return limit.post_contingency or bool(((limit.up_mw < rise) | (limit.down_mw < fall)).any())

        return [
            limit
            for limit in self.limits.get(row, [])
            if binds(limit, self.states[limit.earlier], self.states[row])
        ]

    def narrowed(self, row: int, done: dict[int, State]) -> State:
        """The state within the range that the repaired earlier states leave it."""
        state = self.states[row]
        lower, upper = np.asarray(state.lower_mw), np.asarray(state.upper_mw)
        for limit in self._binding(row):
            earlier = done[limit.earlier]
            lower = np.maximum(lower, limit.lowest_mw(earlier.output_mw))
            upper = np.minimum(upper, earlier.output_mw + limit.up_mw)
            if limit.post_contingency:
                # What the plan curtails stays as it is.
                curtailed = state.output_mw < self.states[limit.earlier].output_mw - limit.down_mw - 1e-6
                lower = np.where(curtailed, np.minimum(lower, state.output_mw), lower)
                state = _after_contingency(state, self.states[limit.earlier], earlier, curtailed)
        lower = np.minimum(lower, upper)
        return replace(
            state, output_mw=np.clip(state.output_mw, lower, upper), lower_mw=lower, upper_mw=upper
        )

    def preventive_ceilings(self, repaired: list[State], noise_mw: float) -> np.ndarray:
        """States by units: the outputs from which reserve would reach what failures made the repair curtail to.

        They are infinite where nothing is curtailed beyond the plan.
        """
        ceiling_mw = np.full((len(repaired), len(repaired[0].output_mw)), np.inf)
        for row, limits in self.limits.items():
            for limit in limits:
                if limit.top_mw is None:
                    continue
                before, planned = self.states[limit.earlier], self.states[row]
                accepted_mw = (before.output_mw - limit.down_mw - planned.output_mw).clip(min=0)
                reach_mw = repaired[row].output_mw + accepted_mw
                curtailed = limit.lowest_mw(repaired[limit.earlier].output_mw) > reach_mw + noise_mw
                most_mw = np.minimum(reach_mw + limit.up_mw, (reach_mw + limit.top_mw) / 2)
                ceiling_mw[limit.earlier] = np.where(curtailed & (limit.up_mw > 0), most_mw, np.inf)
        return ceiling_mw

    def under(self, ceiling_mw: np.ndarray) -> "StateCoupling":
        """With these upper limits too, but for the units that cannot run so low."""
        lower_mw, upper_mw = (
            np.array([getattr(state, name) for state in self.states]) for name in ("lower_mw", "upper_mw")
        )
        upper_mw = np.minimum(upper_mw, np.maximum(ceiling_mw, lower_mw))
        return replace(self, states=_with_ranges(self.states, lower_mw, upper_mw))


def _after_contingency(state: State, planned: State, repaired: State, fixed: np.ndarray) -> State:
    shed_mw = state.shed_mw + repaired.shed_mw - planned.shed_mw
    return replace(
        state,
        output_mw=state.output_mw + (repaired.output_mw - planned.output_mw) * ~fixed,
        shed_mw=np.clip(shed_mw, np.minimum(state.demand_mw, 0), np.maximum(state.demand_mw, 0)),
        vm_pu=repaired.vm_pu,
        q_mvar=repaired.q_mvar,
        steps=repaired.steps,
    )


def independent_states(_audit: Audit, states: list[State]) -> StateCoupling:
    return StateCoupling(states)


def couple_schedule(audit: Audit, states: list[State]) -> StateCoupling:
    """Commitment and regulation are kept. After failures a unit may rise as far as it could hold reserve."""
    plan = audit.plan
    units = audit.units
    ramp, start, stop = unit_commitment.ramps_mw(audit)
    on = plan.commitment.to_numpy()
    reserve = plan.reserve_mw.to_numpy()
    hours = len(plan.commitment)
    before, after = np.vstack([units.initially_on, on[:-1]]), np.vstack([on[1:], on[-1]])
    top = np.where(on, units.max_mw - plan.regulation_up_mw.to_numpy(), 0.0)
    lower = np.where(on, units.min_mw + plan.regulation_down_mw.to_numpy(), 0.0)
    upper = np.minimum(top, np.minimum(np.where(before, np.inf, start), np.where(after, np.inf, stop)))
    if required := audit.settings["spinning_reserve"]:  # no unit may outgrow the reserve that can be held
        output = plan.output_mw.to_numpy()
        most = (
            np.minimum(top - output, unit_commitment.reserve_limit_mw(audit))
            .clip(min=0)
            .sum(axis=1, keepdims=True)
        )
        upper = np.minimum(upper, np.maximum(most / required - np.nan_to_num(reserve, posinf=0.0), output))
    for hour in reversed(range(hours - 1)):  # so that a unit can still come down in time
        upper[hour] = np.minimum(upper[hour], np.where(after[hour], upper[hour + 1] + ramp, np.inf))
    steps = np.where(on & before, ramp, np.inf)
    rise = unit_commitment.reserve_limit_mw(audit)
    limits = {hour: [RampLimit(hour - 1, steps[hour], steps[hour])] for hour in range(1, hours)}
    limits |= {hours + hour: [RampLimit(hour, reserve[hour], rise, True, top[hour])] for hour in range(hours)}
    lows = np.vstack([lower, np.where(on, units.floor_mw, 0.0)])
    highs = np.vstack([upper, np.where(on, np.maximum(top, 0), 0.0)])
    return StateCoupling(_with_ranges(states, lows, highs), limits, may_curtail=True)


def couple_storm_maintenance(audit: Audit, states: list[State]) -> StateCoupling:
    """Ramps bind what is generated, and the over-generation is kept."""
    surplus = (storm_maintenance.generated_mw(audit) - audit.states.output_mw).to_numpy()
    ramp = 60 * audit.units.ramp_mw_per_min
    limits = {}
    intact = np.array([state.scenario == INTACT for state in states])
    for row in (np.flatnonzero(intact[1:] == intact[:-1]) + 1).tolist():
        more = surplus[row] - surplus[row - 1]
        limits[row] = [RampLimit(row - 1, ramp + more, ramp - more)]
    return StateCoupling(
        _with_ranges(states, audit.states.lower_mw.to_numpy(), audit.units.max_mw - surplus), limits
    )


def couple_security(audit: Audit, states: list[State]) -> StateCoupling:
    """A step that is longer than the ramp in the plan, thanks to surplus, may stay so."""
    units = audit.units
    rows = audit.plan.state_row.to_numpy()
    ramp = security.ramp_mw(audit)
    output = audit.states.output_mw.to_numpy()
    on = audit.states.committed.to_numpy()
    limits: dict[int, list[RampLimit]] = {}
    for earlier, later in np.unique(np.c_[rows[:, :-1].ravel(), rows[:, 1:].ravel()], axis=0).tolist():
        step = output[later] - output[earlier]
        down = np.where(on[later], np.maximum(ramp, -step), np.inf)
        limits.setdefault(later, []).append(RampLimit(earlier, down, np.maximum(ramp, step)))
    ranged = _with_ranges(states, np.minimum(units.min_mw, output), np.where(on, units.max_mw, 0.0))
    return StateCoupling(ranged, limits, may_curtail=True)


def _with_ranges(states: list[State], lower_mw: np.ndarray, upper_mw: np.ndarray) -> list[State]:
    return [
        replace(state, lower_mw=lower, upper_mw=upper)
        for state, lower, upper in zip(states, lower_mw, upper_mw, strict=True)
    ]
