"""Compile the simplex and its cuts in a second process, while this one has other work.

They take most of a first run's time. The process leaves them in numba's cache; if it fails, they are compiled at
their first use, as without it.
"""

import gc
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numba
import numpy as np

from ...parallel import local_workers
from .basis import Moves, Program
from .choices import ChoiceStates, Wanted, solve_choice
from .factors import Pattern
from .graph import Graph


@contextmanager
def compiling_aside() -> Iterator[bool]:
    """Yields whether a process was started, and waits for it at the end.

    None is if the kernels are cached, if they cannot be, or if there is no second core.
    """
    cache = solve_choice.stats.cache_path
    if not cache or local_workers() < 2 or any(Path(cache).glob(f"*{solve_choice.__qualname__}*.nbc")):
        yield False
        return
    command = [sys.executable, "-P", "-m", __name__]
    with subprocess.Popen(command, stdin=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as process:
        try:
            yield True
            process.wait()
        finally:
            process.kill()


def signature() -> tuple[Any, ...]:
    """The types with which `solve_choice` is called, from an empty grid. A test holds that they are the real ones."""
    values, marks = np.empty(0), np.empty(0, bool)
    nodes, lines, places = (np.empty(0, kind) for kind in (np.uint32, np.int32, np.int64))
    pattern = Pattern(nodes, nodes, values, values, nodes, 1.0, nodes, nodes, nodes, nodes, nodes)
    moves = Moves(nodes, values, nodes, values, values, values)
    arguments = (
        Program(pattern, values, moves, values, values, True, nodes, values),
        Graph(places, places, places, places, places, values, values),
        ChoiceStates(places, lines, places, lines, marks),
        marks,
        Wanted(values, True, True, marks, 0),
    )
    return tuple(map(numba.typeof, arguments))


if __name__ == "__main__":
    gc.disable()  # collecting would take a tenth of this short life
    solve_choice.compile(signature())
