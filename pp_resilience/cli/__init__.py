"""The `pp-resilience` command. Its modules import the library only once a command runs, so help comes at once."""

import logging
import sys
import warnings
from typing import Any

from ..errors import ResilienceError

BAD_INPUT = 2


def main(arguments: list[str] | None = None) -> None:
    from .commands import app

    logging.getLogger("pandapower").setLevel(logging.ERROR)
    with warnings.catch_warnings():
        warnings.showwarning = _show_warning
        for category in (DeprecationWarning, FutureWarning):
            warnings.simplefilter("ignore", category)
        try:
            app(arguments, prog_name="pp-resilience")
        except (ResilienceError, OSError) as error:
            print(f"Error: {error}", file=sys.stderr)
            sys.exit(BAD_INPUT)


def _show_warning(message: Any, *_where: Any, **_more: Any) -> None:
    print(f"Warning: {message}", file=sys.stderr)
