"""From a plain function to a command: its options spread out and kept, its net read and its results written."""

import functools
import inspect
import warnings
from collections.abc import Callable
from inspect import Parameter
from pathlib import Path
from typing import Annotated, Any

from typer import Context, Option

from ..errors import InputError, ResilienceWarning
from .options import (
    ConflictError,
    Files,
    NetFile,
    OptionGroup,
    OutFolder,
    Reporting,
    Running,
    flag,
    given,
    options_in,
)
from .settings import Settings, read_settings

Command = Callable[..., None]


def study(command: Command) -> Command:
    """Add what every study of a net takes, and call the command with a `Session` as its first argument."""

    @functools.wraps(command)
    def in_session(
        *,
        net_file: Path,
        out: Path,
        files: Files,
        reporting: Reporting,
        running: Running,
        settings: Settings,
        **own: Any,
    ) -> None:
        from .folder import Folder
        from .reading import net_from
        from .session import open_session

        net = net_from(net_file, files)
        with open_session(net, Folder(out, settings), files, reporting, running) as session:
            command(session, **own)

    _, *own = inspect.signature(command).parameters.values()
    first = _parameters(net_file=NetFile, out=OutFolder)
    last = _parameters(files=Files, reporting=Reporting, running=Running, settings=Settings)
    return _declared(in_session, [*first, *own, *last])


def with_groups(command: Command) -> Command:
    """Show Typer the fields of each `OptionGroup` as options, and hand the command the group.

    A command with a parameter of the class `Settings` is handed its own, and can be run from a file of them.
    """
    options = options_of(command)

    def load(context: Context, path: Path | None) -> Path | None:
        if path is not None:
            context.default_map = read_settings(path, _name(command), options)
        return path

    @functools.wraps(command)
    def flattened(context: Context, settings: Path | None = None, **values: Any) -> None:
        sources = {name: getattr(context.get_parameter_source(name), "name", "DEFAULT") for name in values}
        typed, stored = (
            {name: value for name, value in values.items() if sources[name] == source}
            for source in ("COMMANDLINE", "DEFAULT_MAP")
        )
        _run(command, typed, stored, settings)

    parameters = [*_parameters(context=Context), *options.values()]
    if "settings" in inspect.signature(command).parameters:
        option = Option(
            help="Run from the TOML file that an earlier run wrote. Options override it.",
            metavar="FILE",
            rich_help_panel="Running",
            is_eager=True,
            callback=load,
        )
        annotation = Annotated[Path | None, option]
        parameters.append(Parameter("settings", Parameter.KEYWORD_ONLY, default=None, annotation=annotation))
    return _declared(flattened, parameters)


def _run(command: Command, typed: dict[str, Any], stored: dict[str, Any], file: Path | None) -> None:
    """What is `stored` in the file of settings gives way to an option that was `typed` and rules it out."""

    def keys(names: list[str]) -> str:
        return " and ".join(dict.fromkeys(names)).replace("_", "-")

    while True:
        try:
            return command(**arguments(command, **stored, **typed))
        except InputError as error:
            ruled_out = error.ruled_out if isinstance(error, ConflictError) else {}
            overridden = [name for name in stored if typed.keys() & ruled_out.get(name, ())]
            if not overridden:
                if in_file := [name for name in options_in(str(error)) if name in stored]:
                    raise InputError(f"{error} {file} sets {keys(in_file)}.") from error
                raise
        message = f"{file} sets {keys(overridden)}. That does not go with the command line, and is left out."
        warnings.warn(message, ResilienceWarning, stacklevel=2)
        stored = {name: value for name, value in stored.items() if name not in overridden}


def arguments(command: Command, **chosen: Any) -> dict[str, Any]:
    """What a command is called with, if the user sets these options."""
    settings = Settings(_name(command), options_of(command), chosen)
    values = settings.values
    _check_limits(values)
    built = {}
    for name, parameter in inspect.signature(command).parameters.items():
        if (group := parameter.annotation) is Settings:
            built[name] = settings
        elif _is_group(group):
            own = {name: values[name] for name in group.names()}
            built[name] = group(**own, chosen=frozenset(own.keys() & chosen.keys()))
        else:
            built[name] = values[name]
    return built


def _name(command: Command) -> str:
    return command.__name__.replace("_", "-")


def options_of(command: Command) -> dict[str, Parameter]:
    """Its arguments and options, with those of its groups."""
    options: dict[str, Parameter] = {}
    for name, parameter in inspect.signature(command).parameters.items():
        if _is_group(group := parameter.annotation):
            members = inspect.signature(group).parameters
            options |= {member: members[member] for member in group.names()}
        elif group is not Settings:
            options[name] = parameter
    return options


def _is_group(annotation: Any) -> bool:
    return isinstance(annotation, type) and issubclass(annotation, OptionGroup)


def _check_limits(values: dict[str, Any]) -> None:
    """Before anything is read or solved."""
    from ..grid.arguments import whole_number
    from ..inputs.limits import MAX_HOURS, MAX_SAMPLES, check_limit

    for name, value in given(**values).items():
        if name in ("hours", "hours_before"):
            check_limit(f"hours in {flag(name)}", value, MAX_HOURS)
        elif name.endswith("samples"):
            check_limit(f"samples in {flag(name)}", whole_number(value, flag(name), at_least=1), MAX_SAMPLES)
        elif name.endswith("seed"):
            whole_number(value, flag(name))
        elif name.endswith("time_limit") and not value >= 0:
            raise InputError(f"{flag(name)} is {value:g}. Give seconds, or inf for no limit.")


def _parameters(**annotations: Any) -> list[Parameter]:
    return [Parameter(name, Parameter.KEYWORD_ONLY, annotation=kind) for name, kind in annotations.items()]


def _declared(command: Command, parameters: list[Parameter]) -> Command:
    by_keyword = [parameter.replace(kind=parameter.KEYWORD_ONLY) for parameter in parameters]
    command.__signature__ = inspect.Signature(by_keyword)  # type: ignore[attr-defined]
    command.__annotations__ = {parameter.name: parameter.annotation for parameter in by_keyword}
    return command
