"""A study is repeated from the file of settings that it wrote."""

import shutil
import tomllib
from pathlib import Path

import pytest

import pp_resilience as ppr
from pp_resilience.cli.commands import COMMANDS
from pp_resilience.cli.runner import options_of
from pp_resilience.cli.settings import Settings, read_settings
from tests.cli.test_commands import WINDOW, _without_report, net, run  # noqa: F401

# ruff: noqa: F811
pytestmark = pytest.mark.usefixtures("_without_report")
ASSESS = [
    "assess",
    "net.json",
    "storm.csv",
    "--load-scale",
    "scale.csv",
    "--samples",
    "20",
    "--seed",
    "4",
    *WINDOW,
]
BY_NAME = {command.__name__: command for command in COMMANDS}


def losses(folder):
    return ppr.load(f"{folder}/assessment.ppr").sample_energy_not_served_mwh.tolist()


def read(text, command="assess", encoding="utf-8"):
    Path("study.toml").write_text(text, encoding)
    return read_settings(Path("study.toml"), command, options_of(BY_NAME[command]))


def test_a_study_is_repeated_from_anywhere_and_options_override_it(run, tmp_path, monkeypatch):
    first = run(*ASSESS, "--out", "study/out").out
    expected = losses("study/out")
    written = tomllib.loads(Path("study/out/assess.toml").read_text())
    assert (written["net"], written["seed"], written["out"]) == ("../../net.json", 4, ".")
    assert written["defaults"]["restoration"] is True and "progress" not in written and any(expected)

    Path("project").mkdir()
    for name in ("study", "net.json", "storm.csv", "scale.csv"):
        shutil.move(name, "project")
    (tmp_path / "elsewhere").mkdir()
    monkeypatch.chdir("elsewhere")
    again = ["assess", "--settings", "../project/study/out/assess.toml"]
    assert run(*again, "--out", "same").out.splitlines()[:-1] == first.splitlines()[:-1]
    assert losses("same") == expected
    run(*again, "--samples", "5", "--out", "fewer")
    assert losses("fewer") == expected[:5]
    shutil.copy("fewer/assess.toml", tmp_path / "copy.toml")  # away from its inputs
    run("assess", "--settings", "../copy.toml")
    assert losses(tmp_path) == expected[:5]


@pytest.mark.filterwarnings("default::pp_resilience.errors.ResilienceWarning")
def test_a_changed_input_and_a_setting_that_no_longer_applies_are_named(run):
    run(*ASSESS, "--crews", "2", "--out", "out")
    Path("scale.csv").write_text("scale\n1\n1\n1\n")
    said = run("assess", "--settings", "out/assess.toml", "--no-restoration").err
    assert "../scale.csv has changed" in said and "net.json" not in said and "assess.toml sets crews" in said
    assert ppr.load("out/assessment.ppr").storm_hours is None
    error = run("assess", "--settings", "out/assess.toml", "--crews", "2", status=2).err
    assert "--crews has no effect" in error and "assess.toml sets restoration" in error


@pytest.mark.filterwarnings("default::pp_resilience.errors.ResilienceWarning")
def test_an_option_takes_the_place_of_its_alternative_in_the_file(run):
    study = "net = 'net.json'\ntrack = 'storm.csv'\nout = 'out'\ncost-per-km = 20\nsamples = 5\nseed = 2\n"
    Path("study.toml").write_text(study)
    run("harden", "--settings", "study.toml", "--hardening-cost", "7", "--no-worth", "--no-ac", *WINDOW)
    assert set(ppr.load("out/plan.ppr").lines.hardening_cost) == {7}
    assert not {"cost-per-km", "samples", "seed"} & set(tomllib.loads(Path("out/harden.toml").read_text()))
    Path("study.toml").write_text(study + "hardening-cost = 7")
    assert "not both" in run("harden", "--settings", "study.toml", status=2).err


@pytest.mark.parametrize(
    ("command", "given"),
    [
        ("calibrate", {"history": "past.csv", "tracks": ["a b.txt", "é/b.txt"], "coverage": 0.8}),
        ("maintain", {"renewables": ["wind.csv"], "load_scale": "0.5", "split": 'A "1",B', "repair": False}),
        ("protect", {"hardening_cost": "./costs", "fragility": "by_voltage", "time_limit": float("inf")}),
        ("validate", {"plan_file": "out/plan.ppr", "n_minus_1": True}),
        ("harden", {"fragility": "fit/fit.ppr", "storm": "2018"}),
    ],
)
def test_what_is_written_is_read_back(tmp_path, monkeypatch, command, given):
    monkeypatch.chdir(tmp_path)
    options, path = options_of(BY_NAME[command]), Path("deep/er/study.toml")
    path.parent.mkdir(parents=True)
    given = {
        name: f"{name}.json" for name, option in options.items() if option.default is option.empty
    } | given
    path.write_text(Settings(command, options, given).as_toml(path.parent), "utf-8")
    assert read_settings(path, command, options) == given


def test_a_file_as_people_type_it(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    text = "Net = 'data\\a.json'\r\nload_scale = 1.2\nsamples = 1e3\nstart = 2030-08-01T05:00:00\nwind-limit = 20\n"
    assert read(text + "[defaults]\nseed = 0\nrestoration = false", encoding="utf-16") == {
        "net_file": "data/a.json",
        "load_scale": "1.2",
        "samples": 1000,
        "start": "2030-08-01 05:00:00",
        "wind_limit": 20.0,
        "restoration": False,
    }


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("seed = 1\nnet = grid.json", "line 2"),
        ("command = 'harden'", "for the command 'harden'"),
        ("sampels = 5", "Did you mean samples?"),
        ("no-restoration = true", "Write restoration = false"),
        ("samples = 2.5", "Give a whole number"),
        ("samples = true", "Give a whole number"),
        ("restoration = 'no'", "true or false"),
        ("net = ['a', 'b']", "one text"),
        ('net = "data\\new.json"', "single quotes"),
        ("load-scale = 1\nload_scale = 2", "twice"),
        ("[storm]\nhours = 3", "without a heading"),
        ("[record]\nseed = 3", "Put settings above it"),
        ("[record.sha256]\nseed = 3", "Put settings above it"),
        ("defaults = 3", "must be a table"),
        ("scheduler = 'a cluster'", "on the command line"),
    ],
)
def test_a_bad_file_is_refused_with_its_fault(tmp_path, monkeypatch, text, message):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(ppr.InputError, match="study.toml") as error:
        read(text)
    assert message in str(error.value)
