import json
import pickle
import zipfile
from dataclasses import dataclass, fields, is_dataclass
from datetime import timedelta, timezone

import geopandas as gpd
import numpy as np
import pandapower.networks as pn
import pandas as pd
import pytest
import shapely
from hypothesis import given
from hypothesis import strategies as st

import pp_resilience as ppr
from pp_resilience.errors import InputError
from pp_resilience.result import Provenance, Result
from pp_resilience.storage import load, save
from pp_resilience.storage.kinds import known_kinds

PROVENANCE = Provenance(net_fingerprint="abc", seed=7, versions={"pp_resilience": "0.0.1"})
TIMES = pd.date_range("2024-03-31", periods=3, freq="h", tz="Europe/Berlin", name="time")
PAIRS = pd.MultiIndex.from_tuples([("gen", 4), ("gen", 1), ("sgen", 4)], names=["table", None])
MIXED = pd.DataFrame(
    {
        "float": [np.nan, -np.inf, 0.1],
        "bool": [True, False, True],
        "Int": pd.array([2**62 + 1, None, 3], dtype="Int64"),
        "boolean": pd.array([None, True, False], dtype="boolean"),
        "Float": pd.array([1.5, None, 2], dtype="Float32"),
        "string": pd.array(["海口", None, ""], dtype="string"),
        "objects": [(1, 2), None, "x"],
        "pairs": [(1, 2), (3, 4), (5, 6)],
        "stamps": pd.Series(list(TIMES), dtype=object),
        7: TIMES,
        ("a", 1): TIMES.tz_localize(None).insert(0, pd.NaT)[:3],
        "span": pd.to_timedelta([1, 2, None], unit="h"),
        "kind": pd.Categorical(["b", None, "a"], categories=["b", "a"], ordered=True),
        "route": [shapely.LineString([(0, 0.1), (1, 1)]), None, shapely.Point(1 / 3, 2)],
    }
)
VALUES = {
    "mixed": MIXED,
    "no rows": MIXED.iloc[:0],
    "no columns": MIXED.iloc[:, :0],
    "nothing": pd.DataFrame(),
    "repeated labels": MIXED.iloc[[0, 0, 1], [0, 0, 6]],
    "multiindex": pd.DataFrame(np.eye(3, dtype=bool), index=PAIRS, columns=PAIRS),
    "empty multiindex": pd.DataFrame(index=PAIRS[:0], columns=PAIRS, dtype=float),
    "tuple labels": pd.Series([1, 2, 3], index=PAIRS.to_flat_index(), name=("a", 1)),
    "times": pd.DataFrame(np.ones((3, 2), np.float32), index=TIMES, columns=pd.Index([9, 3], name="line")),
    "object series": MIXED["stamps"],
    "geo": gpd.GeoDataFrame(MIXED[["float", "route"]], geometry="route", crs=4326),
    "geoseries": gpd.GeoSeries(MIXED["route"], crs=4326),
    "indexes": [pd.RangeIndex(2, 9, 3), pd.Index([1, "a"]), pd.Index([1, 2], dtype=object), TIMES],
    "arrays": [np.zeros((0, 3)), np.array(2), np.array(["é"]), np.eye(2).T * 1j, np.array([[None, "a"]])],
    "scalars": [np.float32(0.1), np.float64("inf"), np.int8(3), np.True_, np.str_("a"), 2**70, -0.0],
    "missing": [None, float("nan"), pd.NA, pd.NaT],
    "stamps": [TIMES[2], pd.Timestamp(1), pd.Timestamp(0, tz=timezone(timedelta(hours=8))), pd.Timedelta(1)],
    "containers": {(1, 2): frozenset({("line", 3)}), 3: {4}, "type": [(), {}], None: PROVENANCE},
}


def assert_same(loaded, saved):
    """Equal in value and in type, all the way down."""
    assert type(loaded) is type(saved)
    if isinstance(saved, pd.DataFrame):
        pd.testing.assert_frame_equal(loaded, saved, check_exact=True)
    elif isinstance(saved, pd.Series):
        pd.testing.assert_series_equal(loaded, saved, check_exact=True)
    elif isinstance(saved, pd.Index):
        pd.testing.assert_index_equal(loaded, saved, exact=True)
    elif isinstance(saved, np.ndarray):
        np.testing.assert_array_equal(loaded, saved, strict=True)
    elif is_dataclass(saved):
        for field in fields(saved):
            assert_same(getattr(loaded, field.name), getattr(saved, field.name))
    elif isinstance(saved, dict):
        assert_same(list(loaded.items()), list(saved.items()))
    elif isinstance(saved, list | tuple):
        for pair in zip(loaded, saved, strict=True):
            assert_same(*pair)
    elif isinstance(saved, set | frozenset | shapely.Geometry):
        assert loaded == saved
    else:
        assert str(loaded) == str(saved)


