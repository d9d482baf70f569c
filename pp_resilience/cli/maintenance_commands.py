"""Commands that schedule work on lines."""

from pathlib import Path
from typing import Annotated, Any

import pp_resilience as ppr

from .options import (
    Files,
    JobsFile,
    LoadScale,
    NetFile,
    OutFolder,
    Running,
    Solving,
    Storm,
    Voll,
    Work,
    option,
)


def maintain(
    net_file: NetFile,
    jobs: JobsFile,
    out: OutFolder,
    *,
    hours: Annotated[int | None, option("Hours to plan. Default: those of the tables, or 168.")] = None,
    load_scale: LoadScale = "1",
    renewables: Annotated[
        list[Path] | None, option("One scenario: MW by hour and sgen. Repeat for more.")
    ] = None,
    history: Annotated[Path | None, option("Or a long such table, to reduce to scenarios.")] = None,
    scenarios: Annotated[int, option("Scenarios to keep of --history.")] = 10,
    voll: Voll = None,
    curtailment_cost: Annotated[float | None, option("Per MWh of renewables curtailed. Default: 0.")] = None,
    unit_minimums: Annotated[bool, option("Keep every unit at min_p_mw or above.")] = True,
    work: Work,
    solving: Solving,
    files: Files,
    running: Running,
) -> None:
    """Schedule jobs on lines under uncertain wind, splitting buses where that helps."""
    from . import reading, session

    if renewables and history:
        raise ppr.InputError("Give --renewables or --history, not both.")
    net = reading.net_from(net_file, files)
    tables, weights = [reading.hourly_table(net, "sgen", path, files) for path in renewables or ()], None
    scale = reading.scale_from(net, load_scale, files, hours)
    if isinstance(scale, float) and not tables:
        scale = reading.scale_from(net, load_scale, files, 168)
    if history:
        past = reading.hourly_table(net, "sgen", history, files)
        tables, weights = ppr.scenarios_from_history(past, scenarios, hours=len(scale))
    settings = reading.given(
        load_scale=scale,
        renewable_mw=tables or None,
        weights=weights,
        voll=voll,
        curtailment_cost=curtailment_cost,
        unit_minimums=unit_minimums,
    )
    with session.open_session(net, out, running) as run:
        _schedule(run, ppr.plan_maintenance, reading.table_from(jobs, files), settings, work, solving)


def storm_maintain(
    net_file: NetFile,
    jobs: JobsFile,
    out: OutFolder,
    *,
    track: Annotated[
        Path | None, option("A storm, which limits the attack to the lines that it exposes.")
    ] = None,
    attack_budget: Annotated[
        float | None, option("A defective line costs the storm 1, any other 2. Default: 3.")
    ] = None,
    hours_before: Annotated[
        int | None, option("Hours until the storm. Default: those of the table, or 72.")
    ] = None,
    load_scale: LoadScale = "1",
    storm_load_scale: LoadScale = "1",
    voll: Voll = None,
    storm_voll: Annotated[float | None, option("The same during the storm. Default: --voll.")] = None,
    work: Work,
    choice: Storm,
    solving: Solving,
    files: Files,
    running: Running,
) -> None:
    """Choose which defective lines to mend before a storm, and when. Without a track the storm lasts 24 hours."""
    from . import reading, session

    net = reading.net_from(net_file, files)
    before, during = (reading.scale_from(net, text, files) for text in (load_scale, storm_load_scale))
    settings = reading.given(
        load_scale=before,
        storm_load_scale=during,
        hours=72 if hours_before is None and isinstance(before, float) else hours_before,
        storm_hours=24 if choice.hours is None and isinstance(during, float) and not track else choice.hours,
        attack_budget=attack_budget,
        voll=voll,
        storm_voll=storm_voll,
    )
    with session.open_session(net, out, running) as run:
        if track:
            settings["attackable_lines"] = run.expose(
                reading.storms_from(track, choice), reading.exposure_options(choice)
            )
        _schedule(run, ppr.plan_storm_maintenance, reading.table_from(jobs, files), settings, work, solving)


def _schedule(
    run: Any, planner: Any, jobs: Any, settings: dict[str, Any], work: Work, solving: Solving
) -> None:
    from .reading import search_options, work_options

    plan = run.add(
        "plan",
        planner(run.net, jobs, **settings, **work_options(work), **search_options(solving), **run.running),
    )
    if solving.worth:
        run.weigh(plan)
    run.check_as_asked(plan, solving)
