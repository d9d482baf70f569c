"""Check a plan against its own rules, and a plan or a dispatch of the user's own in AC."""

from __future__ import annotations

import copy
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import nullcontext
from dataclasses import replace
from functools import lru_cache, partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from tqdm import tqdm

from ..deadline import Cutoff
from ..errors import InputError
from ..grid.arguments import DEFAULT_VOLL, flag, number, shed_price, time_limit, whole_number
from ..grid.checks import check_net
from ..grid.columns import flags
from ..grid.types import Label, Labels, LoadScale, PerElement, TaskExecutor
from ..hazard.exposure import FailureProbability
from ..inputs.limits import MAX_SAMPLES, check_limit
from ..inputs.remarks import counted
from ..operation.plan import Plan
from ..operation.states import State
from ..result import Provenance
from .cases import UnitOutputs, base_states, n_minus_1_states, own_states
from .kinds import kind_of
from .power_flow.beyond import Prover
from .power_flow.checker import DEFAULT_VOLTAGE_RANGE_PU, NOT_CHECKED, AcChecker, PowerFlow, StateCheck
from .power_flow.controllers import check_controlled
from .result import AcCheck
from .rules.audit import Audit
from .rules.plan_rules import FINDING_COLUMNS
from .storms import StormResponse, storm_states
from .tabulate import tabulate

if TYPE_CHECKING:
    from pandapower.auxiliary import pandapowerNet

_DEFAULT_SAMPLES = 10
_DEFAULT_SEED = 0


def check_rules(net: pandapowerNet, plan: Plan) -> pd.DataFrame:
    """Check a plan's own rules, such as ramps, crews and its budget, by arithmetic that no planner shares.

    This shows that the plan is feasible and costs what it says, not that it is the best one.

    Parameters
    ----------
    net : pandapowerNet
        The net that was planned. It is not changed.
    plan : Plan
        What a planner, `dispatch` or `repair_ac` made. A subclass is held to its parent's rules.

    Returns
    -------
    DataFrame
        A row for each broken rule: `rule`, `where` and `finding`. It is empty for a sound plan.

    Raises
    ------
    InputError
        If the plan was made for another net, or is of a kind whose rules are not known.
    """
    check_net(net)
    return kind_of(plan).rules.broken(Audit(net, plan))


