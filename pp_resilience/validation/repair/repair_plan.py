"""Change a plan until it holds in AC."""

from __future__ import annotations

import copy
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any

from ...errors import InfeasibleError, SolverError
from ...grid.arguments import flag, time_limit
from ...grid.types import Labels, LoadScale, TaskExecutor
from ...inputs.remarks import counted
from ...operation.plan import Plan
from ..cases import UnitOutputs
from ..check import check_arguments, check_plan
from ..kinds import kind_of
from ..opf.prices import Aim
from ..power_flow.checker import DEFAULT_VOLTAGE_RANGE_PU, AcChecker, PowerFlow
from ..power_flow.violations import Violation
from ..result import AcCheck, AcRepair
from ..rules.audit import Audit
from .allowances import find_allowances
from .attempts import RepairAttempt, RepairRun, changes_table
from .own_dispatch import own_plan
from .replan import plan_again

if TYPE_CHECKING:
    from pandapower.auxiliary import pandapowerNet

_NO_TIME = "There was no time to plan again with allowances for AC."
_UNCONVERGED = "In {} the OPF did not converge. Its last point holds in AC, but a cheaper one may too."
_REPAIR_MARGIN = 1.3  # the time kept for repairing a new plan, over that of the first repair
_PLANNING_SHARE = 0.5  # of the time that is left; the rest is for repairing the new plan


def repair_ac(
    net: pandapowerNet,
    plan: Plan | None = None,
    *,
    output_mw: UnitOutputs | None = None,
    lines_out: Labels | None = None,
    load_scale: LoadScale | None = None,
    replan: bool = True,
    switchable_lines: Labels = (),
    voltage_range_pu: tuple[float, float] = DEFAULT_VOLTAGE_RANGE_PU,
    power_flow: PowerFlow | None = None,
    power_flow_options: Mapping[str, Any] | None = None,
    progress: bool = False,
    executor: TaskExecutor | None = None,
    time_limit_s: float | None = None,
) -> AcRepair:
    """Make each state hold in AC at least cost, by voltage set points, taps, shunts, redispatch and shedding.

    Each state gets an AC optimal power flow at the plan's own prices. No limit is widened, and the plan's
    rules, such as ramps, are kept. A hardening or commitment plan may get more reserve and commit more units.

    Parameters
    ----------
    net : pandapowerNet
        The net that was planned. It is not changed.
    plan : Plan, optional
        What a planner or `dispatch` made. Without it, the net's own set points are repaired.
    output_mw : dict, Series or DataFrame, optional
        Without a plan: outputs such as ``{("gen", 3): 50.0}``, or a table of hours by such pairs. Other units
        keep their set points, and the slacks balance the intact grid.
    lines_out : label, name or iterable of them, optional
        Without a plan: lines that are out of service.
    load_scale : float, sequence or DataFrame, optional
        Without a plan: a factor on the loads, one for each hour, or a table of hours by loads.
    replan : bool, default True
        If something stays wrong, more load has to be shed or units have to be started, make the plan again as
        `plan_for_ac` does, and keep the better repair. That is never done for a plain dispatch, a protection or
        commitment plan, or a plan of a subclass of your own.
    switchable_lines : label, name or iterable of them, default none
        Lines that may be opened in a state that nothing else repairs.
    voltage_range_pu : (float, float), default (0.9, 1.1)
        The limits of buses that lack `min_vm_pu` or `max_vm_pu`.
    power_flow : callable, optional
        ``power_flow(net, **power_flow_options)`` in place of `pandapower.runpp`. It must fill the result
        tables and set `net.converged`.
    power_flow_options : dict, optional
        Keyword arguments for the power flow.
    progress : bool, default False
        Show a progress bar.
    executor : concurrent.futures.Executor or Dask client, optional
        Spreads the states over its workers.
    time_limit_s : float, optional
        Stop after about this long, as on Ctrl-C: states not yet repaired stay as planned, and `status` says so.
        The checks before and after are always completed, so each state has its verdict.

    Returns
    -------
    AcRepair
        `ok`, the repaired `plan`, its `extra_cost`, and the checks `before` and `after`.

    Raises
    ------
    InputError
        If an argument does not apply, or the plan is for another net or of a kind whose rules are not known.
    """
    check_arguments(net, plan, output_mw=output_mw, lines_out=lines_out, load_scale=load_scale)
    replan = flag(replan, "replan")
    progress = flag(progress, "progress")
    deadline = time_limit(time_limit_s)
    checks = power_flow, power_flow_options, voltage_range_pu
    if plan is None:
        plan = own_plan(net, AcChecker(copy.deepcopy(net), *checks), output_mw, lines_out, load_scale)
        kind = replace(kind_of(plan), aim=Aim.LEAST_CHANGE)
    else:
        kind = kind_of(plan)
    audit = Audit(net, plan)
    checker = AcChecker(audit.net, *checks)
    switchable = checker.grid.line_finder.resolve(switchable_lines, "switchable_lines")
    check = partial(check_plan, net, progress=progress, executor=executor)
    before = check(plan, kind.rules.broken(audit), checker)
    deadline = deadline.extended(-deadline.elapsed_s)  # the check after takes about as long
    run = RepairRun(kind, switchable, _preexisting(before), deadline, progress, executor)
    first = best = run.best_attempt(audit, checker)
    notes: tuple[str, ...] = ()
    is_costly = first.deficient or len(first.broken_rules) or first.changes.units_started.any()
    if replan and kind.planner and kind.replans and is_costly and not run.stopped:
        with run.stoppable():
            best, notes = _replanned(run, net, plan, first)
        if best is first and run.status == "time_limit":  # the repair that is returned did finish
            run.status, notes = "finished", (_NO_TIME,)
    after = run.completed(partial(check, best.plan, best.broken_rules, best.checker, relaxes=not run.stopped))
    if run.stopped and after.states.ok.sum() < before.states.ok.sum():
        return _as_given(plan, before, run.status)
    if best.unconverged:
        notes += (_UNCONVERGED.format(counted(best.unconverged, "state")),)
    repaired = run.completed(partial(kind.repriced, net, plan, best.plan, executor))
    return AcRepair(
        provenance=after.provenance,
        notes=(*after.notes, *notes),
        plan=repaired,
        before=before,
        after=after,
        extra_cost=repaired.objective - kind.cost_before_repair(plan),
        changes=best.changes,
        replanned=best is not first,
        status=run.status,
    )


