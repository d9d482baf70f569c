"""The demo's grid and storm: RTS-79 on the coast of eastern Guangdong, and a made-up typhoon."""

from __future__ import annotations

import json
from typing import TYPE_CHECKING

from ..grid.geodata import place
from ..hazard import Track, batts_track
from .rts import rts79

if TYPE_CHECKING:
    from pandapower import pandapowerNet

# The names are those of RTS-GMLC's first area. The drawing is our own, with the 138 kV buses towards the sea.
# fmt: off
_BUSES = {
    "Abel": (2.6, 0.3), "Adams": (3.6, 0.2), "Adler": (0.0, 3.2), "Agricola": (3.0, 1.9),
    "Aiken": (3.9, 1.6), "Alber": (5.2, 2.2), "Alder": (7.6, 1.0), "Alger": (6.8, 2.4),
    "Ali": (3.9, 3.4), "Allen": (4.3, 3.4), "Anna": (3.9, 3.7), "Archer": (4.3, 3.7),
    "Arne": (7.0, 4.8), "Arnold": (2.6, 5.0), "Arthur": (0.0, 5.2), "Asser": (1.4, 5.8),
    "Aston": (1.6, 6.8), "Astor": (0.9, 7.4), "Attar": (3.2, 6.1), "Attila": (4.8, 6.3),
    "Attlee": (0.0, 7.9), "Aubrey": (3.4, 7.9), "Austen": (6.2, 6.3), "Avery": (0.0, 3.5),
}
# fmt: on


def coastal_grid() -> pandapowerNet:
    """RTS-79, 80 km wide, with its lines named by their ends."""
    net = rts79()
    net.name = "RTS-79 in eastern Guangdong"
    net.bus["name"] = list(_BUSES)
    net.bus["geo"] = [json.dumps({"type": "Point", "coordinates": point}) for point in _BUSES.values()]
    line, names = net.line, net.bus.name
    circuit = line.name.str.extract("([ab])$")[0].map({"a": " 1", "b": " 2"}).fillna("")
    line["name"] = line.from_bus.map(names) + "-" + line.to_bus.map(names) + circuit
    line["geo"] = None
    return place(net, lon=115.85, lat=23.26, width_km=80)


def typhoon() -> Track:
    """It comes ashore east of Hong Kong, so that its strong side sweeps the grid."""
    return batts_track(
        lon=114.6,
        lat=22.6,
        heading_deg=295,
        speed_km_per_h=22,
        pressure_drop_hpa=45,
        hours=12,
        hours_before_landfall=12,
        landfall_time="2030-08-01 12:00",
        name="Example typhoon",
    )
