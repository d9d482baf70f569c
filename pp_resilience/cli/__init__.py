"""The `pp-resilience` command. Its modules import the library only once a command runs, so help comes at once."""

import gc
import io
import logging
import sys
import warnings
from functools import partial
from typing import Any

from ..errors import ResilienceError

BAD_INPUT = 2
_ALLOCATIONS_PER_COLLECTION = 20_000  # at Python's 700, collecting takes a tenth of importing and compiling


def main(arguments: list[str] | None = None) -> None:
    from .commands import app

    if arguments is None:  # the process is the command's own
        gc.set_threshold(_ALLOCATIONS_PER_COLLECTION)
        if isinstance(sys.stdout, io.TextIOWrapper):  # a name in the summary may be beyond the terminal
            sys.stdout.reconfigure(errors="replace")
    logging.getLogger("pandapower").setLevel(logging.ERROR)
    with warnings.catch_warnings():
        warnings.showwarning = partial(_show_warning, set())
        for category in (DeprecationWarning, FutureWarning):
            warnings.simplefilter("ignore", category)
        try:
            app(arguments, prog_name="pp-resilience")
        except (ResilienceError, OSError) as error:
            print(f"Error: {error}", file=sys.stderr)
            sys.exit(BAD_INPUT)


def _show_warning(shown: set[str], message: Any, *_where: Any, **_more: Any) -> None:
    """Each step reads the net anew, and would say the same of it."""
    if str(message) not in shown:
        shown.add(str(message))
        print(f"Warning: {message}", file=sys.stderr)
