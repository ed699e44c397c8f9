"""A file's features as it holds them, from a GIS format, GeoParquet or a table with coordinates."""

import sqlite3
import warnings
import zipfile
from collections.abc import Sequence
from contextlib import closing, suppress
from pathlib import Path, PurePosixPath

import geopandas
import numpy as np
import pandas as pd
import pyogrio
import shapely
from geopandas import GeoDataFrame
from pyogrio.errors import DataLayerError, DataSourceError

from georisk.core.diagnostics import quoted, suggest
from georisk.formats.files import InputFile
from georisk.formats.layers.gdal_paths import plain_name, readable
from georisk.formats.missing import find_axis_codes
from georisk.formats.parsing import decimal_mark, parse_number
from georisk.formats.tables import workbooks
from georisk.formats.tables.text import TextTable, read_table

POINTS, LINES, POLYGONS = 0, 1, 2
MOST_FEATURES = 10_000_000  # at about 1 kB each
_KINDS = ("Point", "Line", "Polygon")
_GIS = (".gpkg", ".shp", ".geojson", ".json", ".fgb", ".gdb", ".gml", ".kml", ".sqlite")
_TABLES = (".csv", ".tsv", *workbooks.SUFFIXES)
_PARQUET = (".parquet", ".geoparquet")
LAYER_SUFFIXES = (*_GIS, ".zip", *_TABLES, *_PARQUET)
_DEGREES = ("lon", "long", "longitude", "lng"), ("lat", "latitude")
_SHAPE = ("wkt", "geometry", "geom", "the_geom")


def _sources(path: Path) -> list[str]:
    """The datasets in it. GDAL looks only at the top of a zip."""
    if path.suffix.lower() != ".zip":
        return [str(path)]
    with zipfile.ZipFile(path) as archive:
        members = [PurePosixPath(name) for name in archive.namelist() if "__MACOSX" not in name]
    found = {part for member in members for part in (member, *member.parents) if part.suffix.lower() in _GIS}
    return [f"/vsizip/{path}/{member}" for member in sorted(found)] or [str(path)]


def _is_named(layer: str, wanted: str) -> bool:
    """A shapefile's layer has the name of its file, which may be that of a stand-in."""
    return layer.lower() in (wanted.lower(), plain_name(wanted).lower())


def _choose_layer(file: InputFile, path: Path, shapes: Sequence[int]) -> tuple[str, str]:
    layers = {
        name: (source, kind)
        for source in _sources(path)
        for name, kind in pyogrio.list_layers(source)
        if kind
    }
    if not layers:
        raise file.error("holds no geometry. Save the layer from your GIS as a GeoPackage.")
    by_kind = (
        [name for name, (_, kind) in layers.items() if _KINDS[n] in kind or "Unknown" in kind] for n in shapes
    )
    fitting = next(filter(None, by_kind), list(layers))
    wanted = file.spec.layer or (fitting[0] if len(fitting) == 1 else None)
    if wanted is None:
        raise file.error(f"holds the layers {quoted(fitting)}. Choose one with layer on {file.key}.")
    name = wanted if wanted in layers else next((n for n in layers if _is_named(n, wanted)), None)
    if name is None:
        raise file.error(f'has no layer "{wanted}". {suggest(wanted, layers)}')
    if len(layers) > 1:
        file.understood(f'layer "{name}"')
    return layers[name][0], name


def _refuse_if_many(file: InputFile, count: int) -> None:
    if count > MOST_FEATURES:
        raise file.error(
            f"has {count:,} features, which would take about {count / 1e6:.0f} GB. The limit is "
            f"{MOST_FEATURES:,}. Clip the layer to the study area."
        )


def _recoded(file: InputFile, frame: GeoDataFrame) -> GeoDataFrame:
    """GDAL reads a shapefile that states no encoding as Latin-1, which keeps its bytes."""
    texts = [name for name in frame.select_dtypes(["object", "string"])]
    words = {*frame.columns, *(v for name in texts for v in frame[name].unique() if isinstance(v, str))}
    if foreign := sorted(word for word in words if not word.isascii() and "\n" not in word):
        with suppress(UnicodeEncodeError, ValueError):
            right = dict(
                zip(foreign, file.decode("\n".join(foreign).encode("latin-1")).split("\n"), strict=True)
            )
            frame = frame.replace(dict.fromkeys(texts, right)).rename(columns=right)
    return frame


