"""The arguments of `worth`, as each comparison takes them."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import pandas as pd

from ...deadline import Deadline
from ...errors import InputError
from ...grid.types import TaskExecutor
from ...inputs import keyed_by_label
from ...operation.plan import Plan
from ...operation.restoration import Restoration, read_restoration, repair_choices

if TYPE_CHECKING:
    from pandapower.auxiliary import pandapowerNet

DEFAULT_SAMPLES = 1000
DEFAULT_SEED = 1


@dataclass(frozen=True)
class WorthOptions:
    """The arguments of `worth`. None leaves a choice to the plan."""

    failure_probability: Any
    planned_probability: Any
    load_scale: Any
    repair_hours: Any
    restoration: Any
    samples: int | None
    seed: int
    deadline: Deadline
    executor: TaskExecutor | None
    progress: bool

    def refuse(self, names: tuple[str, ...], reason: str) -> None:
        for name in names:
            value = getattr(self, name)
            if value != DEFAULT_SEED if name == "seed" else value is not None and value is not False:
                raise InputError(f"{name} does not apply to {reason}. Leave it out.")

    def repairs(self, net: pandapowerNet, plan: Plan) -> tuple[Any, Restoration | None]:
        """The `repair_hours` and `restoration` that apply."""
        restoration = read_restoration(given_or(self.restoration, plan.settings.get("restoration")))
        own_hours = None if restoration and repair_choices(restoration) else plan.settings.get("repair_hours")
        hours = given_or(self.repair_hours, own_hours)
        if isinstance(hours, Mapping | pd.Series):
            hours = pd.Series(keyed_by_label(plan.planned_net(net), "line", hours, what="repair_hours"))
        return hours, restoration


def for_all_lines(repair_hours: Any, net: pandapowerNet) -> Any:
    """A line that is left out, such as a new one, takes the longest repair given."""
    if isinstance(repair_hours, pd.Series):
        return repair_hours.reindex(net.line.index, fill_value=repair_hours.max())
    return repair_hours


def given_or(value: Any, default: Any) -> Any:
    return default if value is None else value
