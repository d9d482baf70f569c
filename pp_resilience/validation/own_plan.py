"""A user's own dispatch in the shape of a plan, so that it can be repaired."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ..grid.arguments import DEFAULT_VOLL
from ..operation.dispatch import Dispatch
from ..operation.states import States
from ..result import Provenance
from .cases import own_states
from .rules import audit_plan, true_costs
from .study import Study

_COST_SEGMENTS = 32


def own_plan(net: Any, study: Study, output_mw: Any, lines_out: Any, load_scale: Any) -> Dispatch:
    states = States.collect(study.grid, own_states(study, output_mw, load_scale, lines_out))
    settings = {
        "lines_out": states.lines_out.columns[states.lines_out.any()].tolist(),
        "load_scale": load_scale,
        "voll": DEFAULT_VOLL,
        "unit_minimums": False,
        "cost_segments": _COST_SEGMENTS,
    }
    unpriced = Dispatch(
        provenance=Provenance(net_fingerprint=study.grid.fingerprint),
        objective=np.nan,
        lower_bound=-np.inf,
        status="feasible",
        costs=pd.Series(dtype=float),
        bounds=pd.DataFrame(columns=["lower_bound", "upper_bound", "seconds"], dtype=float),
        states=states,
        settings=settings,
        no_load_cost=float(study.grid.units.no_load_cost.sum()) * len(states.index),
        cost_error=np.nan,
    )
    audit = audit_plan(net, unpriced)
    costs, cost_error = true_costs(audit), float(audit.units.cost_error.sum()) * len(states.index)
    return replace(unpriced, costs=costs, objective=float(costs.sum()), cost_error=cost_error)
