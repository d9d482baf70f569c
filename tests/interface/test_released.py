"""What a release offered stays as it was. Additions are allowed, and the snapshots are never made again."""

import json
from pathlib import Path

import pytest

from tests.interface.snapshot import arguments, snapshot

RELEASES = sorted((Path(__file__).parent / "releases").glob("*.json"))
# Defaults that gave wrong answers. docs/upgrading.md says how to get the earlier ones.
CORRECTED = {"default 'quanta_tower'": "default 'by_voltage'"}


def corrected(entry):
    start, _, default = entry.rpartition(", ")
    return f"{start}, {CORRECTED.get(default, default)}"


def delivered(thing, name, entry):
    """The planning commands now repair unless told not to. `validate` stays a check."""
    return (
        "bool, default True" if name in ("--repair", "--no-repair") and thing != "command validate" else entry
    )


def breaches(released, current):
    found = []
    for thing, entries in released.items():
        if thing not in current:
            found.append(f"{thing} is gone")
            continue
        for name, was in entries.items():
            if (now := current[thing].get(name, "gone")) not in (
                was,
                corrected(was),
                delivered(thing, name, was),
            ):
                found.append(f"{thing}: {name} was '{was}', and is '{now}'")
        for name, now in current[thing].items():
            if name not in entries and now.endswith("required"):
                found.append(f"{thing}: {name} is new, and has no default")
    return found


def test_nothing_released_is_lost_or_changed():
    current = snapshot()
    assert RELEASES
    for release in RELEASES:
        found = breaches(json.loads(release.read_text(encoding="utf-8")), current)
        assert not found, "\n".join([f"Against release {release.stem}:", *found])


@pytest.mark.parametrize(
    ("function", "is_compatible"),
    [
        (lambda net, hours=1, *, seed=0: None, True),
        (lambda net, hours=1, more=2, *, other=3, seed=0: None, True),
        (lambda net, hours=2, *, seed=0: None, False),
        (lambda net, more=2, hours=1, *, seed=0: None, False),
        (lambda net, *, hours=1, seed=0: None, False),
        (lambda grid, hours=1, *, seed=0: None, False),
        (lambda net, hours=1: None, False),
        (lambda net, hours=1, *, seed=0, more: None, False),
    ],
)
def test_the_comparison_tells_an_addition_from_a_change(function, is_compatible):
    released = {"function f": arguments(lambda net, hours=1, *, seed=0: None)}
    assert (not breaches(released, {"function f": arguments(function), "function g": {}})) == is_compatible
    assert breaches(released, {"function g": {}}) == ["function f is gone"]
