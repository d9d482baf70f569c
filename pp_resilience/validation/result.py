"""What `validate_ac` and `repair_ac` return."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ..inputs.remarks import counted
from ..operation.plan import Plan
from ..result import Result

_SHOWN = 3
_AS_GIVEN = "The plan is returned as given: a DC plan, without losses or AC set points."


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class AcCheck(Result):
    """The verdict of the AC power flow on each state, and of the plan's own rules on the plan.

    Attributes
    ----------
    states : DataFrame
        By (scenario, hour): `ok`, `no_worse`, `converged`, `violations`, `lines_out`, `islands`, `min_vm_pu`,
        `max_vm_pu`, `max_loading_percent`, `losses_mw`, `shed_mw`, `unsupplied_mw`, `max_flow_difference_mw`,
        and `beyond_dispatch` where the state fails and each of its violations is so.
    violations : DataFrame
        `scenario`, `hour`, `kind`, `element`, `index`, `value`, `limit`, `unit`, `dc_value`, and `preexisting`
        where the net as given breaks the same limit. `value_before` is then its value there, and `worsened` says
        whether this one lies further out. `beyond_dispatch` marks those that no dispatch can mend, as `reason` shows.
    broken_rules : DataFrame
        `rule`, `where` and `finding`, as from `check_rules`.
    vm_pu : DataFrame
        States by buses. Like the next two tables, it has NaN where there is no result.
    loading_percent : DataFrame
        States by branches: the AC loading.
    flow_difference_mw : DataFrame
        States by branches: the AC flow at the from end less the planned flow.
    provenance : Provenance
        The net's fingerprint, the seed of any storm samples, and the versions.
    notes : tuple of str
        Assumptions that the verdict rests on.
    """

    states: pd.DataFrame
    violations: pd.DataFrame
    broken_rules: pd.DataFrame
    vm_pu: pd.DataFrame
    loading_percent: pd.DataFrame
    flow_difference_mw: pd.DataFrame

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
        """The share of the states that have no violation, from 0 to 1."""
        return float(self.states.ok.mean())

    def summary(self) -> str:
        """The verdict, the worst violation of each kind, and the first broken rules."""
        states = self.states
        found = self.violations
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
            rows.append(
                f"{kind.replace('_', ' ').capitalize()} in {counted(count, 'state')}; {_described(worst)}."
            )
        rows += _beyond_dispatch(found)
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


def _beyond_dispatch(found: pd.DataFrame) -> list[str]:
    if "reason" not in found:  # saved by an earlier release
        return []
    proven = found[found.beyond_dispatch].drop_duplicates(["kind", "element", "index"])
    rows = [
        f"No dispatch can mend the {kind.replace('_', ' ')} of {element} {label}. {reason}"
        for kind, element, label, reason in proven[["kind", "element", "index", "reason"]].to_numpy()[:_SHOWN]
    ]
    return rows + [f"{len(proven) - _SHOWN} more are marked beyond_dispatch in violations."] * (
        len(proven) > _SHOWN
    )


def _described(row: pd.Series) -> str:
    when = f"{row.scenario}, hour {row.hour}"
    if pd.isna(row.value):
        return f"first in {when}" + ("" if row.element == "net" else f", at {row.element} {row['index']}")
    return (
        f"worst at {row.element} {row['index']}, {row.value:.4g} {row.unit} against {row.limit:.4g} ({when})"
    )


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class AcRepair(Result):
    """A plan changed to hold in AC, with what that costs and what remains wrong.

    Attributes
    ----------
    plan : Plan
        Of the same kind as the plan given, with status "repaired". A repair that is stopped while fewer
        states hold than before returns the plan as given, and so without AC set points unless it had them.
    before : AcCheck
        The check of the plan given.
    after : AcCheck
        A fresh check of `plan`. Its `violations` and `broken_rules` are what remains wrong.
    extra_cost : float
        The rise in the objective, losses included. For a secure dispatch, the rise in hour 0's energy cost.
        For a protection plan, a yearly estimate from what its states shed besides.
        It is negative where the grid carries more in AC than DC allowed, and so sheds less.
    changes : DataFrame
        By (scenario, hour): `raised_mw` and `lowered_mw` of the units, `extra_shed_mw`, `units_started`,
        `lines_opened`, and `steps_moved`, the number of taps and shunts.
    replanned : bool
        Whether the plan was made anew, so that its decisions may differ. `changes` then start from the new one.
    status : str
        "finished", or why the repair ended early: "time_limit" or "interrupted". `ok` says whether the plan holds.
    provenance : Provenance
        The net's fingerprint and the versions.
    notes : tuple of str
        Assumptions that the verdict rests on, any OPF that did not converge, and why planning again did not help.
    """

    plan: Plan
    before: AcCheck
    after: AcCheck
    extra_cost: float
    changes: pd.DataFrame
    replanned: bool
    status: str = "finished"

    @property
    def ok(self) -> bool:
        """Whether the repaired plan has no violation and no broken rule."""
        return self.after.ok

    def summary(self) -> str:
        """The states that hold before and after, the extra cost and shedding, and what remains wrong."""
        before = self.before.states.ok
        after = self.after.states.ok
        shed = self.changes.extra_shed_mw
        cost = f"Extra cost {self.extra_cost:,.2f}{', after planning again' * self.replanned}. "
        shed_text = (
            f"More load is shed in {counted((shed > 0).sum(), 'state')}, up to {shed.max():,.2f} MW."
            if shed.max() > 0
            else "No more load is shed."
        )
        rows = [
            f"AC repair {'succeeded' if self.ok else 'is INCOMPLETE'}: {after.sum()} of {len(after)} states hold, "
            f"against {before.sum()} of {len(before)} before.",
            cost + shed_text if self.plan.status == "repaired" else _AS_GIVEN,
        ]
        if self.extra_cost < 0:
            rows.append(
                "It can cost less than in DC: above 1 pu a branch carries more power within its rated current, and "
                "losses take up output that would be curtailed."
            )
        if self.status != "finished":
            cause = "was interrupted" if self.status == "interrupted" else "stopped at its time limit"
            gain = "cost less" if self.ok and self.plan.status == "repaired" else "mend more"
            rows.append(f"The repair {cause}. With more time it may {gain}.")
        return "\n".join(rows if self.ok else [*rows, *self.after.summary().splitlines()[1:]])

    def tables(self) -> dict[str, pd.DataFrame]:
        """The tables of the check `after`, and `changes`."""
        return self.after.tables() | {"changes": self.changes}
