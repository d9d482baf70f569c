"""Of the policies that cost and shed the same, the one nearest the net's own dispatch."""

from dataclasses import replace

import numpy as np

from ...operation.nearest import nearest_own
from ...operation.states import INTACT, State
from .data import SecurityData
from .policy import HourlyDispatch, Policy


def nearest_policy(data: SecurityData, policy: Policy, goal: str) -> Policy:
    """Only units without a ramp move, so each state moves alone.

    Hour 0 stays if its place is the goal, and the later hours do if all scenarios share them.
    """
    later = list(zip(policy.tree.pair_state.tolist(), policy.dispatches, strict=True))
    free = [(0, policy.start)] * (goal == "cheapest") + later * (data.recourse != "shared")
    free = [(state, now) for state, now in dict.fromkeys(free) if now.surplus_mwh == 0]
    states = [
        State(
            scenario=INTACT,
            hour=0,
            output_mw=now.output_mw,
            demand_mw=data.demand(state),
            shed_mw=now.shed_mw,
            link_mw=now.link_mw,
            out=data.out(state),
            lower_mw=data.grid.units.min_mw,
        )
        for state, now in free
    ]
    moved = {
        key: HourlyDispatch(new.output_mw, new.output_mw, new.shed_mw, new.link_mw)
        for key, old, new in zip(
            free, states, nearest_own(data.grid, states, np.isinf(data.ramp_mw)), strict=True
        )
        if new is not old
    }
    return replace(
        policy,
        start=moved.get((0, policy.start), policy.start) if goal == "cheapest" else policy.start,
        dispatches=policy.dispatches
        if data.recourse == "shared"
        else [moved.get(key, key[1]) for key in later],
    )
