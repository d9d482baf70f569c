"""Commands that start from a net and a storm."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument

import pp_resilience as ppr

from .options import (
    Files,
    LoadScale,
    NetFile,
    OutFolder,
    RepairHours,
    Running,
    Samples,
    Seed,
    Solving,
    Storm,
    TrackFile,
    Voll,
    option,
)


def assess(
    net_file: NetFile,
    track: TrackFile,
    out: OutFolder,
    *,
    load_scale: LoadScale = "1",
    repair_hours: RepairHours = None,
    samples: Samples = 1000,
    seed: Seed = 0,
    choice: Storm,
    files: Files,
    running: Running,
) -> None:
    """Estimate the energy not served in a storm, and the lines to blame."""
    from . import reading, session

    net, storms = reading.net_from(net_file, files), reading.storms_from(track, choice)
    scale = reading.scale_from(net, load_scale, files)
    with session.open_session(net, out, running) as run:
        exposure = run.expose(storms, reading.exposure_options(choice))
        run.add("assessment", ppr.assess(net, exposure, scale, repair_hours, samples, seed, **run.running))


def harden(
    net_file: NetFile,
    track: TrackFile,
    out: OutFolder,
    *,
    load_scale: LoadScale = "1",
    max_outages: Annotated[int | None, option("Lines out at once in the worst case. Default: 2.")] = None,
    threshold: Annotated[
        float | None, option("Hourly probability from which a line can fail. Default: 0.001.")
    ] = None,
    hardening_cost: Annotated[float | None, option("Cost per line. Default: 6000.")] = None,
    cost_per_km: Annotated[float | None, option("Cost per km of line, in place of --hardening-cost.")] = None,
    budget: Annotated[float | None, option("The most to spend on hardening.")] = None,
    repair_hours: RepairHours = None,
    voll: Voll = None,
    curtailment_cost: Annotated[
        float | None, option("Per MWh lowered beyond reserve. Default: 1000.")
    ] = None,
    commitment: Annotated[bool, option("Start and stop units.")] = True,
    samples: Samples = 1000,
    seed: Seed = 0,
    choice: Storm,
    solving: Solving,
    files: Files,
    running: Running,
) -> None:
    """Choose lines to harden and units to commit, and check the plan in AC."""
    from . import reading, session

    if None not in (hardening_cost, cost_per_km):
        raise ppr.InputError("Give --hardening-cost or --cost-per-km, not both.")
    net, storms = reading.net_from(net_file, files), reading.storms_from(track, choice)
    settings = reading.given(
        load_scale=reading.scale_from(net, load_scale, files),
        max_outages=max_outages,
        threshold=threshold,
        hardening_cost=hardening_cost if cost_per_km is None else cost_per_km * net.line.length_km,
        budget=budget,
        repair_hours=repair_hours,
        voll=voll,
        curtailment_cost=curtailment_cost,
        commitment=commitment,
    )
    with session.open_session(net, out, running) as run:
        options = reading.exposure_options(choice)
        _harden(
            run,
            storms,
            options,
            run.expose(storms, options),
            settings,
            solving,
            {"samples": samples, "seed": seed},
        )


def _harden(
    run: Any,
    storms: Any,
    options: dict[str, Any],
    exposure: Any,
    settings: dict[str, Any],
    solving: Solving,
    sampling: dict[str, int],
) -> None:
    from .reading import search_options

    plan = run.add(
        "plan", ppr.plan_hardening(run.net, exposure, **settings, **search_options(solving), **run.running)
    )
    if solving.worth:
        run.weigh(
            plan,
            exposure,
            planned_probability=run.expose_planned(plan, storms, options, exposure),
            **sampling,
        )
    run.check_as_asked(plan, solving)


def demo(out: OutFolder, *, running: Running) -> None:
    """Assess and harden RTS-79 on a typhoon coast. It needs no files."""
    from ..examples import hardening as example
    from .session import open_session

    net = example.coastal_rts79()
    settings = example.paper_settings() | {"repair_hours": example.REPAIR_HOURS}
    with open_session(net, out, running) as run:
        exposure = run.add("exposure", example.typhoon_exposure(net))
        run.add(
            "assessment",
            ppr.assess(net, exposure, settings["load_scale"], example.REPAIR_HOURS, **run.running),
        )
        _harden(run, example.typhoon(), {}, exposure, settings, Solving(gap=0.01, repair=True), {})


def expand(
    net_file: NetFile,
    track: TrackFile,
    out: OutFolder,
    *,
    candidates: Annotated[
        Path | None, option("Table of lines to choose from: from_bus, to_bus, cost, ...")
    ] = None,
    cost_per_km: Annotated[
        float | None, option("Or double the exposed corridors, at this cost a year.")
    ] = None,
    budget: Annotated[float | None, option("The most to invest.")] = None,
    load_scale: LoadScale = "1",
    max_outages: Annotated[
        int | None, option("Lines out at once. Default: as many as the storm needs.")
    ] = None,
    uncertainty: Annotated[
        float | None, option("Relative doubt in the probabilities. Default: 0.15.")
    ] = None,
    max_switched: Annotated[int, option("Lines that may be opened after the outages.")] = 0,
    periods: Annotated[int, option("The storm's hours are averaged into at most this many periods.")] = 4,
    storms_per_year: Annotated[
        float | None, option("Multiplies the cost of shedding. Default: a catalogue's own, or 1.")
    ] = None,
    repair_hours: RepairHours = None,
    voll: Voll = None,
    samples: Samples = 1000,
    seed: Seed = 0,
    choice: Storm,
    solving: Solving,
    files: Files,
    running: Running,
) -> None:
    """Choose new lines against a storm whose failure probabilities are uncertain."""
    from . import reading, session

    if (candidates is None) == (cost_per_km is None):
        raise ppr.InputError(
            "Give either --candidates FILE, or --cost-per-km to double the exposed corridors."
        )
    net, storms = reading.net_from(net_file, files), reading.storms_from(track, choice)
    settings = reading.given(
        load_scale=reading.scale_from(net, load_scale, files),
        max_outages=max_outages,
        uncertainty=uncertainty,
        max_switched=max_switched,
        max_periods=periods,
        storms_per_year=storms_per_year,
        repair_hours=repair_hours,
        voll=voll,
        budget=budget,
    )
    with session.open_session(net, out, running) as run:
        options = reading.exposure_options(choice)
        exposure = run.expose(storms, options)
        offered = (
            reading.table_from(candidates, files)
            if candidates
            else ppr.double_corridors(net, exposure, cost_per_km=cost_per_km)
        )
        plan = run.add(
            "plan",
            ppr.plan_expansion(
                net, offered, exposure, **settings, **reading.search_options(solving), **run.running
            ),
        )
        if solving.worth:
            planned = run.expose_planned(plan, storms, options, exposure)
            run.weigh(
                plan,
                exposure,
                planned_probability=planned,
                repair_hours=repair_hours,
                samples=samples,
                seed=seed,
            )
        run.check_as_asked(plan, solving)


def secure(
    net_file: NetFile,
    out: OutFolder,
    track: Annotated[
        Path | None, Argument(metavar="[TRACK]", help="The storm to draw scenarios from.")
    ] = None,
    *,
    scenarios: Annotated[Path | None, option("Or a table with columns scenario, hour and line.")] = None,
    recourse: Annotated[str, option("per_scenario, tree or shared.")] = "per_scenario",
    goal: Annotated[str, option("cheapest, nearest or deepest.")] = "cheapest",
    project: Annotated[
        str | None, option('Draw the region on two units, as "gen 1,gen 2"; join groups with +.')
    ] = None,
    ramp_percent_per_min: Annotated[float | None, option("Ramp of units that have none in the net.")] = None,
    load_scale: LoadScale = "1",
    repair_hours: RepairHours = None,
    samples: Samples = 200,
    seed: Seed = 0,
    choice: Storm,
    solving: Solving,
    files: Files,
    running: Running,
) -> None:
    """Test today's dispatch against a storm, and recommend one that rides it out."""
    from . import reading, session

    axes = [[unit.strip() for unit in axis.split("+")] for axis in reading.listed(project or "")]
    if (track is None) == (scenarios is None):
        raise ppr.InputError("Give either a TRACK, or --scenarios FILE.")
    if len(axes) not in (0, 2):
        raise ppr.InputError(f'--project is "{project}". Give two units or groups, as "gen 1,gen 2+gen 3".')
    net = reading.net_from(net_file, files)
    settings = reading.given(
        load_scale=reading.scale_from(net, load_scale, files),
        ramp_percent_per_min=ramp_percent_per_min,
        repair_hours=repair_hours,
        samples=samples if track else None,
        solver=solving.solver,
        method=solving.method,
    )
    with session.open_session(net, out, running) as run:
        exposure = track and run.expose(reading.storms_from(track, choice), reading.exposure_options(choice))
        source = exposure or reading.table_from(scenarios, files)
        region = ppr.security_region(net, source, recourse, seed=seed, executor=run.executor, **settings)
        run.add("today", region.check())
        if axes:
            run.add("region", region.project(*axes))
        plan = region.recommend(
            goal, gap=solving.gap, time_limit_s=solving.time_limit, progress=running.progress
        )
        run.add("plan", plan)
        if solving.worth:
            run.weigh(plan, exposure, repair_hours=repair_hours, samples=samples, seed=seed + 1)
        run.check_as_asked(plan, solving)
