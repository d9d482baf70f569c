"""The command lines in the manual are valid."""

import re
import shlex
from pathlib import Path

import pytest
from typer.main import get_command

from pp_resilience.cli.commands import app

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("**/*.md"))]
COMMANDS = get_command(app).commands


def command_lines():
    for page in PAGES:
        text = page.read_text(encoding="utf-8").replace("\\\n", " ")
        yield from re.findall(r"^pp-resilience (.+)", text, re.MULTILINE)
        if page.name == "index.md":
            yield from (f"{line} --out study" for line in re.findall(r"\? \| `([^`]+)`", text))


@pytest.mark.parametrize("line", [line for line in command_lines() if "--settings" not in line])
def test_a_command_line_is_understood(line):
    name, *words = shlex.split(line, comments=True)
    assert COMMANDS[name].make_context(name, words).params["out"] or name == "validate"


def test_every_flag_that_is_named_exists():
    options = [option for command in COMMANDS.values() for option in command.params]
    known = {flag for option in options for flag in (*option.opts, *option.secondary_opts)}
    text = "".join(page.read_text(encoding="utf-8") for page in PAGES)
    assert set(re.findall(r"`(--[a-z][a-z0-9-]+)", text)) - known <= {"--help", "--version"}
