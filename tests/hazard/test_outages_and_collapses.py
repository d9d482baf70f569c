import numpy as np
import pandas as pd
import pytest

from benchmarks import fit_outage_curve, observed
from pp_resilience import InputError, ResilienceWarning, expose, expose_to_wind, peak_wind, read_fragility
from pp_resilience.hazard import ensemble
from pp_resilience.hazard.library import DEFAULT_LAW
from pp_resilience.hazard.scope import DEFAULT_CURVE_SCOPE
from tests.hazard.nets import POINTS, chain, steady, storm

SHORT = [(120.35, 22.7), (120.37, 22.7), (120.37, 22.72), (120.35, 22.72)]


def net_of(vn_kv, **columns):
    net = chain(SHORT, **{"length_km": 3.0, **columns})
    net.bus["vn_kv"] = vn_kv
    return net


def in_gusts(net, gusts, **options):
    return expose_to_wind(net, pd.DataFrame(dict.fromkeys(net.line.index, gusts)), measure="gust", **options)


def faults(gust):
    return 3 * 0.128 * ((gust - 21.52) / 18.48) ** 1.56


def collapses(gust, factor=2e-7):
    def standing(wind):
        return 1 - factor * np.exp(0.0834 * wind / 0.44704)

    return -10 * np.log(standing(gust) / standing(21.52))


def test_each_voltage_has_its_outages_and_collapses():
    exposure = in_gusts(net_of([69, 220, 345, 345]), [30.0, 50, 45])
    fails = 1 - np.exp(-faults(50) / np.array([1, 7.4**0.5, 7.4]) - collapses(50))
    assert exposure.total_failure_probability.tolist() == pytest.approx(fails, rel=1e-4)
    assert exposure.collapse_share.tolist() == pytest.approx((1 - np.exp(-collapses(50))) / fails, rel=1e-4)
    assert DEFAULT_CURVE_SCOPE in exposure.summary()
    poles = in_gusts(net_of(20), [41.0])
    stand = (1 - 0.018) ** (3000 / 44)
    assert poles.total_failure_probability.tolist() == pytest.approx(
        [1 - stand * np.exp(-faults(41))] * 3, rel=1e-4
    )
    assert DEFAULT_CURVE_SCOPE not in in_gusts(net_of(20), [41.0], fragility="han_pole").summary()


def test_nothing_fails_below_a_gale():
    net = net_of([20, 110, 400, 400])
    with pytest.warns(ResilienceWarning, match="No line can fail"):
        assert in_gusts(net, [1.23 * 17.49]).expected_failures == 0
    with pytest.warns(ResilienceWarning, match="next to none"):
        assert expose(net, steady([120.3] * 3, [22, 22.5, 23], vmax=17.4), land=False).expected_failures == 0
    assert (in_gusts(net, [22.0]).total_failure_probability > 0).all()


def test_curves_by_voltage_of_one_s_own():
    net = net_of([20, 110, 400, 400])
    own = in_gusts(
        net, [50.0], fragility={0: "han_pole", 100: "by_voltage+panteli_line", 380: ["quanta_tower"]}
    )
    by_column = net_of(
        [20, 110, 400, 400], fragility=["han_pole", "by_voltage + panteli_line", "quanta_tower"]
    )
    pd.testing.assert_frame_equal(own.failure_probability, in_gusts(by_column, [50.0]).failure_probability)
    assert own.total_failure_probability[5] == pytest.approx(
        1 - np.exp(-faults(50) - collapses(50)) * (1 - 20 / 30.15) ** 0.03, rel=1e-4
    )
    with pytest.raises(InputError, match="row 7.*vn_kv 20.*begin at 69"):
        in_gusts(net, [50.0], fragility={69: "quanta_tower"})
    with pytest.raises(InputError, match="row 7.*vn_kv nan"):
        in_gusts(net_of(np.nan), [50.0])


@pytest.mark.parametrize(
    ("strength", "hazard"),
    [
        (None, faults(50 * 105 / 130) + collapses(50, 2e-8)),
        (1.5, faults(50 / 1.5) + collapses(50 / 1.5)),
        ({"outage": 1}, faults(50) + collapses(50, 2e-8)),
    ],
)
def test_what_hardening_does_can_be_set(strength, hazard):
    exposure = in_gusts(net_of(110, hardened=[True, False, False]), [50.0], hardened_strength=strength)
    assert exposure.hardened.total_failure_probability.tolist() == pytest.approx(
        [1 - np.exp(-hazard)] * 3, rel=1e-4
    )
    assert exposure.total_failure_probability[7] == exposure.hardened.total_failure_probability[7]


@pytest.mark.parametrize("strength", [0.9, "1.3", {"conductor": 1.2}])
def test_a_wrong_strength_is_refused(strength):
    with pytest.raises(InputError, match="hardened_strength"):
        expose(chain(), storm(), hardened_strength=strength)


