"""A file's features as it holds them, from a GIS format, GeoParquet or a table with coordinates."""

import sqlite3
import warnings
import zipfile
from collections.abc import Sequence
from contextlib import closing, suppress
from pathlib import Path, PurePosixPath
from typing import NamedTuple

import geopandas
import numpy as np
import pandas as pd
import pyogrio
from geopandas import GeoDataFrame
from pyogrio.errors import DataLayerError, DataSourceError

from georisk.core.diagnostics import quoted, suggest
from georisk.formats.files import InputFile
from georisk.formats.layers.gdal_paths import plain_name, readable
from georisk.formats.layers.place_tables import read_place_table
from georisk.formats.parsing import parse_number
from georisk.formats.tables import workbooks

# The kinds of shape, numbered by their dimension.
POINTS = 0
LINES = 1
POLYGONS = 2
_GDAL_TYPES = {POINTS: "Point", LINES: "Line", POLYGONS: "Polygon"}  # as in "MultiLineString Z"

MOST_FEATURES = 10_000_000  # at about 1 kB each
_GIS_SUFFIXES = (".gpkg", ".shp", ".geojson", ".json", ".fgb", ".gdb", ".gml", ".kml", ".sqlite")
_TABLE_SUFFIXES = (".csv", ".tsv", *workbooks.SUFFIXES)
_PARQUET_SUFFIXES = (".parquet", ".geoparquet")
LAYER_SUFFIXES = (*_GIS_SUFFIXES, ".zip", *_TABLE_SUFFIXES, *_PARQUET_SUFFIXES)


class _ListedLayer(NamedTuple):
    dataset: str  # the path by which GDAL opens it
    name: str
    geometry_type: str

    def may_hold(self, shape: int) -> bool:
        return _GDAL_TYPES[shape] in self.geometry_type or "Unknown" in self.geometry_type


def _datasets(path: Path) -> list[str]:
    """GDAL's paths to the datasets in a file. It would look only at the top of a zip by itself."""
    if path.suffix.lower() != ".zip":
        return [str(path)]
    with zipfile.ZipFile(path) as archive:
        members = [PurePosixPath(name) for name in archive.namelist() if "__MACOSX" not in name]
    # A geodatabase is a folder, so the members' folders count too.
    entries = {entry for member in members for entry in (member, *member.parents)}
    datasets = sorted(entry for entry in entries if entry.suffix.lower() in _GIS_SUFFIXES)
    return [f"/vsizip/{path}/{dataset}" for dataset in datasets] or [str(path)]


def _list_layers(path: Path) -> dict[str, _ListedLayer]:
    """The layers that have geometry, by name."""
    layers = {}
    for dataset in _datasets(path):
        for name, geometry_type in pyogrio.list_layers(dataset):
            if geometry_type:
                layers[name] = _ListedLayer(dataset, name, geometry_type)
    return layers


def _layer_named(file: InputFile, layers: dict[str, _ListedLayer], wanted: str) -> _ListedLayer:
    if wanted in layers:
        return layers[wanted]
    # A shapefile's layer has the name of its file, which may be that of a stand-in.
    spellings = (wanted.lower(), plain_name(wanted).lower())
    for name, layer in layers.items():
        if name.lower() in spellings:
            return layer
    raise file.error(f'has no layer "{wanted}". {suggest(wanted, layers)}')


def _only_fitting_layer(
    file: InputFile, layers: dict[str, _ListedLayer], shapes: Sequence[int]
) -> _ListedLayer:
    """The one layer that has the first of the `shapes` that any has. If none has any, all compete."""
    names = list(layers)
    for shape in shapes:
        if fitting := [name for name, layer in layers.items() if layer.may_hold(shape)]:
            names = fitting
            break
    if len(names) > 1:
        raise file.error(f"holds the layers {quoted(names)}. Choose one with layer on {file.key}.")
    return layers[names[0]]


def _choose_layer(file: InputFile, path: Path, shapes: Sequence[int]) -> _ListedLayer:
    layers = _list_layers(path)
    if not layers:
        raise file.error("holds no geometry. Save the layer from your GIS as a GeoPackage.")
    if file.spec.layer:
        layer = _layer_named(file, layers, file.spec.layer)
    else:
        layer = _only_fitting_layer(file, layers, shapes)
    if len(layers) > 1:
        file.understood(f'layer "{layer.name}"')
    return layer


def _refuse_if_many(file: InputFile, count: int) -> None:
    if count > MOST_FEATURES:
        raise file.error(
            f"has {count:,} features, which would take about {count / 1e6:.0f} GB. The limit is "
            f"{MOST_FEATURES:,}. Clip the layer to the study area."
        )


