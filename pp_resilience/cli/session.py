"""One run of a command: its steps, and their results as they come."""

import sys
import warnings
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

from ..deadline import STOPPED
from ..errors import InfeasibleError, InputError, ResilienceWarning
from ..hazard import Ensemble, Exposure, FragilityFit, expose
from ..operation.plan import Plan
from ..planning.cautions import cautions_in
from ..planning.security import SecureDispatch
from ..planning.worth import worth
from ..report.wording import Names
from ..result import Result
from ..storage import load
from ..validation import AcCheck, repair_ac, validate_ac
from . import reading, summary
from .alarm import run_within
from .folder import Folder
from .options import Files, Reporting, Running, Solving, StormChoice, given

AnyResult = TypeVar("AnyResult", bound=Result)
_CONNECT_TIMEOUT_S = 10


class Session:
    """The steps that commands share: read, expose, plan, check, repair and compare."""

    def __init__(self, net: Any, folder: Folder | None, files: Files, executor: Any, progress: bool):
        self.net = net
        self.folder = folder
        self.files = files
        self.executor = executor
        self.progress = progress
        self.running: dict[str, Any] = {"executor": executor, "progress": progress}
        self.results: dict[str, Any] = {}
        self.remarks: list[str] = []
        self.has_planned = False
        self._load_start: Any = None

    def scale(self, text: str, hours: int | None = None) -> Any:
        scale = reading.scale_from(self.net, text, self.files, hours)
        self._load_start = getattr(scale, "attrs", {}).pop("start", None)
        return scale

    def table(self, path: Path | None) -> Any:
        return reading.table_from(path, self.files)

    def line_costs(self, text: str | None, per_km: float | None) -> Any:
        return reading.line_costs(self.net, text, per_km, self.files)

    def hourly_table(self, element: str, path: Path) -> Any:
        return reading.hourly_table(self.net, element, path, self.files)

    def add(self, name: str, result: AnyResult) -> AnyResult:
        """Write the files whose names start with `name`, and keep the result for the summary and the report."""
        self.results[name] = result
        if self.folder is not None:
            self.folder.write(name, result)
        return result

    def summary(self) -> str:
        told = summary.plan_first(self.results) if self.has_planned else summary.in_order(self.results)
        plan = self.results.get("repaired_plan", self.results.get("plan"))
        net = self.net if plan is None else plan.planned_net(self.net)  # new lines have names too
        return Names(net).within(summary.joined([*told, *self.remarks]))

    def expose(self, track: Path, choice: StormChoice) -> Exposure:
        """It keeps what the exposure was made from, to expose a planned net to the same storms and hours."""
        storms = reading.storms_from(track, choice, self.remarks.append)
        options = choice.exposure_arguments()
        if (choice.fragility or "").lower().endswith(".ppr"):
            options["fragility"] = load(options["fragility"], kind=FragilityFit).fragility
        exposure = expose(self.net, storms, time_limit_s=choice.expose_time_limit, **options, **self.running)
        if _was_stopped(exposure):
            weights = exposure.member_weights
            storms = Ensemble(
                tracks=exposure.tracks, weights=weights, storms_per_year=exposure.storms_per_year
            )
        shares_clock = exposure.storms_per_year is None and len(set(exposure.member_starts)) <= 1
        window: dict[str, Any] = {"start": exposure.start} if shares_clock else {}
        window["hours"] = len(exposure.failure_probability)
        if self._load_start not in (None, exposure.start):
            message = (
                f"The load table begins at {self._load_start:%Y-%m-%d %H:%M} UTC, but is applied from the study's "
                f"hour 0, {exposure.start:%Y-%m-%d %H:%M} UTC. Set --start if the two should agree."
            )
            warnings.warn(message, ResilienceWarning, stacklevel=2)
        self._exposure = exposure
        self._expose_again = partial(expose, track=storms, **(options | window), **self.running)
        if self.progress:  # a wrong storm should show before the long steps
            print(exposure.summary().splitlines()[0], file=sys.stderr)
        return self.add("exposure", exposure)

    def expose_too(self, net: Any) -> Exposure:
        """Another net in the same storms and hours. A part of those storms would be of no use."""
        exposure = self._expose_again(net=net)
        if _was_stopped(exposure):
            raise KeyboardInterrupt
        return exposure

    def plan(self, planner: Callable[..., Plan], solving: Solving, /, *inputs: Any, **settings: Any) -> Plan:
        """Run a planner on the net. Settings that are None keep its defaults."""
        self.has_planned = True
        return self.add(
            "plan", planner(self.net, *inputs, **given(**settings), **solving.arguments(), **self.running)
        )

    def evaluate(self, plan: Plan, solving: Solving, **worth_options: Any) -> None:
        """Make the plan hold in AC and compare it with doing without it, as far as each is asked for."""
        delivered = self._deliver(plan, solving)
        if solving.worth:
            self._compare(
                delivered if isinstance(plan, summary.COMPARED_AS_REPAIRED) else plan, solving, worth_options
            )

    def evaluate_in_storm(self, plan: Plan, solving: Solving, **worth_options: Any) -> None:
        """`evaluate` for a plan that hardens or builds lines, which then meet the storm too."""
        plan = self._deliver(plan, solving)
        if solving.worth:
            worth_options["failure_probability"] = self._exposure
            worth_options["planned_probability"] = self.expose_too(plan.planned_net(self.net))
            self._compare(plan, solving, worth_options)

    def check(self, plan: Plan, time_limit_s: float, name: str = "ac", **options: Any) -> AcCheck:
        return self.add(
            name, validate_ac(self.net, plan, time_limit_s=time_limit_s, **options, **self.running)
        )

    def repair(self, plan: Plan, check: AcCheck, time_limit_s: float) -> Plan:
        """The plan to use. Even one that holds needs the set points at which it does, and the cost of its losses."""
        if check.ok and plan.status == "repaired":
            return self.add("repaired_plan", plan)
        repair = repair_ac(self.net, plan, time_limit_s=time_limit_s, **self.running)
        if check.ok and not repair.ok:
            self.remarks.append(
                "The plan holds as it is, and its repair did not. So repaired_plan.ppr is the DC plan, without the "
                "losses and set points of AC."
            )
            return self.add("repaired_plan", plan)
        self.add("repaired_plan", repair.plan)
        return self.add("repair", repair).plan

    def attempt(self, name: str, step: Callable[[], Result], time_limit_s: float, what: str) -> None:
        """For a step that has no result until its end. At the limit or on Ctrl-C the command goes on without it."""
        found: list[Result] = []
        cause = run_within(time_limit_s, lambda: found.append(step()))
        if found:
            self.add(name, found[0])
        else:
            self.remarks.append(f"{STOPPED}{cause}, and left out: {what}.")

    def _deliver(self, plan: Plan, solving: Solving) -> Plan:
        self.has_planned = True
        if self.results.get("plan") is not plan:
            self.add("plan", plan)
        if not solving.ac:
            return plan
        check = self.check(plan, solving.check_time_limit)
        return self.repair(plan, check, solving.repair_time_limit) if solving.repair else plan

    def _compare(self, plan: Plan, solving: Solving, options: dict[str, Any]) -> None:
        options = {"time_limit_s": solving.worth_time_limit} | options
        step = partial(worth, self.net, plan, **options, **self.running)
        try:
            if isinstance(plan, SecureDispatch) and "failure_probability" not in options:
                self.attempt("worth", step, options["time_limit_s"], "the comparison")
            else:
                self.add("worth", step())
        except InfeasibleError as error:
            self.remarks.append(f"Without the plan there is no way to operate the grid: {error}")
        if "worth" in self.results and (cautions := cautions_in(self.results["worth"].notes)):
            self._caution(plan, cautions)

    def _caution(self, plan: Plan, cautions: tuple[str, ...]) -> None:
        """That a plan does not pay must come before the plan, here and wherever it is opened later."""
        repair = self.results.get("repair")
        has_own_lines = repair is not None and repair.replanned
        for name in ("plan", "repaired_plan"):
            if (saved := self.results.get(name)) is plan or (saved and not has_own_lines):
                self.add(name, replace(saved, notes=(*cautions, *saved.notes)))
        if repair is not None:
            self.results["repair"] = replace(repair, plan=self.results["repaired_plan"])


