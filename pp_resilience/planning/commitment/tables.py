"""From the search's schedule and its measurements to a `CommitmentPlan`."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from ...hazard import Exposure
from ...operation.assessment import scope_notes
from ...operation.bottlenecks import plan_shedding_notes
from ...operation.islands import idle_storage_notes
from ...operation.states import STORM, States, without_noise
from ...operation.statistics import CONFIDENCE
from ..cautions import caution
from ..hardened import is_hardened
from ..sample_bounds import MOST_HISTORIES_WITHOUT_LOSS, bounds_table, has_few_losses
from ..search import Search
from ..unit_commitment.result import (
    check_bounded,
    damaged_states,
    intact_states,
    schedule_notes,
    schedule_tables,
)
from ..unit_commitment.schedule import UnitSchedule
from .estimates import Estimate
from .measurement import Measurement
from .outlook import Outlook
from .previous import Previous
from .recourse import base_points
from .result import CommitmentPlan
from .rounds import Progress


def make_plan(
    net: Any,
    search: Search[Progress],
    blind: UnitSchedule,
    measured: Measurement,
    outlook: Outlook,
    previous: Previous,
    settings: dict[str, Any],
) -> CommitmentPlan:
    progress = search.require_incumbent()
    data, schedule, fresh = progress.data, progress.incumbent, measured.fresh
    storm = settings["failure_probability"]
    grid, redispatch = data.grid, progress.estimator.recourse.stage.redispatch
    check_bounded(data, schedule)
    responses = list(map(redispatch.solve, base_points(data, schedule), outlook.severe_out))
    states = States.collect(
        grid,
        intact_states(data, schedule) + damaged_states(data, schedule, responses, outlook.severe_out, STORM),
    )
    curtailment = data.curtailment_cost * fresh.mean(fresh.curtailed_mwh)
    costs = schedule.costs(data) | {
        "shedding": max(fresh.mean(fresh.cost) - curtailment, 0.0),
        "curtailment": curtailment,
    }
    search.replace_incumbent(progress, measured.cost)
    search.prove(measured.lower_bound)
    if _rests_on_few_losses(progress, fresh) and fresh.histories < MOST_HISTORIES_WITHOUT_LOSS:
        search.doubt()
    notes = [
        *grid.notes,
        *previous.notes,
        *schedule_notes(data, schedule),
        *_notes(net, progress, measured, storm),
        *plan_shedding_notes(grid, states),
        *scope_notes(storm),
    ]
    fields = search.plan_fields(grid.fingerprint, settings, notes, settings["seed"])
    rows = [(each.histories, each.cost - each.most_room, each.cost, each.seconds) for each in progress.rounds]
    rows.append((fresh.histories, measured.lower_bound, measured.cost, fields["bounds"].seconds.iloc[-1]))
    fields["bounds"] = bounds_table(rows)
    calm = schedule_tables(data, blind)
    return CommitmentPlan(
        **fields,
        **schedule_tables(data, schedule),
        costs=without_noise(pd.Series(costs, name="cost", dtype=float)),
        states=states,
        standard_error=fresh.error,
        confidence=CONFIDENCE,
        samples=progress.rounds[-1].histories if progress.rounds else 0,
        fresh_samples=fresh.histories,
        start=storm.start if isinstance(storm, Exposure) else None,
        alternatives=measured.alternatives,
        sample_energy_not_served_mwh=outlook.energy_mwh,
        hours=outlook.hours,
        buses=outlook.buses,
        unit_bus=pd.Series(grid.units.bus.tolist(), grid.units.index, name="bus"),
        initially_on=pd.Series(grid.units.initially_on.copy(), grid.units.index, name="initially_on"),
        blind_commitment=calm["commitment"],
        blind_output_mw=calm["output_mw"],
        blind_reserve_mw=calm["reserve_mw"],
        hours_passed=previous.hours_passed,
        previous_commitment=previous.commitment,
        previous_reserve_mw=previous.reserve_mw,
    )


def _rests_on_few_losses(progress: Progress, fresh: Estimate) -> bool:
    return has_few_losses(fresh.cost) and not progress.estimator.storms.is_certain


def _notes(net: Any, progress: Progress, measured: Measurement, storm: Any) -> list[str]:
    storms, fresh = progress.estimator.storms, measured.fresh
    notes = [*storms.model.notes, *idle_storage_notes(net)]
    if not progress.rounds:
        notes.append(caution("no sample was solved in time, so this is only the best of the alternatives."))
    if _rests_on_few_losses(progress, fresh):
        losses = f"{np.count_nonzero(fresh.cost)} of {fresh.histories:,} fresh storms have a loss"
        is_rare = fresh.histories >= MOST_HISTORIES_WITHOUT_LOSS
        notes.append(
            f"Only {losses}." if is_rare else caution(f"only {losses}, too few to trust the expected cost.")
        )
    if (hardened := is_hardened(net).sum()) and not isinstance(storm, Exposure):
        notes.append(
            f"The net marks {hardened} lines as hardened. They fail as the table says, so it must allow for that."
        )
    return notes
