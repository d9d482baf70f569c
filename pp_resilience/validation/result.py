"""What `validate_ac` returns."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ..operation.states import State
from ..operation.write import dead_branches
from ..result import Result
from .measure import Violation
from .study import Outcome, Study

_NO_WORSE = {"pu": 1e-5, "%": 1e-3}
_SHOWN = 3


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class AcCheck(Result):
    """The verdict of the AC power flow on each state, and of the plan's own rules on the plan."""

    states: pd.DataFrame
    """By (scenario, hour): `ok`, `no_worse`, `converged`, `violations`, `lines_out`, `islands`, `min_vm_pu`,
    `max_vm_pu`, `max_loading_percent`, `losses_mw`, `shed_mw`, `unsupplied_mw` and `max_flow_difference_mw`."""
    violations: pd.DataFrame
    """`scenario`, `hour`, `kind`, `element`, `index`, `value`, `limit`, `unit`, `dc_value`, and `preexisting`
    where the net as given breaks the same limit. `value_before` is then its value there, and `worsened` says
    whether this one lies further out."""
    broken_rules: pd.DataFrame
    """`rule`, `where` and `finding`, as from `check_rules`."""
    vm_pu: pd.DataFrame
    """States by buses. Like the next two tables, it has NaN where there is no result."""
    loading_percent: pd.DataFrame
    flow_difference_mw: pd.DataFrame
    """States by branches: the AC flow at the from end less the planned flow."""

    @property
    def ok(self) -> bool:
        """No violation in any state, not even one that the net had before, and no broken rule."""
        return bool(self.states.ok.all()) and self.broken_rules.empty

    @property
    def no_worse(self) -> bool:
        """As `ok`, but excusing the violations that the net had before and that the plan does not worsen."""
        return bool(self.states.no_worse.all()) and self.broken_rules.empty

    @property
    def passed_share(self) -> float:
        return float(self.states.ok.mean())

    def summary(self) -> str:
        states, found = self.states, self.violations
        rows = [
            f"AC check {'passed' if self.ok else 'FAILED'}: {states.ok.sum()} of {len(states)} states hold."
        ]
        damaged = states.lines_out > 0
        if damaged.any() and not damaged.all():
            whole, hit = states.ok[~damaged], states.ok[damaged]
            rows.append(
                f"Intact grid: {whole.sum()} of {len(whole)}. With lines out: {hit.sum()} of {len(hit)}."
            )
        for kind, group in found.groupby("kind", sort=False):
            worst = group.iloc[np.argmax(np.nan_to_num((group.value - group.limit).abs().to_numpy(float)))]
            count = len(group[["scenario", "hour"]].drop_duplicates())
            rows.append(f"{kind.replace('_', ' ').capitalize()} in {count} states; {_described(worst)}.")
        if found.preexisting.any():
            rows.append(
                f"The net had {found.preexisting.sum()} of the {len(found)} violations before; "
                f"the plan worsens {found.worsened.sum()} of those."
            )
        rows += [
            f"Broken rule, {row.rule}: {row.where}: {row.finding}"
            for row in self.broken_rules.head(_SHOWN).itertuples()
        ]
        if len(self.broken_rules) > _SHOWN:
            rows.append(f"{len(self.broken_rules) - _SHOWN} more are in broken_rules.")
        return "\n".join(rows)


def _described(row: pd.Series) -> str:
    when = f"{row.scenario}, hour {row.hour}"
    if pd.isna(row.value):
        return f"first in {when}"
    return (
        f"worst at {row.element} {row['index']}, {row.value:.4g} {row.unit} against {row.limit:.4g} ({when})"
    )


