"""The systems of Yang et al. (doi:10.1109/TPWRS.2024.3406712), set on the coast of the South China Sea.

The paper's storm and reserve prices are not published, so those here are our own.
`python -m pp_resilience.examples.hardening` prints the tables that compare our results with the paper's.
"""

from __future__ import annotations

import sys
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ..grid.arguments import choice
from ..grid.geodata import place
from ..grid.injections import UNIT_TABLES
from ..hazard import Exposure, Track, batts_track, expose
from ..planning.hardening import HardeningPlan, plan_hardening
from .rts import rts79, rts_load_scale

if TYPE_CHECKING:
    from pandapower import pandapowerNet

# Tower collapse alone, with winds as at sea: what the comparison with the paper was run with.
TYPHOON_HAZARD: dict[str, Any] = {"fragility": "quanta_tower", "land": False}
HOURS = 24
REPAIR_HOURS = 8
_RESERVE_COST = 2.0
_LANDFALL = pd.Timestamp("2030-08-01 08:00", tz="UTC")
# Bus in the first area, bus in the second, r, x and b per unit on 100 MVA, and the rating in MVA, from the
# branch table of GridMod/RTS-GMLC.
_TIES = (
    (7, 3, 0.042, 0.161, 0.044, 175),
    (13, 15, 0.010, 0.075, 0.158, 500),
    (23, 17, 0.010, 0.074, 0.155, 500),
)


def coastal_rts79() -> pandapowerNet:
    """RTS-79, 150 km wide, with a price on reserve."""
    return _area(lon=112.4, lat=22.9)


def _area(lon: float, lat: float) -> pandapowerNet:
    net = place(rts79(), lon=lon, lat=lat, width_km=150)
    for element in UNIT_TABLES:
        net[element]["reserve_cost"] = _RESERVE_COST
    return net


def two_area_rts96() -> pandapowerNet:
    """`coastal_rts79`, a second one far inland, and three ties. Lines are named as in "A 3-9" and "AB 7-3"."""
    import pandapower
    from pandapower.toolbox import merge_nets

    coast, inland = coastal_rts79(), _area(lon=114.9, lat=26.4)
    for area, name in ((coast, "A"), (inland, "B")):
        area.line["name"] = f"{name} " + area.line.name
        area.bus["name"] = [f"{name} {number + 1}" for number in area.bus.index]
    net, labels = merge_nets(
        coast, inland, validate=False, return_net2_reindex_lookup=True, net2_reindex_log_level=None
    )
    for first, second, r_pu, x_pu, b_pu, rating_mva in _TIES:
        kv = net.bus.vn_kv.at[first - 1]
        ohm = kv**2 / 100
        pandapower.create_line_from_parameters(
            net,
            first - 1,
            labels["bus"][second - 1],
            length_km=1.0,
            r_ohm_per_km=r_pu * ohm,
            x_ohm_per_km=x_pu * ohm,
            c_nf_per_km=1e9 * b_pu / ohm / (2 * np.pi * net.f_hz),
            max_i_ka=rating_mva / (kv * np.sqrt(3)),
            name=f"AB {first}-{second}",
            type="ol",
            max_loading_percent=100.0,
        )
    return net


def typhoon() -> Track:
    """It comes ashore south-east of the grid in hour 8, and crosses it heading north-north-west."""
    return batts_track(
        lon=113.3,
        lat=21.7,
        heading_deg=335,
        speed_km_per_h=25,
        pressure_drop_hpa=50,
        hours=HOURS - _LANDFALL.hour,
        hours_before_landfall=_LANDFALL.hour,
        landfall_time=_LANDFALL,
        name="Example typhoon",
    )


def typhoon_exposure(net: pandapowerNet) -> Exposure:
    """The lines' exposure to `typhoon` over its day.

    Parameters
    ----------
    net : pandapowerNet
        A net on the map, such as `coastal_rts79()`.
    """
    return expose(net, typhoon(), start=_LANDFALL.floor("D"), hours=HOURS, **TYPHOON_HAZARD)


def paper_settings() -> dict[str, Any]:
    """The paper's arguments for `plan_hardening`, without repair. The load is a summer weekday at the yearly peak."""
    day = rts_load_scale(28)[:HOURS]
    return {
        "load_scale": day / day.max(),
        "max_outages": 2,
        "threshold": 1e-3,
        "hardening_cost": 6000.0,
        "voll": 4000.0,
        "curtailment_cost": 1000.0,
    }


def first_area_failures(net: pandapowerNet) -> pd.DataFrame:
    """Failure probabilities under `typhoon`. As in the paper, only the first area's lines can fail.

    Parameters
    ----------
    net : pandapowerNet
        From `two_area_rts96`.
    """
    return typhoon_exposure(net).failure_probability.loc[:, net.line.name.str.startswith("A ")]


def _row(net: pandapowerNet, plan: HardeningPlan) -> dict[str, Any]:
    costs = plan.costs
    return {
        "total": round(plan.objective),
        "start and stop": round(costs.startup + costs.shutdown),
        "fuel": round(costs.energy + costs.no_load),
        **{part: round(costs[part]) for part in ("reserve", "hardening", "shedding", "curtailment")},
        "gap": f"{plan.gap:.3%}",
        "lines at risk": len(plan.lines),
        "hardened": " ".join(net.line.name[plan.hardened].str.removeprefix("A ")),
    }


def compare_with_paper(only: Sequence[str] = ()) -> pd.DataFrame:
    """The cases of the paper's Tables III, VI and VII, and its sweep of the number of outages.

    Parameters
    ----------
    only : sequence of str, optional
        The names of the cases to solve, such as "with repair". By default all.
    """
    net, two_areas = coastal_rts79(), two_area_rts96()
    exposure, repaired = typhoon_exposure(net), {"repair_hours": REPAIR_HOURS}
    rough = repaired | {"gap": 0.01}
    cases: dict[str, tuple[pandapowerNet, Exposure | pd.DataFrame, dict[str, Any]]] = {
        "with repair": (net, exposure, repaired),
        "without repair": (net, exposure, {}),
        "no hardening": (net, exposure, rough | {"hardening": False}),
        "no commitment": (net, exposure, rough | {"commitment": False}),
        "neither": (net, exposure, rough | {"hardening": False, "commitment": False}),
        "two areas": (two_areas, first_area_failures(two_areas), rough),
        **{
            f"without repair, K = {most}": (net, exposure, {"max_outages": most, "gap": 0.01})
            for most in (1, 3)
        },
    }
    for name in only:
        choice(name, "the case", tuple(cases))
    rows = {
        name: _row(grid, plan_hardening(grid, storm, **(paper_settings() | changes), time_limit_s=300))
        for name, (grid, storm, changes) in cases.items()
        if not only or name in only
    }
    return pd.DataFrame.from_dict(rows, orient="index")


if __name__ == "__main__":
    print(compare_with_paper(sys.argv[1:]).to_string())
