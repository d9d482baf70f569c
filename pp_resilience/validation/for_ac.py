"""Planning with AC in mind."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING

from ..errors import InputError
from ..grid.arguments import time_limit
from ..grid.types import Labels, TaskExecutor
from ..operation.plan import Plan
from .kinds import kind_of
from .power_flow.checker import DEFAULT_VOLTAGE_RANGE_PU, AcChecker
from .repair.allowances import find_allowances
from .repair.repair_plan import repair_ac
from .repair.replan import plan_again

if TYPE_CHECKING:
    from pandapower.auxiliary import pandapowerNet


def plan_for_ac(
    net: pandapowerNet,
    plan: Plan,
    *,
    switchable_lines: Labels = (),
    voltage_range_pu: tuple[float, float] = DEFAULT_VOLTAGE_RANGE_PU,
    time_limit_s: float | None = None,
    progress: bool = False,
    executor: TaskExecutor | None = None,
) -> Plan:
    """Make a plan again, with allowances in its DC model for what AC needs.

    The plan is repaired in AC. Its losses, the headroom that reactive power takes on each branch and the units that
    had to be started then go to its planner. Any decision may change. The new plan is still a DC plan without voltage
    set points, so `repair_ac` comes next, and has less to do.

    Parameters
    ----------
    net : pandapowerNet
        The net that was planned. It is not changed.
    plan : Plan
        What a planner or `dispatch` made.
    switchable_lines : label, name or iterable of them, default none
        As in `repair_ac`.
    voltage_range_pu : (float, float), default (0.9, 1.1)
        The limits of buses that lack `min_vm_pu` or `max_vm_pu`.
    time_limit_s : float, optional
        Half is for the repair, and half for the planner, which also keeps to the plan's own limit.
    progress : bool, default False
        Show progress bars.
    executor : concurrent.futures.Executor or Dask client, optional
        For the repair and the planner.

    Returns
    -------
    Plan
        Of the same kind. Its outputs cover `states.loss_mw`, and its cost and bound include the allowances.

    Raises
    ------
    InputError
        If the plan is for another net, is repaired already, or is of a subclass of your own.
    InfeasibleError
        If no plan exists with the allowances.
    """
    if kind_of(plan).planner is None:
        raise InputError(f"A {type(plan).__name__} has no planner that could make it again. Use repair_ac.")
    if plan.status == "repaired":
        raise InputError("plan is repaired already. Give the plan as its planner returned it.")
    deadline = time_limit(time_limit_s)
    repair = repair_ac(
        net,
        plan,
        replan=False,
        switchable_lines=switchable_lines,
        voltage_range_pu=voltage_range_pu,
        time_limit_s=None if time_limit_s is None else time_limit_s / 2,
        progress=progress,
        executor=executor,
    )
    if repair.status == "interrupted":
        raise KeyboardInterrupt
    checker = AcChecker(plan.planned_net(net), None, None, voltage_range_pu)
    allowances = find_allowances(checker, plan, repair.plan)
    new = plan_again(
        net,
        plan,
        allowances,
        time_limit_s=max(deadline.remaining_s, deadline.limit_s / 2),
        progress=progress,
        executor=executor,
    )
    notes = list(new.notes)
    if not (after := repair.after.states.ok).all():
        notes.append(
            f"The allowances come from a repair in which only {after.sum()} of {len(after)} states hold."
        )
    if repair.status != "finished":
        notes.append("The allowances come from a repair that was stopped early, so they may be too small.")
    return replace(new, notes=tuple(notes))
