"""Commands that start from a net and a storm."""

import math
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument

import pp_resilience as ppr

from .options import (
    Accuracy,
    ConflictError,
    LoadScale,
    RepairHours,
    Restoring,
    Sampling,
    ScenarioSampling,
    Solving,
    StormChoice,
    TrackFile,
    Voll,
    given,
    library_option,
    listed,
    option,
    refuse_both,
)
from .runner import study

if TYPE_CHECKING:
    from .session import Session

# The restoration of so many lines takes about half a second a history, and varies so little that a hundred do.
_HEAVY_DAMAGE_LINES = 100
_HEAVY_DAMAGE_ERROR = 0.03


@study
def assess(
    run: "Session",
    track: TrackFile,
    *,
    load_scale: LoadScale = "1",
    repair_hours: RepairHours = None,
    restoring: Restoring,
    sampling: Sampling,
    accuracy: Accuracy,
    choice: StormChoice,
) -> None:
    """Estimate the energy not served in a storm, and the lines to blame."""
    scale = run.scale(load_scale)
    options = {"restoration": restoring.argument(repair_hours), **sampling.keywords(), **accuracy.keywords()}
    exposure = run.expose(track, choice)
    is_default = "samples" not in sampling.chosen and accuracy.relative_error is None
    limit_s = options.pop("time_limit")
    options["time_limit_s"] = limit_s if is_default or "time_limit" in accuracy.chosen else math.inf
    if is_default and options["restoration"] and exposure.expected_failures > _HEAVY_DAMAGE_LINES:
        options |= {"relative_error": _HEAVY_DAMAGE_ERROR, "max_samples": sampling.samples}
    run.add("assessment", ppr.assess(run.net, exposure, scale, repair_hours, **options, **run.running))


@study
def harden(
    run: "Session",
    track: TrackFile,
    *,
    load_scale: LoadScale = "1",
    max_outages: Annotated[
        int | None, library_option("Lines out at once in the worst case.", "plan_hardening.max_outages")
    ] = None,
    threshold: Annotated[
        float | None,
        library_option("Hourly probability from which a line can fail.", "plan_hardening.threshold"),
    ] = None,
    hardening_cost: Annotated[
        float | None, library_option("Cost per line.", "plan_hardening.hardening_cost")
    ] = None,
    cost_per_km: Annotated[float | None, option("Cost per km of line, in place of --hardening-cost.")] = None,
    budget: Annotated[float | None, option("The most to spend on hardening.")] = None,
    repair_hours: RepairHours = None,
    voll: Voll = None,
    curtailment_cost: Annotated[
        float | None, library_option("Per MWh lowered beyond reserve.", "plan_hardening.curtailment_cost")
    ] = None,
    commitment: Annotated[bool, option("Start and stop units.")] = True,
    restoring: Restoring,
    sampling: Sampling,
    choice: StormChoice,
    solving: Solving,
) -> None:
    """Choose lines to harden and units to commit, and check the plan in AC."""
    refuse_both(hardening_cost=hardening_cost, cost_per_km=cost_per_km)
    if not solving.worth:
        sampling.refuse("with --no-worth")
        restoring.refuse("with --no-worth")
    restoration = restoring.argument(repair_hours)
    scale = run.scale(load_scale)
    plan = run.plan(
        ppr.plan_hardening,
        solving,
        run.expose(track, choice),
        load_scale=scale,
        max_outages=max_outages,
        threshold=threshold,
        hardening_cost=hardening_cost if cost_per_km is None else cost_per_km * ppr.line_length_km(run.net),
        budget=budget,
        repair_hours=repair_hours,
        voll=voll,
        curtailment_cost=curtailment_cost,
        commitment=commitment,
    )
    run.evaluate_in_storm(plan, solving, restoration=restoration, **solving.comparison(sampling))


@study
def expand(
    run: "Session",
    track: TrackFile,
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
        float | None, library_option("Relative doubt in the probabilities.", "plan_expansion.uncertainty")
    ] = None,
    max_switched: Annotated[int, option("Lines that may be opened after the outages.")] = 0,
    periods: Annotated[int, option("The storm's hours are averaged into at most this many periods.")] = 4,
    storms_per_year: Annotated[
        float | None, option("Multiplies the cost of shedding. Default: a catalogue's own, or 1.")
    ] = None,
    repair_hours: RepairHours = None,
    voll: Voll = None,
    restoring: Restoring,
    sampling: Sampling,
    choice: StormChoice,
    solving: Solving,
) -> None:
    """Choose new lines against a storm whose failure probabilities are uncertain."""
    refuse_both(candidates=candidates, cost_per_km=cost_per_km)
    if candidates is None and cost_per_km is None:
        raise ppr.InputError(
            "Give either --candidates FILE, or --cost-per-km to double the exposed corridors."
        )
    if not solving.worth:
        sampling.refuse("with --no-worth")
        restoring.refuse("with --no-worth")
    restoration = restoring.argument(repair_hours)
    scale = run.scale(load_scale)
    exposure = run.expose(track, choice)
    if cost_per_km is None:
        offered = run.table(candidates)
    else:
        offered = ppr.double_corridors(run.net, exposure, cost_per_km=cost_per_km)
    plan = run.plan(
        ppr.plan_expansion,
        solving,
        offered,
        exposure,
        load_scale=scale,
        max_outages=max_outages,
        uncertainty=uncertainty,
        max_switched=max_switched,
        max_periods=periods,
        storms_per_year=storms_per_year,
        repair_hours=repair_hours,
        voll=voll,
        budget=budget,
    )
    run.evaluate_in_storm(
        plan, solving, repair_hours=repair_hours, restoration=restoration, **solving.comparison(sampling)
    )


@study
def secure(
    run: "Session",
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
    sampling: ScenarioSampling,
    choice: StormChoice,
    solving: Solving,
) -> None:
    """Test today's dispatch against a storm, and recommend one that rides it out."""
    axes = [[unit.strip() for unit in axis.split("+")] for axis in listed(project or "")]
    if (track is None) == (scenarios is None):
        raise ConflictError(
            "Give either a TRACK, or --scenarios FILE.", track=["scenarios"], scenarios=["track"]
        )
    if len(axes) not in (0, 2):
        raise ppr.InputError(f'--project is "{project}". Give two units or groups, as "gen 1,gen 2+gen 3".')
    settings = given(
        recourse=recourse,
        load_scale=run.scale(load_scale),
        ramp_percent_per_min=ramp_percent_per_min,
        repair_hours=repair_hours,
        solver=solving.solver,
        method=solving.method,
    )
    fresh_storms: dict[str, Any] = {}
    if track:
        source = run.expose(track, choice)
        settings |= sampling.keywords()
        fresh_storms = {
            "failure_probability": source,
            "repair_hours": repair_hours,
            **solving.comparison(sampling),
            "seed": sampling.seed + 1,  # not the storms that the plan was made for
        }
    else:
        choice.refuse("with --scenarios")
        sampling.refuse("with --scenarios")
        source = run.table(scenarios)
    region = ppr.security_region(run.net, source, executor=run.executor, **settings)
    run.attempt("today", region.check, solving.time_limit, "the test of today's dispatch")
    if axes:
        run.attempt("region", lambda: region.project(*axes), solving.time_limit, "the picture of the region")
    search = given(goal=goal, gap=solving.gap, time_limit_s=solving.time_limit, progress=run.progress)
    run.evaluate(region.recommend(**search), solving, **fresh_storms)
