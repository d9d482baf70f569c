"""How numba compiles the kernels and their subroutines, and where it keeps them."""

import os
import stat
import tempfile
import warnings
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import numba
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler

from .errors import ResilienceWarning

_LAST_KNOWN_NUMBA = (0, 68)  # `_Unoptimized` rests on its internals. Later ones compile the usual, slower way


def cached_njit(**options: Any) -> Callable[[Callable[..., Any]], Any]:
    """`numba.njit(cache=True)`, falling back on the temporary folder, and then on no cache."""

    def compile_lazily(function: Callable[..., Any]) -> Any:
        with suppress(RuntimeError):  # numba found no folder of its own
            return numba.njit(cache=True, **options)(function)
        if folder := _private_folder():
            usual, numba.config.CACHE_DIR = numba.config.CACHE_DIR, folder
            try:
                with suppress(RuntimeError):
                    return numba.njit(cache=True, **options)(function)
            finally:
                numba.config.CACHE_DIR = usual
        _warn_once()
        return numba.njit(**options)(function)

    return compile_lazily


def linked_njit(**options: Any) -> Callable[[Callable[..., Any]], Any]:
    """For a subroutine that only compiled code may call. It is optimised with its kernel, and not on its own.

    numba would make machine code for each subroutine with all that it calls, and again for each caller above it.
    """
    is_known = numba.version_info.short <= _LAST_KNOWN_NUMBA
    pipeline = _SubroutineCompiler if is_known else Compiler
    return numba.njit(no_cfunc_wrapper=True, no_cpython_wrapper=True, pipeline_class=pipeline, **options)


class _SubroutineCompiler(Compiler):
    def __init__(self, typingctx: Any, targetctx: Any, library: Any, *more: Any):
        super().__init__(
            typingctx, targetctx, library or _Unoptimized(targetctx.codegen(), "subroutine"), *more
        )


class _Unoptimized(JITCodeLibrary):
    """Code that is linked into its callers, and never handed to the execution engine."""

    @property
    def codegen(self) -> Any:
        return SimpleNamespace(set_env=lambda _name, _environment: None)

    def get_pointer_to_function(self, _name: str) -> int:
        self._ensure_finalized()
        return 0

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True


def _private_folder() -> str | None:
    """Loading a cache runs its code, so no other user may be able to write there."""
    user = os.getuid() if hasattr(os, "getuid") else 0  # on Windows the temporary folder is the user's own
    try:
        folder = Path(tempfile.gettempdir(), f"pp_resilience-numba-{user}")
        folder.mkdir(mode=0o700, exist_ok=True)
        status = folder.lstat()
    except OSError:
        return None
    is_shared = os.name == "posix" and (status.st_uid != user or status.st_mode & 0o022)
    return str(folder) if stat.S_ISDIR(status.st_mode) and not is_shared else None


@cache
def _warn_once() -> None:
    warnings.warn(
        "No folder can be written for compiled code, so every process compiles it anew. Set NUMBA_CACHE_DIR.",
        ResilienceWarning,
        stacklevel=3,
    )