def _in_right_encoding(file: InputFile, frame: GeoDataFrame) -> GeoDataFrame:
    """Decode a shapefile's texts again. GDAL reads one that states no encoding as Latin-1, byte for byte."""
    text_fields = list(frame.select_dtypes(["object", "string"]))
    texts = set(frame.columns)
    for name in text_fields:
        texts.update(value for value in frame[name].unique() if isinstance(value, str))
    misread = sorted(text for text in texts if not text.isascii() and "\n" not in text)
    if not misread:
        return frame
    with suppress(UnicodeEncodeError, ValueError):
        # They are decoded together, since one name is too little to tell a code page by.
        original_bytes = "\n".join(misread).encode("latin-1")
        decoded = file.decode(original_bytes).split("\n")
        corrections = dict(zip(misread, decoded, strict=True))
        frame = frame.replace(dict.fromkeys(text_fields, corrections)).rename(columns=corrections)
    return frame


def _read_gis(file: InputFile, path: Path, shapes: Sequence[int]) -> GeoDataFrame:
    """Read a format that GDAL knows. `path` is the file's own, or a stand-in for it."""
    where = file.spec.where
    try:
        layer = _choose_layer(file, path, shapes)
        info = pyogrio.read_info(layer.dataset, layer=layer.name)
        if not where:
            _refuse_if_many(file, info["features"])
        # A filter may leave few of many. One row over the limit shows that it has not.
        most_rows = MOST_FEATURES + 1 if info["features"] > MOST_FEATURES else None
        frame = geopandas.read_file(
            layer.dataset, layer=layer.name, where=where, on_invalid="fix", rows=most_rows
        )
    except (DataSourceError, DataLayerError, ValueError, OSError, zipfile.BadZipFile) as error:
        cause = str(error).replace(str(path), file.spec.path).split("; ")[0].rstrip(".")
        remedy = f'Check where = "{where}".' if where else "Save it again as a GeoPackage."
        raise file.error(f"cannot be read as a layer ({cause}). {remedy}") from None
    _refuse_if_many(file, len(frame))
    if info["driver"] == "ESRI Shapefile" and info["features"] and not info["fields"].size:
        file.warn("has no fields. A shapefile keeps them in its .dbf, so check that it came too.")
    if info["encoding"] == "ISO-8859-1":
        return _in_right_encoding(file, frame)
    return frame


def _read_parquet(file: InputFile) -> GeoDataFrame:
    try:
        from pyarrow import ArrowException, parquet
    except ImportError:
        raise file.error('is GeoParquet, which needs an extra. Run: pip install "georisk[parquet]"') from None
    try:
        _refuse_if_many(file, parquet.read_metadata(file.path).num_rows)
        return geopandas.read_parquet(file.path).reset_index(drop=True)
    except (ArrowException, ValueError, OSError) as error:
        cause = str(error).replace(str(file.path), file.spec.path).splitlines()[0].rstrip(".")
        raise file.error(f"cannot be read as GeoParquet ({cause}). Save it again from your GIS.") from None


def _filtered(file: InputFile, frame: GeoDataFrame) -> GeoDataFrame:
    """The features that the study's `where` selects, in a format that GDAL does not read and filter.

    The fields are copied to an SQLite database in memory, which evaluates the condition.
    """
    where = file.spec.where
    if not where:
        return frame
    fields = pd.DataFrame(frame.drop(columns=frame.geometry.name))
    mark = frame.attrs.get("decimal_mark") or "."

    def as_sql_value(value: object) -> object:
        if is_table(file):
            number = parse_number(str(value), mark)
            if np.isfinite(number):
                return number
        if isinstance(value, int | float | None):
            return value
        return str(value) or None

    try:
        with closing(sqlite3.connect(":memory:")) as database:
            fields.map(as_sql_value).to_sql("features", database, index=False, dtype="NUMERIC")
            selected = database.execute(f"SELECT rowid - 1 FROM features WHERE ({where})").fetchall()
    except (sqlite3.Error, pd.errors.DatabaseError) as error:
        raise file.error(f'cannot be filtered ({error}). Check where = "{where}".') from None
    return frame.iloc[[row for (row,) in selected]]


def is_table(file: InputFile) -> bool:
    """Whether a layer is delimited text or a workbook, by its file's suffix."""
    return file.path.suffix.lower() in (*_TABLE_SUFFIXES, ".txt")


def read_frame(file: InputFile, shapes: Sequence[int]) -> GeoDataFrame:
    """Read a file's features, in its own CRS and filtered by the study's `where`.

    Of several layers, it takes the one that the study names, or else the only one with one of the `shapes`,
    which are POINTS, LINES or POLYGONS in order of preference.
    """
    file.refuse_remote()
    with warnings.catch_warnings(action="ignore"):
        if is_table(file):
            frame = _filtered(file, read_place_table(file))
        elif file.path.suffix.lower() in _PARQUET_SUFFIXES:
            frame = _filtered(file, _read_parquet(file))
        else:
            with readable(file.path) as path:
                frame = _read_gis(file, path, shapes)
    if (frame.geometry.isna() | frame.geometry.is_empty).all():
        filtered = f' where "{file.spec.where}"' if file.spec.where else ""
        raise file.error(f"has no features{filtered}. Add some, or remove {file.key} from the study.")
    return frame
