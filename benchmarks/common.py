"""What the benchmarks share."""

import os
import subprocess
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import pp_resilience as ppr


def data(*parts: str) -> Path:
    return Path(os.environ["PP_RESILIENCE_SHARED"], "data", *parts)


def texas(name: str) -> Any:
    return ppr.read_net(data("grids", f"{name}.json"))


def harvey() -> Any:
    """The b-deck, which has the radius of maximum wind."""
    return ppr.read_track(data("storms", "harvey2017-bdeck_stormevents.dat"))


def expose_as_published(net: Any, track: Any, **options: Any) -> ppr.Exposure:
    """Tower collapse alone, with winds as at sea: the few lines at risk that the papers' models were made for."""
    return ppr.expose(net, track, fragility="quanta_tower", land=False, **options)


def timed(function: Callable[..., Any], *arguments: Any, **options: Any) -> tuple[Any, float]:
    started = time.perf_counter()
    return function(*arguments, **options), time.perf_counter() - started


def peer_python(name: str, install: Callable[[str, list[str]], object]) -> str:
    """The interpreter of a peer's own environment. On first use, `install` gets it and its pip command."""
    home = Path(__file__).resolve().parents[1] / f".venv-{name}"
    python = str(home / "bin/python")
    if not (home / "complete").exists():
        subprocess.run([sys.executable, "-m", "venv", home], check=True)
        install(python, [python, "-m", "pip", "install", "--quiet"])
        (home / "complete").touch()
    return python