def validate_ac(
    net: pandapowerNet,
    plan: Plan | None = None,
    *,
    output_mw: UnitOutputs | None = None,
    lines_out: Labels | None = None,
    load_scale: LoadScale | None = None,
    n_minus_1: bool | Iterable[Label] = False,
    n_minus_1_hours: Iterable[int] | None = None,
    failure_probability: FailureProbability | None = None,
    repair_hours: PerElement | None = None,
    samples: int = _DEFAULT_SAMPLES,
    seed: int = _DEFAULT_SEED,
    voltage_range_pu: tuple[float, float] = DEFAULT_VOLTAGE_RANGE_PU,
    flow_tolerance_mw: float | None = None,
    run_control: bool = False,
    power_flow: PowerFlow | None = None,
    power_flow_options: Mapping[str, Any] | None = None,
    time_limit_s: float | None = None,
    progress: bool = False,
    executor: TaskExecutor | None = None,
) -> AcCheck:
    """Run an AC power flow on each state of a plan, and check the plan's own rules.

    Parameters
    ----------
    net : pandapowerNet
        The net that was planned. It is not changed.
    plan : Plan, optional
        What a planner, `dispatch` or `repair_ac` made. Without it, the net's own set points are checked.
    output_mw : dict, Series or DataFrame, optional
        Without a plan: outputs such as ``{("gen", 3): 50.0}``, or a table of hours by such pairs. Other units
        keep their set points, and the slacks balance the intact grid.
    lines_out : label, name or iterable of them, optional
        Without a plan: lines that are out of service.
    load_scale : float, sequence or DataFrame, optional
        Without a plan: a factor on the loads, one for each hour, or a table of hours by loads.
    n_minus_1 : bool or iterable of labels or names, default False
        Also check the outage of each line, or of each of these lines, without redispatch.
    n_minus_1_hours : iterable of int, optional
        With `n_minus_1`: the hours of those outages. By default the undamaged hour of highest demand.
    failure_probability : Exposure or DataFrame, optional
        Also check the damaged hours of storms drawn from this. Each is dispatched in DC at least cost, with the
        plan's own price of lost load.
    repair_hours : int, dict or Series, optional
        With `failure_probability`: how long a failed line stays out, for all lines or by label or name. By
        default to the end.
    samples : int, default 10
        With `failure_probability`: the number of storms.
    seed : int, default 0
        With `failure_probability`: one seed gives the same storms here and in `assess`.
    voltage_range_pu : (float, float), default (0.9, 1.1)
        The limits of buses that lack `min_vm_pu` or `max_vm_pu`.
    flow_tolerance_mw : float, optional
        If given, a branch whose AC flow differs from the planned one by more than this is a violation.
    run_control : bool, default False
        Let the net's controllers, such as tap changers, act in each state before it is judged.
    power_flow : callable, optional
        ``power_flow(net, **power_flow_options)`` in place of `pandapower.runpp`. It must fill the result
        tables and set `net.converged`.
    power_flow_options : dict, optional
        Keyword arguments for the power flow.
    time_limit_s : float, optional
        At this limit, as at Ctrl-C, the states that are left fail as `not_checked`.
    progress : bool, default False
        Show a progress bar.
    executor : concurrent.futures.Executor or Dask client, optional
        Spreads the states over its workers.

    Returns
    -------
    AcCheck
        `ok`, a row for each state, and a row for each violation and broken rule.

    Raises
    ------
    InputError
        If an argument does not apply, or the plan is for another net or of a kind whose rules are not known.
    """
    check_arguments(net, plan, output_mw=output_mw, lines_out=lines_out, load_scale=load_scale)
    tolerance_mw = np.inf if flow_tolerance_mw is None else number(flow_tolerance_mw, "flow_tolerance_mw")
    progress = flag(progress, "progress")
    cutoff = Cutoff(time_limit(time_limit_s))
    if flag(run_control, "run_control") and not _has_controllers(net):
        raise InputError("run_control applies only to a net with a controller in service. Leave it out.")
    if isinstance(power_flow_options, Mapping) and power_flow_options.get("run_control"):
        run_control = _has_controllers(net)
        power_flow_options = {key: value for key, value in power_flow_options.items() if key != "run_control"}
    if n_minus_1 is None or isinstance(n_minus_1, np.bool_):
        n_minus_1 = bool(n_minus_1)
    if n_minus_1 is False and n_minus_1_hours is not None:
        raise InputError("n_minus_1_hours applies only with n_minus_1. Give that too, or leave it out.")
    samples, seed = _read_sampling(failure_probability, repair_hours, samples, seed)

    audit = None if plan is None else Audit(net, plan)
    broken = pd.DataFrame(columns=FINDING_COLUMNS) if audit is None else kind_of(plan).rules.broken(audit)
    planned_net = copy.deepcopy(net) if audit is None else audit.net
    # Storm samples are dispatched with the usual pieces of cost, and not the plan's.
    known = audit.grid if audit and failure_probability is None else None
    checker = AcChecker(planned_net, power_flow, power_flow_options, voltage_range_pu, known)
    grid = checker.grid
    states = (
        own_states(checker, output_mw, load_scale, lines_out) if plan is None else plan.states.unpack(grid)
    )
    base = base_states(states)
    if n_minus_1 is not False:
        states += n_minus_1_states(checker, base, n_minus_1, n_minus_1_hours)
    if failure_probability is not None:
        response = (
            StormResponse(base, shed_price(grid, DEFAULT_VOLL))
            if audit is None
            else kind_of(plan).storm_response(audit, base)
        )
        states += storm_states(grid, response, failure_probability, repair_hours, samples, seed)
    check = _check(net, plan, checker, states, broken, progress, executor, tolerance_mw, run_control, cutoff)
    if failure_probability is None:
        return check
    return replace(check, provenance=replace(check.provenance, seed=seed))


def check_arguments(net: pandapowerNet, plan: Plan | None, **own_dispatch: object) -> None:
    check_net(net)
    if plan is None:
        return
    kind_of(plan)
    if given := [name for name, value in own_dispatch.items() if value is not None]:
        raise InputError(
            f"A plan brings its own outputs, outages and demand. Leave out {' and '.join(given)}."
        )


def _read_sampling(
    failure_probability: object, repair_hours: object, samples: int, seed: int
) -> tuple[int, int]:
    samples = whole_number(samples, "samples", at_least=1)
    check_limit("samples", samples, MAX_SAMPLES)
    seed = whole_number(seed, "seed")
    given = {
        "repair_hours": repair_hours is not None,
        "samples": samples != _DEFAULT_SAMPLES,
        "seed": seed != _DEFAULT_SEED,
    }
    for name, is_given in given.items():
        if is_given and failure_probability is None:
            raise InputError(f"{name} applies only with failure_probability. Give that too, or leave it out.")
    return samples, seed


def check_plan(
    net: pandapowerNet,
    plan: Plan,
    broken: pd.DataFrame,
    checker: AcChecker,
    *,
    progress: bool,
    executor: TaskExecutor | None,
    relaxes: bool = True,
) -> AcCheck:
    """`validate_ac` with the broken rules and a checker of the planned net already at hand."""
    states = plan.states.unpack(checker.grid)
    return _check(net, plan, checker, states, broken, progress, executor, relaxes=relaxes)