def tabulate(
    study: Study,
    states: Sequence[State],
    outcomes: Sequence[Outcome],
    before: Outcome,
    flow_tolerance_mw: float,
) -> dict[str, pd.DataFrame]:
    """The tables of an `AcCheck`. `before` is the outcome of the net as given."""
    index = pd.MultiIndex.from_tuples(
        [(state.scenario, state.hour) for state in states], names=["scenario", "hour"]
    )
    grid, ac = study.grid, study.whole
    vm_pu = np.full((len(states), len(grid.bus_node)), np.nan)
    loading, difference = np.full((2, len(states), len(grid.branches)), np.nan)
    old = {(found.kind, found.element, found.label, found.limit): found.value for found in before.violations}
    rows, listed = [], []
    for row, (state, outcome) in enumerate(zip(states, outcomes, strict=True)):
        if measured := outcome.measured:
            vm_pu[row] = measured.vm_pu[: vm_pu.shape[1]]  # second bars come last
            loading[row] = np.where(ac.rated, measured.loading_percent, np.nan)
            difference[row] = np.where(
                dead_branches(state, len(grid.branches)), 0, measured.flow_mw - state.flow_mw
            )
        apart = [
            Violation(
                "flow_difference",
                *grid.branches.index[k],
                abs(difference[row, k]),
                flow_tolerance_mw,
                "MW",
                np.asarray(state.flow_mw)[k],
            )
            for k in np.flatnonzero(np.abs(difference[row]) > flow_tolerance_mw)
        ]
        marked = [_marked(found, old, ac.tolerance_mw) for found in [*outcome.violations, *apart]]
        listed += [(*index[row], *found) for found in marked]
        verdict = {"ok": not marked, "no_worse": all(had and not worse for *_, had, _, worse in marked)}
        rows.append(verdict | _figures(study, state, outcome, len(marked)))
    overview = pd.DataFrame(rows, index)
    overview.insert(8, "max_loading_percent", pd.DataFrame(loading, index).max(axis=1))
    overview["max_flow_difference_mw"] = pd.DataFrame(np.abs(difference), index).max(axis=1)
    columns = ["scenario", "hour", *Violation._fields, "preexisting", "value_before", "worsened"]
    types = dict.fromkeys(("value", "limit", "dc_value", "value_before"), float) | {
        "preexisting": bool,
        "worsened": bool,
    }
    return {
        "states": overview,
        "violations": pd.DataFrame(listed, columns=columns, dtype=object)
        .astype(types | {"hour": int})
        .rename(columns={"label": "index"}),
        "vm_pu": pd.DataFrame(vm_pu, index, grid.bus_node.index),
        "loading_percent": pd.DataFrame(loading, index, grid.branches.index),
        "flow_difference_mw": pd.DataFrame(difference, index, grid.branches.index),
    }


def _marked(found: Violation, old: dict[tuple, float], tolerance_mw: float) -> tuple:
    """The violation with `preexisting`, `value_before` and `worsened`. A missing result is never excused."""
    before = old.get((found.kind, found.element, found.label, found.limit), np.nan)
    further = abs(found.value - found.limit) - abs(before - found.limit)
    return (
        *found,
        bool(np.isfinite(before)),
        before,
        bool(further > _NO_WORSE.get(found.unit, tolerance_mw)),
    )


def _figures(study: Study, state: State, outcome: Outcome, violations: int) -> dict[str, Any]:
    measured, grid = outcome.measured, study.grid
    vm_pu = measured.vm_pu[np.isfinite(measured.vm_pu)] if measured else np.empty(0)
    lost_mw = sum(found.value for found in outcome.violations if found.kind == "unsupplied")
    served_mw = (
        (state.demand_mw - state.shed_mw).sum() - lost_mw + state.link_mw @ (1 - grid.links.efficiency)
    )
    return {
        "converged": not any(found.kind == "diverged" for found in outcome.violations),
        "violations": violations,
        "lines_out": int(np.sum(state.out)),
        "islands": outcome.islands,
        "min_vm_pu": vm_pu.min() if vm_pu.size else np.nan,
        "max_vm_pu": vm_pu.max() if vm_pu.size else np.nan,
        "losses_mw": np.nansum(measured.output_mw) - served_mw if measured else np.nan,
        "shed_mw": np.maximum(state.shed_mw, 0).sum(),
        "unsupplied_mw": float(lost_mw),
    }
