"""The check of a state once the net's controllers have come to rest in it."""

import copy
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ...errors import InputError
from ...grid.checks import BUS_COLUMNS
from ...operation.states import State
from ...operation.write import STEP_COLUMNS
from .checker import AcChecker, StateCheck
from .violations import Violation

_ROUNDS = 10
_UNSETTLED = Violation("controllers", "net", None, np.nan, np.nan, "")
_Change = tuple[str, Any, str, Any]  # element, label, column and new value


def check_controlled(
    checker: AcChecker, state: State, *, check: Callable[[AcChecker, State], StateCheck]
) -> StateCheck:
    """The controllers act on the checked state, and what they set is checked anew, until they change nothing.

    Inside their own loop the set points are fixed, so it alone would break reactive limits and load the slack.
    """
    for _ in range(_ROUNDS):
        outcome = check(checker, state)
        if outcome.results is None:
            return outcome
        writer = checker.ac_grid_of(state).writer
        written = writer.write(outcome.state, writer.roles(outcome.state))[0]
        controlled = copy.deepcopy(written)  # controllers keep state of their own
        if not checker.run_controllers(controlled):
            break
        if not (changes := list(_changes(written, controlled))):
            return outcome
        checker, state = _taken_over(checker, state, changes)
    return replace(outcome, violations=[*outcome.violations, _UNSETTLED])


def _changes(before: Any, after: Any) -> Iterator[_Change]:
    for element in BUS_COLUMNS:
        old = before[element]
        new = after[element].reindex_like(old)
        for row, column in np.argwhere(
            ((old != new) & ~(old.isna() & new.isna())).fillna(False).to_numpy(bool)
        ):
            yield element, old.index[row], old.columns[column], new.iat[row, column]


def _taken_over(checker: AcChecker, state: State, changes: list[_Change]) -> tuple[AcChecker, State]:
    """What a state can hold goes into the state, and the rest into a copy of the net."""
    ac = checker.ac
    sources = ac.writer.sources
    steps = {(element, label): position for element, label, position in state.steps}
    output_mw = state.output_mw.copy()
    vm_pu, q_mvar = (
        np.full(len(sources), np.nan) if own is None else own.copy() for own in (state.vm_pu, state.q_mvar)
    )
    edits = {}
    for element, label, column, value in changes:
        name = element, label
        if column == STEP_COLUMNS.get(element) and name in ac.steps.names and value % 1 == 0:
            steps[name] = int(value)
        elif element in ("trafo", "trafo3w") and column != "in_service":
            steps = {key: step for key, step in steps.items() if (*key, "tap_pos") != (*name, column)}
            edits[*name, column] = value
        elif column == "vm_pu" and name in sources:
            vm_pu[ac.source_node == ac.source_node[sources.get_loc(name)]] = value
        elif column == "p_mw" and name in ac.grid.units.index:
            output_mw[sources.get_loc(name)] = value
        elif (element, column) == ("sgen", "q_mvar") and name in ac.grid.units.index:
            q_mvar[sources.get_loc(name)] = np.nan
            edits |= _fixed_mvar(ac.net.sgen.loc[label], value)
        else:
            raise InputError(
                f"A controller sets {column} of {element} {label}. The check follows taps, shunt steps and the set "
                "points of units only. Take that controller out of service, or leave out run_control."
            )
    if edits:
        net = copy.deepcopy(ac.net)
        for (element, label, column), value in edits.items():
            cells = net[element].reindex(columns=[column])[column].astype(object)
            net[element][column] = cells.mask(cells.index == label, value).infer_objects()
        checker = checker.for_net(net)
    moved = tuple((*name, position) for name, position in steps.items())
    return checker, replace(state, output_mw=output_mw, vm_pu=vm_pu, q_mvar=q_mvar, steps=moved)


def _fixed_mvar(sgen: pd.Series, mvar: float) -> dict[tuple[str, Any, str], Any]:
    """Without limits an sgen keeps its `q_mvar`, and takes no share in holding its bus's voltage."""
    cells = {"q_mvar": mvar / (sgen.scaling or 1.0), "min_q_mvar": np.nan, "reactive_capability_curve": False}
    return {("sgen", sgen.name, column): value for column, value in cells.items()}
