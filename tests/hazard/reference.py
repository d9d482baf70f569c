"""The wind and rain models in plain NumPy, with bearings and arrays of places by steps."""

import numpy as np


def distance_and_bearing(lon0, lat0, lon1, lat1):
    lon0, lat0, lon1, lat1 = map(np.radians, (lon0, lat0, lon1, lat1))
    haversine = np.sin((lat1 - lat0) / 2) ** 2 + np.cos(lat0) * np.cos(lat1) * np.sin((lon1 - lon0) / 2) ** 2
    north = np.cos(lat0) * np.sin(lat1) - np.sin(lat0) * np.cos(lat1) * np.cos(lon1 - lon0)
    return 2 * 6371 * np.arcsin(np.sqrt(haversine)), np.arctan2(np.sin(lon1 - lon0) * np.cos(lat1), north)


def wind_and_rain(track, lon, lat, model, hours):
    """Arrays of hours (from the first fix) by places, for a complete track on a steady course."""
    table = track.table
    fix_hours = (table.index - table.index[0]).total_seconds() / 3600

    def at(column, shift=0.0):
        return np.interp(hours + shift, fix_hours, table[column])[:, None]

    r, bearing = distance_and_bearing(at("lon"), at("lat"), lon, lat)
    moved_km, heading = distance_and_bearing(
        at("lon", -0.01), at("lat", -0.01), at("lon", 0.01), at("lat", 0.01)
    )
    elapsed_h = np.minimum(hours + 0.01, fix_hours[-1]) - np.maximum(hours - 0.01, 0)
    added = 0.5 * moved_km / elapsed_h[:, None] / 3.6
    vmax, rmax = at("vmax_m_per_s"), at("rmax_km")
    symmetric = vmax - added
    if model == "batts":
        shape = np.where(r < rmax, r / rmax, np.sqrt(rmax / r))
    else:
        b = np.clip(1.15 * np.e * symmetric**2 / (100 * (1010 - at("pressure_hpa"))), 1, 2.5)
        f = 2 * 7.2921e-5 * np.abs(np.sin(np.radians(at("lat"))))
        x, half_rf = (rmax / r) ** b, 500 * r * f
        speed = (
            np.sqrt((symmetric**2 + symmetric * 1000 * rmax * f) * x * np.exp(1 - x) + half_rf**2) - half_rf
        )
        shape = np.minimum(speed / symmetric, 1)
    fade = np.clip((700 - r) / 200, 0, 1)
    wind = shape * (symmetric + added * np.sin(bearing - heading) * np.sign(at("lat"))) * fade
    u = 1 + (vmax / 0.514444 - 35) / 33
    t0, tm, rm, re = -1.10 + 3.96 * u, -1.60 + 4.80 * u, 64.5 - 13 * u, 150 - 16 * u
    inches_a_day = np.where(r < rm, t0 + (tm - t0) * r / rm, tm * np.exp(-(r - rm) / re))
    return wind, inches_a_day * 25.4 / 24 * fade
