"""States to check from fresh storm samples, and how each kind of plan responds to them."""

from collections.abc import Callable, Collection, Hashable
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ..grid import Grid
from ..grid.arguments import DEFAULT_VOLL, repair_durations
from ..operation.dispatch import Dispatcher, check_dispatched
from ..operation.nearest import nearest_own
from ..operation.sampling import out_by_hour, read_failures
from ..operation.states import State
from ..planning.planned_storm import planned_storm
from .rules.audit import Audit


class StormResponse(NamedTuple):
    hours: list[State]  # before any line fails, with the range that each unit has once one does
    shed_price: np.ndarray
    hardened: Collection[Hashable] = ()  # the lines that do not fail
    as_planned: Callable[[Any], Any] = lambda storm: storm  # a storm as the planned net meets it


def at_voll(audit: Audit, hours: list[State]) -> StormResponse:
    return StormResponse(hours, audit.shed_price())


def at_storm_voll(audit: Audit, hours: list[State]) -> StormResponse:
    return StormResponse(hours, audit.shed_price("storm_voll"))


def shedding_last(audit: Audit, hours: list[State]) -> StormResponse:
    """For a plan that does not price energy. Its voll ranks the loads, but must not undercut the units."""
    price = audit.shed_price()
    return StormResponse(hours, price * DEFAULT_VOLL / price[price > 0].min(initial=DEFAULT_VOLL))


def with_protection(audit: Audit, hours: list[State]) -> StormResponse:
    return shedding_last(audit, hours)._replace(
        as_planned=lambda storm: planned_storm(audit.plan, audit.net, storm).failure_probability
    )


def within_reserve(audit: Audit, hours: list[State]) -> StormResponse:
    """Once lines fail, the units of a schedule move only within their reserve.

    As in its planner, the load is then that of the storm, and the lines known to be down are out too.
    """
    plan, settings = audit.plan, audit.settings
    storm_mw = audit.states.demand_mw.loc[plan.damaged_scenario].to_numpy()
    known_out = audit.grid.branch_mask(settings.get("lines_out", ()), "lines_out")
    ranged = [
        replace(
            state,
            demand_mw=demand_mw,
            out=known_out & (state.hour >= settings.get("hours_passed", 0)),
            lower_mw=np.maximum(state.output_mw - reserve, np.minimum(np.asarray(state.lower_mw), 0)),
            upper_mw=state.output_mw + reserve,
        )
        for state, reserve, demand_mw in zip(hours, plan.reserve_mw.to_numpy(), storm_mw, strict=True)
    ]
    return StormResponse(ranged, audit.shed_price(), getattr(plan, "hardened", ()))


def storm_states(
    grid: Grid, response: StormResponse, failure_probability: Any, repair_hours: Any, samples: int, seed: int
) -> list[State]:
    """The damaged hours of sampled storms, each dispatched in DC at least cost within its hour's unit ranges.

    An hour that `response` lacks takes the one before it.
    """
    failures = read_failures(grid, response.as_planned(failure_probability))
    durations = repair_durations(grid, repair_hours, failures.hours)[failures.lines]
    histories = out_by_hour(failures.histories(samples, seed), durations, failures.hours)
    histories &= ~grid.lines.isin(response.hardened)[failures.lines]
    dispatcher = Dispatcher(grid, response.shed_price, needs_source=True)
    found: dict[tuple[int, bytes], State] = {}
    states = []
    for sample, hour in np.argwhere(histories.any(axis=2)).tolist():
        earlier = (state for state in response.hours if state.hour <= hour)
        state = max(earlier, key=lambda state: state.hour, default=response.hours[0])
        out = np.array(state.out, bool)
        out[failures.lines[histories[sample, hour]]] = True
        key = state.hour, out.tobytes()
        if key not in found:
            found[key] = _redispatched(dispatcher, state, out)
        states.append(replace(found[key], scenario=f"sample {sample}", hour=hour, weight=1 / samples))
    return nearest_own(grid, states)


def _redispatched(dispatcher: Dispatcher, state: State, out: np.ndarray) -> State:
    dark = dispatcher.dark_nodes(out, state.committed)[dispatcher.grid.units.node]
    lower_mw = np.where(dark, 0.0, np.asarray(state.lower_mw))
    solve = partial(dispatcher.solve, state.demand_mw, out, upper_mw=state.upper_mw, running=state.committed)
    solution = solve(lower_mw=lower_mw)
    if not solution.found:  # minimum outputs have nowhere to go, so they are curtailed
        lower_mw = np.minimum(lower_mw, 0)
        solution = solve(lower_mw=lower_mw)
    check_dispatched(solution, f"hour {state.hour} of a sampled storm")
    return replace(
        state, **dispatcher.powers(solution), lower_mw=lower_mw, out=out, opened=None, second_bar=()
    )
