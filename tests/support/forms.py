"""The demo, rewritten in the forms in which users bring their files."""

import re
import shutil
import warnings
import zipfile
from pathlib import Path
from typing import Any

import geopandas
import numpy as np
import pandas as pd
import pyogrio
import rasterio
import shapely
from affine import Affine
from pyproj import Transformer
from rasterio.warp import Resampling, calculate_default_transform, reproject

from tests.support.by_hand import US_FOOT

# Tables, layers and DEM. Each of the first holds the same numbers as the demo.
EXACT = [
    ("semicolons", "zipped shapefiles", "south-up"),
    ("workbook", "geodatabase", "scaled integers"),
    ("utf-16 tabs", "flatgeobuf", "tiles"),
    ("dates and feet", "geoparquet", "vrt"),
    ("untidy", "tables", "undeclared nodata"),
    ("windows", "geojson in degrees", "lowest float"),
    ("", "parts, z, m and blanks", "compound crs"),
]
RESAMPLED = [
    ("", "", dem) for dem in ("degrees", "web mercator", "survey feet", "rotated", "oblong", "holes")
]


def _swap(folder: Path, old: str, new: str) -> None:
    study = folder / "study.toml"
    study.write_text(study.read_text().replace(old, new))


def _rewrite_table(path: Path, form: str) -> None:
    table = pd.read_csv(path, comment="#", float_precision="round_trip")
    if form == "semicolons":
        path.write_bytes(
            ("Données synthétiques\n\n" + table.to_csv(sep=";", decimal=",", index=False)).encode("cp1252")
        )
    elif form == "utf-16 tabs":
        table.to_csv(path, sep="\t", encoding="utf-16", index=False, float_format="%.6E")
    elif form == "workbook":
        with pd.ExcelWriter(path.with_suffix(".xlsx")) as book:
            pd.DataFrame({"Synthetic": ["notes"]}).to_excel(book, sheet_name="About")
            table.to_excel(book, sheet_name="Data", index=False, startrow=2, startcol=1)
        _swap(path.parent, f'"{path.name}"', f'{{ path = "{path.stem}.xlsx", layer = "data" }}')
    elif form == "dates and feet":
        for name in [name for name in table if name.endswith("_m")]:
            table[f"{name[:-2]} (us-ft)"] = table.pop(name) / US_FOOT
        if "time_h" in table:
            times = pd.Timestamp("2005-08-28 20:00") + pd.to_timedelta(table.pop("time_h"), "h")
            table["Date"], table["Time"] = times.dt.strftime("%m/%d/%Y"), times.dt.strftime("%I:%M %p CDT")
        if "probability" in table:
            table["probability"] = [f"{100 * value:.2f}%" for value in table["probability"]]
        table.to_csv(path, index=False)
    elif form == "untidy":
        rows = table.rename(columns=str.upper).to_csv(index=False).replace(",", " ,  ").splitlines()
        path.write_text("\r\n,\r\n".join(rows), encoding="utf-8-sig", newline="")
    elif form == "windows":
        (path.parent / "tables").mkdir(exist_ok=True)
        path.rename(path.parent / "tables" / path.name)
        _swap(path.parent, f'"{path.name}"', f'"tables\\{path.name}"')


def _awkward(frame: geopandas.GeoDataFrame) -> geopandas.GeoDataFrame:
    """Each shape as the one part of a collection, with Z of 0 and an M, and two blank features after them."""
    shapes = [
        re.sub(r"([A-Z]+) Z", r"\1 ZM", re.sub(r" 0([,)])", r" 0 7\1", text))
        for text in shapely.to_wkt(shapely.force_3d(frame.geometry.to_numpy()), rounding_precision=-1)
    ]
    blanks = pd.DataFrame({"WKT": [None, "POINT EMPTY"]})
    return pd.concat(
        [frame.drop(columns="geometry").assign(WKT=[f"GEOMETRYCOLLECTION ZM ({s})" for s in shapes]), blanks]
    )


def _rewrite_layer(folder: Path, name: str, form: str) -> None:
    frame, more = geopandas.read_file(folder / "city.gpkg", layer=name), ""
    if form == "zipped shapefiles":
        frame.to_file(folder / f"{name}.shp", encoding="cp1252")
        with zipfile.ZipFile(folder / "city.zip", "a") as archive:
            for suffix in ("shp", "shx", "dbf", "prj"):
                archive.write(folder / f"{name}.{suffix}", f"export/{name}.{suffix}")
        path, more = "city.zip", f', layer = "{name}"'
    elif form == "geodatabase":
        frame.rename(columns=str.upper).set_geometry("GEOMETRY").to_file(
            folder / "city.gdb", layer=name, driver="OpenFileGDB", XYSCALE=1e9, XORIGIN=0, YORIGIN=0
        )
        path, more = "city.gdb", f', layer = "{name}"'
    elif form == "flatgeobuf":
        frame.to_file(folder / (path := f"{name}.fgb"), SPATIAL_INDEX="NO")
    elif form == "geoparquet":
        frame.to_parquet(folder / (path := f"{name}.parquet"))
    elif form == "geojson in degrees":
        frame.to_crs(4326).to_file(folder / (path := f"{name}.geojson"))
    else:
        if form != "tables":
            table = _awkward(frame)
        elif (frame.geom_type == "Point").all():
            table = frame.drop(columns="geometry").assign(Easting=frame.geometry.x, Northing=frame.geometry.y)
        else:
            table = frame.to_wkt(rounding_precision=-1)
        table.to_csv(folder / (path := f"{name}.csv"), index=False, sep=";", decimal=",")
        more = f', crs = "{frame.crs}"'
    _swap(folder, f'"city.gpkg", layer = "{name}"', f'"{path}"{more}')


