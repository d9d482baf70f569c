import numpy as np
import pandapower as pp
import pandas as pd
import pytest

import pp_resilience as ppr
from pp_resilience.cli import main
from pp_resilience.cli.options import Files, StormChoice
from pp_resilience.cli.session import Session
from pp_resilience.hazard.law_fit import fit_law
from pp_resilience.hazard.library import by_voltage
from pp_resilience.hazard.line_gusts import line_gusts
from pp_resilience.hazard.outage_law import OutageLaw
from tests.hazard.nets import chain, storm

TRUTH = OutageLaw(faults_per_km=0.03, exponent=2.5, strength_345kv=3.0)
TRACKS = [
    storm(lon=lon, pressure_drop_hpa=drop, heading_deg=0, name=name)
    for name, lon, drop in zip(
        ("Ada", "Bo", "Cy", "Di", "Ed", "Flo"),
        (120.3, 120.6, 120.9, 120.1, 120.5, 121.0),
        (50, 65, 45, 75, 55, 70),
        strict=True,
    )
]


@pytest.fixture(scope="module")
def net():
    """400 lines that wander over Taiwan, with the columns that the fit must honour."""
    rng = np.random.default_rng(0)
    turn = np.linspace(0, 1, 401)
    points = np.column_stack([120.7 + 0.4 * np.sin(40 * turn), 22.7 + 1.3 * turn])
    net = chain(points.tolist(), hardened=rng.random(400) < 0.2, wind_factor=rng.choice([np.nan, 0.9], 400))
    net.bus["vn_kv"] = rng.choice([110, 110, 220, 500], 401)
    net.line["name"] = [f"Line {label}" for label in net.line.index]
    return net


def chances(net, fragility):
    """By storm and line, from `expose`."""
    whole = {"start": "1999-12-31 18:00", "hours": 18, "resolution_km": 1}
    return np.array(
        [ppr.expose(net, t, fragility=fragility, **whole).total_failure_probability for t in TRACKS]
    )


@pytest.fixture(scope="module")
def true_chances(net):
    return chances(net, by_voltage(TRUTH.curves("")))


@pytest.fixture(scope="module")
def history(net, true_chances):
    storms, lines = np.nonzero(np.random.default_rng(1).random(true_chances.shape) < true_chances)
    return pd.DataFrame({"storm": [TRACKS[i].name for i in storms], "line": net.line.index[lines]})


@pytest.fixture(scope="module")
def fit(net, history):
    return ppr.fit_fragility(net, history, TRACKS)


def test_a_fit_finds_the_true_curve_and_predicts_what_expose_does(net, history, true_chances, fit):
    assert fit.parameters.estimate.tolist() == pytest.approx(TRUTH, rel=0.3)
    assert fit.storms.lines_out.sum() == len(history)
    assert chances(net, fit.fragility).sum(axis=1) == pytest.approx(fit.storms.predicted, rel=1e-3)
    lower, upper = (chances(net, curves).sum() for curves in fit.fragility_band)
    assert lower < true_chances.sum() < upper < 1.5 * lower
    assert fit.storms.predicted_default.sum() > 1.5 * len(history)


@pytest.mark.parametrize(("scatter", "least", "most"), [(0, 0.88, 0.99), (0.5, 0.8, 0.99)])
def test_the_intervals_hold_the_truth_as_often_as_they_say(net, scatter, least, most):
    """Also where each storm is harsher or milder than its wind says, by a lognormal factor of mean 1."""
    gusts, rng = list(line_gusts(net, TRACKS)), np.random.default_rng(2)
    errors, held = [], []
    for _ in range(100):
        harshness = rng.lognormal(-(scatter**2) / 2, scatter, len(gusts))
        laws = [TRUTH._replace(faults_per_km=TRUTH.faults_per_km * factor) for factor in harshness]
        out = [rng.exponential(size=400) < each.hazard(law) for each, law in zip(gusts, laws, strict=True)]
        found = fit_law(gusts, out, 0.9)
        errors.append(np.log(np.divide(found.law, TRUTH)))
        held.append(abs(errors[-1]) < np.log(found.factors))
    assert abs(np.mean(errors, axis=0)).max() < 0.1
    assert least <= np.mean(held, axis=0).min()
    assert np.mean(held) <= most


def test_harmless_storms_count_and_unexplained_outages_are_named(net, history, fit):
    spared = pd.concat([history[history.storm != "Di"], pd.DataFrame({"storm": ["di 1999"], "line": [None]})])
    milder = ppr.fit_fragility(net, spared, TRACKS)
    assert milder.storms.lines_out["di 1999"] == 0
    assert milder.storms.predicted.sum() < 0.9 * fit.storms.predicted.sum()
    assert milder.level_factor > fit.level_factor
    flood = pd.concat([history[history.storm == "Bo"], pd.DataFrame({"storm": "Far", "line": [3, 5, 5]})])
    with pytest.warns(ppr.ResilienceWarning, match="no row for Ada"):
        one = ppr.fit_fragility(net, flood, [*TRACKS[:2], storm(lon=140, name="Far")])
    assert one.storms.without_gale.tolist() == [0, 2]
    assert "Not fitted: 2 outages in Far" in one.summary() and "Only 1 storm" in one.summary()


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("storm,line\nAda,3\nZed,5\n", "line 3, column 'storm': 'Zed' is none of the tracks"),
        ("storm,line\nAda,3\n,5\n", "line 3, column 'storm': the cell is empty"),
        ("storm,line\nAda,3\nAda,4\n", "line 3.*no line"),
        ("storm,line\nAda,\n", "nothing to fit"),
        ("storm,hour\nAda,3\n", "line"),
    ],
)
def test_bad_histories(net, tmp_path, text, message):
    (tmp_path / "history.csv").write_text(text)
    with pytest.raises(ppr.InputError, match=message):
        ppr.fit_fragility(net, tmp_path / "history.csv", TRACKS[0])


def test_the_command_fits_and_others_take_its_file(net, history, fit, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    pp.to_json(net, "net.json")
    pd.concat([track.table.assign(name=track.name) for track in TRACKS]).to_csv("tracks.csv")
    history.assign(line="Line " + history.line.astype(str)).to_csv("history.csv", sep=";", index=False)
    with pytest.raises(SystemExit) as end:
        main(["calibrate", "net.json", "history.csv", "tracks.csv", "--out", "out"])
    assert end.value.code == 0
    assert fit.summary() in capsys.readouterr().out
    assert "Lines out in each storm" in (tmp_path / "out/report.html").read_text(encoding="utf-8")
    run = Session(net, None, Files(), None, progress=False)
    exposure = run.expose(tmp_path / "tracks.csv", StormChoice(storm="Bo", fragility="out/fit.ppr"))
    assert exposure.expected_failures == pytest.approx(fit.storms.predicted["Bo"], rel=0.02)
    assert "Gulf Coast" not in exposure.summary()
