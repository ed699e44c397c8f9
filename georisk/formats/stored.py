"""Reads back what georisk has written to a results folder."""

import json
from pathlib import Path
from typing import Any

import geopandas
import numpy as np
import pandas as pd
import pyogrio
import rasterio

from georisk.core.arrays import FloatArray
from georisk.formats.layers.gdal_paths import readable

TEXT_COLUMNS = (
    "scenario",
    "subbasin",
    "neighbour",
    "storm",
    "category",
    "variant",
    "measure",
    "cause",
    "event",
    "occupancy",
    "basin",
    "reach",
    "gauge",
    "place",
    "id",
    "name",
)


def read_summary(folder: Path) -> dict[str, Any] | None:
    """None if the folder holds no summary of georisk's."""
    try:
        summary = json.loads((folder / "summary.json").read_text(encoding="utf-8"))
    except (OSError, ValueError):
        return None
    return summary if isinstance(summary, dict) and {"format", "version", "files"} <= summary.keys() else None


def read_stored_raster(path: Path, stride: int = 1) -> FloatArray:
    """The middle cell of each `stride` by `stride` block, with NaN for nodata."""
    with rasterio.open(path) as source:
        values = source.read(1)
        values[values == source.nodata] = np.nan
    rows, columns = (np.minimum(np.arange(0, size, stride) + stride // 2, size - 1) for size in values.shape)
    return values if stride == 1 else values[np.ix_(rows, columns)]


def read_stored_table(path: Path) -> pd.DataFrame:
    """Names come back as they were given, without the apostrophe that guards them in a spreadsheet."""
    table = pd.read_csv(path, encoding="utf-8-sig", converters=dict.fromkeys(TEXT_COLUMNS, str))
    for column in table.columns.intersection(TEXT_COLUMNS):
        table[column] = table[column].astype(str).str.replace(r"^'(?=[=+\-@'])", "", regex=True)
    return table


def list_stored_layers(path: Path) -> list[str]:
    with readable(path) as plain:
        return [name for name, shape in pyogrio.list_layers(plain) if shape]


def stored_names(path: Path) -> list[str]:
    """The layers of a GeoPackage, or the columns of a CSV. Empty if it cannot be read."""
    try:
        return (
            list_stored_layers(path)
            if path.suffix == ".gpkg"
            else list(pd.read_csv(path, nrows=0, encoding="utf-8-sig"))
        )
    except (OSError, ValueError, RuntimeError):
        return []


def read_stored_layer(path: Path, name: str) -> geopandas.GeoDataFrame:
    with readable(path) as plain:
        return geopandas.read_file(plain, layer=name)