def _write(
    path: Path, heights: np.ndarray, transform: Affine, crs: Any, nodata: float | None = -9999
) -> None:
    filled = np.nan_to_num(heights, nan=-9999 if nodata is None else nodata)
    with rasterio.open(
        path, "w", "GTiff", *heights.shape[::-1], 1, crs, transform, filled.dtype, nodata
    ) as file:
        file.write(filled, 1)


def _warped(folder: Path, heights: np.ndarray, transform: Affine, crs: Any, form: str) -> None:
    other = {"degrees": "EPSG:4326", "web mercator": "EPSG:3857"}.get(form, crs)
    bounds = rasterio.transform.array_bounds(*heights.shape, transform)
    new, width, height = calculate_default_transform(crs, other, *heights.shape[::-1], *bounds)
    if form == "rotated":
        new, width, height = (
            new * Affine.translation(420, 350) * Affine.rotation(20) * Affine.translation(-550, -500),
            1100,
            1000,
        )
    elif form == "oblong":
        new, width, height = new * Affine.scale(0.8, 1.25), round(width / 0.8), round(height / 1.25)
    found = np.full((height, width), np.nan, np.float32)
    where = {"src_transform": transform, "src_crs": crs, "dst_transform": new, "dst_crs": other}
    reproject(heights, found, **where, src_nodata=np.nan, dst_nodata=np.nan, resampling=Resampling.bilinear)
    _write(folder / "dem.tif", found, new, other)


def _rewrite_dem(folder: Path, form: str) -> None:
    with rasterio.open(path := folder / "dem.tif") as file:
        heights, transform, crs = file.read(1, masked=True).filled(np.nan), file.transform, file.crs
    if form == "south-up":
        _write(
            path, heights[::-1], transform * Affine.translation(0, len(heights)) * Affine.scale(1, -1), crs
        )
    elif form == "scaled integers":
        _write(
            path,
            np.nan_to_num(np.round(100 * heights - 500), nan=-32768).astype("int16"),
            transform,
            crs,
            -32768,
        )
        with rasterio.open(path, "r+") as file:
            file.scales, file.offsets = (0.01,), (5,)
    elif form in ("tiles", "vrt"):
        _write(folder / "west.tif", heights[:, :400], transform, crs, np.nan)
        _write(folder / "east.tif", heights[:, 400:], transform * Affine.translation(400, 0), crs, np.nan)
        sources = "".join(
            f'<SimpleSource><SourceFilename relativeToVRT="1">{name}.tif</SourceFilename><SrcRect '
            'xOff="0" yOff="0" '
            f'xSize="{width}" ySize="700"/><DstRect xOff="{left}" yOff="0" xSize="{width}" '
            'ySize="700"/></SimpleSource>'
            for name, left, width in (("west", 0, 400), ("east", 400, 440))
        )
        (folder / "dem.vrt").write_text(
            f'<VRTDataset rasterXSize="840" rasterYSize="700"><SRS>{crs}</SRS><GeoTransform>'
            f'{str(transform.to_gdal())[1:-1]}</GeoTransform><VRTRasterBand dataType="Float32" '
            f'band="1">{sources}'
            "</VRTRasterBand></VRTDataset>"
        )
        _swap(folder, '"dem.tif"', '"dem.vrt"' if form == "vrt" else '["west.tif", "east.tif"]')
    elif form in ("undeclared nodata", "lowest float"):
        _write(
            path, heights, transform, crs, float(np.finfo("float32").min) if form == "lowest float" else None
        )
    elif form == "compound crs":
        _write(path, heights.astype(float) / US_FOOT, transform, f"{crs}+8052")  # MSL, in survey feet
    elif form == "survey feet":
        _write(
            path,
            heights / US_FOOT,
            Affine.scale(1 / US_FOOT) * transform,
            "+proj=utm +zone=15 +datum=WGS84 +units=us-ft",
        )
        _swap(folder, '"dem.tif"', '{ path = "dem.tif", unit = "us-ft" }')
    elif form == "holes":
        for row, column in np.random.default_rng(0).integers((120, 150), (450, 350), (200, 2)):
            heights[row : row + 2, column : column + 2] = np.nan
        _write(path, heights, transform, crs)
    else:
        _warped(folder, heights, transform, crs, form)
    if form in ("degrees", "web mercator", "survey feet"):
        for x, y in re.findall(r"at = \[(\d+), (\d+)\]", (folder / "study.toml").read_text()):
            lonlat = Transformer.from_crs(crs, 4326, always_xy=True).transform(int(x), int(y))
            _swap(folder, f"at = [{x}, {y}]", f"lonlat = {list(lonlat)}")


def rewrite(demo: Path, folder: Path, tables: str, layers: str, dem: str) -> Path:
    """A copy of the demo's folder in these forms. Returns its study file."""
    shutil.copytree(demo, folder, ignore=shutil.ignore_patterns("results"))
    with warnings.catch_warnings(action="ignore"):
        for path in list(folder.glob("*.csv")):
            _rewrite_table(path, tables)
        for name, _ in pyogrio.list_layers(folder / "city.gpkg") if layers else ():
            _rewrite_layer(folder, name, layers)
        _rewrite_dem(folder, dem)
    study = folder / "study.toml"
    if tables == "windows":
        study.write_text(study.read_text(), encoding="utf-8-sig", newline="\r\n")
    return study
