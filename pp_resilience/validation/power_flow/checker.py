"""The AC check of states: find each one's set points, run the power flow and check limits.

Where `AcEquations` hold all of the net, their solution is the power flow. Otherwise the set points are written into
a net for `runpp`, or the user's own power flow.
"""

import pickle
import warnings
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping, Sequence
from contextlib import nullcontext
from dataclasses import dataclass, fields
from functools import partial
from itertools import count
from typing import Any, TypeVar

import numpy as np
import pandas as pd
from tqdm import tqdm

from ...deadline import Cutoff
from ...errors import InputError
from ...grid import Grid
from ...grid.arguments import number
from ...grid.types import TaskExecutor
from ...inputs.pandapower_private import clear_results
from ...operation.states import State
from ...operation.write import SourceRoles, StateWriter
from ...parallel import run_tasks
from .ac_grid import AcGrid
from .equations import AcEquations
from .newton import NewtonPowerFlow, NewtonSolution, solve_at_set_points
from .violations import (
    LOADING_TOLERANCE_PERCENT,
    VOLTAGE_TOLERANCE_PU,
    PowerFlowResults,
    Violation,
    find_violations,
    newton_results,
    read_results,
    unsupplied,
)

PowerFlow = Callable[..., Any]
Task = TypeVar("Task")
Answer = TypeVar("Answer")
DEFAULT_VOLTAGE_RANGE_PU = (0.9, 1.1)
_CORRECTIONS = 6  # rounds of feeding the mismatch back
_KEPT_SPLIT_GRIDS = 16
_ANOTHER_SOLUTION_PU = 0.1
_SAME_VOLTAGE_PU = 1e-7
# States that follow one another from warm starts. It is fixed, so that no verdict depends on the executor.
_RUN_LENGTH = 24
_DIVERGED = Violation("diverged", "net", None, np.nan, np.nan, "")
NOT_CHECKED = Violation("not_checked", "net", None, np.nan, np.nan, "")


@dataclass(frozen=True)
class StateCheck:
    """`state` holds the set points that were run. `results` is None if the power flow diverged."""

    state: State
    violations: list[Violation]
    islands: int
    results: PowerFlowResults | None = None
    newton: NewtonSolution | None = None
    offset_mva: np.ndarray | float = 0.0  # by node: what the user's power flow needs beyond `AcEquations`


