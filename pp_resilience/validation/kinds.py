"""The one table of plan kinds: all that the checks and the repair need to know of each planner."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from operator import attrgetter
from typing import Any

from ..errors import InputError
from ..operation.dispatch import Dispatch, dispatch
from ..operation.plan import Plan, row_of_kind
from ..operation.states import State
from ..planning.commitment import CommitmentPlan, plan_commitment
from ..planning.commitment.repricing import repriced
from ..planning.expansion import ExpansionPlan, plan_expansion
from ..planning.hardening import HardeningPlan, plan_hardening
from ..planning.maintenance import MaintenancePlan, plan_maintenance
from ..planning.protection import ProtectionPlan, plan_protection
from ..planning.security import SecureDispatch, plan_secure_dispatch
from ..planning.storm_maintenance import StormMaintenancePlan, plan_storm_maintenance
from . import storms
from .opf.prices import Aim
from .repair import coupling, refresh
from .rules import (
    commitment,
    expansion,
    hardening,
    maintenance,
    network,
    protection,
    security,
    storm_maintenance,
    unit_commitment,
)
from .rules.audit import Audit
from .rules.plan_rules import PlanRules


@dataclass(frozen=True, kw_only=True)
class PlanKind:
    """What would let a wrong plan pass if it were forgotten has no default."""

    rules: PlanRules
    # The ramps and reserves between states, which a repair must keep.
    coupling: Callable[[Audit, list[State]], coupling.StateCoupling]
    # The plan's own fields that follow from its states, for after a repair.
    refresh: Callable[[Audit], dict[str, Any]]
    # Makes the plan again from its settings; None if it cannot be.
    planner: Callable[..., Plan] | None
    # How the plan's undamaged hours meet sampled storms.
    storm_response: Callable[[Audit, list[State]], storms.StormResponse]
    # What a repair seeks in each state, unless it follows failures.
    aim: Aim = Aim.KEEP_POSITION
    # Whether a repair tries a new plan too.
    replans: bool = True
    # The settings that price the states' lost load in the objective. An estimate over storms is not theirs.
    prices_of_lost_load: tuple[str, ...] = ("voll",)
    # Whether a repair may commit more units.
    recommits: bool = False
    # Whether the objective holds the cost of the states after failures. If not, no unit is started to lower it.
    prices_failures: bool = True
    # Measures again what a plan only estimates, given the net, the plan, its repair and an executor.
    repriced: Callable[[Any, Any, Any, Any], Plan] = lambda _net, _plan, repaired, _executor: repaired
    # What the objective after a repair is compared with.
    cost_before_repair: Callable[[Any], float] = attrgetter("objective")
    # Shedding that the objective does not price. Between two repairs it counts before the cost.
    unpriced_shed_mwh: Callable[[Any], float] = lambda _plan: 0.0
    # Fields that describe the net as given, and so are kept when the plan is made again on a changed one.
    fields_of_the_net: tuple[str, ...] = ()


KINDS: dict[type[Plan], PlanKind] = {
    Dispatch: PlanKind(
        rules=PlanRules(network.check_dispatch, network.dispatch_costs),
        coupling=coupling.independent_states,
        refresh=refresh.no_fields,
        planner=dispatch,
        aim=Aim.LEAST_COST,
        storm_response=storms.at_voll,
        replans=False,  # it decides nothing that the repair does not
    ),
    HardeningPlan: PlanKind(
        rules=PlanRules(hardening.check, hardening.costs),
        coupling=coupling.couple_schedule,
        refresh=refresh.hardening_fields,
        planner=plan_hardening,
        storm_response=storms.within_reserve,
        recommits=True,
    ),
    CommitmentPlan: PlanKind(
        rules=PlanRules(commitment.check, unit_commitment.schedule_costs),
        coupling=coupling.couple_schedule,
        refresh=refresh.commitment_fields,
        repriced=repriced,
        planner=plan_commitment,
        storm_response=storms.within_reserve,
        replans=False,  # the new plan would hold another storm's hours, so the two repairs could not be compared
        prices_of_lost_load=(),
        recommits=True,
        prices_failures=False,
    ),
    MaintenancePlan: PlanKind(
        rules=PlanRules(maintenance.check, maintenance.costs),
        coupling=coupling.independent_states,
        refresh=refresh.maintenance_fields,
        planner=plan_maintenance,
        aim=Aim.LEAST_COST,
        storm_response=storms.at_voll,
    ),
    StormMaintenancePlan: PlanKind(
        rules=PlanRules(storm_maintenance.check, storm_maintenance.costs),
        coupling=coupling.couple_storm_maintenance,
        refresh=refresh.utilisation_fields,
        planner=plan_storm_maintenance,
        storm_response=storms.at_storm_voll,
        prices_of_lost_load=("voll", "storm_voll"),
    ),
    ExpansionPlan: PlanKind(
        rules=PlanRules(expansion.check, expansion.costs),
        coupling=coupling.independent_states,
        refresh=refresh.expansion_fields,
        planner=plan_expansion,
        aim=Aim.LEAST_CHANGE,
        storm_response=storms.shedding_last,
    ),
    ProtectionPlan: PlanKind(
        rules=PlanRules(protection.check, protection.costs),
        coupling=coupling.independent_states,
        refresh=refresh.protection_fields,
        planner=plan_protection,
        storm_response=storms.with_protection,
        aim=Aim.LEAST_CHANGE,
        replans=False,  # the new plan would hold other storms' hours, so the two repairs could not be compared
        prices_of_lost_load=(),
    ),
    SecureDispatch: PlanKind(
        rules=PlanRules(security.check, security.costs),
        coupling=coupling.couple_security,
        refresh=refresh.security_fields,
        planner=plan_secure_dispatch,
        storm_response=storms.at_voll,
        prices_of_lost_load=(),
        cost_before_repair=attrgetter("energy_cost"),
        unpriced_shed_mwh=attrgetter("worst_shed_mwh"),
        fields_of_the_net=("today_mw",),
    ),
}


def kind_of(plan: object) -> PlanKind:
    """A plan of an unknown kind is refused. A subclass without a row is held to its parent's rules."""
    name = type(plan).__name__
    advice = "Give what a planner or dispatch returned, or what load read."
    if not isinstance(plan, Plan):
        raise InputError(f"plan is a {name}. {advice}")
    kind = row_of_kind(KINDS, plan, f"plan is a {name}, a kind of plan whose rules are not known. {advice}")
    # The parent's planner would return a plan of another class, without whatever the subclass adds.
    return kind if type(plan) in KINDS else replace(kind, planner=None)
