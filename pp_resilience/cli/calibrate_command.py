"""The command that fits the outage curve to a grid's own history."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument

import pp_resilience as ppr

from .options import WindChoice, option
from .runner import study

if TYPE_CHECKING:
    from .session import Session


@study
def calibrate(
    run: "Session",
    history: Annotated[Path, Argument(metavar="HISTORY", help="CSV or Excel with columns storm and line.")],
    tracks: Annotated[list[Path], Argument(metavar="TRACK...", help="Files that hold those storms.")],
    *,
    coverage: Annotated[float, option("The chance that each interval holds the true value.")] = 0.9,
    wind: WindChoice,
) -> None:
    """Fit the outage curve to past storms. Other commands take the result as --fragility DIR/fit.ppr."""
    if run.executor is not None:
        raise ppr.InputError("--scheduler has no effect on calibrate. Leave it out.")
    fit = ppr.fit_fragility(run.net, run.table(history), tracks, coverage=coverage, **wind.wind_arguments())
    run.add("fit", fit)
