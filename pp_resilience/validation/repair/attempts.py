"""Repair all states of a plan, in the order that their coupling asks for, until done or stopped."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
from tqdm import tqdm

from ...grid.types import TaskExecutor
from ...operation.plan import Plan
from ...operation.states import INTACT, State, States
from ...solver import Deadline, OutOfTime
from ..kinds import PlanKind, kind_of
from ..opf.prices import Aim, Prices
from ..power_flow.checker import AcChecker
from ..power_flow.violations import Violation
from ..rules.audit import Audit
from .corrective_opf import AllowedControls, Correction, as_run, correct_state, units_to_start
from .coupling import StateCoupling
from .recommit import recommitted
from .refresh import repaired_plan

_ROUNDS = 4
_RepairCache = dict[bool, dict]  # the repaired states so far, with and without curtailment


@dataclass(frozen=True)
class RepairAttempt:
    plan: Plan
    checker: AcChecker
    changes: pd.DataFrame
    broken_rules: pd.DataFrame
    failures: int
    unconverged: int  # the states that hold, though their OPF did not reach an optimum
    deficient: list[State]  # the states that fail or shed more, as they were before their repair; worst first
    ceiling_mw: np.ndarray  # states by units: for the next attempt to curtail less

    @property
    def rank(self) -> tuple[float, ...]:
        shed_mwh = round(kind_of(self.plan).unpriced_shed_mwh(self.plan), 3)
        return len(self.broken_rules), self.failures / len(self.changes), shed_mwh, self.plan.objective


@dataclass
class RepairRun:
    """What all attempts at one plan share. Once it is stopped, a state not yet repaired stays as it is."""

    kind: PlanKind
    switchable_lines: list[Any]
    preexisting: tuple[Violation, ...]
    deadline: Deadline
    progress: bool
    executor: TaskExecutor | None
    status: str = "finished"

    @property
    def stopped(self) -> bool:
        return self.status != "finished"

    @contextmanager
    def stoppable(self) -> Iterator[None]:
        """The time limit and the first Ctrl-C end this block quietly, and stop the run."""
        try:
            yield
        except OutOfTime:
            self.status = "time_limit"
        except KeyboardInterrupt:
            if self.status == "interrupted":
                raise
            self.status = "interrupted"

    def completed(self, step: Callable[[], Any]) -> Any:
        """The answer of a step that the result cannot do without. The first Ctrl-C only makes it start again."""
        with self.stoppable():
            return step()
        return step()

    def best_attempt(self, audit: Audit, checker: AcChecker) -> RepairAttempt:
        """More units are committed in rounds, since one that is still missing can undo the rest."""
        switchable = checker.grid.branch_mask(self.switchable_lines, "switchable_lines")
        prices = Prices(
            self.kind.aim, audit.units, audit.shed_price(), audit.settings.get("curtailment_cost")
        )
        controls = AllowedControls(prices, switchable, self.preexisting, self.deadline)
        cache: _RepairCache = {False: {}, True: {}}
        attempt_at = partial(self._attempt, checker, controls, audit.states, cache)
        ceiling_mw = np.full(audit.states.output_mw.shape, np.inf)
        if self.kind.recommits:  # the losses nearly always need some, and without them an attempt would shed
            intact = [state for state in audit.states.unpack(checker.grid) if state.scenario == INTACT]
            with self.stoppable():
                audit = audit.of(self._recommitted(audit, checker, controls, intact) or audit.plan)
        best = attempt = self.completed(partial(attempt_at, audit, ceiling_mw))
        with self.stoppable():
            for _ in range(_ROUNDS if self.kind.recommits else 0):
                if self.stopped:
                    break
                plan = self._recommitted(audit, checker, controls, attempt.deficient)
                if plan is not None:
                    audit = audit.of(plan)
                elif self.kind.prices_failures and (attempt.ceiling_mw < ceiling_mw).any():
                    ceiling_mw = np.minimum(ceiling_mw, attempt.ceiling_mw)
                else:
                    break
                attempt = attempt_at(audit, ceiling_mw)
                if attempt.rank < best.rank:
                    best = attempt
        return best

    def _bar(self, name: str, total: int) -> tqdm:
        return tqdm(desc=name, total=total, leave=False, disable=not self.progress, unit="state")

    def _recommitted(
        self, audit: Audit, checker: AcChecker, controls: AllowedControls, states: list[State]
    ) -> Plan | None:
        known: dict[bytes, dict] = {}
        with self._bar("Units to start", len(states)) as bar:

            def choose(state: State, start_cost: np.ndarray) -> np.ndarray:
                function = partial(
                    units_to_start, controls=replace(controls, may_curtail=True), start_cost=start_cost
                )
                return checker.map_states(
                    function, [state], bar, None, known.setdefault(start_cost.tobytes(), {})
                )[0]

            return recommitted(audit, states, choose)

    def _attempt(
        self,
        checker: AcChecker,
        controls: AllowedControls,
        planned: States,
        cache: _RepairCache,
        audit: Audit,
        ceiling_mw: np.ndarray,
    ) -> RepairAttempt:
        coupling = self.kind.coupling(audit, audit.states.unpack(checker.grid)).under(ceiling_mw)
        states, corrections, narrowed = self._correct_all(checker, coupling, controls, cache)
        failed = np.array([not (found and found.holds) for found in corrections])
        unconverged = sum(found.holds and not found.converged for found in corrections if found)
        plan = repaired_plan(audit, States.collect(checker.grid, states), self.kind.refresh, self.kind.rules)
        changes = changes_table(planned, plan.states, checker.ac.tolerance_mw)
        changes["steps_moved"] = [len(state.steps) for state in states]
        priced = [self.kind.prices_failures or state.scenario == INTACT for state in states]
        short_mw = np.where(failed, np.inf, changes.extra_shed_mw * priced)
        deficient = [narrowed[row] for row in np.argsort(-short_mw, kind="stable") if short_mw[row] > 0]
        broken = self.kind.rules.broken(audit.of(plan))
        ceiling_mw = coupling.preventive_ceilings(states, audit.tolerance_mw)
        return RepairAttempt(plan, checker, changes, broken, failed.sum(), unconverged, deficient, ceiling_mw)

    def _correct_all(
        self, checker: AcChecker, coupling: StateCoupling, controls: AllowedControls, cache: _RepairCache
    ) -> tuple[list[State], list[Correction | None], dict[int, State]]:
        """Each state after its repair, what that repair found, and the state within the range left to it."""
        narrowed: dict[int, State] = {}
        done: dict[int, State] = {}
        corrections: list[Correction | None] = [None] * len(coupling.states)
        curtailable = np.array(
            [coupling.may_curtail and state.scenario != INTACT for state in coupling.states]
        )
        with self._bar("AC repair", len(corrections)) as bar:
            for stage, may_curtail in product(coupling.stages(), (False, True)):
                rows = stage[curtailable[stage] == may_curtail]
                states = [coupling.narrowed(row, done) for row in rows]
                function = partial(
                    correct_state, controls=_after_failures(controls) if may_curtail else controls
                )
                answers = self._corrected(checker, function, states, bar, cache[may_curtail])
                for row, state, answer in zip(rows, states, answers, strict=True):
                    done[row] = replace(
                        answer.state if answer else state,
                        scenario=state.scenario,
                        hour=state.hour,
                        weight=state.weight,
                    )
                    narrowed[row] = state
                    corrections[row] = answer
        return [done[row] for row in range(len(done))], corrections, narrowed

    def _corrected(
        self, checker: AcChecker, function: Callable, states: list[State], bar: tqdm, known: dict
    ) -> list[Correction | None]:
        if not self.stopped:
            with self.stoppable():
                return checker.map_states(function, states, bar, self.executor, known)
        return checker.map_states(_unrepaired, states, tqdm(disable=True), None, dict(known))


def _after_failures(controls: AllowedControls) -> AllowedControls:
    return replace(controls, may_curtail=True, prices=replace(controls.prices, aim=Aim.LEAST_CHANGE))


def _unrepaired(checker: AcChecker, state: State) -> Correction | None:
    """A state that passes keeps the set points at which it does."""
    found = checker.check(state)
    return None if found.violations else Correction(as_run(found), True)


def changes_table(planned: States, repaired: States, tolerance_mw: float) -> pd.DataFrame:
    moved = repaired.output_mw - planned.output_mw
    extra_mw = repaired.total_shed_mw - planned.total_shed_mw
    columns = {
        "raised_mw": moved.clip(lower=0).sum(axis=1),
        "lowered_mw": (-moved).clip(lower=0).sum(axis=1),
        "extra_shed_mw": extra_mw.where(extra_mw.abs() > tolerance_mw, 0.0),
        "units_started": (repaired.committed & ~planned.committed).sum(axis=1),
        "lines_opened": (repaired.lines_opened & ~planned.lines_opened).sum(axis=1),
    }
    return pd.DataFrame(columns)
