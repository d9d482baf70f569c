"""Commands that schedule work on lines."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import pp_resilience as ppr

from .options import (
    JobsFile,
    LoadScale,
    ScheduleSolving,
    StormChoice,
    Voll,
    Work,
    library_option,
    option,
    refuse_both,
)
from .runner import study

if TYPE_CHECKING:
    from .session import Session

# Where no table or track sets the number of hours.
_HOURS_TO_PLAN = 168
_HOURS_BEFORE_STORM = 72
_STORM_HOURS = 24
_SCENARIOS_KEPT = 10


@study
def maintain(
    run: "Session",
    jobs: JobsFile,
    *,
    hours: Annotated[
        int | None, option(f"Hours to plan. Default: those of the tables, or {_HOURS_TO_PLAN}.")
    ] = None,
    load_scale: LoadScale = "1",
    renewables: Annotated[
        list[Path] | None, option("One scenario: MW by hour and sgen. Repeat for more.")
    ] = None,
    history: Annotated[Path | None, option("Or a long such table, to reduce to scenarios.")] = None,
    scenarios: Annotated[int, option("Scenarios to keep of --history.")] = _SCENARIOS_KEPT,
    voll: Voll = None,
    curtailment_cost: Annotated[
        float | None, library_option("Per MWh of renewables curtailed.", "plan_maintenance.curtailment_cost")
    ] = None,
    unit_minimums: Annotated[bool, option("Keep every unit at min_p_mw or above.")] = True,
    work: Work,
    solving: ScheduleSolving,
) -> None:
    """Schedule jobs on lines under uncertain wind, splitting buses where that helps."""
    refuse_both(renewables=renewables or None, history=history)
    if scenarios != _SCENARIOS_KEPT and not history:
        raise ppr.InputError("--scenarios has no effect without --history. Leave it out.")
    tables = [run.hourly_table("sgen", path) for path in renewables or ()]
    weights = None
    scale = run.scale(load_scale, hours)
    if isinstance(scale, float) and not tables:
        scale = run.scale(load_scale, _HOURS_TO_PLAN)
    if history:
        past = run.hourly_table("sgen", history)
        tables, weights = ppr.scenarios_from_history(past, scenarios, hours=len(scale))
    plan = run.plan(
        ppr.plan_maintenance,
        solving,
        run.table(jobs),
        load_scale=scale,
        renewable_mw=tables or None,
        weights=weights,
        voll=voll,
        curtailment_cost=curtailment_cost,
        unit_minimums=unit_minimums,
        **work.arguments(),
    )
    run.evaluate(plan, solving)


@study
def storm_maintain(
    run: "Session",
    jobs: JobsFile,
    *,
    track: Annotated[
        Path | None,
        option(
            "A storm, which limits the attack to the lines that it exposes. "
            f"Without one, the storm lasts {_STORM_HOURS} hours."
        ),
    ] = None,
    attack_budget: Annotated[
        float | None,
        library_option(
            "A defective line costs the storm 1, any other 2.", "plan_storm_maintenance.attack_budget"
        ),
    ] = None,
    hours_before: Annotated[
        int | None, option(f"Hours until the storm. Default: those of the table, or {_HOURS_BEFORE_STORM}.")
    ] = None,
    load_scale: LoadScale = "1",
    storm_load_scale: LoadScale = "1",
    voll: Voll = None,
    storm_voll: Annotated[float | None, option("The same during the storm. Default: --voll.")] = None,
    work: Work,
    choice: StormChoice,
    solving: ScheduleSolving,
) -> None:
    """Choose which defective lines to mend before a storm, and when."""
    if not track:
        choice.refuse("without --track", but=("hours",))
    before = run.scale(load_scale)
    during = run.scale(storm_load_scale)
    if hours_before is None and isinstance(before, float):
        hours_before = _HOURS_BEFORE_STORM
    storm_hours = choice.hours
    if storm_hours is None and isinstance(during, float) and not track:
        storm_hours = _STORM_HOURS
    plan = run.plan(
        ppr.plan_storm_maintenance,
        solving,
        run.table(jobs),
        load_scale=before,
        storm_load_scale=during,
        hours=hours_before,
        storm_hours=storm_hours,
        attackable_lines=run.expose(track, choice) if track else None,
        attack_budget=attack_budget,
        voll=voll,
        storm_voll=storm_voll,
        **work.arguments(),
    )
    run.evaluate(plan, solving)
