"""A way through every scenario, completed hour by hour around the decisions that an LP has made."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from .block import Hour
from .hours import Floors, Operator, is_within
from .study import NOISE_MW, ROOT, SURPLUS_WEIGHT, Study


@dataclass(frozen=True, eq=False)
class Proposal:
    """Hour 0, and the visits that the master problem holds."""

    start: Hour
    hours: dict[int, Hour] = field(default_factory=dict)
    margin_mw: np.ndarray | float = 0.0  # the part of each unit's first ramp that must stay unused
    allowed_shed_mwh: float = 0.0  # in any one scenario
    outputs: dict[int, Hour] = field(default_factory=dict)  # by node, also where none of its visits is held


@dataclass(frozen=True, eq=False)
class Policy:
    """An hour for each visit. It keeps all ramps and ratings, so its loss is an upper bound."""

    study: Study
    floors: Floors
    proposal: Proposal
    hours: list[Hour]
    torn: list[int] = field(default_factory=list)  # visits from which the proposal's hours are out of reach

    @cached_property
    def excess(self) -> tuple[np.ndarray, np.ndarray]:
        """The shedding and the surplus of each visit, beyond its state's floor."""
        states = self.study.tree.visit_state
        own = np.transpose([(hour.shed_mwh, hour.surplus_mwh) for hour in self.hours])
        over = own - [self.floors.shed_mwh[states], self.floors.surplus_mwh[states]]
        shed, surplus = np.where(over > NOISE_MW, over, 0.0)
        return shed, surplus

    @cached_property
    def shed_mwh(self) -> np.ndarray:
        """By scenario, with no hour counted below its floor."""
        study = self.study
        return (self.floors.shed_mwh[study.state_of] + self.excess[0][study.tree.visit_of]).sum(axis=1)

    @property
    def penalty(self) -> float:
        return SURPLUS_WEIGHT * float(self.excess[1] @ self.study.tree.visit_count)

    @property
    def loss(self) -> float:
        """The worst scenario's shedding, plus the penalty on the avoidable surplus of all scenarios."""
        return float(self.shed_mwh.max()) + self.penalty

    def above_floor(self) -> np.ndarray:
        """The scenarios that might be ridden out better."""
        shed, surplus = self.excess
        return np.flatnonzero((shed + surplus)[self.study.tree.visit_of].any(axis=1))

    def paths(self) -> list[list[Hour]]:
        return [[self.hours[visit] for visit in visits] for visits in self.study.tree.visit_of.tolist()]

    def faults(self) -> list[int]:
        """The visits that the master problem most needs to hold, of different states as far as possible."""
        tree, (shed, surplus) = self.study.tree, self.excess
        overrun = np.zeros(len(shed))
        np.maximum.at(overrun, tree.visit_of, (self.shed_mwh - self.proposal.allowed_shed_mwh)[:, None])
        harm = np.where(overrun > NOISE_MW, shed * overrun, 0.0) + SURPLUS_WEIGHT * surplus
        harm[self.torn] = np.inf
        harm[list(self.proposal.hours)] = 0.0
        ranked = np.argsort(-harm, kind="stable")[: np.count_nonzero(harm)]
        first_of_state = np.sort(np.unique(tree.visit_state[ranked], return_index=True)[1])
        # A surplus that is mended once in a state is usually mended wherever the state recurs.
        repeats = ranked[surplus[ranked] == 0]
        return list(dict.fromkeys([*ranked[first_of_state].tolist(), *repeats.tolist()]))


def complete(
    study: Study,
    floors: Floors,
    operator: Operator,
    proposal: Proposal,
    *,
    tidy: bool = False,
    checkpoint: Callable[[], None] = lambda: None,
) -> Policy:
    """Give each visit that the proposal lacks the least loss it can have, given the hour before it."""
    tree, hours, torn = study.tree, [], []
    planned = proposal.outputs | {int(tree.visit_node[visit]): hour for visit, hour in proposal.hours.items()}
    ahead = _within_reach_of(study, planned)
    chosen: dict[int, Hour] = {ROOT: proposal.start}
    first_ramp, parents = np.maximum(study.ramp_mw - proposal.margin_mw, 0), tree.node_parent.tolist()
    follows: dict[tuple[Hour, int, bool], Hour] = {}

    def operate(state: int, lower: np.ndarray, upper: np.ndarray, before: Hour) -> Hour:
        checkpoint()
        return operator.operate(state, lower, upper, before, floors.hours[state], tidy=tidy)

    for visit, (node, state) in enumerate(
        zip(tree.visit_node.tolist(), tree.visit_state.tolist(), strict=True)
    ):
        before, is_first = chosen[parents[node]], parents[node] == ROOT
        ramp, key = first_ramp if is_first else study.ramp_mw, (before, state, is_first)
        if node in planned and node not in chosen:
            if is_within(planned[node].output_mw, *study.reach(before.output_mw, ramp + 10 * NOISE_MW)):
                chosen[node] = planned[node]
            else:
                del planned[node]  # an earlier visit is torn
        if node in planned and visit in proposal.hours:
            hour = proposal.hours[visit]
        elif node in chosen:
            hour = operate(state, chosen[node].output_mw, chosen[node].output_mw, chosen[node])
        elif node in ahead:
            lower, upper = study.reach(before.output_mw, ramp)
            low, high = np.maximum(lower, ahead[node][0]), np.minimum(upper, ahead[node][1])
            if (low > high + 5 * NOISE_MW).any():
                torn.append(visit)
                low, high = lower, upper
            hour = operate(state, np.minimum(low, high), high, before)
        elif key in follows:
            hour = follows[key]
        else:
            hour = follows[key] = operate(state, *_ordered(*study.reach(before.output_mw, ramp)), before)
            if hour.loss <= floors.hours[state].loss + NOISE_MW:
                follows[hour, state, False] = hour
        chosen.setdefault(node, hour)
        hours.append(hour)
    return Policy(study, floors, proposal, hours, torn)


