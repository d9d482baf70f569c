"""Check a plan, or a dispatch of the user's own, in AC."""

import copy
from collections.abc import Iterable, Mapping, Sequence
from concurrent.futures import Executor
from typing import Any

import numpy as np
import pandas as pd

from ..errors import InputError
from ..grid.arguments import number, whole_number
from ..grid.checks import check_net
from ..grid.columns import flags
from ..grid.fingerprint import fingerprint
from ..operation.plan import Plan
from ..operation.states import State
from ..result import Provenance
from .cases import base_states, own_states, single_outages, storm_samples
from .result import AcCheck, tabulate
from .study import DEFAULT_VOLTAGE_RANGE_PU, Outcome, PowerFlow, Study


def validate_ac(
    net: Any,
    plan: Plan | None = None,
    *,
    output_mw: Any = None,
    lines_out: Iterable[Any] | None = None,
    load_scale: Any = None,
    n_minus_1: bool | Iterable[Any] = False,
    n_minus_1_hours: Iterable[int] | None = None,
    failure_probability: Any = None,
    repair_hours: Any = None,
    samples: int = 10,
    seed: int = 0,
    voltage_range_pu: tuple[float, float] = DEFAULT_VOLTAGE_RANGE_PU,
    flow_tolerance_mw: float | None = None,
    power_flow: PowerFlow | None = None,
    power_flow_options: Mapping[str, Any] | None = None,
    progress: bool = False,
    executor: Executor | None = None,
) -> AcCheck:
    """Run an AC power flow on each state of the plan, and check the plan's own rules.

    Without a plan, the net's own set points are checked, changed by `output_mw`, `lines_out` and `load_scale`.
    `n_minus_1` (True, or some lines) adds single outages, in the hour of highest demand or `n_minus_1_hours`.
    `failure_probability` adds the damaged hours of `samples` storms. `voltage_range_pu` is for buses without
    limits. `power_flow(net, **power_flow_options)` must fill the result tables, as `pandapower.runpp` does.
    """
    tolerance_mw = np.inf if flow_tolerance_mw is None else number(flow_tolerance_mw, "flow_tolerance_mw")
    if plan is not None and any(value is not None for value in (output_mw, lines_out, load_scale)):
        raise InputError(
            "A plan brings its own outputs, outages and demand. Leave out output_mw, lines_out and load_scale, or the plan."
        )
    study = Study(planned_net(net, plan), power_flow, power_flow_options, voltage_range_pu)
    states = (
        own_states(study, output_mw, load_scale, lines_out)
        if plan is None
        else plan.states.unpack(study.grid)
    )
    base = base_states(states)
    if n_minus_1 is not False and n_minus_1 is not None:
        states += single_outages(study, base, n_minus_1, n_minus_1_hours)
    if failure_probability is not None:
        samples, seed = whole_number(samples, "samples", at_least=1), whole_number(seed, "seed")
        immune = np.zeros(len(study.grid.lines), bool)
        states += storm_samples(
            study.grid,
            base,
            failure_probability,
            immune=immune,
            repair_hours=repair_hours,
            samples=samples,
            seed=seed,
        )
    outcomes = study.each(Study.check, states, name="AC check", progress=progress, executor=executor)
    return report(
        net, plan, study, states, outcomes, tolerance_mw, None if failure_probability is None else seed
    )


def planned_net(net: Any, plan: Plan | None) -> Any:
    check_net(net)
    if plan is None:
        return copy.deepcopy(net)
    if not isinstance(plan, Plan):
        raise InputError(
            f"plan is a {type(plan).__name__}. Give what a planner or dispatch returned, or what load read."
        )
    return plan.planned_net(net)


def report(
    net: Any,
    plan: Plan | None,
    study: Study,
    states: Sequence[State],
    outcomes: Sequence[Outcome],
    flow_tolerance_mw: float = np.inf,
    seed: int | None = None,
) -> AcCheck:
    unplanned = study if len(net.line) == len(study.whole.net.line) else study.of(copy.deepcopy(net))
    before = unplanned.check(own_states(unplanned)[0])
    return AcCheck(
        provenance=Provenance(net_fingerprint=fingerprint(net), seed=seed),
        notes=_notes(study, before),
        broken_rules=pd.DataFrame(columns=["rule", "where", "finding"]),
        **tabulate(study, states, outcomes, before, flow_tolerance_mw),
    )


def _notes(study: Study, before: Outcome) -> tuple[str, ...]:
    net, notes = study.whole.net, []
    if assumed := study.whole.buses_without_limits:
        low, high = study.voltage_range_pu
        notes.append(f"{assumed} buses lack min_vm_pu or max_vm_pu, and are held to {low:g} to {high:g} pu.")
    if before.measured is None:
        notes.append("The net as given has no AC solution, so no violation is marked as preexisting.")
    if any(flags(net[name], name, "reactive_capability_curve", False).any() for name in ("gen", "sgen")):
        notes.append("Reactive limits come from min_q_mvar and max_q_mvar; capability curves are not read.")
    return tuple(notes)
