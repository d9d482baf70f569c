"""The command that checks a saved plan in AC."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Exit

import pp_resilience as ppr

from .options import Files, NetFile, RepairHours, Running, Samples, Seed, option

FAILED = 1


def validate(
    net_file: NetFile,
    plan_file: Annotated[Path, Argument(metavar="PLAN", help="A saved plan, such as plan.ppr.")],
    *,
    repair: Annotated[bool, option("Repair a plan that fails, and judge the repaired one.")] = False,
    out: Annotated[
        Path | None, option("Folder for the tables, report.html and the repaired plan.", metavar="DIR")
    ] = None,
    n_minus_1: Annotated[bool, option("Also take out each line in turn.")] = False,
    exposure: Annotated[Path | None, option("Also draw storms from this saved exposure.")] = None,
    samples: Samples = 10,
    repair_hours: RepairHours = None,
    seed: Seed = 0,
    files: Files,
    running: Running,
) -> None:
    """Check a saved plan in AC. The exit status is 0 if it holds, 1 if it fails, and 2 for bad input."""
    from ..hazard import Exposure
    from ..operation.plan import Plan
    from . import reading, session

    net, plan = reading.net_from(net_file, files), _saved(plan_file, Plan)
    further: dict[str, object] = {"n_minus_1": True} if n_minus_1 else {}
    if exposure:
        further |= {
            "failure_probability": _saved(exposure, Exposure),
            "samples": samples,
            "repair_hours": repair_hours,
            "seed": seed,
        }
    with session.open_session(net, out, running) as run:
        holds = run.check(plan, repair=repair, **further)
        run.results = {"plan": plan, **run.results}
    if repair and out is None and "repair" in run.results:
        print("The repaired plan is not kept: give --out DIR to save it.")
    if not holds:
        raise Exit(FAILED)


def _saved(path: Path, kind: type) -> Any:
    result = ppr.load(path)
    if not isinstance(result, kind):
        raise ppr.InputError(
            f"{path} holds a result of kind {type(result).__name__}. Give a saved {kind.__name__.lower()}."
        )
    return result
