import copy
import json

import geopandas as gpd
import numpy as np
import pandapower as pp
import pandapower.networks as pn
import pandas as pd
import pytest
import shapely
from pandapower.toolbox import nets_equal

from pp_resilience.errors import InputError, ResilienceWarning
from pp_resilience.grid.geodata import attach_geodata, bus_points, line_routes, place
from pp_resilience.hazard import expose, peak_wind
from pp_resilience.hazard.coastline import is_on_land
from pp_resilience.report.gis import to_geodataframes, write_gis
from tests.hazard.nets import POINTS, chain, storm
from tests.hazard.reference import distance_and_bearing

DRAWING = [(0.0, 1.0), (2.0, 1.0), (4.0, 0.0), (4.0, 3.0)]
BUSES = gpd.GeoDataFrame({"bus": [10, 20, 30, 40]}, geometry=shapely.points(POINTS), crs=4326)
PARTS = [[POINTS[0], (119.9, 22.9)], [(119.9, 22.91), POINTS[1]]]


def test_place_keeps_the_power_flow_and_the_original():
    net = pn.case24_ieee_rts()
    before = copy.deepcopy(net)
    with pytest.raises(InputError, match="drawing coordinates"):
        bus_points(net)
    placed = place(net, lon=179.9, lat=-17, width_km=200)
    assert nets_equal(net, before)
    points = bus_points(placed)
    distance_km, bearing = distance_and_bearing(179.9, -17, points.lon, points.lat)
    east_km = distance_km * np.sin(bearing)
    assert (east_km.min(), east_km.max()) == pytest.approx((-100, 100))
    ends = [points.loc[placed.line[end]].to_numpy().T for end in ("from_bus", "to_bus")]
    assert placed.line.length_km.to_numpy() == pytest.approx(distance_and_bearing(*ends[0], *ends[1])[0])
    for each in (net, placed):
        pp.runpp(each, numba=False)
    pd.testing.assert_frame_equal(placed.res_line, net.res_line, atol=1e-6)


@pytest.mark.parametrize("missing", [[40], [10, 20, 30, 40]])
def test_place_lays_out_buses_that_are_not_drawn(missing):
    net = chain(DRAWING)
    net.bus.loc[missing, "geo"] = None
    points = bus_points(place(net, lon=120, lat=22, width_km=50))
    assert len(points.dropna().drop_duplicates()) == 4
    assert (points - [120, 22]).abs().max(axis=None) < 1.5


def test_a_real_grid_near_the_origin_can_be_vouched_for():
    points = [(6.7, 0.3), (6.6, 0.1)]
    assert bus_points(chain(points, length_km=27.0)).lon.tolist() == [6.7, 6.6]
    with pytest.raises(InputError, match="crs='EPSG:4326'"):
        bus_points(chain(points))
    vouched = attach_geodata(chain(points), crs="EPSG:4326")
    assert bus_points(pp.from_json_string(pp.to_json(vouched))).lon.tolist() == [6.7, 6.6]


def test_the_nets_own_coordinates_are_converted():
    projected = chain(shapely.get_coordinates(BUSES.to_crs(32651).geometry).tolist())
    with pytest.raises(InputError, match="projected coordinates"):
        line_routes(projected)
    swapped = chain([point[::-1] for point in POINTS])
    for net in (attach_geodata(projected, crs=32651), attach_geodata(swapped, swap_axes=True)):
        assert bus_points(net).to_numpy() == pytest.approx(np.array(POINTS))


@pytest.mark.parametrize("suffix", [".gpkg", ".shp", ".geojson", ".csv"])
def test_files_in_any_system_with_multi_part_lines(tmp_path, suffix):
    lines = gpd.GeoDataFrame({"Line": [7]}, geometry=[shapely.MultiLineString(PARTS)], crs=4326)
    buses = BUSES[::-1].assign(name=lambda frame: "Bus " + frame.pop("bus").astype(str))
    for name, frame in {"buses": buses.to_crs(32651), "lines": lines.to_crs(32651)}.items():
        path = tmp_path / f"{name}{suffix}"
        frame.to_csv(path, index=False) if suffix == ".csv" else frame.to_file(path, index=False)
    drawn = chain(DRAWING, geo=json.dumps({"type": "LineString", "coordinates": DRAWING}))
    crs = "EPSG:32651" if suffix == ".csv" else None
    net = attach_geodata(drawn, buses=tmp_path / f"buses{suffix}", lines=tmp_path / f"lines{suffix}", crs=crs)
    assert bus_points(net).to_numpy() == pytest.approx(np.array(POINTS))
    assert line_routes(net)[7].equals_exact(shapely.MultiLineString(PARTS), 1e-6)
    assert line_routes(net)[5].equals_exact(shapely.LineString(POINTS[1:3]), 1e-6)


def test_routes_from_rows_of_vertices_or_of_parts():
    vertices = pd.DataFrame([(7, *POINTS[0]), (7, 119.9, 22.9), (7, *POINTS[1])], columns=["line", "x", "y"])
    assert len(line_routes(attach_geodata(chain(), lines=vertices))[7].coords) == 3
    parts = gpd.GeoDataFrame(geometry=shapely.linestrings(PARTS), index=[7, 7], crs=4326)
    assert line_routes(attach_geodata(chain(), lines=parts))[7] == shapely.MultiLineString(PARTS)


def test_projected_geojson_that_names_no_system(tmp_path):
    (tmp_path / "buses.json").write_text(BUSES.to_crs(32651).set_crs(None, allow_override=True).to_json())
    net = attach_geodata(chain(DRAWING), buses=tmp_path / "buses.json", crs=32651)
    assert bus_points(net).to_numpy() == pytest.approx(np.array(POINTS))


