"""One layer of a GIS file, in any vector format that GDAL reads, zipped or not."""

import json
import os
import re
import tempfile
import warnings
import zipfile
from collections.abc import Collection, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd
import shapely

from ..errors import InputError
from ..inputs import read_bytes
from ..inputs.code_pages import CODE_PAGES, likely_code_pages
from ..inputs.files import ZIP_MARK, content_suffix, unpack_archive
from ..inputs.origin import Origin
from ..inputs.text import decode, warn_of_doubt

_UNICODE_MARKS = {".gpkg": b"SQLite format 3", ".sqlite": b"SQLite format 3", ".fgb": b"fgb"}
_MARKS = {**_UNICODE_MARKS, ".shp": b"\x00\x00\x27\x0a"}
_JSON = (".geojson", ".json")
_DATASETS = (
    *_MARKS,
    *_JSON,
    *(".gdb", ".tab", ".mif", ".kml", ".gml", ".gpx", ".dxf", ".dgn", ".geojsonl", ".geojsons", ".topojson"),
    *(".jsonfg", ".osm", ".pbf", ".gmt", ".jml", ".e00", ".sxf"),
    *(".mbtiles", ".pmtiles", ".db", ".spatialite"),
    *(".parquet", ".vrt", ".pol", ".arc", ".pnt", ".000"),
)
_ARCHIVES = (".zip", ".kmz", ".shz")
# GDAL goes by content, and these formats would have it open other files or addresses.
_POINTERS = re.compile(
    rb"<OGRVRTDataSource|<OGRWFSDataSource|WFS_Capabilities|gdal_streamed_alg", re.IGNORECASE
)
_HEAD_BYTES = 65_536
_OWN_LAYERS = ("buses", "lines")
_BYTES_AS_TEXT = "ISO-8859-1"
_NO_CODE_PAGE = (0x00, 0x57)  # in byte 29 of a .dbf file; the second is "the writer's own"


class _Layer(NamedTuple):
    file: Path
    name: str
    shape: str


def is_gis_source(source: Any) -> bool:
    """Whether the source is a GIS file, a zip file or folder of one, or a GeoDataFrame, and not a plain table."""
    if not isinstance(source, str | os.PathLike):
        return isinstance(source, pd.DataFrame) and hasattr(source, "active_geometry_name")
    path = Path(source).expanduser()
    if content_suffix(path) in (*_DATASETS, *_ARCHIVES[1:]):
        return True
    if path.is_dir():
        return bool(_datasets_in(path))
    if content_suffix(path) == ".zip":
        with suppress(OSError, zipfile.BadZipFile), zipfile.ZipFile(path) as archive:
            parts = (part for name in archive.namelist() for part in Path(name).parts)
            return any(content_suffix(part) in _DATASETS for part in parts)
    return content_suffix(path) == ".xml"


def has_own_encoding(source: Any) -> bool:
    """Whether a GIS source is always in Unicode, so that no encoding applies."""
    return not isinstance(source, str | os.PathLike) or content_suffix(source) in (*_UNICODE_MARKS, ".gdb")


def read_layer(
    source: Any,
    *,
    kind: str | tuple[str, ...],
    what: str,
    layer: str | None = None,
    encoding: str | None = None,
    names: Collection[str] = (),
) -> Any:
    """A GeoDataFrame, from the one layer whose geometry is of a kind: "Point", "LineString" or "Polygon".

    Of several kinds, the first is preferred. Expected `names` settle a code page that the file does not state.
    """
    if not isinstance(source, str | os.PathLike):
        if source.active_geometry_name is None:
            raise InputError(f"{what}: the GeoDataFrame has no geometry column. Set one with set_geometry.")
        return source
    place, kinds = f"{what} ({source})", (kind,) if isinstance(kind, str) else kind
    try:
        with _unpacked(Path(source).expanduser()) as files:
            layers = [each for file in files for each in _layers_of(file, place)]
            chosen = _chosen(layers, kinds, layer, place)
            frames = [_read(each, encoding, names, place) for each in chosen]
            frame = frames[0] if len(frames) == 1 else pd.concat(frames, ignore_index=True)
            if getattr(frame, "active_geometry_name", None) is None:
                raise InputError(f"{place} has no geometry.")
            frame = _own_layer(frame, kinds, layer, place) if chosen[0].shape == "GeoJSON" else frame
    except InputError:
        raise
    except (
        RuntimeError,
        ValueError,
        TypeError,
        KeyError,
        AttributeError,
        shapely.errors.ShapelyError,
    ) as error:
        raise InputError(
            f"{place} cannot be read as a GIS file ({error}). Check that it is not cut short, and that a "
            "Shapefile has its .shx and .dbf files beside it."
        ) from error
    # One layer often holds both substations and lines.
    fitting = frame.geom_type.str.contains("|".join([*kinds, "Collection"]), na=True)
    frame = frame[fitting] if (fitting & frame.geometry.notna()).any() else frame
    frame.attrs["origin"] = Origin(place, "feature", range(1, frame.index.to_numpy().max(initial=0) + 2))
    return frame


