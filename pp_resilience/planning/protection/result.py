"""What `plan_protection` returns."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from ...hazard.scope import scope_in
from ...inputs.remarks import counted
from ...operation.plan import Plan
from ..candidates import add_lines
from ..hardened import mark_hardened

if TYPE_CHECKING:
    from pandapower import pandapowerNet

_NAMED_LINES = 5


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class ProtectionPlan(Plan):
    """The lines to harden and to build. Costs and energies are for a year, and measured on fresh storms.

    Attributes
    ----------
    objective : float
        The yearly cost of the investment plus that of lost load: an estimate, with `standard_error`.
    lower_bound : float
        No plan costs less than this, with the probability `confidence`.
    standard_error : float
        Of `objective`.
    confidence : float
        Of `lower_bound`, and so of `gap` and of the status "optimal".
    costs : Series
        The objective by part: `hardening`, `building`, `shedding`, and what `tail_weight` adds, `tail`. After
        `repair_ac` also `ac_shedding`, an estimate of what is shed in AC beyond `shedding`.
    investments : DataFrame
        A row for each chosen line, by its label in the planned net, the best ratio first: `action` ("harden" or
        "build"), `candidate`, `cost`, `yearly_cost`, and what would be lost besides without this line alone:
        `avoided_mwh`, `avoided_cost` with its `standard_error`, and `benefit_cost_ratio`.
    new_lines : DataFrame
        The built lines by their label in the planned net: columns of `net.line`, `cost` and `candidate`.
    alternatives : DataFrame
        For "nothing", "greedy" and "plan": `lines`, `investment`, `energy_not_served_mwh`, `loss_cost`, `total_cost`
        with its `standard_error`, and `extra_cost` over the plan with its `extra_standard_error`.
    budget_curve : DataFrame
        The same by budget, with the labels `hardened` and `built` of the best plan found for each.
    energy_not_served_mwh : float
        The expected energy not served (EENS) in a year.
    standard_error_mwh : float
        Of `energy_not_served_mwh`.
    storms_per_year : float
        The factor on one storm's loss.
    samples, fresh_samples : int
        The histories in the last sample that lines were chosen on, and those that the plan was then measured on.
    bounds : DataFrame
        By round: `samples`, the `lower_bound` of that sample, the plan's cost as then estimated (`upper_bound`), and
        `seconds`. The last row has the plan's own figures.
    states : States
        The planned grid "intact", and in the worst hour of some fresh storms: "storm 1" and so on.
    state_basis : DataFrame
        What `repair_ac` prices the states by: the `hours_per_year` that each stands for, and its `shed_mw` and
        `shed_cost` in DC. A storm's hours are its line-hours out over the lines out in its worst hour.
    """

    standard_error: float
    confidence: float
    investments: pd.DataFrame
    new_lines: pd.DataFrame
    alternatives: pd.DataFrame
    budget_curve: pd.DataFrame
    energy_not_served_mwh: float
    standard_error_mwh: float
    storms_per_year: float
    samples: int
    fresh_samples: int
    state_basis: pd.DataFrame

    @property
    def hardened(self) -> list[Hashable]:
        """Labels of the lines to harden."""
        return sorted(self.investments.index[self.investments.action == "harden"].tolist())

    @property
    def built(self) -> list[Hashable]:
        """Index labels of the candidates to build."""
        return self.new_lines["candidate"].tolist()

    @property
    def investment(self) -> float:
        """The cost of the chosen lines as given, which is what `budget` limits."""
        return float(self.investments.cost.sum())

    def planned_net(self, net: pandapowerNet) -> pandapowerNet:
        """A copy of the net with the new lines built, and True in `net.line.hardened` for the hardened ones.

        Parameters
        ----------
        net : pandapowerNet
            The net that was planned. It is not changed.

        Returns
        -------
        pandapowerNet
            Its new lines have the labels of `new_lines`.
        """
        return mark_hardened(add_lines(super().planned_net(net), self.new_lines), self.hardened)

    def verdict(self) -> str:
        """The yearly cost and how well it is known, in one line."""
        if "ac_shedding" in self.costs:
            return (
                f"Yearly cost {self.objective:,.0f} ± {self.standard_error:,.0f} (standard error) after repair for AC, "
                "with no claim to be the least (repaired)."
            )
        if self.status == "repaired":
            return f"Yearly cost {self.objective:,.0f} as estimated in DC, with its states mended for AC (repaired)."
        return (
            f"Yearly cost {self.objective:,.0f} ± {self.standard_error:,.0f} (standard error, {self.fresh_samples:,} "
            f"fresh storms), lower bound {self.lower_bound:,.0f} with {self.confidence:.0%} confidence, "
            f"gap {self.gap:.1%} ({self.status})."
        )

    def summary(self) -> str:
        """What to do, what it saves and how well that is known, in a few lines."""
        nothing, chosen = self.alternatives.loc["nothing"], self.investments
        if chosen.empty:
            rows = [
                "No line was found that saves more than it costs"
                + " within the budget" * (self.settings.get("budget") is not None)
                + ".",
                f"Energy not served: {self.energy_not_served_mwh:,.1f} MWh a year.",
            ]
        else:
            parts = (("harden", self.hardened), ("build", self.built))
            actions = " and ".join(f"{verb} {counted(len(lines), 'line')}" for verb, lines in parts if lines)
            yearly = chosen.yearly_cost.sum()
            price = f"{self.investment:,.0f}" + (
                "" if np.isclose(yearly, self.investment) else f", or {yearly:,.0f}"
            )
            in_dc = "In DC, energy" if "ac_shedding" in self.costs else "Energy"
            rows = [
                f"{actions.capitalize()} for {price} a year.",
                f"{in_dc} not served goes from {nothing.energy_not_served_mwh:,.1f} to "
                f"{self.alternatives.energy_not_served_mwh['plan']:,.1f} MWh a year. After its cost the plan saves "
                f"{nothing.extra_cost:,.0f} ± {nothing.extra_standard_error:,.0f} a year.",
            ]
            if len(best := chosen.benefit_cost_ratio.dropna().head(_NAMED_LINES)):
                named = ", ".join(f"line {line} (ratio {ratio:,.1f})" for line, ratio in best.items())
                rows.append(f"Most loss avoided for the cost: {named}.")
        return "\n".join([*rows, self.verdict(), *scope_in(self.notes)])
