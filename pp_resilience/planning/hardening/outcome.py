"""The best candidate of a search, as a plan by element label."""

from typing import Any

import numpy as np
import pandas as pd

from ...errors import InputError
from ...grid import Grid
from ...operation.states import INTACT, State, States, without_noise
from ...result import Provenance
from .judge import Candidate, Judge
from .plan import WORST, HardeningPlan
from .pricing import MAX_PRICED
from .problem import Problem
from .recourse import Response
from .schedule import Hour, Schedule
from .threat import History

_NEGLIGIBLE_MW = 1e-6
_ROUNDING_MW = 1e-4
_ROUNDING_SHARE = 5e-7  # of the objective, to which the costs must still add up


def build_plan(judge: Judge, settings: dict[str, Any]) -> HardeningPlan:
    problem, outcome = judge.problem, judge.search.outcome()
    grid, threat, best = problem.grid, problem.threat, judge.search.best
    schedule = best.schedule
    _check_bounded(problem, schedule)
    hours = [schedule.hour(problem, hour) for hour in range(problem.hours)]
    out, responses = _respond(judge, hours, best.history)
    if best.history and not any(response.cost for response in responses):
        best = best._replace(history=())
        out, responses = _respond(judge, hours, best.history)
    worst_hours = _worst_hours(hours, responses, out)
    curtailment = worst_hours.curtailed_mw.sum() * problem.curtailment_cost
    costs = {
        "hardening": threat.hardening_cost @ best.hardened,
        **schedule.costs(problem),
        "shedding": sum(
            (h.demand_mw - r.served_mw) @ problem.shed_price for h, r in zip(hours, responses, strict=True)
        ),
        "curtailment": curtailment,
    }
    if best.unproven > 0:
        costs["unproven"] = outcome["objective"] - sum(costs.values())
    lines = grid.lines[threat.branches]
    return HardeningPlan(
        **outcome,
        provenance=Provenance(net_fingerprint=grid.fingerprint),
        notes=(*grid.notes, *_notes(judge, best)),
        costs=without_noise(pd.Series(costs, name="cost", dtype=float)),
        states=States.collect(
            grid, _intact_states(problem, schedule) + _worst_states(problem, schedule, responses, out)
        ),
        settings=settings,
        hardened=lines[best.hardened],
        lines=pd.DataFrame(
            {
                "hardened": best.hardened,
                "hardening_cost": np.where(threat.hardenable, threat.hardening_cost, np.nan),
                "peak_probability": settings["failure_probability"][lines].astype(float).max().to_numpy(),
            },
            lines,
        ),
        commitment=_by_unit(grid, schedule.on) > 0.5,
        output_mw=_by_unit(grid, schedule.output_mw),
        reserve_mw=_by_unit(grid, schedule.reserve_mw),
        regulation_up_mw=_by_unit(grid, schedule.regulation_up_mw),
        regulation_down_mw=_by_unit(grid, schedule.regulation_down_mw),
        worst_history=_history_table(problem, best),
        worst_hours=worst_hours,
    )


def _respond(judge: Judge, hours: list[Hour], history: History) -> tuple[np.ndarray, list[Response]]:
    """Hours by branches: is out. And each hour's response, without shedding or curtailment that is only rounding."""
    threat = judge.problem.threat
    out, responses = np.zeros((len(hours), len(judge.problem.grid.branches)), bool), []
    out[:, threat.branches] = threat.out(history)
    for hour, row in zip(hours, out, strict=True):
        response = judge.recourse.respond(hour, np.flatnonzero(row))
        output, served = (
            np.maximum(response.output_mw, hour.lowest_mw),
            np.maximum(response.served_mw, hour.demand_mw),
        )
        lost_mw = (output - response.output_mw).sum() + (served - response.served_mw).sum()
        if lost_mw < _ROUNDING_MW and response.cost < _ROUNDING_SHARE * abs(judge.search.upper) / len(hours):
            response = response._replace(cost=0.0, output_mw=output, served_mw=served)
        responses.append(response)
    return out, responses


def _check_bounded(problem: Problem, schedule: Schedule) -> None:
    units, fleet = problem.grid.units, problem.fleet
    at_stand_in = np.isinf(units.max_mw) & (schedule.output_mw >= fleet.upper_mw) & (fleet.upper_mw > 0)
    at_stand_in |= np.isinf(units.min_mw) & (schedule.output_mw <= fleet.lower_mw) & (fleet.lower_mw < 0)
    for unit in np.flatnonzero(at_stand_in.any(axis=0))[:1]:
        raise InputError(
            f"{units.name(unit)} has no limits and can trade without end. Give it min_p_mw and max_p_mw."
        )