def test_a_named_key_column_wins():
    buses = BUSES.assign(Station=[40, 30, 20, 10])
    assert bus_points(attach_geodata(chain(), buses=buses, bus_key="Station")).loc[40].tolist() == [
        119.6,
        22.6,
    ]


def test_the_texas_coordinates_match_its_net(shared):
    net = pp.from_json(shared / "data/grids/texas2000.json")
    expected = bus_points(net)
    net.bus["geo"] = None
    located = attach_geodata(net, buses=shared / "data/grids/texas2000_bus_coordinates.csv")
    pd.testing.assert_frame_equal(bus_points(located), expected)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("bus,lon,lat\n10,22,120\n", "axes look swapped"),
        ("bus,x,y\n10,250000,2500000\n", "crs="),
        ("bus,lon,lat\n11,120,22\n", "line 2.*no bus with index label 11"),
        ("bus,lon,lat\n10,120,22\n10,121,22\n", "bus 10 has 2 different points"),
        ("lon,lat\n120,22\n", "which element a row is"),
        ("bus,geometry\n10,POINT (120\n", "line 2.*is not a Point"),
    ],
)
def test_bad_coordinates(tmp_path, text, message):
    (tmp_path / "buses.csv").write_text(text)
    with pytest.raises(InputError, match=message):
        attach_geodata(chain(), buses=tmp_path / "buses.csv")


def test_bad_geodata(tmp_path):
    (tmp_path / "cut.geojson").write_text(BUSES.to_json()[:150])
    with pytest.raises(InputError, match="cut short"):
        attach_geodata(chain(), buses=tmp_path / "cut.geojson")
    with pytest.raises(InputError, match="row 7.*km from both its buses"):
        line_routes(chain(geo=json.dumps({"type": "LineString", "coordinates": [(60, 22), (61, 22)]})))
    with pytest.raises(InputError, match="row 7.*not a GeoJSON LineString"):
        line_routes(chain(geo="[1, 2]"))
    net = chain()
    net.bus["geo"] = None
    with pytest.raises(InputError, match="no geodata"):
        line_routes(net)


def test_layers_carry_results_and_the_swath_matches_the_wind():
    net, track = chain(), storm()
    plain, hardened = expose(net, track), expose(net, track, hardened=True)
    layers = to_geodataframes(net, plain, hardened)
    assert layers["lines"].total_failure_probability.equals(plain.total_failure_probability)
    assert layers["lines"].total_failure_probability_2.tolist() == hardened.total_failure_probability.tolist()
    assert len(layers["track_points"]) == len(layers["track"].geometry[0].coords) == 19
    lon, lat = np.random.default_rng(0).uniform([118, 20], [122, 25], (500, 2)).T
    # The wind jumps at the shore, which the swath's raster blurs.
    near = [is_on_land(lon + east, lat + north) for east in (-0.05, 0, 0.05) for north in (-0.05, 0, 0.05)]
    lon, lat = (values[np.all(near, axis=0) | ~np.any(near, axis=0)] for values in (lon, lat))
    wind = peak_wind(track, lon, lat)
    for limit, area in layers["swath"].loc[[50, 64], ["wind_m_per_s", "geometry"]].to_numpy():
        clear = abs(wind - limit) > 0.5
        assert (shapely.contains_xy(area, lon, lat) == (wind > limit))[clear].all()
    with pytest.warns(ResilienceWarning, match="another net"):
        to_geodataframes(chain(max_i_ka=2.0), plain)


def test_files_across_180_read_back(tmp_path):
    net = chain([(lon + 60, lat) for lon, lat in POINTS])
    exposure = expose(net, [storm(lon=180), storm(lon=180.2)])
    for name in ("study.gpkg", "study.gpkg", "study.geojson"):
        write_gis(tmp_path / name, net, exposure)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["study.geojson", "study.gpkg"]
    lines = gpd.read_file(tmp_path / "study.gpkg", layer="lines").set_index("line")
    assert lines.total_failure_probability.tolist() == pytest.approx(
        exposure.total_failure_probability.tolist()
    )
    features = gpd.read_file(tmp_path / "study.geojson")
    assert set(features["layer"]) == {"lines", "buses", "track", "track_points", "swath"}
    assert features.is_valid.all()
    assert (np.abs(features.total_bounds) <= 180).all()
    assert features.explode().bounds.eval("maxx - minx").max() < 10
    again = attach_geodata(chain(DRAWING), buses=tmp_path / "study.gpkg", lines=tmp_path / "study.gpkg")
    assert expose(again, list(exposure.tracks)).expected_failures == pytest.approx(
        exposure.expected_failures, rel=0.01
    )
    from_geojson = attach_geodata(
        chain(DRAWING), buses=tmp_path / "study.geojson", lines=tmp_path / "study.geojson"
    )
    assert line_routes(from_geojson).tolist() == line_routes(again).tolist()
    with pytest.raises(InputError, match=".gpkg or .geojson"):
        write_gis(tmp_path / "study.kml", net)


def test_routes_in_another_system_are_not_dropped_in_silence():
    route = shapely.to_geojson(shapely.LineString([(767_000, 2_501_000), (828_000, 2_524_000)]))
    with pytest.warns(ResilienceWarning, match="coordinates of line 7 are dropped.*projected"):
        attach_geodata(chain(geo=[route, None, None]), buses=BUSES)