def _datasets_in(folder: Path) -> list[Path]:
    found = (path for path in sorted(folder.rglob("*")) if content_suffix(path) in _DATASETS)
    found = (path for path in found if path.is_dir() == (content_suffix(path) == ".gdb"))
    return [path for path in found if not path.name.startswith(".")]  # macOS adds hidden twins to a zip file


@contextmanager
def _unpacked(path: Path) -> Iterator[list[Path]]:
    """The files or databases that GDAL is to open."""
    if path.is_dir():
        yield [path.resolve()] if content_suffix(path) == ".gdb" else _datasets_in(path.resolve())
        return
    data = read_bytes(path)
    if not data.startswith(ZIP_MARK) and path.suffix.lower() != ".gz":
        yield [path.resolve()]
        return
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        if data.startswith(ZIP_MARK):
            unpack_archive(data, path, folder)
        else:
            (folder / path.stem).write_bytes(data)
        yield _datasets_in(folder) or [file for file in folder.iterdir() if content_suffix(file) == ".xml"]


def _layers_of(file: Path, place: str) -> list[_Layer]:
    import pyogrio

    suffix = content_suffix(file)
    if not file.is_dir():
        data = read_bytes(file)
        if _POINTERS.search(data[:_HEAD_BYTES]):
            raise InputError(
                f"{place} only points to other files or addresses. Give the file that has the data."
            )
        if not data.startswith(_MARKS.get(suffix, b"")):
            raise ValueError("its content does not match its suffix")
        is_other_json = re.search(rb'"(esriGeometry\w+|Topology|spatialReference)"', data)
        if suffix in _JSON and not is_other_json:
            return [_Layer(file, file.stem, "GeoJSON")]
    with _offline():
        return [_Layer(file, name, shape) for name, shape in pyogrio.list_layers(file) if shape]


@contextmanager
def _offline() -> Iterator[None]:
    """GML names its schema by address, and GDAL would fetch it, and leave a copy beside the file."""
    import pyogrio

    options = dict.fromkeys(("GML_DOWNLOAD_SCHEMA", "GML_DOWNLOAD_WFS_SCHEMA"), False)
    before = {name: pyogrio.get_gdal_config_option(name) for name in options}
    pyogrio.set_gdal_config_options(options)
    try:
        yield
    finally:
        pyogrio.set_gdal_config_options(before)


def _chosen(layers: list[_Layer], kinds: tuple[str, ...], wanted: str | None, place: str) -> list[_Layer]:
    listed = [layer.name for layer in layers]
    if len(layers) == 1 and (not wanted or layers[0].shape == "GeoJSON"):
        return layers
    if wanted:
        if named := [layer for layer in layers if layer.name.casefold() == wanted.casefold()]:
            return named[:1]
        raise InputError(f"{place} has no layer {wanted!r}. Its layers are {listed}.")
    if layers and all(content_suffix(layer.file) == ".kml" for layer in layers):  # these are mere folders
        return layers
    fitting: list[_Layer] = []
    for kind in kinds:
        fitting = fitting or [layer for layer in layers if _holds(layer, kind, place)]
    fitting = [layer for layer in fitting if layer.name in _OWN_LAYERS] or fitting
    if len(fitting) != 1:
        raise InputError(
            f"{place} has {len(fitting)} layers of {kinds[0]}s among {listed}. Name the layer to use, "
            "or read it with geopandas.read_file(path, layer=) and pass that."
        )
    return fitting


def _holds(layer: _Layer, kind: str, place: str) -> bool:
    if layer.shape not in ("Unknown", "GeoJSON") and content_suffix(layer.file) != ".gpx":  # it has all five
        return kind in layer.shape
    return bool(_read(layer, _BYTES_AS_TEXT, (), place).geom_type.str.contains(kind, na=False).any())


