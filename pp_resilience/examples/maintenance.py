"""The system of Zhang et al. (doi:10.35833/MPCE.2020.000937): RTS-79 with two wind farms, and three jobs.

`python -m pp_resilience.examples.maintenance` prints the paper's three cases.
"""

from typing import Any

import numpy as np
import pandas as pd
from scipy import signal, stats

from ..grid.injections import UNIT_TABLES
from ..planning.maintenance import MaintenancePlan, plan_maintenance, scenarios_from_history, wind_power_mw
from .rts import rts79, rts_load_scale

_PRICE_BY_SIZE_MW = {12: 56, 20: 130, 50: 0, 76: 16, 100: 43, 155: 12, 197: 48, 350: 11}
_FARM_MW = 400
_WEAK_BRANCHES, _WEAK_PERCENT, _OTHER_PERCENT = (25, 26, 27), 35.0, 60.0
_JOB_BRANCHES, _JOB_HOURS = (18, 25, 30), 24
_SPLITTABLE_BUSES = (9, 10, 11, 12, 15, 16, 20, 21, 23)  # all with four branches or more, counted from 1
# The paper gives no wind data, so these are assumed.
_WEIBULL_SHAPE, _MEAN_WIND_M_PER_S = 2.0, 8.0
_HOUR_TO_HOUR_CORRELATION, _FARM_TO_FARM_CORRELATION = 0.95, 0.8


def maintenance_net() -> Any:
    """RTS-79 with wind farms for its 400 MW units, the paper's prices, and reduced ratings."""
    import pandapower

    net = rts79()
    net.poly_cost = net.poly_cost.iloc[:0]
    nuclear = net.gen.index[net.gen.max_p_mw == _FARM_MW]
    for bus in net.gen.bus[nuclear]:
        pandapower.create_sgen(net, bus, 0.0, name=f"wind farm {bus + 1}", type="WP", controllable=False)
    # The units stay as condensers, to hold the voltage at the farms.
    net.gen.loc[nuclear, ["p_mw", "min_p_mw", "max_p_mw"]] = 0.0
    for element in UNIT_TABLES:
        for label, size_mw in net[element].max_p_mw.dropna().items():
            if size_mw:
                pandapower.create_poly_cost(net, label, element, _PRICE_BY_SIZE_MW[round(size_mw)])
    weak = net.line.branch_number.isin(_WEAK_BRANCHES)
    net.line["max_loading_percent"] = np.where(weak, _WEAK_PERCENT, _OTHER_PERCENT)
    net.trafo["max_loading_percent"] = _OTHER_PERCENT
    return net


def made_up_wind_m_per_s(hours: int = 8760, seed: int = 0) -> np.ndarray:
    """Hours by two farms: Weibull speeds that are correlated in time and between the farms."""
    together, memory = _FARM_TO_FARM_CORRELATION, _HOUR_TO_HOUR_CORRELATION
    noise = np.random.default_rng(seed).standard_normal((hours, 3))
    shocks = together**0.5 * noise[:, :1] + (1 - together) ** 0.5 * noise[:, 1:]
    shocks[1:] *= (1 - memory**2) ** 0.5
    weibull = stats.weibull_min(_WEIBULL_SHAPE)
    return (
        _MEAN_WIND_M_PER_S
        / weibull.mean()
        * weibull.ppf(stats.norm.cdf(signal.lfilter([1], [1, -memory], shocks, axis=0)))
    )


def maintenance_study(
    net: Any, *, scenarios: int = 10, hours: int = 168, wind_m_per_s: Any = None
) -> dict[str, Any]:
    """Arguments of `plan_maintenance` for the paper's case 3 on `maintenance_net()`.

    `wind_m_per_s` is an hourly history at hub height, for both farms or for each. Fewer `hours` than a week
    shorten the jobs in proportion.
    """
    speed = made_up_wind_m_per_s() if wind_m_per_s is None else np.asarray(wind_m_per_s)
    speed = np.broadcast_to(speed.reshape(len(speed), -1), (len(speed), 2))
    history = pd.DataFrame(wind_power_mw(speed, _FARM_MW), columns=net.sgen.index[net.sgen.type == "WP"])
    renewable_mw, weights = scenarios_from_history(history, scenarios, hours=hours)
    lines = net.line.index[net.line.branch_number.isin(_JOB_BRANCHES)]
    names = [f"branch {number}" for number in _JOB_BRANCHES]
    return {
        "jobs": pd.DataFrame({"name": names, "line": lines, "hours": max(_JOB_HOURS * hours // 168, 1)}),
        "load_scale": rts_load_scale(9)[:hours],
        "renewable_mw": renewable_mw,
        "weights": weights,
        "crews": 1,
        "splittable_buses": [number - 1 for number in _SPLITTABLE_BUSES],
        "max_splits": 1,
        "voll": 500.0,
        "curtailment_cost": 100.0,
    }


def three_cases(net: Any, study: dict[str, Any], *, gap: float = 1e-5) -> dict[str, MaintenancePlan]:
    """No work; work; and work with splitting. The cases differ by little, so the gap must be small."""
    changes: dict[str, dict[str, Any]] = {
        "1: no work": {"jobs": [], "splittable_buses": ()},
        "2: work": {"splittable_buses": ()},
        "3: work and splitting": {},
    }
    return {name: plan_maintenance(net, **(study | change), gap=gap) for name, change in changes.items()}


def main() -> None:
    net = maintenance_net()
    plans = three_cases(net, maintenance_study(net))
    rows = {
        name: {**plan.costs, "total": plan.objective, "curtailed_mwh": plan.curtailed_mwh}
        for name, plan in plans.items()
    }
    print(pd.DataFrame(rows).T.round().to_string())
    base, work, split = plans.values()
    saved = (work.curtailed_mwh - split.curtailed_mwh) / (work.curtailed_mwh - base.curtailed_mwh)
    print(f"\nSplitting undoes {saved:.2%} of the curtailment that the work causes.")
    print(work.summary(), split.summary(), "Splits by published bus number:", sep="\n\n")
    print((split.splits.bus + 1).value_counts().to_string())


if __name__ == "__main__":
    main()
