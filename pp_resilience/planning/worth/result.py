"""What `worth` returns."""

from __future__ import annotations

from dataclasses import dataclass

import pandas as pd

from ...hazard.scope import scope_in
from ...result import Result
from ..cautions import cautions_in

SIDES = ("without", "with")


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Worth(Result):
    """The benefit of a plan against a baseline.

    Attributes
    ----------
    table : DataFrame
        Rows "without" and "with": `energy_not_served_mwh`, `cost` and, from samples, `standard_error_mwh`.
    baseline : str
        What "without" means.
    basis : str
        How the figures were measured.
    served_share : DataFrame or None
        By hour, "without" and "with". A secure dispatch has none.
    saving_standard_error : float or None
        From samples: of the difference in `cost`, with all lost load at its highest price.
    free_redispatch : DataFrame or None
        For hardening and commitment plans: `table` as it would be if every unit, running or not, could be moved
        anywhere in its range at once. Its `cost` is hardening and lost load alone.
    provenance : Provenance
        The net's fingerprint, the seed of any samples, and the versions.
    notes : tuple of str
        What figures from storm samples cover, and what they assume beyond `basis`. If the plan costs more than
        doing nothing, by over two standard errors, the first says so.
    """

    table: pd.DataFrame
    baseline: str
    basis: str
    served_share: pd.DataFrame | None = None
    saving_standard_error: float | None = None
    free_redispatch: pd.DataFrame | None = None

    def summary(self) -> str:
        """Energy not served and cost on both sides, and how they were measured."""
        before, after = self.table.loc["without"], self.table.loc["with"]
        figures = (
            f"Against {self.baseline}: energy not served {before.energy_not_served_mwh:,.1f} -> "
            f"{after.energy_not_served_mwh:,.1f} MWh, cost {before.cost:,.0f} -> {after.cost:,.0f}.\n{self.basis}"
        )
        return "\n".join([*cautions_in(self.notes), figures, *self._free_rows(), *scope_in(self.notes)])

    def _free_rows(self) -> list[str]:
        if self.free_redispatch is None:
            return []
        energies = dict.fromkeys(f"{mwh:,.1f}" for mwh in self.free_redispatch.energy_not_served_mwh)
        return [f"With free redispatch of all units, whatever the schedule: {' -> '.join(energies)} MWh."]


def sides_table(rows: list[dict[str, float]]) -> pd.DataFrame:
    return pd.DataFrame(rows, pd.Index(SIDES, name="plan"))
