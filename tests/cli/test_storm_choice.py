"""What the commands make of forecasts, catalogues and dated load tables."""

from pathlib import Path

import pytest

import pp_resilience as ppr
from pp_resilience.cli.options import StormChoice
from pp_resilience.cli.reading import storms_from
from tests.cli.test_commands import TRACK, WINDOW, net, run  # noqa: F401

# ruff: noqa: F811
HEADER, *ROWS = TRACK.splitlines()
QUICK = ["--out", "out", "--samples", "20", *WINDOW]


def write(name, columns, *cells):
    Path(name).write_text(
        f"{HEADER},{columns}\n" + "".join(f"{row},{each}\n" for each in cells for row in ROWS)
    )


def test_a_single_forecast_becomes_an_ensemble_and_says_so(run):
    write("forecast.csv", "cycle", "2030-07-31 00:00")
    printed = run("assess", "net.json", "forecast.csv", "--members", "5", "--ensemble-seed", "3", *QUICK)
    exposure = ppr.load("out/exposure.ppr")
    expected = ppr.forecast_ensemble(ppr.read_track("forecast.csv"), members=5, seed=3)
    assert exposure.tracks[4].table.equals(expected.tracks[4].table)
    assert "5 storms are drawn around one forecast" in printed.out and expected.note in exposure.notes


def test_what_is_taken_from_each_kind_of_file(run):
    said = []

    def taken(name, **options):
        return storms_from(Path(name), StormChoice(**options), said.append)

    write("forecast.csv", "cycle", "2030-07-31 00:00")
    write("members.csv", "member", "a", "b")
    assert len(taken("forecast.csv")) == len(taken("forecast.csv", ensemble=True)) == 100
    assert isinstance(taken("forecast.csv", members=0), ppr.Track) and isinstance(
        taken("storm.csv"), ppr.Track
    )
    assert len(taken("storm.csv", members=3)) == 3
    assert len(taken("members.csv")) == 2 and "the file's 2 members" in said[-1]
    assert taken("storm.csv", catalogue=True).storms_per_year == 1
    for name, options in (("members.csv", {"members": 5}), ("storm.csv", {"ensemble_seed": 1})):
        with pytest.raises(ppr.InputError, match="has no effect"):
            taken(name, **options)


@pytest.mark.filterwarnings("default::pp_resilience.errors.ResilienceWarning")
def test_a_load_table_of_other_hours_is_noticed(run):
    Path("dated.csv").write_text("time,scale\n" + "".join(f"2030-08-01 0{hour}:00,1\n" for hour in range(3)))
    printed = run("assess", "net.json", "storm.csv", "--load-scale", "dated.csv", *QUICK)
    assert "load table begins at 2030-08-01 00:00" in printed.err
