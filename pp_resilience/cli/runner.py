"""From a plain function to a command: its options spread out and kept, its net read and its results written."""

import functools
import inspect
import re
from collections.abc import Callable
from inspect import Parameter
from pathlib import Path
from typing import Annotated, Any

from typer import Context, Option

from ..errors import InputError
from .options import Files, NetFile, OptionGroup, OutFolder, Reporting, Running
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
        given = {name: value for name, value in values.items() if sources[name] != "DEFAULT"}
        try:
            command(**arguments(command, **given))
        except InputError as error:
            named = [flag.replace("-", "_") for flag in re.findall(r"--(?:no-)?([\w-]+)", str(error))]
            if from_file := [name for name in dict.fromkeys(named) if sources.get(name) == "DEFAULT_MAP"]:
                keys = " and ".join(from_file).replace("_", "-")
                raise InputError(f"{error} {settings} sets {keys}.") from error
            raise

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


def arguments(command: Command, **given: Any) -> dict[str, Any]:
    """What a command is called with, if the user sets these options."""
    settings = Settings(_name(command), options_of(command), given)
    values = settings.values
    _check_limits(values)
    built = {}
    for name, parameter in inspect.signature(command).parameters.items():
        if (group := parameter.annotation) is Settings:
            built[name] = settings
        elif _is_group(group):
            own = {name: values[name] for name in group.names()}
            built[name] = group(**own, chosen=frozenset(own.keys() & given.keys()))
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
    from ..inputs.limits import MAX_HOURS, MAX_SAMPLES, check_limit

    for name, limit in {"hours": MAX_HOURS, "hours_before": MAX_HOURS, "samples": MAX_SAMPLES}.items():
        check_limit(f"{name.partition('_')[0]} in --{name.replace('_', '-')}", values.get(name) or 0, limit)
    for name, seconds in values.items():
        if name.endswith("time_limit") and not seconds >= 0:
            raise InputError(f"--{name.replace('_', '-')} is {seconds:g}. Give seconds, or inf for no limit.")


def _parameters(**annotations: Any) -> list[Parameter]:
    return [Parameter(name, Parameter.KEYWORD_ONLY, annotation=kind) for name, kind in annotations.items()]


def _declared(command: Command, parameters: list[Parameter]) -> Command:
    by_keyword = [parameter.replace(kind=parameter.KEYWORD_ONLY) for parameter in parameters]
    command.__signature__ = inspect.Signature(by_keyword)  # type: ignore[attr-defined]
    command.__annotations__ = {parameter.name: parameter.annotation for parameter in by_keyword}
    return command