def with_foresight(
    policy: Policy, operator: Operator, checkpoint: Callable[[], None], *, tidy: bool = False
) -> Policy:
    """Where each scenario has its own recourse: fix the hours that went wrong first, and ramp towards them.

    This spares the master problem most of the visits that only need the units to move in time.
    """
    study, proposal, unsettled = policy.study, policy.proposal, policy.above_floor().tolist()
    aims = dict(proposal.hours)
    for scenario in unsettled:
        checkpoint()
        aims |= _aims(policy, operator, scenario, tidy)
    if len(aims) == len(proposal.hours):
        return policy
    aimed = complete(
        study, policy.floors, operator, replace(proposal, hours=aims), tidy=tidy, checkpoint=checkpoint
    )
    hours = list(policy.hours)
    for visits in study.tree.visit_of[unsettled].tolist():
        kept = all(aimed.hours[visit] is proposal.hours[visit] for visit in visits if visit in proposal.hours)
        if kept and sum(aimed.hours[visit].loss - hours[visit].loss for visit in visits) < 0:
            for visit in visits:
                hours[visit] = aimed.hours[visit]
    return replace(policy, hours=hours)


def _aims(policy: Policy, operator: Operator, scenario: int, tidy: bool) -> dict[int, Hour]:
    """For visits above their floor, hours at it that are within reach of the proposal's and of each other."""
    study, proposal, aims = policy.study, policy.proposal, {}
    visits = dict(enumerate(study.tree.visit_of[scenario].tolist(), 1))
    fixed = {0: proposal.start} | {at: proposal.hours[v] for at, v in visits.items() if v in proposal.hours}
    for at, visit in visits.items():
        state = int(study.tree.visit_state[visit])
        floor = policy.floors.hours[state]
        if at in fixed or policy.hours[visit].loss <= floor.loss + NOISE_MW:
            continue
        before, after = max(hour for hour in fixed if hour < at), [hour for hour in fixed if hour > at]
        ramp_mw = (at - before) * study.ramp_mw - proposal.margin_mw * (before == 0)
        lower, upper = study.reach(fixed[before].output_mw, np.maximum(ramp_mw, 0))
        if after:
            low, high = study.reach(fixed[min(after)].output_mw, (min(after) - at) * study.ramp_mw)
            lower, upper = np.maximum(lower, low), np.minimum(upper, high)
        aim = operator.operate(state, *_ordered(lower, upper), policy.hours[visit], floor, tidy=tidy)
        if aim.loss <= floor.loss + NOISE_MW:
            fixed[at] = aims[visit] = aim
    return aims


def _ordered(lower: np.ndarray, upper: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Rounding can leave a unit without a ramp just outside its limits."""
    return np.minimum(lower, upper), upper


def _within_reach_of(study: Study, planned: dict[int, Hour]) -> dict[int, tuple[np.ndarray, np.ndarray]]:
    """For each node with planned descendants, the outputs from which all of those can be reached."""
    ranges: dict[int, tuple[np.ndarray, np.ndarray]] = {}
    for node, hour in planned.items():
        ancestor, hours = int(study.tree.node_parent[node]), 1
        while ancestor != ROOT and ancestor not in planned:
            lower, upper = study.reach(hour.output_mw, hours * study.ramp_mw)
            low, high = ranges.get(ancestor, (lower, upper))
            ranges[ancestor] = np.maximum(lower, low), np.minimum(upper, high)
            ancestor, hours = int(study.tree.node_parent[ancestor]), hours + 1
    return ranges
