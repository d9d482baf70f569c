"""Whole command lines, as the README shows them: from the start of the process to the report."""

import os
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

import pandapower as pp
import pandas as pd

import pp_resilience as ppr

from .common import data, texas, timed

_IKE, _HARVEY = ("more_storms", "bal092008.dat"), ("storms", "harvey2017-bdeck_stormevents.dat")


def _seconds(*arguments: Any, **environment: str) -> float:
    command = [sys.executable, "-m", "pp_resilience.cli", *arguments]
    return timed(subprocess.run, command, check=True, stdout=sys.stderr, env=os.environ | environment)[1]


def demo(quick: bool = False) -> list[dict[str, Any]]:
    """A first run has an empty cache for numba, and one for matplotlib's fonts."""
    net, rows = texas("texas2000"), []
    for _ in range(1 if quick else 3):
        with tempfile.TemporaryDirectory() as cache, tempfile.TemporaryDirectory() as out:
            row = {
                run: _seconds("demo", "--out", out, NUMBA_CACHE_DIR=cache, MPLCONFIGDIR=cache)
                for run in ("first_seconds", "second_seconds")
            }
        rows.append(row | {"rundcopp_seconds": min(timed(pp.rundcopp, net)[1] for _ in range(2))})
    return rows


def _grid(quick: bool) -> Path:
    return data("grids", "texas123.json" if quick else "texas2000.json")


def assess(quick: bool = False) -> list[dict[str, Any]]:
    with tempfile.TemporaryDirectory() as out:
        seconds = _seconds("assess", _grid(quick), data(*_IKE), "--out", out)
        risk = ppr.load(Path(out, "assessment.ppr"))
    return [{"seconds": seconds, "mwh": risk.energy_not_served_mwh, "its_error": risk.standard_error_mwh}]


def protect(quick: bool = False) -> list[dict[str, Any]]:
    options = ["--cost-per-km", "2000", *["--time-limit", "10"] * quick]
    with tempfile.TemporaryDirectory() as out:
        seconds = _seconds("protect", _grid(quick), data(*_HARVEY), *options, "--out", out)
        plan, holds = ppr.load(Path(out, "plan.ppr")), pd.read_csv(Path(out, "repair_states.csv")).ok
    return [
        {
            "seconds": seconds,
            "hardened": len(plan.hardened),
            "gap": plan.gap,
            "status": plan.status,
            "hold_in_ac": f"{holds.sum()}/{len(holds)}",
        }
    ]


BENCHMARKS = {"demo": demo, "assess": assess, "protect": protect}