class AcChecker:
    """A net, which it takes over, with the power flow and the limits that its states are checked by."""

    def __init__(
        self,
        net: Any,
        power_flow: PowerFlow | None,
        options: Mapping[str, Any] | None,
        voltage_range_pu: tuple[float, float],
        grid: Grid | None = None,
    ):
        if power_flow is not None and not callable(power_flow):
            raise InputError(f"power_flow is {power_flow!r}. Give a function such as pandapower.runpp.")
        if not isinstance(options, Mapping | None):
            raise InputError(f"power_flow_options is {options!r}. Give a dict of keyword arguments.")
        if np.shape(voltage_range_pu) != (2,):
            raise InputError(f"voltage_range_pu is {voltage_range_pu!r}. Give a pair such as (0.9, 1.1).")
        low = number(voltage_range_pu[0], "voltage_range_pu[0]")
        self.voltage_range_pu = low, number(voltage_range_pu[1], "voltage_range_pu[1]", at_least=low)
        self._power_flow = power_flow
        self._given_options = options
        self._options = dict(options or {})
        if power_flow is None:
            # Compiling pandapower's kernels takes seconds, in each process, and saves little here.
            self._options = {"numba": False, "max_iteration": 30, **net.user_pf_options, **self._options}
        self.ac = AcGrid(StateWriter(net, grid), self.voltage_range_pu)
        self.grid = self.ac.grid
        customised = power_flow is not None or options or net.user_pf_options
        # Whether `NewtonPowerFlow` predicts the user's power flow exactly.
        self.equations_are_exact = not customised and self.ac.is_exact
        self._split: dict[tuple, AcGrid] = {}

    def for_net(self, net: Any) -> "AcChecker":
        """The same checks on another net."""
        return AcChecker(net, self._power_flow, self._given_options, self.voltage_range_pu)

    def ac_grid_of(self, state: State) -> AcGrid:
        """The grid with this state's buses split."""
        moved = tuple(state.second_bar)
        if not moved:
            return self.ac
        ac = self._split.get(moved) or AcGrid(self.ac.writer.split(moved), self.voltage_range_pu)
        self._split = dict([*self._split.items(), (moved, ac)][-_KEPT_SPLIT_GRIDS:])
        return ac

    def check(self, state: State, start: np.ndarray | NewtonSolution | None = None) -> StateCheck:
        """`start` is for `NewtonPowerFlow` only: the user's power flow starts as it would alone."""
        ac = self.ac_grid_of(state)
        roles = ac.writer.roles(state)
        if not roles.reference.any():
            return StateCheck(state, unsupplied(ac, state, np.ones(len(ac.bus_node), bool)), 0)
        islands = int(roles.reference.sum())
        offset_mva = np.zeros(ac.node_count, complex)
        for corrections in count():
            flow = NewtonPowerFlow(ac, state, roles, offset_mva)
            newton = flow.run(start)
            if self.equations_are_exact:
                if newton:
                    return _judged(ac, state, roles, newton)
                break
            written = newton.state if newton else state
            results = self._run(ac, written, ac.writer.with_set_points(roles, written), newton)
            if results is None:
                break
            # Another power flow, or voltage-dependent loads, may need more or less: feed the mismatch back.
            mismatch = _mismatch_mva(ac, written, roles, results) if newton else 0 * offset_mva
            if newton and np.abs(mismatch).max() > ac.tolerance_mw / 2 and corrections < _CORRECTIONS:
                offset_mva = offset_mva + mismatch
                start = newton.voltage
                continue
            energised = newton.energised if newton else AcEquations(ac, state, roles).energised
            violations = find_violations(ac, state, roles, energised, results)
            return StateCheck(written, violations, islands, results, newton, offset_mva)
        found = _DIVERGED if newton else _DIVERGED._replace(element="bus", label=flow.runaway_bus)
        return StateCheck(state, [found], islands)

    def check_as_written(self, state: State) -> StateCheck:
        """A repaired state must hold with its own set points too, since those are what `apply` writes."""
        ac = self.ac_grid_of(state)
        roles = ac.writer.roles(state)
        if (
            self.equations_are_exact
            and roles.reference.any()
            and (newton := solve_at_set_points(ac, state, roles))
        ):
            outcome = _judged(ac, state, roles, newton)
            if (
                not outcome.violations
                and np.abs(newton.state.output_mw - state.output_mw).sum() <= ac.tolerance_mw
            ):
                return outcome
        outcome = self.check(state)
        if outcome.violations or outcome.newton is None:
            return outcome
        moved_pu = np.abs(outcome.state.vm_pu - roles.vm_pu)[ac.regulating(roles)]
        moved_mw = np.abs(outcome.state.output_mw - state.output_mw).sum()
        if moved_mw <= ac.tolerance_mw and (moved_pu <= _SAME_VOLTAGE_PU).all():
            return outcome
        if (results := self._run(ac, state, roles, outcome.newton)) is None:
            return StateCheck(state, [_DIVERGED], outcome.islands)
        violations = find_violations(ac, state, roles, outcome.newton.energised, results)
        return StateCheck(state, violations, outcome.islands, results)

    def check_all(
        self,
        states: Sequence[State],
        bar: tqdm,
        executor: TaskExecutor | None,
        check: Callable[["AcChecker", State], StateCheck] | None,
        cutoff: Cutoff | None,
    ) -> list[StateCheck]:
        """Equal states are checked once. Unless another `check` is given, each starts from the one before it."""
        keys = [_state_key(state) for state in states]
        distinct = dict(zip(keys, states, strict=True))
        bar.update(len(keys) - len(distinct))
        length = _RUN_LENGTH if self.equations_are_exact else 1
        waiting = list(distinct.values())
        runs = [waiting[first : first + length] for first in range(0, len(waiting), length)]
        outcomes: list[StateCheck] = []
        found = self._answers(partial(_check_run, check=check), runs, executor)
        with cutoff or nullcontext():
            for answers in (
                found if cutoff is None else () if cutoff.cause else cutoff.within(found, len(runs))
            ):
                outcomes += answers
                bar.update(len(answers))
        outcomes += [StateCheck(state, [NOT_CHECKED], 0) for state in waiting[len(outcomes) :]]
        known = dict(zip(distinct, outcomes, strict=True))
        return [known[key] for key in keys]

    def is_confirmed(self, outcomes: Sequence[StateCheck]) -> bool:
        """Whether `runpp` gives the same figures in the most damaged state that was solved without it."""
        solved = [
            (outcome.newton, outcome.results) for outcome in outcomes if outcome.newton and outcome.results
        ]
        if not (self.equations_are_exact and solved):
            return True
        newton, own = max(solved, key=lambda pair: np.count_nonzero(pair[0].flow_mw == 0))
        ac = self.ac_grid_of(newton.state)
        roles = ac.writer.roles(newton.state)
        found = self._run(ac, newton.state, roles, newton)
        carrying = ac.rated & (newton.flow_mw != 0)
        return found is not None and bool(
            np.allclose(found.vm_pu, own.vm_pu, 0, VOLTAGE_TOLERANCE_PU / 10, equal_nan=True)
            and (
                np.abs(found.loading_percent - own.loading_percent)[carrying] <= LOADING_TOLERANCE_PERCENT
            ).all()
            and np.abs(_mismatch_mva(ac, newton.state, roles, found)).max() <= ac.tolerance_mw
        )

    def run_controllers(self, net: Any) -> bool:
        """Whether they come to rest, in a net that has a state written into it."""
        import pandapower.control

        def run(net: Any, **_recycling: Any) -> None:
            (self._power_flow or pandapower.runpp)(net, **self._options)

        return _converges(partial(pandapower.control.run_control, run=run), net)

    def _run(
        self, ac: AcGrid, state: State, roles: SourceRoles, newton: NewtonSolution | None
    ) -> PowerFlowResults | None:
        """Unless the user chose its start, `runpp` begins at `newton`, and failing that at DC angles."""
        import pandapower

        found = None
        for options in self._starts(ac, newton):
            net, stand_ins = ac.writer.write(state, roles)
            if self._power_flow is not None:  # it may write into the result tables, which light copies share
                clear_results(net)
            if _converges(partial(self._power_flow or pandapower.runpp, **options), net):
                found = read_results(ac, net, stand_ins)
                # pandapower starts a line's open end from the bus beyond the switch. If that is dead, and so lacks
                # the transformers' phase shift, it can end on a solution near 0 pu.
                lowest_pu = np.abs(newton.voltage[newton.energised]).min() if newton else 0.0
                if not (found.vm_pu < lowest_pu - _ANOTHER_SOLUTION_PU).any():
                    break
        return found

    def _starts(self, ac: AcGrid, newton: NewtonSolution | None) -> Iterator[dict[str, Any]]:
        if self._power_flow is not None or any(name.startswith("init") for name in self._options):
            yield self._options
            return
        if newton:
            voltage = pd.Series(newton.voltage[ac.bus_node.to_numpy()], ac.bus_node.index)
            voltage = voltage.reindex(ac.net.bus.index, fill_value=1.0).to_numpy()
            # A little off, since runpp adjusts loads that follow the voltage only after its first step.
            vm_pu, va_degree = np.abs(voltage) + 1e-4, np.angle(voltage, deg=True)
            # As lists, since pandapower stumbles over arrays in a net with star points or extended wards.
            yield self._options | {"init_vm_pu": vm_pu.tolist(), "init_va_degree": va_degree.tolist()}
        yield self._options | {"init": "dc"}  # much like "auto", which takes a quarter of the time to choose

    def map_states(
        self,
        function: Callable[["AcChecker", State], Answer],
        states: Sequence[State],
        bar: tqdm,
        executor: TaskExecutor | None,
        known: dict[Hashable, Answer],
    ) -> list[Answer]:
        """The function's answer for each state. Equal states are worked out once, and added to `known`."""
        keys = [_state_key(state) for state in states]
        new = {key: state for key, state in zip(keys, states, strict=True) if key not in known}
        bar.update(len(keys) - len(new))
        for key, answer in zip(new, self._answers(function, new.values(), executor), strict=True):
            known[key] = answer
            bar.update()
        return [known[key] for key in keys]

    def _answers(
        self,
        function: Callable[["AcChecker", Task], Answer],
        tasks: Iterable[Task],
        executor: TaskExecutor | None,
    ) -> Iterator[Answer]:
        if self._power_flow is not None and executor is None:  # it may not be importable in another process
            return (function(self, task) for task in tasks)
        try:
            pickle.dumps((self._power_flow, self._options))
        except (pickle.PicklingError, AttributeError, TypeError) as error:
            raise InputError(
                f"power_flow or its options cannot be sent to workers: {error}. Define it at the top of a module."
            ) from error
        return run_tasks(function, self, tasks, executor=executor)


