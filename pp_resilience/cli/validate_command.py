"""The command that checks a saved plan in AC."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Exit

import pp_resilience as ppr

from .options import (
    LONG_STEP_S,
    AcSampling,
    CheckTimeLimit,
    Files,
    NetFile,
    OptionGroup,
    RepairHours,
    RepairTimeLimit,
    Reporting,
    Running,
    given,
    option,
)
from .settings import Settings

FAILED = 1


@dataclass(frozen=True)
class AcLimits(OptionGroup):
    check_time_limit: CheckTimeLimit = LONG_STEP_S
    repair_time_limit: RepairTimeLimit = LONG_STEP_S


def validate(
    net_file: NetFile,
    plan_file: Annotated[Path, Argument(metavar="PLAN", help="A saved plan, such as plan.ppr.")],
    *,
    repair: Annotated[bool, option("Repair a plan that fails, and judge the repaired one.")] = False,
    out: Annotated[
        Path | None, option("Folder for the tables, report.html and the repaired plan.", metavar="DIR")
    ] = None,
    n_minus_1: Annotated[bool, option("Also take out each line in turn.")] = False,
    run_control: Annotated[bool, option("Let the net's controllers act, such as tap changers.")] = False,
    exposure: Annotated[Path | None, option("Also draw storms from this saved exposure.")] = None,
    repair_hours: RepairHours = None,
    sampling: AcSampling,
    limits: AcLimits,
    files: Files,
    reporting: Reporting,
    running: Running,
    settings: Settings,
) -> None:
    """Check a saved plan in AC. The exit status is 0 if it holds, 1 if it fails, and 2 for bad input."""
    from .folder import Folder
    from .reading import net_from
    from .session import open_session

    if not repair:
        limits.refuse("without --repair", only=("repair_time_limit",))
    if out is None:
        reporting.refuse("without --out")
    further: dict[str, Any] = given(n_minus_1=n_minus_1 or None, run_control=run_control or None)
    if exposure:
        storm = ppr.load(exposure, kind=ppr.Exposure)
        further |= {"failure_probability": storm, "repair_hours": repair_hours, **sampling.keywords()}
    else:
        sampling.refuse("without --exposure")
        if repair_hours is not None:
            raise ppr.InputError("--repair-hours has no effect without --exposure. Leave it out.")
    net = net_from(net_file, files)
    plan = ppr.load(plan_file, kind=ppr.Plan)
    folder = None if out is None else Folder(out, settings)
    with open_session(net, folder, files, reporting, running) as run:
        check = run.check(plan, limits.check_time_limit, **further)
        if out is not None and plan_file.resolve() == (out / "repaired_plan.ppr").resolve():
            run.results["plan"] = plan  # a copy would replace the DC plan beside it
        else:
            run.add("plan", plan)
        holds = check.ok
        if repair:
            repaired = run.repair(plan, check, limits.repair_time_limit)
            if "repair" in run.results:
                holds = run.results["repair"].ok
                if further:
                    holds = run.check(repaired, limits.check_time_limit, "repaired_ac", **further).ok
                if folder is None:
                    run.remarks.append("The repaired plan is not kept: give --out DIR to save it.")
    if not holds:
        raise Exit(FAILED)
