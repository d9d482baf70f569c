"""The command that schedules the units for a storm that is on its way."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument

import pp_resilience as ppr

from .options import (
    SEARCH,
    LoadScale,
    RepairHours,
    Restoring,
    SampledSolving,
    StormChoice,
    Voll,
    library_option,
    listed,
    option,
    seconds,
)
from .runner import study

if TYPE_CHECKING:
    from .session import Session


@dataclass(frozen=True)
class CommitmentSolving(SampledSolving):
    """The plan holds its own comparison, so the search gets the time that another would take."""

    gap: Annotated[
        float, option("Stop once the plan is this near the optimum, with 95% confidence.", SEARCH)
    ] = 0.01
    time_limit: Annotated[float, seconds("For the search.")] = 420.0
    worth: Annotated[bool, option("Measure the schedule again, and with free redispatch.", SEARCH)] = False


class Repairs(Restoring):
    """The planner takes crews as enough, and ties as open."""

    left_out = ("crews", "switching_hours")


class OneStorm(StormChoice):
    left_out = ("catalogue", "catalogue_years")


@study
def prepare(
    run: "Session",
    track: Annotated[
        Path, Argument(metavar="FORECAST", help="An advisory, an ensemble, or any other track.")
    ],
    *,
    load_scale: LoadScale = "1",
    previous: Annotated[
        Path | None, option("The plan from the advisory before, as repaired_plan.ppr.")
    ] = None,
    hours_passed: Annotated[
        int | None, option("Hours of that plan to keep. Default: until the forecast was issued.")
    ] = None,
    lines_out: Annotated[str, option("Lines that are down already, with commas.", metavar="LINES")] = "",
    repair_hours: RepairHours = None,
    voll: Voll = None,
    curtailment_cost: Annotated[
        float | None, library_option("Per MWh lowered beyond reserve.", "plan_commitment.curtailment_cost")
    ] = None,
    spinning_reserve: Annotated[
        float | None, option("To hold in any case, as a share of the largest unit. Default: none.")
    ] = None,
    restoring: Repairs,
    choice: OneStorm,
    solving: CommitmentSolving,
) -> None:
    """From a forecast to the units to run and the reserve to hold, at least expected cost."""
    from ..inputs import resolve_labels

    if not solving.worth:
        solving.refuse("without --worth", only=("worth_samples",))
    if previous is None and hours_passed is not None:
        raise ppr.InputError("--hours-passed has no effect without --previous. Leave it out.")
    restoration, scale = restoring.argument(repair_hours), run.scale(load_scale)
    down = resolve_labels(run.net, "line", listed(lines_out), what="--lines-out")
    earlier = None if previous is None else ppr.load(previous, kind=ppr.CommitmentPlan)
    plan = run.plan(
        ppr.plan_commitment,
        solving,
        run.expose(track, _on_the_same_clock(track, choice, earlier, hours_passed)),
        load_scale=scale,
        repair_hours=repair_hours,
        voll=voll,
        curtailment_cost=curtailment_cost,
        spinning_reserve=spinning_reserve,
        restoration=restoration,
        previous=earlier,
        hours_passed=hours_passed,
        lines_out=down,
        **solving.sampling(),
    )
    run.evaluate(plan, solving, **solving.fresh_storms())


def _on_the_same_clock(
    track: Path, choice: StormChoice, earlier: Any, hours_passed: int | None
) -> StormChoice:
    """Once hours of the earlier plan have passed, the new one begins when that did."""
    from .reading import storms_from

    if earlier is None or earlier.start is None or choice.start is not None:
        return choice
    if hours_passed is None:
        storms = storms_from(track, choice, lambda _: None)
        issued = [each.cycle for each in getattr(storms, "tracks", [storms]) if each.cycle is not None]
        has_begun = any(cycle > earlier.start for cycle in issued)
    else:
        has_begun = hours_passed > 0
    return replace(choice, start=earlier.start.isoformat()) if has_begun else choice