def _by_unit(grid: Grid, values: np.ndarray) -> pd.DataFrame:
    return pd.DataFrame(without_noise(values), pd.RangeIndex(len(values), name="hour"), grid.units.index)


def _history_table(problem: Problem, best: Candidate) -> pd.DataFrame:
    line, hour = np.array(best.history, int).reshape(-1, 2).T
    columns = {
        "fails_hour": hour,
        "repaired_hour": np.minimum(hour + problem.threat.repair_h[line], problem.hours),
    }
    return pd.DataFrame(columns, problem.grid.lines[problem.threat.branches[line]]).sort_values(
        "fails_hour", kind="stable"
    )


def _worst_hours(hours: list[Hour], responses: list[Response], out: np.ndarray) -> pd.DataFrame:
    rows = []
    for hour, response in zip(hours, responses, strict=True):
        moved = np.maximum(response.output_mw, hour.lowest_mw) - hour.output_mw
        rows.append(
            {
                "reserve_up_mw": moved[moved > _NEGLIGIBLE_MW].sum(),
                "reserve_down_mw": -moved[moved < -_NEGLIGIBLE_MW].sum(),
                "shed_mw": (hour.demand_mw - response.served_mw).clip(min=0).sum(),
                "curtailed_mw": (hour.lowest_mw - response.output_mw).clip(min=0).sum(),
                "cost": response.cost,
            }
        )
    table = without_noise(pd.DataFrame(rows).rename_axis("hour"))
    table.insert(0, "lines_out", out.sum(axis=1))
    return table


def _intact_states(problem: Problem, schedule: Schedule) -> list[State]:
    units = problem.grid.units
    return [
        State(
            scenario=INTACT,
            hour=hour,
            output_mw=schedule.output_mw[hour],
            demand_mw=problem.demand_mw[hour],
            shed_mw=schedule.shed_mw[hour],
            link_mw=schedule.link_mw[hour],
            lower_mw=np.where(on, units.min_mw, 0.0),
            upper_mw=np.where(on, units.max_mw, 0.0),
            committed=on,
        )
        for hour, on in enumerate(schedule.on == 1)
    ]


def _worst_states(
    problem: Problem, schedule: Schedule, responses: list[Response], out: np.ndarray
) -> list[State]:
    """A unit's range is its reserve, widened downward by any curtailment."""
    states = []
    for number, response in enumerate(responses):
        hour, demand = (
            schedule.hour(problem, number),
            problem.demand_mw[number] * problem.storm_factor[number],
        )
        state = State(
            scenario=WORST,
            hour=number,
            output_mw=response.output_mw,
            demand_mw=demand,
            shed_mw=demand - response.served_mw,
            link_mw=response.link_mw,
            out=out[number],
            lower_mw=np.minimum(hour.lowest_mw, response.output_mw),
            upper_mw=hour.highest_mw,
            committed=schedule.on[number] == 1,
        )
        states.append(state)
    return states


def _notes(judge: Judge, best: Candidate) -> list[str]:
    problem, notes = judge.problem, []
    units, threat = problem.grid.units, problem.threat
    if not len(threat):
        notes.append("No line's probability of failing in one hour reaches the threshold, so none can fail.")
    if held := np.count_nonzero(
        (units.ramp_mw_per_min == 0) & units.controllable & (problem.fleet.span_mw > 0)
    ):
        notes.append(
            f"{held} units have a ramp_mw_per_min of 0, so they keep one output while on and hold no reserve. "
            "An empty cell means no limit."
        )
    if (shed := best.schedule.shed_mw.clip(min=0).sum()) > _NEGLIGIBLE_MW:
        notes.append(
            f"No schedule serves all load even on the intact grid. This one sheds {shed:,.1f} MWh, at voll."
        )
    if judge.has_met_too_many_sets and not judge.search.proven:
        notes.append(
            f"Some plans leave more than {MAX_PRICED:,} combinations of an hour and a set of lines out, too many to "
            "price, which keeps the gap open. Lower max_outages or raise threshold."
        )
    if best.unproven > 0:
        notes.append(
            "The history shown is the worst found. The cost part 'unproven' covers any that is worse."
        )
    return notes