def _judged(ac: AcGrid, state: State, roles: SourceRoles, newton: NewtonSolution) -> StateCheck:
    results = newton_results(ac, newton)
    violations = find_violations(ac, state, roles, newton.energised, results)
    return StateCheck(newton.state, violations, int(roles.reference.sum()), results, newton)


def _converges(run: Callable[[Any], Any], net: Any) -> bool:
    import pandapower

    try:
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.filterwarnings("ignore", "Matrix is exactly singular")
            run(net)
    except pandapower.auxiliary.ppException as error:
        if "NotConverged" not in type(error).__name__:
            raise
        return False
    return bool(net.converged)


def _check_run(
    checker: AcChecker, states: Sequence[State], *, check: Callable[[AcChecker, State], StateCheck] | None
) -> list[StateCheck]:
    if check is not None:
        return [check(checker, state) for state in states]
    last: dict[tuple, NewtonSolution] = {}  # by split, since each has nodes of its own
    outcomes = []
    for state in states:
        split = tuple(state.second_bar)
        outcomes.append(checker.check(state, last.get(split)))
        if newton := outcomes[-1].newton:
            last[split] = newton
    return outcomes


def _mismatch_mva(ac: AcGrid, state: State, roles: SourceRoles, results: PowerFlowResults) -> np.ndarray:
    """By node: what its sources gave in the power flow beyond their set points."""
    extra = 1j * (results.mvar - state.q_mvar)
    extra[: len(state.output_mw)] += results.output_mw - state.output_mw
    return ac.at_nodes(np.where(roles.running, extra, 0), ac.source_node)


def _state_key(state: State) -> Hashable:
    values = (
        getattr(state, item.name) for item in fields(state) if item.name not in ("scenario", "hour", "weight")
    )
    return tuple(value.tobytes() if isinstance(value, np.ndarray) else repr(value) for value in values)