def _replanned(
    run: RepairRun, net: pandapowerNet, plan: Plan, first: RepairAttempt
) -> tuple[RepairAttempt, tuple[str, ...]]:
    """The better of the first repair and that of a new plan, with a note if it is the first."""
    # The second repair takes about as long as the first, and one that is cut short is of no use.
    left_s = run.deadline.remaining_s - _REPAIR_MARGIN * run.deadline.elapsed_s
    if left_s <= 0:
        return first, (_NO_TIME,)
    try:
        again = plan_again(
            net,
            plan,
            find_allowances(first.checker, plan, first.plan),
            time_limit_s=min(left_s, _PLANNING_SHARE * run.deadline.check()),
            progress=run.progress,
            executor=run.executor,
        )
    except (InfeasibleError, SolverError) as error:
        return first, (f"Planning again failed: {error}",)
    if again.status == "interrupted":  # the planner took the Ctrl-C for itself
        raise KeyboardInterrupt
    audit = Audit(net, again)
    second = run.best_attempt(audit, first.checker.for_net(audit.net))
    return (second, ()) if second.rank < first.rank else (first, ("Planning again gave no better repair.",))


def _as_given(plan: Plan, check: AcCheck, status: str) -> AcRepair:
    """A repair that has moved the first hours, and not yet those that follow from them, can be worse than none."""
    note = "So far the repair held in fewer states than the plan, so the plan is returned as given."
    return AcRepair(
        provenance=check.provenance,
        notes=(*check.notes, note),
        plan=plan,
        before=check,
        after=check,
        extra_cost=0.0,
        changes=changes_table(plan.states, plan.states, 0.0).assign(steps_moved=0),
        replanned=False,
        status=status,
    )


def _preexisting(check: AcCheck) -> tuple[Violation, ...]:
    rows = check.violations[check.violations.preexisting]
    columns = ["kind", "element", "index", "value_before", "limit", "unit"]
    return tuple(Violation(*row) for row in rows[columns].drop_duplicates().itertuples(index=False))
