"""A small study that calls every library the package depends on, and checks answers known by hand."""

from contextlib import redirect_stdout
from io import StringIO
from pathlib import Path

import geopandas
import netCDF4
import numpy as np
import pandas as pd
import shapely
from distributed import Client

import pp_resilience as ppr
from pp_resilience.cli import main
from pp_resilience.solver import Model, solve

CASE = """mpc.baseMVA = 100;
mpc.bus = [1 3 0 0 0 0 1 1 0 110 1 1.1 0.9; 2 1 50 5 0 0 1 1 0 110 1 1.1 0.9; 3 1 5 0 0 0 1 1 0 110 1 1.1 0.9];
mpc.gen = [1 0 0 50 -50 1.02 100 1 80 0];
mpc.branch = [1 2 0.01 0.1 0 100 0 0 0 0 1 -360 360; 2 3 0.01 0.1 0 100 0 0 0 0 1 -360 360];
mpc.gencost = [1 0 0 4 0 0 26.67 266.67 53.33 533.33 80 800];
"""
POINTS = [(129.0, 35.1), (129.1, 35.4), (129.3, 35.5)]


def command(line):
    try:
        main(line.split())
    except SystemExit as end:
        assert not end.code, line


model = Model("unsorted indices")
x = model.variables("x", 2)
model.add("row", x[1] + x[0] >= 1)
model.minimize(x.sum())
assert solve(model).objective == 1

Path("case.m").write_text(CASE)
yards = geopandas.GeoDataFrame(
    {"bus_id": [1, 2, 3]}, geometry=shapely.buffer(shapely.points(POINTS), 0.002), crs=4326
)
yards.to_crs(32652).to_file("yards.shp")
wires = shapely.linestrings([POINTS[:2], POINTS[1:]])
geopandas.GeoDataFrame({"kv": [110, 110]}, geometry=wires, crs=4326).to_file("wires.gpkg")
times = pd.date_range("2030-09-01", periods=4, freq="6h")
fixes = pd.DataFrame(
    {"time": times.strftime("%d %b %Y %H:%M"), "lon": 128.8, "lat": [33, 34.5, 36, 37.5], "wind_kt": 120}
)
fixes.to_excel("track.xlsx", index=False)

with netCDF4.Dataset("ibtracs.nc", "w") as dataset:
    for name, size in {"storm": 1, "date_time": 4, "letters": 13}.items():
        dataset.createDimension(name, size)
    dataset.createVariable("sid", "S1", ("storm", "letters"))[0] = np.array(list("2030244N33129"), "S1")
    days = (times - pd.Timestamp("1858-11-17")) / pd.Timedelta(days=1)
    for name, values in {"time": days, "lon": fixes.lon, "lat": fixes.lat, "usa_wind": fixes.wind_kt}.items():
        dataset.createVariable(name, "f8", ("storm", "date_time"))[0] = np.asarray(values)
    dataset["time"].units = "days since 1858-11-17 00:00:00"
assert len(ppr.read_track("ibtracs.nc").table) == 4

with redirect_stdout(StringIO()):
    command("harden --help")
command(
    "harden case.m track.xlsx --buses yards.shp --routes wires.gpkg --cost-per-km 10 --time-limit inf "
    "--out study --no-progress"
)
assert Path("study/report.html").stat().st_size > 10_000
assert len(geopandas.read_file("study/map.gpkg", layer="swath"))
assert len(ppr.load("study/plan.ppr").hardened) == 2

net = ppr.attach_geodata(ppr.read_net("case.m"), buses="yards.shp")
assert abs(ppr.dispatch(net).cost - 550) < 0.1
assert ppr.repair_ac(net, ppr.dispatch(net)).ok
ppr.write_gis("study.geojson", ppr.place(net, lon=129, lat=35, width_km=50))
with Client(processes=False, n_workers=1, dashboard_address=None) as client:
    risk = ppr.assess(net, pd.DataFrame({1: [1.0, 0.0]}), samples=10, executor=client)
assert abs(risk.energy_not_served_mwh - 10) < 1e-6
print("The lowest versions work.")
