"""The commands."""

from typing import Annotated

import typer

import pp_resilience as ppr

from . import (
    calibrate_command,
    demo_command,
    maintenance_commands,
    prepare_command,
    protect_command,
    storm_commands,
    validate_command,
)
from .runner import with_groups

app = typer.Typer(
    help="From a pandapower net and a storm to a plan that holds in AC.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
)


def _show_version(is_asked: bool) -> None:
    if is_asked:
        print(f"pp_resilience {ppr.__version__}")
        raise typer.Exit


@app.callback()
def _main(
    _version: Annotated[
        bool, typer.Option("--version", help="Show the version.", callback=_show_version, is_eager=True)
    ] = False,
) -> None:
    pass


COMMANDS = (
    demo_command.demo,
    storm_commands.assess,
    protect_command.protect,
    prepare_command.prepare,
    storm_commands.harden,
    storm_commands.expand,
    storm_commands.secure,
    maintenance_commands.maintain,
    maintenance_commands.storm_maintain,
    validate_command.validate,
    calibrate_command.calibrate,
)
for command in COMMANDS:
    app.command()(with_groups(command))