def _read(layer: _Layer, encoding: str | None, names: Collection[str], place: str) -> Any:
    import pyogrio

    if layer.shape == "GeoJSON":
        return _read_geojson(layer.file, encoding, place)

    def read(**options: Any) -> Any:
        with _offline(), warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Measured .M. geometry types")
            return pyogrio.read_dataframe(layer.file, layer=layer.name, **options)

    suffix = content_suffix(layer.file)
    stated = _stated_code_page(layer.file) if suffix == ".shp" else "UTF-8"
    if stated and (not encoding or "UTF" in stated.upper()):
        with suppress(UnicodeDecodeError):  # a file that says UTF-8 and is not
            return read()
    return _decoded(read(encoding=_BYTES_AS_TEXT), encoding, names, place)


def _stated_code_page(shapefile: Path) -> str:
    beside = {file.suffix.lower(): file for file in shapefile.parent.iterdir() if file.stem == shapefile.stem}
    if ".dbf" not in beside:
        raise ValueError("it has no .dbf file")
    if ".cpg" in beside:
        return beside[".cpg"].read_text("latin-1").strip()
    with beside[".dbf"].open("rb") as table:
        mark = table.read(30)[-1:]
    return "" if not mark or mark[0] in _NO_CODE_PAGE else f"LDID/{mark[0]}"


def _decoded(frame: Any, encoding: str | None, names: Collection[str], place: str) -> Any:
    """A frame whose texts hold the file's bytes, with those read as text."""
    columns = [name for name in frame if pd.api.types.is_string_dtype(frame[name].dtype)]
    cells = {cell for name in columns for cell in frame[name] if isinstance(cell, str)}
    raw = [cell.encode(_BYTES_AS_TEXT) for cell in sorted(cells) if not cell.isascii()]
    headers = [name.encode(_BYTES_AS_TEXT) for name in frame if not name.isascii()]
    if not raw + headers:
        return frame
    encoding = encoding or _code_page(raw or headers, names, place)

    def text(cell: Any) -> Any:  # a field of fixed width can end in half a character
        return cell.encode(_BYTES_AS_TEXT).decode(encoding, "ignore") if isinstance(cell, str) else cell

    try:
        return frame.assign(**{name: frame[name].map(text) for name in columns}).rename(columns=text)
    except LookupError:
        raise InputError(f"{encoding!r} is not an encoding. Use a name such as 'utf-8' or 'gbk'.") from None


def _code_page(raw: list[bytes], names: Collection[str], place: str) -> str:
    data = b"\n".join(raw)
    pages = ["utf-8", *likely_code_pages(data)]
    known = set(names)
    found = {
        page: sum(cell.decode(page, "ignore").strip() in known for cell in raw)
        for page in [*pages, *CODE_PAGES]
    }
    if any(found.values()):
        return max(found, key=found.__getitem__)
    text, doubt = decode(data, place, None)
    warn_of_doubt(doubt)
    return next((page for page in pages if data.decode(page, "ignore") == text), "utf-8")


def _read_geojson(file: Path, encoding: str | None, place: str) -> Any:
    """GDAL would take a file that names no coordinate system for WGS84, whatever `crs` the user gives."""
    import geopandas

    data = read_bytes(file)
    with suppress(UnicodeDecodeError):
        encoding = encoding and data.decode("utf-8") and "utf-8"
    text, doubt = decode(data, place, encoding)
    warn_of_doubt(doubt)
    content = json.loads(text)
    if content["type"] not in ("FeatureCollection", "Feature"):
        content = {"geometry": content}
    features = [
        each | {"properties": ({"id": each["id"]} if "id" in each else {}) | (each.get("properties") or {})}
        for each in content.get("features", [content])
    ]
    crs = (content.get("crs") or {}).get("properties", {}).get("name")
    return geopandas.GeoDataFrame.from_features(features, crs=crs)


def _own_layer(frame: Any, kinds: tuple[str, ...], wanted: str | None, place: str) -> Any:
    """GeoJSON has no layers, but `write_gis` names each feature's in a property."""
    if wanted and "layer" not in frame:
        raise InputError(f"{place} has no layers, so none is named {wanted!r}. Leave the layer out.")
    if "layer" not in frame or not (wanted or frame["layer"].isin(_OWN_LAYERS).any()):
        return frame
    shapes = frame.geom_type.groupby(frame["layer"]).first()
    layers = [_Layer(Path(), str(name), str(shape)) for name, shape in shapes.items()]
    return frame[frame["layer"] == _chosen(layers, kinds, wanted, place)[0].name].dropna(axis=1, how="all")