@contextmanager
def open_session(
    net: Any,
    folder: Folder | None,
    files: Files,
    reporting: Reporting,
    running: Running,
    tell: Callable[[Session], str] = Session.summary,
) -> Iterator[Session]:
    """Print the summary and write the report at the end, also if a step after the plan fails or is interrupted."""

    def finish(tell: Callable[[Session], str]) -> None:
        try:
            print(tell(session), flush=True)
        finally:  # whoever reads the output may have gone
            if folder is not None:
                folder.finish(net, session.results, reporting.currency)
        if folder is not None:
            print(f"\nTables and report: {folder.path / 'report.html'}")

    with ExitStack() as stack:
        executor = stack.enter_context(_connect(running.scheduler)) if running.scheduler else None
        session = Session(net, folder, files, executor, running.shows_progress)
        try:
            yield session
        except BaseException as error:
            if "plan" in session.results:
                finish(Session.summary)
            elif folder is not None and isinstance(error, InputError):
                folder.take_back()
            raise
        finish(tell)


def _was_stopped(result: Result) -> bool:
    return any(note.startswith(STOPPED) for note in result.notes)


def _connect(address: str) -> Any:
    try:
        from distributed import Client
    except ImportError as error:
        raise InputError("--scheduler needs Dask. Install pp_resilience with the extra [dask].") from error
    try:
        return Client(address, timeout=_CONNECT_TIMEOUT_S)
    except (OSError, ValueError) as error:
        raise InputError(f"No Dask scheduler answers at {address}: {error}") from error
