"""The AC check of one state: settle it, write it into a net, run the real power flow and judge the result."""

import pickle
import warnings
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, fields
from itertools import count
from typing import Any, TypeVar

import numpy as np
from tqdm import tqdm

from ..errors import InputError
from ..grid.arguments import number
from ..operation.states import State
from ..operation.write import Roles, StateWriter
from ..parallel import run_tasks
from .ac_grid import AcGrid
from .equations import Equations
from .measure import Measured, Violation, find_violations, measure, unsupplied
from .settle import Settled, settle

PowerFlow = Callable[..., Any]
Answer = TypeVar("Answer")
DEFAULT_VOLTAGE_RANGE_PU = (0.9, 1.1)
_CORRECTIONS = 6
_KEPT_LAYOUTS = 16
_SAME_VOLTAGE_PU = 1e-7
_DIVERGED = Violation("diverged", "net", None, np.nan, np.nan, "")


@dataclass(frozen=True)
class Outcome:
    """`state` holds the set points that were run. `measured` is None if the power flow diverged."""

    state: State
    violations: list[Violation]
    islands: int
    measured: Measured | None = None
    settled: Settled | None = None
    offset_mva: np.ndarray | float = 0.0  # by node: what the real power flow needs beyond our equations


class Study:
    """A net, which it takes over, with the power flow and the limits that its states are checked by."""

    def __init__(
        self,
        net: Any,
        power_flow: PowerFlow | None,
        options: Mapping[str, Any] | None,
        voltage_range_pu: tuple[float, float],
    ):
        if power_flow is not None and not callable(power_flow):
            raise InputError(f"power_flow is {power_flow!r}. Give a function such as pandapower.runpp.")
        if not isinstance(options, Mapping | None):
            raise InputError(f"power_flow_options is {options!r}. Give a dict of keyword arguments.")
        if np.shape(voltage_range_pu) != (2,):
            raise InputError(f"voltage_range_pu is {voltage_range_pu!r}. Give a pair such as (0.9, 1.1).")
        low = number(voltage_range_pu[0], "voltage_range_pu[0]")
        self.voltage_range_pu = low, number(voltage_range_pu[1], "voltage_range_pu[1]", at_least=low)
        self._power_flow, self._given_options, self._options = power_flow, options, dict(options or {})
        if power_flow is None:
            # Compiling pandapower's kernels takes seconds, in each process, and saves little here.
            self._options = {"numba": False, "max_iteration": 30, **net.user_pf_options, **self._options}
            if not any(name.startswith("init") for name in self._options):
                self._options["init"] = "dc"  # much like "auto", which takes a quarter of the time to choose
        self.whole = AcGrid(StateWriter(net), self.voltage_range_pu)
        self.grid = self.whole.grid
        # Whether our own equations are exactly those of the power flow.
        customised = power_flow is not None or options or net.user_pf_options
        self.foreseeable = not customised and self.whole.has_constant_power
        self._split: dict[tuple, AcGrid] = {}

    def of(self, net: Any) -> "Study":
        """The same checks on another net."""
        return Study(net, self._power_flow, self._given_options, self.voltage_range_pu)

    def layout(self, state: State) -> AcGrid:
        moved = tuple(state.second_bar)
        if not moved:
            return self.whole
        layout = self._split.get(moved) or AcGrid(self.whole.writer.split(moved), self.voltage_range_pu)
        self._split = dict([*self._split.items(), (moved, layout)][-_KEPT_LAYOUTS:])
        return layout

    def check(self, state: State, start: np.ndarray | None = None) -> Outcome:
        """`start` is a guess at the voltages, for settling only: the real power flow starts as it would alone."""
        ac = self.layout(state)
        roles = ac.writer.roles(state)
        if not roles.reference.any():
            return Outcome(state, unsupplied(ac, state, np.ones(len(ac.bus_node), bool)), 0)
        islands, offset_mva = int(roles.reference.sum()), np.zeros(ac.node_count, complex)
        for corrections in count():
            settled = settle(ac, state, roles, offset_mva=offset_mva, start=start)
            written = settled.state if settled else state
            measured = self._run(ac, written, ac.writer.retuned(roles, written))
            if measured is None:
                break
            # Another power flow, or voltage-dependent loads, may need more or less: settle again with that.
            surprise = _surprise_mva(ac, written, roles, measured) if settled else 0 * offset_mva
            if settled and np.abs(surprise).max() > ac.tolerance_mw / 2 and corrections < _CORRECTIONS:
                offset_mva, start = offset_mva + surprise, settled.voltage
                continue
            energised = settled.energised if settled else Equations(ac, state, roles).energised
            violations = find_violations(ac, state, roles, energised, measured)
            return Outcome(written, violations, islands, measured, settled, offset_mva)
        return Outcome(state, [_DIVERGED], islands)

    def check_as_written(self, state: State) -> Outcome:
        """A repaired state must hold with its own set points too, since those are what `apply` writes."""
        outcome, ac = self.check(state), self.layout(state)
        if outcome.violations or outcome.settled is None:
            return outcome
        roles = ac.writer.roles(state)
        moved_pu = np.abs(outcome.state.vm_pu - roles.vm_pu)[ac.regulating(roles)]
        moved_mw = np.abs(outcome.state.output_mw - state.output_mw).sum()
        if moved_mw <= ac.tolerance_mw and (moved_pu <= _SAME_VOLTAGE_PU).all():
            return outcome
        if (measured := self._run(ac, state, roles)) is None:
            return Outcome(state, [_DIVERGED], outcome.islands)
        violations = find_violations(ac, state, roles, outcome.settled.energised, measured)
        return Outcome(state, violations, outcome.islands, measured)

    def _run(self, ac: AcGrid, state: State, roles: Roles) -> Measured | None:
        import pandapower

        net, stand_ins = ac.writer.write(state, roles)
        if self._power_flow is not None:  # it may write into the result tables, which light copies share
            pandapower.results.reset_results(net)
        try:
            with warnings.catch_warnings(), np.errstate(all="ignore"):
                warnings.filterwarnings("ignore", "Matrix is exactly singular")
                (self._power_flow or pandapower.runpp)(net, **self._options)
        except pandapower.auxiliary.ppException as error:
            if "NotConverged" not in type(error).__name__:
                raise
            return None
        return measure(ac, net, stand_ins) if net.converged else None

    def each(
        self,
        function: Callable[["Study", State], Answer],
        states: Sequence[State],
        bar: tqdm,
        executor: Executor | None,
        known: dict[Hashable, Answer],
    ) -> list[Answer]:
        """The function's answer for each state. Equal states are worked out once, and added to `known`."""
        keys = [_identity(state) for state in states]
        new = {key: state for key, state in zip(keys, states, strict=True) if key not in known}
        bar.update(len(keys) - len(new))
        for key, answer in zip(new, self._answers(function, new.values(), executor), strict=True):
            known[key] = answer
            bar.update()
        return [known[key] for key in keys]

    def _answers(
        self, function: Callable[["Study", State], Answer], states: Iterable[State], executor: Executor | None
    ) -> Iterator[Answer]:
        if self._power_flow is not None and executor is None:  # it may not be importable in another process
            return (function(self, state) for state in states)
        try:
            pickle.dumps((self._power_flow, self._options))
        except (pickle.PicklingError, AttributeError, TypeError) as error:
            raise InputError(
                f"power_flow or its options cannot be sent to workers: {error}. Define it at the top of a module."
            ) from error
        return run_tasks(function, self, states, executor=executor)


def _surprise_mva(ac: AcGrid, state: State, roles: Roles, measured: Measured) -> np.ndarray:
    extra = 1j * (measured.mvar - state.q_mvar)
    extra[: len(state.output_mw)] += measured.output_mw - state.output_mw
    return ac.at_nodes(np.where(roles.running, extra, 0), ac.source_node)


def _identity(state: State) -> Hashable:
    values = (
        getattr(state, item.name) for item in fields(state) if item.name not in ("scenario", "hour", "weight")
    )
    return tuple(value.tobytes() if isinstance(value, np.ndarray) else repr(value) for value in values)