def _read_gis(file: InputFile, path: Path, shapes: Sequence[int]) -> GeoDataFrame:
    try:
        source, name = _choose_layer(file, path, shapes)
        facts = pyogrio.read_info(source, layer=name)
        _refuse_if_many(file, 0 if file.spec.where else facts["features"])
        most = MOST_FEATURES + 1 if facts["features"] > MOST_FEATURES else None
        frame = geopandas.read_file(source, layer=name, where=file.spec.where, on_invalid="fix", rows=most)
    except (DataSourceError, DataLayerError, ValueError, OSError, zipfile.BadZipFile) as error:
        cause = str(error).replace(str(path), file.spec.path).split("; ")[0].rstrip(".")
        remedy = (
            f'Check where = "{file.spec.where}".' if file.spec.where else "Save it again as a GeoPackage."
        )
        raise file.error(f"cannot be read as a layer ({cause}). {remedy}") from None
    _refuse_if_many(file, len(frame))
    if facts["driver"] == "ESRI Shapefile" and facts["features"] and not facts["fields"].size:
        file.warn("has no fields. A shapefile keeps them in its .dbf, so check that it came too.")
    return _recoded(file, frame) if facts["encoding"] == "ISO-8859-1" else frame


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


def _named(table: TextTable, *names: str) -> int | None:
    bare = [name.lower().split("(")[0].strip() for name in table.header]
    return next((bare.index(name) for name in names if name in bare), None)


def _shapes(table: TextTable) -> tuple[np.ndarray, str | None]:
    """From well-known text or two columns, and the CRS if the columns' names tell it."""
    file = table.file
    if (column := _named(table, *_SHAPE)) is not None and "x" not in file.spec.fields:
        texts = np.array([row[column] or None for row in table.rows.values()], object)
        shapes = shapely.from_wkt(texts, on_invalid="ignore")
        for line, text, shape in zip(table.rows, texts, shapes, strict=True):
            if text and shape is None:
                raise file.error(f'"{text[:40]}" is not well-known text. Mend the row.', f"line {line}")
        return shapes, None
    x, y = (
        table.find(axis) if axis in file.spec.fields else _named(table, *degrees, axis, other)
        for axis, other, degrees in zip("xy", ("easting", "northing"), _DEGREES, strict=True)
    )
    if x is None or y is None:
        raise file.error(
            f"has no places among {quoted(table.header)}. Give it lon and lat, x and y, or wkt, or name its "
            f'columns on {file.key} with fields = {{ x = "...", y = "..." }}.'
        )
    east = table.numbers(x, gaps=True, find=find_axis_codes)
    north = table.numbers(y, gaps=True, find=find_axis_codes)
    points = np.asarray(shapely.points(east, north))
    points[np.isnan(east + north)] = None
    degrees = x == _named(table, *_DEGREES[0]) and not file.spec.crs
    if degrees:
        file.assume(f"The longitudes and latitudes of {file.spec.path} are on WGS 84.")
    return points, "EPSG:4326" if degrees else None


def _read_places(file: InputFile) -> GeoDataFrame:
    table = read_table(file, "id", "x", "y", *_SHAPE, *_DEGREES[0], *_DEGREES[1])
    shapes, crs = _shapes(table)
    fields = {
        name: [row[column] for row in table.rows.values()]
        for column, name in enumerate(table.header)
        if name and name.lower() not in _SHAPE
    }
    frame = GeoDataFrame(fields, geometry=shapes, crs=crs)
    frame.attrs["delimiter"] = table.delimiter
    frame.attrs["decimal_mark"] = decimal_mark(cell for row in table.rows.values() for cell in row)
    return frame


def _filtered(file: InputFile, frame: GeoDataFrame) -> GeoDataFrame:
    """`where`, for the formats that GDAL does not read for us."""
    if not file.spec.where:
        return frame
    fields, mark = (
        pd.DataFrame(frame.drop(columns=frame.geometry.name)),
        frame.attrs.get("decimal_mark") or ".",
    )

    def typed(value: object) -> object:
        if is_table(file) and np.isfinite(number := parse_number(str(value), mark)):
            return number
        return value if isinstance(value, int | float | None) else str(value) or None

    try:
        with closing(sqlite3.connect(":memory:")) as database:
            fields.map(typed).to_sql("features", database, index=False, dtype="NUMERIC")
            kept = database.execute(f"SELECT rowid - 1 FROM features WHERE ({file.spec.where})").fetchall()
    except (sqlite3.Error, pd.errors.DatabaseError) as error:
        raise file.error(f'cannot be filtered ({error}). Check where = "{file.spec.where}".') from None
    return frame.iloc[[row for (row,) in kept]]


def is_table(file: InputFile) -> bool:
    return file.path.suffix.lower() in (*_TABLES, ".txt")


def read_frame(file: InputFile, shapes: Sequence[int]) -> GeoDataFrame:
    """Of a file with several layers, the one that is named, or the only one with these shapes."""
    file.need_local()
    with warnings.catch_warnings(action="ignore"):
        if is_table(file):
            frame = _filtered(file, _read_places(file))
        elif file.path.suffix.lower() in _PARQUET:
            frame = _filtered(file, _read_parquet(file))
        else:
            with readable(file.path) as path:
                frame = _read_gis(file, path, shapes)
    if (frame.geometry.isna() | frame.geometry.is_empty).all():
        filtered = f' where "{file.spec.where}"' if file.spec.where else ""
        raise file.error(f"has no features{filtered}. Add some, or remove {file.key} from the study.")
    return frame