def holding(value):
    return Result(provenance=PROVENANCE, notes=(value,))


@pytest.fixture
def path(tmp_path):
    save(holding(np.arange(50.0)), tmp_path / "result.ppr")
    return tmp_path / "result.ppr"


def rewrite(path, change):
    with zipfile.ZipFile(path) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    manifest = json.loads(members["manifest.json"])
    change(manifest)
    with zipfile.ZipFile(path, "w") as archive:
        for name, data in (members | {"manifest.json": json.dumps(manifest)}).items():
            archive.writestr(name, data)


@pytest.mark.parametrize("name", VALUES)
def test_round_trip(name, path):
    save(holding(VALUES[name]), path)
    assert_same(load(path), holding(VALUES[name]))


LEAVES = st.none() | st.booleans() | st.integers() | st.floats() | st.text()
TREES = st.recursive(LEAVES, lambda tree: st.lists(tree) | st.tuples(tree) | st.dictionaries(LEAVES, tree))


@given(TREES)
def test_round_trip_of_nested_values(tmp_path_factory, value):
    path = tmp_path_factory.getbasetemp() / "nested.ppr"
    save(holding(value), path)
    assert_same(load(path), holding(value))


def test_manifest_tells_kind_and_provenance(path):
    manifest = json.loads(zipfile.ZipFile(path).read("manifest.json"))
    assert (manifest["format"], manifest["version"], manifest["kind"]) == ("pp_resilience", 1, "Result")
    assert manifest["provenance"] == {"net_fingerprint": "abc", "seed": 7, "versions": PROVENANCE.versions}


def test_saving_again_gives_the_same_bytes(path):
    before = path.read_bytes()
    save(load(path), path)
    assert path.read_bytes() == before


def test_field_added_since_gets_its_default(path):
    rewrite(path, lambda manifest: manifest["fields"].pop("notes"))
    assert load(path).notes == ()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda manifest: manifest.update(version=2), "format version 2.*Upgrade"),
        (lambda manifest: manifest.update(format="other"), "not written by"),
        (lambda manifest: manifest.update(kind="Fraction"), "kind 'Fraction' is unknown"),
        (lambda manifest: manifest["fields"].update(colour=1), "Result has no field 'colour'"),
        (lambda manifest: manifest["provenance"].pop("net_fingerprint"), "lacks its field 'net_fingerprint'"),
        (lambda manifest: manifest["fields"].update(notes={"type": "array", "file": "gone"}), "damaged"),
        (lambda manifest: manifest["fields"].update(notes={"type": "other"}), "damaged"),
    ],
)
def test_files_that_cannot_be_understood(path, change, message):
    rewrite(path, change)
    with pytest.raises(InputError, match=message):
        load(path)


def test_damage_never_changes_a_result_silently(path):
    data, original = path.read_bytes(), load(path)
    for position in range(0, len(data), 3):
        path.write_bytes(data[:position])
        with pytest.raises(InputError):
            load(path)
        path.write_bytes(data[:position] + bytes([data[position] ^ 0x55]) + data[position + 1 :])
        try:
            loaded = load(path)
        except InputError:
            continue
        assert_same(loaded, original)


def test_pickles_are_refused(path):
    with zipfile.ZipFile(path, "a") as archive, archive.open("pickled.npy", "w") as stream:
        np.save(stream, np.array([None]), allow_pickle=True)
    rewrite(path, lambda manifest: manifest["fields"].update(notes={"type": "array", "file": "pickled.npy"}))
    with pytest.raises(InputError, match="pickle"):
        load(path)
    path.write_bytes(pickle.dumps([1]))
    with pytest.raises(InputError, match="is a pickle"):
        load(path)


@dataclass
class Foreign:
    value: int


@pytest.mark.parametrize(
    ("value", "message"), [(Foreign(1), "Foreign is not a class of"), (len, "Result.notes")]
)
def test_failed_save_keeps_the_earlier_file(path, value, message):
    before = path.read_bytes()
    with pytest.raises(InputError, match=message):
        save(holding(value), path)
    assert path.read_bytes() == before
    assert list(path.parent.iterdir()) == [path]


def test_every_result_has_a_name_of_its_own():
    for kinds in known_kinds().values():
        assert sum(issubclass(kind, Result) for kind in kinds) <= 1, kinds


def test_real_results(path):
    net = ppr.place(pn.case9(), lon=110, lat=20, width_km=80)
    track = ppr.batts_track(lon=110, lat=20, heading_deg=0, speed_km_per_h=20, pressure_drop_hpa=70, hours=4)
    for result in (ppr.expose(net, track), ppr.dispatch(net, lines_out=[1])):
        save(result, path)
        loaded = load(path)
        assert_same(loaded, result)
        assert loaded.summary() == result.summary()
