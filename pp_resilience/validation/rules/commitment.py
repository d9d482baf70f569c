"""The rules of a commitment plan: its schedule, the hours that have passed, and islands without a source.

Its loss is an estimate over sampled storms, of which it keeps one. `worth` measures that anew.
"""

import numpy as np

from ...operation.states import INTACT, STORM
from .audit import Audit
from .network import check_sources
from .unit_commitment import check_schedule


def check(audit: Audit) -> None:
    plan, out = audit.plan, audit.states.lines_out
    check_schedule(audit)
    check_sources(audit)
    audit.same_lines("outages", out.loc[[INTACT]], np.array(False))
    passed = audit.settings.get("hours_passed", 0)
    known = out.loc[[STORM], out.columns.isin(audit.settings["lines_out"])].iloc[passed:]
    audit.same_lines("outages", known, np.array(True))
    if passed:
        audit.equal(
            "hours passed", plan.commitment.iloc[:passed], audit.settings["previous"].to_numpy()[:passed], 0.0
        )
