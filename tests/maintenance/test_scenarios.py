import numpy as np
import pandas as pd
import pytest

import pp_resilience as ppr
from pp_resilience.planning.maintenance import reduce_scenarios, scenarios_from_history, wind_power_mw


def test_the_power_curve():
    speeds = pd.Series([0, 3, 3.2, 7, 11, 24.9, 25, 40], index=list("abcdefgh"))
    power = wind_power_mw(speeds, 400)
    assert power.index.equals(speeds.index)
    assert np.allclose(power.drop("c"), [0, 0, 400 * (7 / 11) ** 3, 400, 400, 0, 0])
    assert (np.diff(wind_power_mw(np.linspace(0, 24, 200), 5)) >= 0).all()
    with pytest.raises(ppr.InputError, match="row 1"):
        wind_power_mw([3, -1], 5)


@pytest.mark.parametrize("seed", range(5))
def test_reduction_follows_its_definition(seed):
    rng = np.random.default_rng(seed)
    points, weights = rng.uniform(0, 9, (12, 3, 2)), rng.dirichlet(np.ones(12))
    distance = np.linalg.norm((points[:, None] - points).reshape(12, 12, -1), axis=2)
    kept = set(range(12))
    while len(kept) > 4:
        kept.remove(min(kept, key=lambda drop: weights @ distance[:, list(kept - {drop})].min(axis=1)))
    heirs = np.array([min(kept, key=row.__getitem__) for row in distance])
    expected = sorted(((weights[heirs == k].sum(), k) for k in kept), reverse=True)
    tables, merged = reduce_scenarios([pd.DataFrame(point) for point in points], 4, weights=weights)
    assert np.allclose(merged, [weight for weight, _ in expected])
    assert np.array_equal(tables, points[[k for _, k in expected]])


def test_equal_periods_merge():
    history = pd.DataFrame({7: [1.0, 2.0] * 3 + [5.0, 5.0, 9.0]})
    tables, weights = scenarios_from_history(history, 2, hours=2)
    assert [table[7].tolist() for table in tables] == [[1, 2], [5, 5]] and weights.tolist() == [0.75, 0.25]


def test_quarter_hours_are_not_taken_for_hours():
    history = pd.DataFrame({7: np.arange(16.0)}, pd.date_range("2020-01-01", periods=16, freq="15min"))
    with pytest.raises(ppr.InputError, match="00:15:00 apart"):
        scenarios_from_history(history, 2, hours=2)
    tables, _ = scenarios_from_history(history.resample("h").mean(), 2, hours=2)
    assert [table[7].to_dict() for table in tables] == [{0: 1.5, 1: 5.5}, {0: 9.5, 1: 13.5}]


def test_ten_weeks_stand_for_a_year_of_real_wind(shared):
    farms = pd.read_csv(shared / "data/series/texas123_wind_mw_2019.csv.gz", index_col="time")
    speeds = pd.read_csv(shared / "data/series/miami_tmy2_wind.csv")[["wind_speed_m_s"]]
    for history in (farms, wind_power_mw(speeds, 400)):
        tables, weights = scenarios_from_history(history, 10)
        assert len(tables) == 10 and weights.sum() == pytest.approx(1)
        mean_mw = weights @ [table.sum(axis=1).mean() for table in tables]
        assert mean_mw == pytest.approx(history.sum(axis=1).mean(), rel=0.2)