def test_the_hardened_twin_is_the_hardened_net_and_never_worse():
    net = net_of(110)
    for storms in (storm(), ensemble([storm(), storm(pressure_drop_hpa=80)], weights=[3, 1])):
        twin, direct = expose(net, storms).hardened, expose(net, storms, hardened=True)
        pd.testing.assert_frame_equal(twin.failure_probability, direct.failure_probability)
        pd.testing.assert_series_equal(twin.collapse_share, direct.collapse_share)
    table = {"wind_m_per_s": [20, 40, 60], "probability": [0, 0.01, 0.2], "hardened": [0, 0.05, 0.1]}
    crossing = in_gusts(net, [40.0, 60], fragility=read_fragility(table, measure="gust"))
    assert crossing.hardened.outage_probability()[7].tolist() == pytest.approx([1 - 0.99**10, 1 - 0.9**10])


def test_an_ensemble_s_collapse_share_weighs_members_by_their_failures():
    net, tracks = net_of(110), [storm(pressure_drop_hpa=40), storm(pressure_drop_hpa=90)]
    both = expose(net, ensemble(tracks, weights=[3, 1]), resolution_km=1)
    window = {"start": both.start, "hours": len(both.failure_probability), "resolution_km": 1}
    each = [expose(net, track, **window) for track in tracks]
    assert both.member_collapse_share == pytest.approx(
        np.array([one.collapse_share for one in each]), rel=1e-5
    )
    collapsed = [one.collapse_share * one.total_failure_probability for one in each]
    assert (both.collapse_share * both.total_failure_probability).tolist() == pytest.approx(
        (0.75 * collapsed[0] + 0.25 * collapsed[1]).tolist(), rel=1e-5
    )


def test_calm_comes_when_the_wind_stays_low_even_after_the_table_ends():
    exposure = in_gusts(net_of(110), 1.23 * np.array([10.0, 30, 12, 21, 15, 9]))
    assert [exposure.calm_hour(limit)[0, 0] for limit in (8, 14, 20, 25, 32)] == [6, 5, 4, 2, 0]
    track = storm(hours=30)
    early = expose(chain([POINTS[1]] * 2), track, start="2000-01-01", hours=3)
    calm = early.start + pd.Timedelta(hours=early.calm_hour(17)[0, 0])
    after = [type(track)(table=track.table[calm - pd.Timedelta(hours=back) :]) for back in (0, 1)]
    assert peak_wind(after[0], *POINTS[1]) < 17.5  # it falls below 17 within one step
    assert peak_wind(after[1], *POINTS[1]) >= 17
    assert early.calm_hour(17)[0, 0] > 3


def test_the_default_curve_is_the_fit_to_the_reported_counts(shared):
    def misfit(law):
        return sum(np.log(fit_outage_curve.ratio(law, name)) ** 2 for name in fit_outage_curve.STORMS)

    for name in ("faults_per_km", "exponent"):
        for factor in (0.95, 1.05):
            assert misfit(DEFAULT_LAW._replace(**{name: factor * getattr(DEFAULT_LAW, name)})) > misfit(
                DEFAULT_LAW
            )
    assert all(0.5 < fit_outage_curve.ratio(DEFAULT_LAW, name) < 2 for name in fit_outage_curve.STORMS)
    split = [count for count in observed.COUNTS if count.of_345kv]
    high = sum(fit_outage_curve.predicted(DEFAULT_LAW, count)[1] * count.lines for count in split)
    assert high == pytest.approx(sum(count.of_345kv for count in split), rel=0.01)


@pytest.mark.parametrize("other", ["line_outage", "quanta_tower"])
def test_curves_in_series_keep_their_own_spans_in_any_order(other):
    net = net_of(20)

    def standing(fragility):
        return 1 - in_gusts(net, [35.0], fragility=fragility).total_failure_probability.to_numpy()

    for series in (["han_pole", other], [other, "han_pole"]):
        assert standing(series) == pytest.approx(standing("han_pole") * standing(other))
        assert in_gusts(net, [35.0], fragility=series).towers.tolist() == pytest.approx([3000 / 44] * 3)


def test_the_mean_wind_behind_a_gust_follows_the_terrain_of_its_line():
    exposure = in_gusts(net_of(110, terrain=["inland", None, "at_sea"]), [40.0])
    assert exposure.peak_wind_m_per_s.tolist() == pytest.approx([40 / 1.49, 40 / 1.23, 40 / 1.11])


def test_a_curve_may_state_its_measure_in_one_row_only():
    table = pd.DataFrame({"wind_m_per_s": [20, 60], "probability": [0, 1], "measure": ["gust", np.nan]})
    assert read_fragility(table).measure == "gust"
