"""What every plan has: its cost with proven bounds, and the states that it can write into a net."""

import copy
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from ..errors import InputError
from ..grid.fingerprint import fingerprint
from ..result import Result
from .states import States
from .write import write_state

_ABSOLUTE_GAP = 1e-6


def relative_gap(lower: float, upper: float) -> float:
    if not (np.isfinite(lower) and np.isfinite(upper)):
        return np.inf
    return 0.0 if upper - lower <= _ABSOLUTE_GAP else (upper - lower) / max(abs(upper), abs(lower))


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Plan(Result):
    """`status` is "optimal" only when `lower_bound` proves `objective` to the gap asked for.

    Otherwise it says why the search ended: "time_limit", "interrupted", or "feasible" for a method that has no
    way to close the gap. A plan changed to hold in AC is "repaired".
    """

    objective: float
    lower_bound: float
    status: str
    costs: pd.Series
    """The objective by part."""
    bounds: pd.DataFrame
    """`lower_bound`, `upper_bound` and `seconds`, by iteration."""
    states: States
    settings: dict[str, Any] = field(default_factory=dict)
    """The keyword arguments, as plain data, with which the planner makes this plan again."""

    @property
    def gap(self) -> float:
        return relative_gap(self.lower_bound, self.objective)

    def apply(self, net: Any, hour: int | None = None, scenario: str | None = None) -> Any:
        """A copy of the net in one of the plan's states, ready for `pandapower.runpp`."""
        return write_state(self.planned_net(net), self.states, self.states.key(hour, scenario))

    def planned_net(self, net: Any) -> Any:
        """A copy of the net with the plan's lasting changes, such as lines built or hardened."""
        if fingerprint(net) != self.provenance.net_fingerprint:
            raise InputError(
                "This plan was made for a different net: its topology, impedances, ratings or set points differ. "
                "Give the net that was planned, or plan again."
            )
        return copy.deepcopy(net)

    def verdict(self) -> str:
        """The objective and how well it is proven, in one line."""
        if self.status == "repaired":
            return (
                f"Cost {self.objective:,.2f} after repair for AC, with no claim to be the least (repaired)."
            )
        return f"Cost {self.objective:,.2f}, lower bound {self.lower_bound:,.2f}, gap {self.gap:.3%} ({self.status})."

    def tables(self) -> dict[str, pd.DataFrame]:
        states = self.states
        overview = pd.concat([states.weight, states.total_shed_mw, states.served_share], axis=1)
        names = ("output_mw", "flow_mw", "vm_pu", "q_mvar", "steps")
        tables = {name: table for name in names if (table := getattr(states, name)) is not None}
        return super().tables() | {"states": overview} | tables
