"""How the engine's kernels are compiled.

They are plain loops: array expressions, fancy indexing and `np.linalg` each take numba seconds to compile.
"""

import inspect
import re
import zlib
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, cast

import numpy as np

from ...jit import cached_njit, linked_njit


def kernel(function: Callable[..., Any]) -> Any:
    """Compile a function that Python may call, and keep it on disk.

    numba's cache follows only the function's own file, and stale code from another would crash. So the name under
    which it is kept has a checksum of the files that it imports from this folder.
    """
    function.__qualname__ += f"_{_checksum(Path(inspect.getfile(function))):08x}"
    return cached_njit(nogil=True, error_model="numpy", no_cfunc_wrapper=True)(function)


@cache
def _checksum(path: Path) -> int:
    source = path.read_text(encoding="utf-8")
    imported = re.findall(r"^from \.(\w+) import", source, re.MULTILINE)
    return zlib.crc32(repr([source, *(_checksum(path.with_stem(name)) for name in imported)]).encode())


subroutine = linked_njit(error_model="numpy")
"""Only kernels may call these: the wrapper that unpacks Python's arguments is costly to compile, and left out."""
in_place = linked_njit(error_model="numpy", _nrt=False)
"""A subroutine that allocates nothing, and so need not count references: on a small grid that is most of the work."""

integer = cast(Callable[[int], int], np.int64)
"""Start a counter with this: for a literal, numba would compile once more each subroutine that is given it."""


@in_place
def fill(target: np.ndarray, value: float) -> None:
    for position in range(len(target)):
        target[position] = value


@in_place
def copy(source: np.ndarray, target: np.ndarray) -> None:
    for position in range(len(source)):
        target[position] = source[position]


@subroutine
def zeros(size: int) -> np.ndarray:
    values = np.empty(size)
    fill(values, 0.0)
    return values
