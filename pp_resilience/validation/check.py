"""Check a plan, or a dispatch of the user's own, in AC."""

import copy
from collections.abc import Iterable, Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from tqdm import tqdm

from ..errors import InputError
from ..grid.arguments import number, whole_number
from ..grid.checks import check_net
from ..grid.columns import flags
from ..grid.fingerprint import fingerprint
from ..operation.plan import Plan
from ..operation.states import State
from ..planning.hardening import HardeningPlan
from ..result import Provenance
from .cases import base_states, own_states, single_outages, storm_samples
from .result import AcCheck
from .rules import check_rules
from .study import DEFAULT_VOLTAGE_RANGE_PU, Outcome, PowerFlow, Study
from .tabulate import tabulate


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
    limits. `power_flow(net, **power_flow_options)` must fill the result tables and set `net.converged`.
    """
    tolerance_mw = np.inf if flow_tolerance_mw is None else number(flow_tolerance_mw, "flow_tolerance_mw")
    check_arguments(net, plan, (output_mw, lines_out, load_scale))
    broken = pd.DataFrame(columns=["rule", "where", "finding"]) if plan is None else check_rules(net, plan)
    planned = copy.deepcopy(net) if plan is None else plan.planned_net(net)
    study = Study(planned, power_flow, power_flow_options, voltage_range_pu)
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
        immune = study.grid.lines.isin(plan.hardened if isinstance(plan, HardeningPlan) else [])
        states += storm_samples(
            study.grid,
            _in_a_storm(plan, base),
            failure_probability,
            immune=immune,
            repair_hours=repair_hours,
            samples=samples,
            seed=seed,
        )
    check = _check(net, plan, study, states, broken, tolerance_mw, progress, executor)
    return (
        check
        if failure_probability is None
        else replace(check, provenance=replace(check.provenance, seed=seed))
    )


def check_arguments(net: Any, plan: Plan | None, own_dispatch: tuple) -> None:
    check_net(net)
    if plan is not None and any(value is not None for value in own_dispatch):
        raise InputError(
            "A plan brings its own outputs, outages and demand. Leave out output_mw, lines_out and load_scale."
        )


def check_plan(
    net: Any, plan: Plan, broken: pd.DataFrame, study: Study, *, progress: bool, executor: Executor | None
) -> AcCheck:
    """`validate_ac` with the broken rules and a study of the planned net already at hand."""
    return _check(net, plan, study, plan.states.unpack(study.grid), broken, np.inf, progress, executor)


def _in_a_storm(plan: Plan | None, base: list[State]) -> list[State]:
    """Once lines fail, the units of a hardening plan move only within their reserve."""
    if not isinstance(plan, HardeningPlan):
        return base
    return [
        replace(
            state,
            lower_mw=np.maximum(state.output_mw - reserve, np.minimum(np.asarray(state.lower_mw), 0)),
            upper_mw=state.output_mw + reserve,
        )
        for state, reserve in zip(base, plan.reserve_mw.to_numpy(), strict=True)
    ]


def _check(
    net: Any,
    plan: Plan | None,
    study: Study,
    states: Sequence[State],
    broken_rules: pd.DataFrame,
    flow_tolerance_mw: float,
    progress: bool,
    executor: Executor | None,
) -> AcCheck:
    with tqdm(desc="AC check", total=len(states), leave=False, disable=not progress, unit="state") as bar:
        repaired = len(plan.states.index) if plan is not None and plan.status == "repaired" else 0
        outcomes = (
            study.each(Study.check_as_written, states[:repaired], bar, executor, {}) if repaired else []
        )
        outcomes += study.each(Study.check, states[repaired:], bar, executor, {}) if states[repaired:] else []
    unplanned = study if len(net.line) == len(study.whole.net.line) else study.of(copy.deepcopy(net))
    before = unplanned.check(own_states(unplanned)[0])
    return AcCheck(
        provenance=Provenance(net_fingerprint=fingerprint(net)),
        notes=(*_notes(study, before), *_minimum_notes(study, states)),
        broken_rules=broken_rules,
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


def _minimum_notes(study: Study, states: Sequence[State]) -> tuple[str, ...]:
    """Models without commitment let units run from 0, and a pass should not hide that."""
    least_mw, noise_mw = study.grid.units.min_mw - study.whole.tolerance_mw, study.whole.tolerance_mw
    count = sum(
        (
            (state.output_mw > noise_mw)
            & (np.maximum(state.output_mw, np.asarray(state.lower_mw)) < least_mw)
        ).any()
        for state in states
    )
    note = f"In {count} states a unit runs below its min_p_mw. The plan allows that, so it is no violation."
    return (note,) if count else ()
