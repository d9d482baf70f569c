"""What a plan is worth: energy not served and cost, with it and without it."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

from ...errors import InputError
from ...grid.arguments import flag, time_limit, whole_number
from ...grid.types import LoadScale, PerElement, TaskExecutor
from ...hazard.exposure import FailureProbability
from ...operation.plan import Plan, row_of_kind
from ...operation.restoration import Restoration
from ...result import Provenance
from ..commitment import CommitmentPlan
from ..expansion import ExpansionPlan
from ..hardening import HardeningPlan
from ..maintenance import MaintenancePlan
from ..protection import ProtectionPlan
from ..security import SecureDispatch
from ..storm_maintenance import StormMaintenancePlan
from .lines import compare_expansion, compare_protection
from .maintenance import compare_maintenance, compare_storm_maintenance
from .options import DEFAULT_SEED, WorthOptions
from .result import Worth
from .schedules import compare_commitment, compare_hardening
from .secure import compare_secure_dispatch

if TYPE_CHECKING:
    from pandapower.auxiliary import pandapowerNet


def worth(
    net: pandapowerNet,
    plan: Plan,
    failure_probability: FailureProbability | None = None,
    *,
    planned_probability: FailureProbability | None = None,
    load_scale: LoadScale | None = None,
    repair_hours: PerElement | None = None,
    restoration: bool | Restoration | None = None,
    samples: int | None = None,
    seed: int = DEFAULT_SEED,
    time_limit_s: float | None = None,
    executor: TaskExecutor | None = None,
    progress: bool = False,
) -> Worth:
    """Measure a plan's benefit against a baseline: energy not served and cost, without it and with it.

    Most plans meet fresh storm samples. Hardening and commitment plans are held to their own schedule, and set beside
    the one that would be made without a storm in mind. The maintenance planners have no probabilities of failure, so
    their plans are set beside the plain alternative, priced by the same model. For them only `time_limit_s`,
    `executor` and `progress` apply.

    Parameters
    ----------
    net : pandapowerNet
        The net that was planned. It is not changed.
    plan : Plan
        What a planner returned.
    failure_probability : Exposure or DataFrame, optional
        The storm to draw from. An expansion plan needs it. Without it a hardening plan meets its own storm, with
        its own `hardened_probability`, a commitment plan its own storm, and a secure dispatch its own scenarios. A
        protection plan meets its own, with its probabilities for hardened and new lines. In another `Exposure` its
        hardened lines follow their curves.
    planned_probability : Exposure or DataFrame, optional
        For plans that harden or build lines: the same storm on ``plan.planned_net(net)``. Without it, those
        lines never fail in `failure_probability`, unless said otherwise above.
    load_scale : float, sequence or DataFrame, optional
        A factor on the loads, one for each hour, or a table of hours by loads. By default the plan's.
    repair_hours : int, dict or Series, optional
        How long a failed line stays out, for all lines or by label or name. By default the plan's own,
        and otherwise to the end. Unless for a secure dispatch, a line that is left out takes the longest given.
    restoration : bool or Restoration, optional
        For plans that harden or build lines: count the loss until the last line is back, as `assess` does. For a
        commitment plan it sets the repairs within the storm's hours. By default as the plan did, which for the
        papers' planners is not at all. One that sets repair times or crews takes the place of the plan's own
        `repair_hours`.
    samples : int, optional
        The number of storms: by default 1,000, or 200 for a secure dispatch.
    seed : int, default 1
        It differs from the default of the planners, so that the storms are fresh.
    time_limit_s : float, optional
        At this limit, as at Ctrl-C, the storms that both sides have met are compared, or the best alternative found
        is taken. The plan's own scenarios for a secure dispatch are always gone through to the end, and a
        storm-blind schedule is always found.
    executor : concurrent.futures.Executor or Dask client, optional
        Spreads the work over its workers.
    progress : bool, default False
        Show progress bars.

    Returns
    -------
    Worth
        `table` with both sides, what the `baseline` is, and the `basis` of the figures.

    Raises
    ------
    InputError
        If an argument does not apply to this plan, or the plan is for another net or has no baseline.
    """
    name = type(plan).__name__
    if not isinstance(plan, Plan):
        raise InputError(f"plan is a {name}. Give what a planner returned.")
    compare = row_of_kind(
        COMPARISONS, plan, f"A {name} has no alternative to compare with. Give a planner's result."
    )
    plan.planned_net(net)  # refuses another net
    seed = whole_number(seed, "seed")
    options = WorthOptions(
        failure_probability,
        planned_probability,
        load_scale,
        repair_hours,
        restoration,
        samples,
        seed,
        time_limit(time_limit_s),
        executor,
        flag(progress, "progress"),
    )
    fields = compare(plan, net, options)
    sampled = "standard_error_mwh" in fields["table"]
    return Worth(
        provenance=Provenance(
            net_fingerprint=plan.provenance.net_fingerprint, seed=seed if sampled else None
        ),
        **fields,
    )


# The fields of a `Worth` for each kind of plan. A plain dispatch has no baseline.
COMPARISONS: dict[type[Plan], Callable[[Any, pandapowerNet, WorthOptions], dict[str, Any]]] = {
    ProtectionPlan: compare_protection,
    CommitmentPlan: compare_commitment,
    HardeningPlan: compare_hardening,
    MaintenancePlan: compare_maintenance,
    StormMaintenancePlan: compare_storm_maintenance,
    ExpansionPlan: compare_expansion,
    SecureDispatch: compare_secure_dispatch,
}
