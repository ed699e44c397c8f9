"""The data formats: GeoTIFF, GeoPackage and CSV."""

from pathlib import Path

import numpy as np
import pandas as pd
import pyogrio
import rasterio
import shapely
from geopandas import GeoDataFrame
from rasterio.enums import Resampling
from rasterio.warp import reproject

from georisk.core.arrays import FloatArray
from georisk.core.grid import Grid
from georisk.formats.layers.gdal_paths import writable
from georisk.publish.themes import Theme

NODATA = -9999.0


def resample(values: FloatArray, source: Grid, target: Grid) -> FloatArray:
    """Coarser cells take the mean, which keeps a flood's volume. Finer ones repeat."""
    if target == source:
        return values.astype(np.float32)
    result = np.full(target.shape, np.nan, np.float32)
    reproject(
        values.astype(np.float32),
        result,
        src_transform=source.crs_transform,
        dst_transform=target.crs_transform,
        src_crs=source.crs,
        dst_crs=source.crs,
        src_nodata=np.nan,
        dst_nodata=np.nan,
        resampling=Resampling.average if target.cell_size > source.cell_size else Resampling.nearest,
    )
    return result


def write_geotiff(path: Path, values: FloatArray, grid: Grid, theme: Theme) -> None:
    layout = {
        "height": grid.shape[0],
        "width": grid.shape[1],
        "crs": grid.crs,
        "transform": grid.crs_transform,
    }
    # Level 1 is three times as fast as the default, for files a twentieth larger.
    options = {"compress": "deflate", "level": 1, "predictor": "yes", "overview_resampling": "nearest"}
    with rasterio.open(
        path, "w", "COG", count=1, dtype="float32", nodata=NODATA, **layout, **options
    ) as file:
        file.write(np.where(np.isnan(values), np.float32(NODATA), values), 1)
        file.units, file.descriptions = (theme.unit,), (theme.title,)


def in_crs(features: GeoDataFrame, grid: Grid, keeps_z: bool = False) -> GeoDataFrame:
    """From the grid's metres to its CRS. A Z that is kept stays in metres."""
    units = np.array([grid.crs_unit, grid.crs_unit, 1][: 2 + keeps_z])
    geometry = shapely.transform(features.geometry.to_numpy(), lambda xyz: xyz / units, include_z=keeps_z)
    return GeoDataFrame(features.drop(columns="geometry"), geometry=geometry, crs=grid.crs)


def write_layer(
    path: Path,
    name: str,
    features: GeoDataFrame,
    grid: Grid,
    qml: str,
    kind: str | None = None,
    keeps_z: bool = False,
) -> None:
    """Add a layer to a GeoPackage, with its style in the table where QGIS looks for a default.

    `kind` is the geometry's type, for a layer that may be empty.
    """
    new = not path.exists()
    style = {
        "f_table_catalog": "",
        "f_table_schema": "",
        "f_table_name": name,
        "f_geometry_column": "geom",
        "styleName": name,
        "styleQML": qml,
        "styleSLD": "",
        "useAsDefault": True,
        "description": "",
        "owner": "",
        "ui": "",
        "update_time": pd.Timestamp.now("UTC").floor("s"),
    }
    options = {"append": True} if not new else {"layer_options": {"FID": "id"}}
    with writable(path) as plain:
        # Version 1.2 opens without complaint in the QGIS releases still in use.
        pyogrio.write_dataframe(
            in_crs(features, grid, keeps_z),
            plain,
            layer=name,
            geometry_type=kind,
            dataset_options={"VERSION": "1.2"} if new else {},
        )
        pyogrio.write_dataframe(pd.DataFrame([style]), plain, layer="layer_styles", **options)


def write_csv(path: Path, table: pd.DataFrame) -> None:
    """Text that a spreadsheet would run as a formula gets an apostrophe before it."""
    table = table.copy()
    for column in table.columns:
        if not pd.api.types.is_numeric_dtype(table[column]):
            table[column] = table[column].str.replace(r"^([=+\-@'])", r"'\1", regex=True)
    text = table.to_csv(index=False, float_format="%.9g", lineterminator="\n")
    # Excel needs the byte-order mark to read accents. Other programs are better off without it.
    path.write_text(text, encoding="utf-8" if text.isascii() else "utf-8-sig")
