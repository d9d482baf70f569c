"""The checks of many states as the tables of an `AcCheck`."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from ..operation.states import State
from ..operation.write import dead_branches
from .power_flow.checker import AcChecker, StateCheck
from .power_flow.violations import Violation


def tabulate(
    checker: AcChecker,
    states: Sequence[State],
    outcomes: Sequence[StateCheck],
    before: StateCheck,
    reasons: Sequence[Sequence[str]],
    flow_tolerance_mw: float,
) -> dict[str, pd.DataFrame]:
    """The tables of an `AcCheck`. `before` is the outcome of the net as given; `reasons` go by violation."""
    index = pd.MultiIndex.from_tuples(
        [(state.scenario, state.hour) for state in states], names=["scenario", "hour"]
    )
    grid = checker.grid
    ac = checker.ac
    vm_pu = np.full((len(states), len(grid.bus_node)), np.nan)
    loading, difference = np.full((2, len(states), len(grid.branches)), np.nan)
    old = {found.place: found for found in before.violations if np.isfinite(found.value)}
    rows = []
    listed = []
    for row, (state, outcome) in enumerate(zip(states, outcomes, strict=True)):
        if results := outcome.results:
            vm_pu[row] = results.vm_pu[: vm_pu.shape[1]]  # second busbar sections come last
            loading[row] = np.where(ac.rated, results.loading_percent, np.nan)
            difference[row] = np.where(
                dead_branches(state, len(grid.branches)), 0, results.flow_mw - state.flow_mw
            )
        apart = [
            Violation(
                "flow_difference",
                grid.branches.element[k],
                grid.branches.label[k],
                abs(difference[row, k]),
                flow_tolerance_mw,
                "MW",
                np.asarray(state.flow_mw)[k],
            )
            for k in np.flatnonzero(np.abs(difference[row]) > flow_tolerance_mw)
        ]
        marked = [_marked(found, old, ac.tolerance_mw) for found in [*outcome.violations, *apart]]
        why = [*reasons[row], *[""] * len(apart)]
        listed += [
            (state.scenario, state.hour, *found, bool(text), text)
            for found, text in zip(marked, why, strict=True)
        ]
        verdict = {"ok": not marked, "no_worse": all(had and not worse for *_, had, _, worse in marked)}
        rows.append(
            verdict
            | _figures(checker, state, outcome, len(marked))
            | {"beyond_dispatch": bool(why) and all(why)}
        )
    overview = pd.DataFrame(rows, index)
    overview.insert(8, "max_loading_percent", pd.DataFrame(loading, index).max(axis=1))
    overview["max_flow_difference_mw"] = pd.DataFrame(np.abs(difference), index).max(axis=1)
    overview["beyond_dispatch"] = overview.pop("beyond_dispatch")
    columns = [
        "scenario",
        "hour",
        *Violation._fields,
        "preexisting",
        "value_before",
        "worsened",
        "beyond_dispatch",
        "reason",
    ]
    types = dict.fromkeys(("value", "limit", "dc_value", "value_before"), float)
    types |= dict.fromkeys(("preexisting", "worsened", "beyond_dispatch"), bool)
    return {
        "states": overview,
        "violations": pd.DataFrame(listed, columns=columns, dtype=object)
        .astype(types | {"hour": int})
        .rename(columns={"label": "index"}),
        "vm_pu": pd.DataFrame(vm_pu, index, grid.bus_node.index),
        "loading_percent": pd.DataFrame(loading, index, grid.branches.index),
        "flow_difference_mw": pd.DataFrame(difference, index, grid.branches.index),
    }


def _marked(found: Violation, old: dict[tuple, Violation], tolerance_mw: float) -> tuple:
    """The violation with `preexisting`, `value_before` and `worsened`."""
    before = old.get(found.place)
    if before is None:
        return *found, False, np.nan, False
    return *found, True, before.value, not found.is_no_worse_than(before, tolerance_mw)


def _figures(checker: AcChecker, state: State, outcome: StateCheck, violations: int) -> dict[str, Any]:
    results = outcome.results
    grid = checker.grid
    vm_pu = results.vm_pu[np.isfinite(results.vm_pu)] if results else np.empty(0)
    lost_mw = sum(found.value for found in outcome.violations if found.kind == "unsupplied")
    served_mw = (
        (state.demand_mw - state.shed_mw).sum() - lost_mw + state.link_mw @ (1 - grid.links.efficiency)
    )
    return {
        "converged": not any(found.kind in ("diverged", "not_checked") for found in outcome.violations),
        "violations": violations,
        "lines_out": int(np.asarray(state.out).sum()),
        "islands": outcome.islands,
        "min_vm_pu": vm_pu.min() if vm_pu.size else np.nan,
        "max_vm_pu": vm_pu.max() if vm_pu.size else np.nan,
        "losses_mw": np.nansum(results.output_mw) - served_mw if results else np.nan,
        "shed_mw": np.maximum(state.shed_mw, 0).sum(),
        "unsupplied_mw": float(lost_mw),
    }
