"""Change a plan until it holds in AC."""

import copy
from collections.abc import Iterable, Mapping
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from functools import partial
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
from tqdm import tqdm

from ..errors import InfeasibleError, SolverError
from ..operation.plan import Plan
from ..operation.states import INTACT, State, States
from ..planning.hardening import HardeningPlan
from ..planning.security import SecureDispatch
from .cases import line_labels
from .check import check_arguments, check_plan
from .coupling import Coupling, couple
from .measure import Violation
from .mend import Means, mend, units_to_start
from .own_plan import own_plan
from .recommit import recommitted, start_costs
from .replan import PLANNERS, plan_again
from .restate import restate
from .result import AcCheck, AcRepair
from .rules import audit_plan, broken_rules
from .rules.audit import Audit
from .study import DEFAULT_VOLTAGE_RANGE_PU, PowerFlow, Study

_RECOMMITMENTS = 3
Known = dict[bool, dict]  # the repairs found so far, with and without curtailment


def repair_ac(
    net: Any,
    plan: Plan | None = None,
    *,
    output_mw: Any = None,
    lines_out: Iterable[Any] | None = None,
    load_scale: Any = None,
    replan: bool = True,
    switchable_lines: Iterable[Any] = (),
    voltage_range_pu: tuple[float, float] = DEFAULT_VOLTAGE_RANGE_PU,
    power_flow: PowerFlow | None = None,
    power_flow_options: Mapping[str, Any] | None = None,
    progress: bool = False,
    executor: Executor | None = None,
) -> AcRepair:
    """Make each state hold in AC by voltage set points, taps and shunts, then redispatch, and last by shedding.

    No limit is widened, and the plan's rules, such as ramps, are kept. A hardening plan may get more reserve and
    run more units. `switchable_lines` may be opened in a state that nothing else mends. If something stays wrong,
    or more load has to be shed, `replan` runs the planner once more with the losses and tighter ratings, and the
    better repair is kept. The other arguments are those of `validate_ac`.
    """
    check_arguments(net, plan, (output_mw, lines_out, load_scale))
    checks = power_flow, power_flow_options, voltage_range_pu
    if plan is None:
        plan = own_plan(net, Study(copy.deepcopy(net), *checks), output_mw, lines_out, load_scale)
    audit = audit_plan(net, plan)
    study = Study(audit.net, *checks)
    switchable = line_labels(study, switchable_lines, "switchable_lines")
    before = check_plan(net, plan, broken_rules(audit), study, progress=progress, executor=executor)
    workshop = _Workshop(switchable, _preexisting(before), progress, executor)
    best, replanned, notes = workshop.best_attempt(audit, study), False, []
    if replan and type(plan) in PLANNERS and (best.wanting or len(best.broken_rules)):
        try:
            again = plan_again(net, study.grid, plan, before, best.plan, progress=progress, executor=executor)
        except (InfeasibleError, SolverError) as error:
            notes.append(f"Planning again failed: {error}")
        else:
            audit = audit_plan(net, again)
            second = workshop.best_attempt(audit, study.of(audit.net))
            if replanned := second.rank < best.rank:
                best = second
            else:
                notes.append("Planning again gave no better repair.")
    after = check_plan(net, best.plan, best.broken_rules, best.study, progress=progress, executor=executor)
    return AcRepair(
        provenance=after.provenance,
        notes=(*after.notes, *notes),
        plan=best.plan,
        before=before,
        after=after,
        extra_cost=best.plan.objective
        - (plan.energy_cost if isinstance(plan, SecureDispatch) else plan.objective),
        changes=best.changes,
        replanned=replanned,
    )


@dataclass(frozen=True)
class _Attempt:
    plan: Plan
    study: Study
    changes: pd.DataFrame
    broken_rules: pd.DataFrame
    failures: int
    wanting: list[State]  # the states that fail or shed more, as they were before their repair

    @property
    def rank(self) -> tuple[float, ...]:
        shed_mwh = round(self.plan.worst_shed_mwh, 3) if isinstance(self.plan, SecureDispatch) else 0.0
        return len(self.broken_rules), self.failures / len(self.changes), shed_mwh, self.plan.objective