def _check(
    net: pandapowerNet,
    plan: Plan | None,
    checker: AcChecker,
    states: Sequence[State],
    broken_rules: pd.DataFrame,
    progress: bool,
    executor: TaskExecutor | None,
    flow_tolerance_mw: float = np.inf,
    run_control: bool = False,
    cutoff: Cutoff | None = None,
    relaxes: bool = True,
) -> AcCheck:
    repaired = len(plan.states.index) if plan is not None and plan.status == "repaired" else 0
    as_written: Callable[[AcChecker, State], StateCheck] = AcChecker.check_as_written
    controlled = None
    if run_control:
        as_written = partial(check_controlled, check=as_written)
        controlled = partial(check_controlled, check=AcChecker.check)
    while True:
        with tqdm(desc="AC check", total=len(states), leave=False, disable=not progress, unit="state") as bar:
            outcomes = checker.check_all(states[:repaired], bar, executor, as_written, cutoff)
            outcomes += checker.check_all(states[repaired:], bar, executor, controlled, cutoff)
        if run_control or checker.is_confirmed(outcomes):
            break
        checker.equations_are_exact = False  # the net has something that only runpp knows
        cutoff = cutoff and cutoff.next_stage(cutoff.deadline)
    unplanned = checker if len(net.line) == len(checker.ac.net.line) else checker.for_net(copy.deepcopy(net))
    before = (controlled or AcChecker.check)(unplanned, own_states(unplanned)[0])
    # The relaxation takes LPs, so it is kept for what a repair has failed to mend.
    relaxed = repaired if relaxes and checker.equations_are_exact and not run_control else 0
    done = sum(outcome.violations != [NOT_CHECKED] for outcome in outcomes)
    stopped = cutoff.notes(f"{done} of {len(states)} states") if cutoff else ()
    return AcCheck(
        provenance=Provenance(
            net_fingerprint=plan.provenance.net_fingerprint if plan else checker.grid.fingerprint
        ),
        notes=(*stopped, *_notes(checker, before, run_control), *_minimum_notes(checker, states)),
        broken_rules=broken_rules,
        **tabulate(
            checker,
            states,
            outcomes,
            before,
            _reasons(checker, states, outcomes, relaxed, cutoff),
            flow_tolerance_mw,
        ),
    )


def _reasons(
    checker: AcChecker,
    states: Sequence[State],
    outcomes: Sequence[StateCheck],
    relaxed: int,
    cutoff: Cutoff | None,
) -> list[list[str]]:
    """Why no dispatch mends each violation of each state. The first `relaxed` states get the relaxation too."""
    prover = lru_cache(1)(Prover)
    known: dict[int, list[str]] = {}  # equal states share one outcome
    with cutoff or nullcontext():
        for row, (state, outcome) in enumerate(zip(states, outcomes, strict=True)):
            if outcome.violations and id(outcome) not in known:
                relax = row < relaxed and not (cutoff and (cutoff.cause or cutoff.deadline.expired))
                found = prover(checker.ac_grid_of(state)).reasons(state, outcome.violations, relax=relax)
                known[id(outcome)] = found
    return [known.get(id(outcome), [""] * len(outcome.violations)) for outcome in outcomes]


def _has_controllers(net: pandapowerNet) -> bool:
    return bool(flags(net.controller, "controller", "in_service", True).any())


def _notes(checker: AcChecker, before: StateCheck, run_control: bool) -> tuple[str, ...]:
    notes = []
    if assumed := checker.ac.buses_without_limits:
        low, high = checker.voltage_range_pu
        notes.append(f"{assumed} buses lack min_vm_pu or max_vm_pu, and are held to {low:g} to {high:g} pu.")
    if before.results is None:
        notes.append("The net as given has no AC solution, so no violation is marked as preexisting.")
    if _has_controllers(checker.ac.net) and not run_control:
        notes.append("The net's controllers did not act in this check. With run_control they do.")
    return tuple(notes)


def _minimum_notes(checker: AcChecker, states: Sequence[State]) -> tuple[str, ...]:
    """Models without commitment let units run from 0, and a pass should not hide that."""
    noise_mw = checker.ac.tolerance_mw
    least_mw = checker.grid.units.min_mw - noise_mw
    count = sum(
        (
            (state.output_mw > noise_mw)
            & (np.maximum(state.output_mw, np.asarray(state.lower_mw)) < least_mw)
        ).any()
        for state in states
    )
    note = f"In {counted(count, 'state')} a unit runs below its min_p_mw."
    return (f"{note} The plan allows that, so it is no violation.",) if count else ()