@dataclass(frozen=True)
class _Workshop:
    """What all attempts at one plan share."""

    switchable_lines: list[Any]
    preexisting: tuple[Violation, ...]
    progress: bool
    executor: Executor | None

    def best_attempt(self, audit: Audit, study: Study) -> _Attempt:
        """A hardening plan starts more units, in rounds, since one that is still missing can undo the rest."""
        switchable = study.grid.branch_mask(self.switchable_lines, "switchable_lines")
        means, planned = Means(audit.shed_price(), switchable, self.preexisting), audit.states
        known: Known = {False: {}, True: {}}
        best = attempt = self._attempt(audit, study, means, planned, known)
        for _ in range(_RECOMMITMENTS if isinstance(audit.plan, HardeningPlan) else 0):
            plan = recommitted(audit, self._units_needed(audit, study, means, attempt.wanting))
            if plan is None:
                break
            audit = audit.of(plan)
            attempt = self._attempt(audit, study, means, planned, known)
            if attempt.rank < best.rank:
                best = attempt
        return best

    def _bar(self, name: str, total: int) -> tqdm:
        return tqdm(desc=name, total=total, leave=False, disable=not self.progress, unit="state")

    def _units_needed(self, audit: Audit, study: Study, means: Means, states: list[State]) -> np.ndarray:
        needed = np.zeros(audit.plan.commitment.shape, bool)
        function = partial(
            units_to_start, means=replace(means, may_curtail=True), start_cost=start_costs(audit)
        )
        with self._bar("Units to start", len(states)) as bar:
            for state, units in zip(
                states, study.each(function, states, bar, self.executor, {}), strict=True
            ):
                needed[state.hour] |= units
        return needed

    def _attempt(self, audit: Audit, study: Study, means: Means, planned: States, known: Known) -> _Attempt:
        coupling = couple(audit, audit.states.unpack(study.grid))
        states, failed, narrowed = self._mend_all(study, coupling, means, known)
        plan = restate(audit, States.collect(study.grid, states))
        changes = _changes(planned, plan.states, study.whole.tolerance_mw)
        changes["steps_moved"] = [len(state.steps) for state in states]
        wanting = [narrowed[row] for row in np.flatnonzero(failed | (changes.extra_shed_mw > 0)).tolist()]
        return _Attempt(plan, study, changes, broken_rules(audit.of(plan)), failed.sum(), wanting)

    def _mend_all(
        self, study: Study, coupling: Coupling, means: Means, known: Known
    ) -> tuple[list[State], np.ndarray, dict[int, State]]:
        """Each state's repair, where none was found, and each state within the range that earlier repairs left it."""
        narrowed: dict[int, State] = {}
        done: dict[int, State] = {}
        failed = np.zeros(len(coupling.states), bool)
        curtailable = np.array(
            [coupling.may_curtail and state.scenario != INTACT for state in coupling.states]
        )
        with self._bar("AC repair", len(failed)) as bar:
            for stage, may_curtail in product(coupling.stages(), (False, True)):
                rows = stage[curtailable[stage] == may_curtail]
                states = [coupling.narrowed(row, done) for row in rows]
                function = partial(mend, means=replace(means, may_curtail=may_curtail))
                answers = study.each(function, states, bar, self.executor, known[may_curtail])
                for row, state, answer in zip(rows, states, answers, strict=True):
                    done[row] = replace(
                        answer or state, scenario=state.scenario, hour=state.hour, weight=state.weight
                    )
                    narrowed[row], failed[row] = state, answer is None
        return [done[row] for row in range(len(done))], failed, narrowed


def _preexisting(check: AcCheck) -> tuple[Violation, ...]:
    rows = check.violations[check.violations.preexisting]
    columns = ["kind", "element", "index", "value_before", "limit", "unit"]
    return tuple(Violation(*row) for row in rows[columns].drop_duplicates().itertuples(index=False))


def _changes(planned: States, repaired: States, tolerance_mw: float) -> pd.DataFrame:
    moved, extra_mw = repaired.output_mw - planned.output_mw, repaired.total_shed_mw - planned.total_shed_mw
    columns = {
        "raised_mw": moved.clip(lower=0).sum(axis=1),
        "lowered_mw": (-moved).clip(lower=0).sum(axis=1),
        "extra_shed_mw": extra_mw.where(extra_mw.abs() > tolerance_mw, 0.0),
        "units_started": (repaired.committed & ~planned.committed).sum(axis=1),
        "lines_opened": (repaired.lines_opened & ~planned.lines_opened).sum(axis=1),
    }
    return pd.DataFrame(columns)
